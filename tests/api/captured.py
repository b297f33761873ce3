"""A window of a solved linopy model, cut and settled with pandas and scipy alone."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

LEVELS = ("Store-e", "StorageUnit-state_of_charge")


def _listed(families):
    """By linopy's label: the family, the asset and the snapshot."""
    tables = [
        family.labels.to_dataframe("label").reset_index().assign(family=name)
        for name, family in families.items()
    ]
    return pd.concat(tables).query("label >= 0").set_index("label")


class CapturedWindow:
    def __init__(self, m, kept, weights):
        columns = _listed(m.variables).join(m.variables.flat.set_index("labels"))
        solved = [
            pd.Series(v.solution.values.ravel(), v.labels.values.ravel())
            for _, v in m.variables.items()
        ]
        columns["x"] = pd.concat(solved).drop(-1, errors="ignore")
        whole = columns.family.isin([*m.binaries, *m.integers])
        columns["integer"] = whole
        columns["x"] = columns.x.where(~whole, columns.x.round())
        columns["cost"] = m.objective.flat.groupby("vars").coeffs.sum()
        columns["held"] = self._with_derived_switches(m, columns)
        last = columns.family.isin(LEVELS) & (columns.snapshot == kept[-1])
        columns.loc[last, "lower"] = columns.loc[last, "upper"] = columns.x[last]

        rows, terms = _listed(m.constraints), m.constraints.flat
        rows = rows.join(terms.groupby("labels")[["sign", "rhs"]].first(), how="inner")
        rows = rows[rows.snapshot.isin(kept)]
        terms = terms[terms.labels.isin(rows.index)]
        at = rows.index.get_indexer(terms.labels), columns.index.get_indexer(terms.vars)
        matrix = sparse.csr_array((terms.coeffs, at), (len(rows), len(columns)))
        own = columns.snapshot.isin(kept).to_numpy()
        side = rows.rhs.to_numpy() - matrix[:, ~own] @ columns.held[~own].to_numpy()
        self.matrix, self.columns, self.rows = (
            matrix[:, own],
            columns[own].fillna({"cost": 0}),
            rows,
        )
        # The solver's point is feasible only to its tolerance.
        now = self.matrix @ self.columns.x.to_numpy()
        self.low = np.where(rows.sign == "<=", -np.inf, np.minimum(side, now))
        self.high = np.where(rows.sign == ">=", np.inf, np.maximum(side, now))
        self.weights = weights

    @staticmethod
    def _with_derived_switches(m, columns):
        held = columns.x.copy()
        for name in m.variables:
            component, _, attr = name.partition("-")
            if attr in ("start_up", "shut_down"):
                status = m.variables[f"{component}-status"].solution.to_pandas()
                sign = 1 if attr == "start_up" else -1
                change = sign * status.diff()
                first = m.constraints[
                    f"{component}-com-transition-{attr.replace('_', '-')}"
                ]
                change.iloc[0] = sign * status.iloc[0] + first.rhs.to_pandas().iloc[0]
                held[m.variables[name].labels.values.ravel()] = (
                    change.clip(0).to_numpy().ravel()
                )
        return held

    def _gain(self, cost, columns, rows, commitment):
        own = self.columns[columns]
        fixed = own.integer & (commitment == "fixed")
        found = milp(
            cost[columns],
            constraints=LinearConstraint(
                self.matrix[rows][:, columns], self.low[rows], self.high[rows]
            ),
            bounds=Bounds(own.lower.mask(fixed, own.x), own.upper.mask(fixed, own.x)),
            integrality=own.integer & (commitment == "free"),
            options={"mip_rel_gap": 0.0},
        )
        assert found.success, found.message
        return cost[columns] @ own.x - found.fun

    def objective(self, rule):
        everything = np.ones(len(self.columns), bool), np.ones(len(self.rows), bool)
        commitment = {"ip": "fixed", "elmp": "relaxed"}[rule]
        return self._gain(self.columns.cost.to_numpy(), *everything, commitment)

    def losses(self, prices):
        """Those of the assets that only the nodal balances tie to others."""
        nodal = self.rows.family.str.endswith("nodal_balance").to_numpy()
        balances = self.rows[nodal]
        y = [
            prices.at[t, bus] * self.weights[t]
            for t, bus in zip(balances.snapshot, balances.name, strict=True)
        ]
        cost = self.columns.cost.to_numpy() - self.matrix[nodal].T @ y
        owners = self.columns.family.str.partition("-")[0], self.columns.name
        found = {}
        for (component, name), own in self.columns.groupby([*owners]):
            columns = self.columns.index.isin(own.index)
            rows = (abs(self.matrix) @ columns > 0) & ~nodal
            if component != "Line" and not (abs(self.matrix[rows]) @ ~columns).any():
                found[component, name] = {
                    "mwp": max(cost[columns] @ own.x, 0.0),
                    "lloc": self._gain(cost, columns, rows, "fixed"),
                    "gloc": self._gain(cost, columns, rows, "free"),
                }
        return pd.DataFrame(found).T.rename_axis(["component", "name"])
