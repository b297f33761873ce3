"""A second, plain implementation of the rules, which imports nothing from the package.

It reads linopy's matrices and writes each rule's LP down as defined, with no presolve
and no shift. It suits networks of a few hundred variables.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, linprog, milp

_ALWAYS_COUPLING = ("Kirchhoff-Voltage-Law", "GlobalConstraint-")
# Squares are replaced by their tangents at these outputs, and at the allocation.
_TANGENTS = np.arange(0.0, 121.0)
#: The MW by which average incremental costs let a seller exceed its allocation.
MARGIN = 1e-2


class Reference:
    """The market of a solved network.

    `convex` names the assets whose piecewise curves are convex, and `groups` maps
    (component, name) to the owner that is settled in its place.
    """

    def __init__(
        self,
        n: pypsa.Network,
        convex: Collection[str] = (),
        groups: Mapping[tuple[str, str], tuple[str, str]] | None = None,
    ) -> None:
        self.n, matrices = n, n.model.matrices
        columns = _describe(n, n.model.variables).loc[matrices.vlabels]
        self.rows = _describe(n, n.model.constraints).loc[matrices.clabels]
        keep = (columns.family != "objective_constant").to_numpy()
        self.columns = columns = columns[keep]
        sense = matrices.sense
        self.A = sp.csr_array(matrices.A)[:, keep]
        self.A.eliminate_zeros()
        self.low = np.where(sense == "<", -np.inf, matrices.b)
        self.high = np.where(sense == ">", np.inf, matrices.b)
        self.lb, self.ub = matrices.lb[keep], matrices.ub[keep]
        self.c, self.x = matrices.c[keep], matrices.sol[keep]
        is_selector = columns.family.str.endswith("_binary") & columns.name.isin(convex)
        self.integer = (matrices.vtypes[keep] != "C") & ~is_selector.to_numpy()
        self.x[self.integer] = self.x[self.integer].round()
        self.owner, self.parties = _owners(n, columns, groups or {})
        self.nodal = self.rows.family.str.endswith("nodal_balance").to_numpy()
        self.couples = (
            self.nodal | self.rows.family.str.startswith(_ALWAYS_COUPLING).values
        )
        if matrices.Q is not None:
            self._add_tangents(matrices.Q.diagonal()[keep] / 2)
        touched = [
            set(self.owner[row])
            for row in np.split(self.A.indices, self.A.indptr[1:-1])
        ]
        self.couples |= np.array([len(owners) > 1 for owners in touched])
        self.row_owner = np.array([min(owners, default=-1) for owners in touched])
        self.row_owner[self.couples] = -1
        self.cost = float(self.c @ self.x)
        idle = np.zeros(len(self.x))
        idle[: len(columns)] = _capacities_that_must_exist(n, columns)
        self._measure_from(idle)
        self._schedules = {
            i: [np.where(self.owner == i, self.x, 0.0)]
            for i in np.unique(self.owner[self.integer])
        }

    def least(
        self, weights: Mapping[str, float], prices: pd.DataFrame | None = None
    ) -> float:
        """The least weighted sum of losses: over all prices, or at these nodal ones."""
        total, rows = sum(weights.values()), self.couples.copy()
        c, constant = self.c, 0.0
        if prices is not None:
            y = self.multipliers(prices)
            c, constant = c - self.A.T @ y, y[self.nodal] @ self.low[self.nodal]
            rows &= ~self.nodal
        while True:
            sets = [self._set(rule) for rule in weights]
            shares = [weight / total for weight in weights.values()]
            X = sp.hstack([share * s[0] for share, s in zip(shares, sets, strict=True)])
            value, duals = _lp(
                X.T @ c,
                sp.vstack([self.A[rows] @ X, sp.block_diag([s[1] for s in sets])]),
                np.concatenate([self.low[rows], *(s[2] for s in sets)]),
                np.concatenate([self.high[rows], *(s[3] for s in sets)]),
            )
            if value == -np.inf:
                return np.inf
            reduced = c - self.A[rows].T @ duals[: rows.sum()]
            if "ch" not in weights or not self._add_schedules(reduced):
                return total * (self.c @ self.x - value - constant)

    def losses(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Each party's profit and losses, where only nodal balances couple."""
        c = self.c - self.A.T @ self.multipliers(prices)
        found = []
        for i in range(len(self.parties)):
            profit = -(c * self.x)[self.owner == i].sum()
            local, best = (-c @ self._best(i, c, fixed) for fixed in (True, False))
            sunk = (c * self.idle)[self.owner == i].sum()
            found.append(
                [profit - sunk, max(0, -profit), local - profit, best - profit]
            )
        table = pd.DataFrame(found, self.parties, ["profit", "mwp", "lloc", "gloc"])
        return table.groupby(level=[0, 1]).sum()

    def committed_cost(self, row: int | None = None, more: float = 0.0) -> float:
        """The least cost with the commitment fixed, and more load in one balance."""
        step = np.where(np.arange(len(self.low)) == row, more, 0.0)
        found = milp(
            self.c,
            bounds=self._bounds(fixed=True),
            constraints=LinearConstraint(self.A, self.low + step, self.high + step),
        )
        return found.fun if found.success else np.inf

    def multipliers(self, prices: pd.DataFrame) -> np.ndarray:
        """By row: the price times the snapshot's and the period's weighting."""
        weights = self.n.snapshot_weightings.objective
        if self.n.has_periods:
            weights = weights.mul(
                self.n.investment_period_weightings.objective, level=0
            )
        y = np.zeros(len(self.low))
        for at in np.flatnonzero(self.nodal):
            row = self.rows.iloc[at]
            bus = (
                (row["scenario"], row["name"]) if self.n.has_scenarios else row["name"]
            )
            y[at] = prices[bus].iloc[row["snapshot"]] * weights.iloc[row["snapshot"]]
        return y

    def _measure_from(self, idle: np.ndarray) -> None:
        """From here on, a share of zero leaves each asset idle, and not absent."""
        self.idle, self.x = idle, self.x - idle
        self.lb, self.ub = self.lb - idle, self.ub - idle
        self.low, self.high = self.low - self.A @ idle, self.high - self.A @ idle

    def _set(self, rule: str) -> tuple:
        """`x = X @ v`, for `v` with `low <= G @ v <= high`, as (X, G, low, high)."""
        size, count = len(self.x), len(self.parties)
        if rule == "min_mwp":
            X = sp.csr_array((self.x, (np.arange(size), self.owner)))
            return X, sp.eye_array(count), np.zeros(count), np.ones(count)
        private = self.row_owner >= 0
        lb, ub = self._bounds(fixed=rule in ("ip", "join", "aic"))
        X = sp.eye_array(size, format="csr")
        G = sp.vstack([self.A[private], X], format="csr")
        low, high = np.append(self.low[private], lb), np.append(self.high[private], ub)
        owner = np.append(self.row_owner[private], self.owner)
        if rule == "aic":
            return self._restricted(G, low, high)
        if rule == "join":
            blocks = [[None, sp.eye_array(count)]]
            for sign, side in ((1, low), (-1, high)):
                at = np.flatnonzero(np.isfinite(side))
                share = sp.csr_array(
                    (side[at], (np.arange(len(at)), owner[at])), (len(at), count)
                )
                blocks.append([sign * G[at], -sign * share])
            G = sp.block_array(blocks)
            high = np.append(np.ones(count), np.full(G.shape[0] - count, np.inf))
            return (
                sp.hstack([X, sp.csr_array((size, count))]),
                G,
                np.zeros(len(high)),
                high,
            )
        if rule == "ch" and self._schedules:
            whole = list(self._schedules)
            rows, columns = ~np.isin(owner, whole), ~np.isin(self.owner, whole)
            schedules = np.concatenate(list(self._schedules.values()))
            sums = sp.block_diag(
                [np.ones((1, len(s))) for s in self._schedules.values()]
            )
            mixing = sp.vstack([sums, sp.eye_array(len(schedules))])
            return (
                sp.hstack([X[:, columns], sp.csr_array(schedules.T)]),
                sp.block_diag([G[rows][:, columns], mixing]),
                np.concatenate(
                    [low[rows], np.ones(len(whole)), np.zeros(len(schedules))]
                ),
                np.concatenate(
                    [high[rows], np.ones(len(whole)), np.full(len(schedules), np.inf)]
                ),
            )
        return X, G, low, high

    def _restricted(self, G: sp.csr_array, low: np.ndarray, high: np.ndarray) -> tuple:
        """The committed sets, whose last rows are bounds, with the sellers' replaced."""
        size, columns = len(self.x), self.columns.reset_index(drop=True)
        signs = self.n.generators["sign"].groupby(level="name").first()
        own = columns[columns.family.str.startswith("Generator-")]
        takes = own.name[(own.family == "Generator-p") & (self.x[own.index] < -1e-6)]
        own = own[(signs[own.name] > 0).to_numpy() & ~own.name.isin(takes)]
        lb, ub = low[-size:], high[-size:]
        lb[own.index], ub[own.index] = self.lb[own.index], self.ub[own.index]
        place = {tuple(row): at for at, *row in own.itertuples()}
        slack, limits, sides = self.A @ self.x - self.low, [], []
        for row in np.flatnonzero(
            self.rows.family.str.contains("Generator-com-transition")
        ):
            family, *label = self.rows.iloc[row]
            switch = "start_up" if family.endswith("start-up") else "shut_down"
            at = place.get((f"Generator-{switch}", *label))
            if at is not None and (switch, label[-1]) != ("shut_down", 0):
                ub[at] = max(self.x[at] - slack[row], 0.0)
        for (family, *label), at in place.items():
            if family == "Generator-p":
                limit, side = np.eye(1, size, at)[0], self.x[at]
                if (status := place.get(("Generator-status", *label))) is not None:
                    ub[status] = on = self.x[status]
                    limit[status], side = -self.x[at] / on if on else 0.0, 0.0
                limits.append(limit)
                sides.append(side + MARGIN)
        G = sp.vstack([G, sp.csr_array(np.array(limits))])
        low = np.append(low, np.full(len(sides), -np.inf))
        return sp.eye_array(size, format="csr"), G, low, np.append(high, sides)

    def _add_schedules(self, c: np.ndarray) -> bool:
        added = False
        for i, known in self._schedules.items():
            best = self._best(i, c, fixed=False)
            if c @ best < min(c @ schedule for schedule in known) - 1e-6:
                known.append(best)
                added = True
        return added

    def _best(self, i: int, c: np.ndarray, fixed: bool) -> np.ndarray:
        own, rows = self.owner == i, self.row_owner == i
        found = milp(
            c[own],
            integrality=self.integer[own],
            bounds=tuple(bound[own] for bound in self._bounds(fixed)),
            constraints=LinearConstraint(
                self.A[rows][:, own], self.low[rows], self.high[rows]
            ),
            options={"mip_rel_gap": 0.0},
        )
        assert found.success, (self.parties[i], found.message)
        best = np.zeros(len(c))
        best[own] = found.x
        return best

    def _bounds(self, fixed: bool) -> tuple[np.ndarray, np.ndarray]:
        held = self.integer & fixed
        return np.where(held, self.x, self.lb), np.where(held, self.x, self.ub)

    def _add_tangents(self, curvature: np.ndarray) -> None:
        for j in np.flatnonzero(curvature):
            at, size = np.append(_TANGENTS, self.x[j]), len(self.x)
            slopes = sp.csr_array(
                (-2 * at, (np.arange(len(at)), np.full(len(at), j))), (len(at), size)
            )
            self.A = sp.block_array(
                [[self.A, None], [slopes, np.ones((len(at), 1))]], format="csr"
            )
            new_row = {"low": -(at**2), "high": np.full(len(at), np.inf)}
            new_row |= dict.fromkeys(("nodal", "couples"), np.zeros(len(at), bool))
            new_column = {
                "lb": 0.0,
                "ub": np.inf,
                "c": curvature[j],
                "x": self.x[j] ** 2,
            }
            new_column |= {"integer": False, "owner": self.owner[j]}
            for name, value in (new_row | new_column).items():
                setattr(self, name, np.append(getattr(self, name), value))


