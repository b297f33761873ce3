"""Leave participants at the allocation until prices give them a reason to move."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pypsa_nonconvex_pricing.arrays import Floats, Ints, Mask, any_by, sum_by
from pypsa_nonconvex_pricing.polytope import Polytope
from pypsa_nonconvex_pricing.sets import Sets
from pypsa_nonconvex_pricing.solve.program import Start
from pypsa_nonconvex_pricing.solve.responses import best_response
from pypsa_nonconvex_pricing.solve.solver import Solver

# A block's gain below this many units at the price level is rounding noise.
_CONTENT = 1e-8


@dataclass(eq=False)
class Memory:
    """What the last LP left of one term. Columns and rows are only ever appended."""

    active: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    point: Floats = field(default_factory=lambda: np.zeros(0))
    basic_columns: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    basic_rows: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def grow(self, columns: int, rows: int) -> None:
        more = columns - len(self.active)
        self.active = np.pad(self.active, (0, more))
        self.point = np.pad(self.point, (0, more))
        self.basic_columns = np.pad(self.basic_columns, (0, more))
        more = rows - len(self.basic_rows)
        self.basic_rows = np.pad(self.basic_rows, (0, more), constant_values=True)


@dataclass(eq=False)
class Pool:
    """A term's blocks, of which the active ones are in the LP."""

    sets: Sets
    #: The sets as this LP has them: weighted, and perhaps stretched.
    polytope: Polytope
    usable: Mask
    memory: Memory
    weight: float | None = None

    def __post_init__(self) -> None:
        self.memory.grow(len(self.sets), len(self.polytope.rows))

    def activate(self, columns: Mask) -> None:
        own = self.sets.polytope
        self.memory.active |= any_by(own.block, columns, own.blocks)[own.block]

    def selection(self) -> tuple[Ints, Ints]:
        """The columns and the rows that go into the LP."""
        chosen, rows = self.memory.active & self.usable, self.polytope.rows
        limited = np.isfinite(rows.lower) | np.isfinite(rows.upper)
        return np.flatnonzero(chosen), np.flatnonzero(
            chosen[rows.first_columns] & limited
        )

    def part(self, columns: Ints, rows: Ints) -> Polytope:
        whole = self.polytope
        within = whole.rows.take(rows, columns)
        return Polytope(whole.lower[columns], whole.upper[columns], within)

    def remember(self, columns: Ints, rows: Ints, start: Start) -> None:
        memory = self.memory
        memory.point = np.zeros(len(self.sets))
        memory.point[columns] = start.point
        memory.basic_columns[:] = False
        memory.basic_columns[columns] = start.basic_columns
        memory.basic_rows[:] = True
        memory.basic_rows[rows] = start.basic_rows

    def admit(self, multipliers: Floats, solver: Solver, least_columns: int) -> bool:
        """Activate the resting blocks that gain most. Say whether any would gain.

        Early prices are poor and displease nearly everyone, so at most double the LP.
        """
        own, active = self.sets.polytope, self.memory.active
        resting = any_by(own.block, self.usable & ~active, own.blocks)
        if not resting.any():
            return False
        gains = self.sets.moves.gains(multipliers)
        response = best_response(own, gains, solver, resting)
        gain = response.gain
        eager = np.flatnonzero(gain > _CONTENT * solver.price_level)
        eager = eager[np.argsort(-gain[eager], kind="stable")]
        sizes = sum_by(own.block, self.usable, own.blocks)[eager]
        allowed = max(least_columns, int((active & self.usable).sum()))
        admitted = np.zeros(own.blocks, dtype=bool)
        admitted[eager[np.cumsum(sizes) - sizes < allowed]] = True
        active |= admitted[own.block]
        if self.weight is not None and response.basis is not None:
            columns, rows = own.members(np.flatnonzero(admitted))
            memory, basis = self.memory, response.basis
            memory.point[columns] = self.weight * basis.point[columns]
            memory.basic_columns[columns] = basis.basic_columns[columns]
            memory.basic_rows[rows] = basis.basic_rows[rows]
        return bool(len(eager))
