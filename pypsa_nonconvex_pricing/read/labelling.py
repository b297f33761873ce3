"""A solved model as a market, with what is needed to put labels back on its results."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp

from pypsa_nonconvex_pricing.market.arrays import Floats, Ints, Mask, Rows, room
from pypsa_nonconvex_pricing.market.family import Family
from pypsa_nonconvex_pricing.market.kinds import (
    KIRCHHOFF,
    PASSIVE_BRANCHES,
    is_nodal_balance,
    kind_of,
)
from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.read.flatten import CONSTANT, Model
from pypsa_nonconvex_pricing.read.participants import Participants, find_participants


@dataclass(frozen=True, eq=False)
class Reading:
    n: pypsa.Network
    snapshots: pd.Index
    model: Model
    market: Market
    participants: Participants
    #: The model's row behind each of the market's coupling rows, and private rows.
    coupling_rows: Ints
    private_rows: Ints
    #: What each coupling row was multiplied by.
    row_scale: Floats
    #: Whether the model may lack something that the solve had.
    rebuilt: bool
    warnings: tuple[str, ...]

    @property
    def weighs_risk(self) -> bool:
        return any(kind_of(name) == "risk" for name in self.model.variables)

    @property
    def is_convex(self) -> bool:
        """Whether the solver had no integers, and so no gap to leave."""
        curves = any(
            name.endswith(("_binary", "_lambda")) for name in self.model.variables
        )
        return not (curves or self.model.integer.any())

    @cached_property
    def weights(self) -> pd.Series:
        """What PyPSA divides a snapshot's duals by to get prices."""
        weights = self.n.snapshot_weightings["objective"]
        if self.n._multi_invest:
            weights = weights.mul(
                self.n.investment_period_weightings["objective"], level=0
            )
        return weights.loc[self.snapshots].astype(float)

    @cached_property
    def balance_rows(self) -> Ints:
        """Snapshots by buses: the coupling row of each balance, or -1."""
        buses = self.n.c.buses.static.index
        place = np.full(len(self.model.polytope.rows) + 1, -1)
        place[self.coupling_rows] = np.arange(len(self.coupling_rows))
        rows = np.full((len(self.snapshots), len(buses)), -1)
        for name, family in self.model.constraints.items():
            if is_nodal_balance(name):
                table = family.table
                rows[:, buses.get_indexer(table.columns)] = place[table.positions]
        return rows

    def coupling_span(self, family: Family) -> slice:
        """Which of the market's coupling rows belong to a constraint."""
        ends = np.searchsorted(
            self.coupling_rows, [family.span.start, family.span.stop]
        )
        return slice(*ends)

    def by_bus(self, values: Floats) -> pd.DataFrame:
        """Values on the coupling rows, as snapshots by buses."""
        data = np.append(values, np.nan)[self.balance_rows] + 0.0
        return pd.DataFrame(data, self.snapshots, self.n.c.buses.static.index)

    def on_balances(self, by_bus: Floats, elsewhere: float) -> Floats:
        """Prices, as snapshots by buses, turned into multipliers on the coupling rows."""
        multipliers = np.full(len(self.coupling_rows), elsewhere)
        weights = self.weights.to_numpy()[:, None]
        weighted = np.where(weights == 0, 0.0, by_bus) * weights
        weighted = np.broadcast_to(weighted, self.balance_rows.shape)
        exists = self.balance_rows >= 0
        multipliers[self.balance_rows[exists]] = weighted[exists]
        return multipliers

    def prices(self, multipliers: Floats) -> pd.DataFrame:
        return self.by_bus(multipliers).div(self.weights.replace(0.0, np.nan), axis=0)


def reading_of(
    n: pypsa.Network,
    snapshots: pd.Index,
    model: Model,
    point: Floats,
    settle_by: str | None,
    rebuilt: bool,
    warnings: tuple[str, ...] = (),
) -> Reading:
    participants = find_participants(n, model, settle_by)
    point = np.where(model.integer, np.round(point), point)
    point[(np.abs(point) < 1e-9) | model.columns_of(CONSTANT)] = 0.0
    box, rows = model.polytope, model.polytope.rows.around(point)

    nodal = model.rows_of(*filter(is_nodal_balance, model.constraints))
    kirchhoff = model.rows_of(KIRCHHOFF)
    caps = model.rows_of(
        *(c for c in model.constraints if c.startswith("GlobalConstraint-"))
    )
    limits = (rows.lengths > 0) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    couples = nodal | kirchhoff | caps | _touches_several(rows, participants.owner)
    coupling_rows = np.flatnonzero(limits & couples)
    private_rows = np.flatnonzero(limits & ~couples)
    coupling, row_scale = _scaled(rows.take(coupling_rows), keep=nodal[coupling_rows])

    paid = model.paid(point)
    cost = np.where(
        model.columns_of(CONSTANT), 0.0, model.cost + 2 * model.curvature * point
    )
    level = price_level(cost, paid, abs(rows.matrix[nodal]) @ np.abs(point))
    lower, upper = room(point, box.lower, box.upper)
    statuses = [name for name in model.variables if name.endswith("-status")]
    market = Market(
        allocation=point,
        paid=paid,
        cost=cost,
        curvature=model.curvature,
        lower=lower,
        upper=upper,
        integer=model.integer,
        status=model.columns_of(*statuses),
        flow=model.columns_of(*(f"{branch}-s" for branch in PASSIVE_BRANCHES)),
        owner=participants.owner,
        private=rows.take(private_rows),
        coupling=coupling,
        nodal=nodal[coupling_rows],
        kirchhoff=kirchhoff[coupling_rows],
        price_level=level,
        tolerance=2e-8 * float(np.abs(paid).sum()) + 1e-5 * level,
    )
    return Reading(
        *(n, snapshots, model, market, participants, coupling_rows, private_rows),
        *(row_scale, rebuilt, warnings + participants.warnings),
    )


def price_level(cost: Floats, paid: Floats, traded: Floats) -> float:
    """The money spent per unit traded or, where either is nil, the middle offer."""
    if np.abs(paid).sum() > 0 and traded.sum() > 0:
        return float(np.abs(paid).sum() / traded.sum())
    return float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0


def _touches_several(rows: Rows, owner: Ints) -> Mask:
    matrix = rows.matrix
    filled = np.flatnonzero(rows.lengths)
    owners, starts = owner[matrix.indices], matrix.indptr[filled]
    several = np.zeros(len(rows), dtype=bool)
    several[filled] = np.minimum.reduceat(owners, starts) != np.maximum.reduceat(
        owners, starts
    )
    return several


def _scaled(rows: Rows, keep: Mask) -> tuple[Rows, Floats]:
    """Bring each row's largest coefficient near one, by an exact power of two."""
    largest = np.maximum.reduceat(np.abs(rows.matrix.data), rows.matrix.indptr[:-1])
    scale = np.where(keep, 1.0, 2.0 ** -np.round(np.log2(largest)))
    matrix = sp.csr_array(sp.diags_array(scale) @ rows.matrix)
    return Rows(matrix, scale * rows.lower, scale * rows.upper), scale