def _describe(n: pypsa.Network, families) -> pd.DataFrame:
    """By linopy's label: the family, the asset, the scenario and the snapshot's place."""
    found = {}
    for family, item in families.items():
        labels = item.labels
        axes = {dim: labels.get_index(dim).tolist() for dim in labels.dims}
        for at, label in np.ndenumerate(labels.to_numpy()):
            place = dict(zip(labels.dims, at, strict=True))
            name, scenario = (
                axes[dim][place[dim]] if dim in place else ""
                for dim in ("name", "scenario")
            )
            found[label] = (family, name, scenario, place.get("snapshot", -1))
    columns = ["family", "name", "scenario", "snapshot"]
    return pd.DataFrame.from_dict(found, orient="index", columns=columns)


def _capacities_that_must_exist(n: pypsa.Network, columns: pd.DataFrame) -> np.ndarray:
    found = np.zeros(len(columns))
    for at in np.flatnonzero(columns.family.str.endswith("_nom")):
        component, attr = columns.family.iloc[at].split("-")
        static = n.c[component].static.groupby(level="name").first()
        asset = static.loc[columns.name.iloc[at]]
        least = np.nanmax([asset[f"{attr}_min"], asset.get(f"{attr}_set", 0), 0])
        module = asset[f"{attr}_mod"]
        found[at] = module * np.ceil(least / module) if module else least
    return found


