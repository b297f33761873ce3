"""Multipliers and schedules as PyPSA's tables, in its sign and scaling."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.family import Family
from pypsa_nonconvex_pricing.market.kinds import (
    KIRCHHOFF,
    PASSIVE_BRANCHES,
    is_nodal_balance,
    kind_of,
)
from pypsa_nonconvex_pricing.read.labelling import Reading
from pypsa_nonconvex_pricing.read.stored import component_of
from pypsa_nonconvex_pricing.settlement.losses import Losses
from pypsa_nonconvex_pricing.settlement.shadow_prices import private_duals

_SCHEDULES = ("p", "p_dispatch", "p_store", "status")


def model_duals(reading: Reading, losses: Losses) -> Floats:
    """A dual for each row of the model that couples, or that the network keeps."""
    model = reading.model
    kept = model.rows_of(
        *(name for name, f in model.constraints.items() if _home(reading, f))
    )
    duals = np.zeros(len(model.polytope.rows))
    duals[reading.private_rows] = private_duals(losses, kept[reading.private_rows])
    duals[reading.coupling_rows] = losses.multipliers * reading.row_scale
    return duals


def dual_series(reading: Reading, duals: Floats) -> dict[tuple[str, str], pd.DataFrame]:
    series: dict[tuple[str, str], pd.DataFrame] = {}
    for family in reading.model.constraints.values():
        if home := _home(reading, family):
            frame = family.table.frame(duals)
            if home[0] == "GlobalConstraint":
                series[home] = frame
                continue
            # As in PyPSA, a later constraint of the same ending takes the place.
            assets = reading.n.components[home[0]].static.index
            frame = frame.reindex(index=reading.snapshots, columns=assets)
            series[home] = frame.fillna(series[home]) if home in series else frame
    return series


def cap_duals(reading: Reading, duals: Floats) -> dict[str, pd.Series]:
    return {
        family.attribute: family.table.frame(duals).iloc[0]
        for family in reading.model.constraints.values()
        if family.prefix == "GlobalConstraint" and family.table.snapshots is None
    }


def constraint_prices(reading: Reading, duals: Floats) -> dict[str, Any]:
    """Like nodal prices, those of a snapshot are divided by its weighting."""
    prices: dict[str, Any] = {}
    for name, family in reading.model.constraints.items():
        if not _is_priced(reading, family):
            continue
        table = family.table
        frame = table.frame(duals)
        is_single = list(table.columns) == [name]
        if table.snapshots is None:
            prices[name] = (
                float(frame.iloc[0, 0]) if is_single else frame.iloc[0].rename(name)
            )
        else:
            frame = frame.div(
                reading.weights.replace(0.0, np.nan)[table.snapshots], axis=0
            )
            prices[name] = frame.iloc[:, 0] if is_single else frame
    return prices


def preferred_schedules(
    reading: Reading, losses: Losses, loss: str
) -> dict[str, pd.DataFrame]:
    best = losses.opportunity(loss)
    point = np.where(np.isinf(best.gain), np.nan, reading.market.allocation + best.step)
    return {
        name: family.table.frame(point)
        for name, family in reading.model.variables.items()
        if family.attribute in _SCHEDULES and kind_of(name)
    }


def line_signals(reading: Reading, duals: Floats) -> pd.DataFrame:
    """Each flow limit that has a multiplier, with the flow, and its slack's value."""
    model, market, found = reading.model, reading.market, []
    rows = model.polytope.rows
    for family in model.constraints.values():
        if not _is_flow_limit(family):
            continue
        table = family.table
        at, column = np.nonzero(np.append(np.nan_to_num(duals), 0.0)[table.positions])
        limits = rows.take(table.positions[at, column])
        dual, room = (
            duals[table.positions[at, column]],
            limits.around(market.allocation),
        )
        assert table.snapshots is not None
        weights = reading.weights.replace(0.0, np.nan)[table.snapshots].to_numpy()
        signals = table.columns[column].to_frame(index=False)
        signals.insert(0, "component", family.prefix)
        signals["snapshot"] = table.snapshots.to_flat_index()[at]
        signals["price"] = -dual / weights[at]
        signals["flow"] = limits.matrix @ (market.allocation * market.flow)
        signals["cost"] = -dual * np.where(dual > 0, room.lower, room.upper)
        found.append(signals)
    columns = ["component", "name", "snapshot", "price", "flow", "cost"]
    return (
        pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=columns)
    )


def _is_flow_limit(family: Family) -> bool:
    ends = ("-s-lower", "-s-upper")
    return family.prefix in PASSIVE_BRANCHES and family.name.endswith(ends)


def _is_priced(reading: Reading, family: Family) -> bool:
    if family.name == KIRCHHOFF or is_nodal_balance(family.name):
        return False
    rows = reading.coupling_span(family)
    return rows.stop > rows.start or family.prefix == "GlobalConstraint"


def _home(reading: Reading, family: Family) -> tuple[str, str] | None:
    """Where a constraint's duals go: always for lines, else where the network has them."""
    c = component_of(reading.n, family.prefix)
    if c is None or "-v_ang-" in family.name:
        return None
    is_cap = c.name == "GlobalConstraint"
    attr = f"mu_{family.attribute if is_cap else family.name.rpartition('-')[2]}"
    held = c.dynamic.get(attr)
    if not _is_flow_limit(family) and (held is None or not held.shape[1]):
        return None
    fits = is_cap or family.table.columns.names == c.static.index.names
    return (c.name, attr) if fits and family.table.snapshots is not None else None