def _owners(n: pypsa.Network, columns: pd.DataFrame, groups: Mapping) -> tuple:
    keys = []
    for family, name, _, snapshot in columns.itertuples(index=False):
        component = family.partition("-")[0]
        if (component, name) in groups:
            keys.append((*groups[component, name], -1))
        elif not name:
            keys.append(("Variable", "CVaR" if component == "CVaR" else family, -1))
        else:
            is_line = component in ("Line", "Transformer")
            hourly = is_line and name not in n.c[component].extendables
            keys.append((component, name, snapshot if hourly else -1))
    return pd.MultiIndex.from_tuples(keys).factorize()


def _lp(c, A, low, high) -> tuple[float, np.ndarray]:
    """The least `c @ v` with `low <= A @ v <= high`, and the rows' duals."""
    A, equal = sp.csr_array(A), low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    sides = np.append(-low[above], high[below])
    for presolve in (True, False):
        found = linprog(
            *(c, sp.vstack([-A[above], A[below]]), sides, A[equal], low[equal]),
            bounds=(None, None),
            options={"presolve": presolve},
        )
        if found.success:
            break
    duals = np.zeros(len(low))
    if found.status == 3:
        return -np.inf, duals
    assert found.success, found.message
    duals[equal] = found.eqlin.marginals
    duals[above] -= found.ineqlin.marginals[: above.sum()]
    duals[below] += found.ineqlin.marginals[above.sum() :]
    return found.fun, duals
