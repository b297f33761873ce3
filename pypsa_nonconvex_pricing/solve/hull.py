"""The convex hull of each participant's schedules, built only where it matters."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pypsa_nonconvex_pricing.arrays import Floats, Ints, Mask, Rows, any_by, sum_by
from pypsa_nonconvex_pricing.market import Market
from pypsa_nonconvex_pricing.polytope import Polytope
from pypsa_nonconvex_pricing.presolve import presolve
from pypsa_nonconvex_pricing.rules.ip import committed_sets
from pypsa_nonconvex_pricing.sets import Moves, Sets
from pypsa_nonconvex_pricing.solve.decomposition import decompose, longest_step
from pypsa_nonconvex_pricing.solve.master import Optimum
from pypsa_nonconvex_pricing.solve.responses import (
    best_integer_response,
    best_response,
    is_fractional,
)
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.solve.terms import Term

_RELAXED, _MIXES = "hull: relaxed", "hull: mixes"


class Hull:
    """Blocks start in their relaxed sets, which hold the hull.

    A block whose step is no mix of its schedules is swapped for a mix of commitments,
    each with its whole range of dispatch, which the hull holds. Commitments are added
    while one would gain more. When nothing changes, the LP's step lies in the hull and
    nobody can beat it there, so its prices are exact.
    """

    def __init__(self, market: Market, relaxed: Sets, solver: Solver) -> None:
        self._market, self._relaxed, self._solver = market, relaxed, solver
        self._polytope = relaxed.polytope
        self._integer = market.integer[relaxed.moves.source]
        self._swapped = np.zeros(self._polytope.blocks, dtype=bool)
        self._known: set[tuple[int, bytes]] = set()
        self._proven: dict[tuple[int, bytes], list[Floats]] = {}
        self._new: list[tuple[int, Floats]] = []

        # The mixes, each of their columns' block, and the row that caps a block's shares.
        self._moves = Moves.of_variables(market, np.zeros(0, dtype=int))
        self._mixes = Sets(self._moves, Polytope.box(np.zeros(0), np.zeros(0)))
        self._mix_block: Ints = np.zeros(0, dtype=int)
        self._share_row: dict[int, int] = {}

    def terms(self, weight: float) -> dict[str, Term]:
        frozen = self._swapped[self._polytope.block]
        return {
            _RELAXED: Term(self._relaxed, weight, frozen),
            _MIXES: Term(self._mixes, weight, eager=True),
        }

    def inner_terms(self, optimum: Optimum, weight: float) -> dict[str, Term]:
        """Sets that the hull surely holds. Their least loss bounds the hull's below."""
        point = optimum.points[_RELAXED] / weight
        moved = self._blocks_with(self._integer & (np.abs(point) > 1e-9))
        for block in np.flatnonzero(moved & ~self._swapped):
            self._swap(block, self._decompose(block, point)[1])
        self._add_new()
        committed = committed_sets(self._market)
        swapped = self._relaxed.moves.source[self._swapped[self._polytope.block]]
        frozen = np.isin(committed.moves.source, swapped)
        return {
            "hull: committed": Term(committed, weight, frozen),
            _MIXES: Term(self._mixes, weight, eager=True),
        }

    def refine(
        self, optimum: Optimum, weight: float, tie_break: Optimum | None = None
    ) -> tuple[bool, float]:
        """Mend the sets where they misled the LP.

        Returns whether they changed, and by how much the LP understated the losses.
        """
        multipliers = (tie_break or optimum).multipliers
        understated = self._add_better_commitments(optimum, weight, multipliers)
        point = optimum.points[_RELAXED] / weight
        if tie_break is None:
            suspect = self._blocks_with(self._integer & is_fractional(point))
            for block in np.flatnonzero(suspect):
                self._swap_unless_mix(block, point, point)
        else:
            # The tie-break moves along the optimal face. Test a point a little way on.
            direction = (tie_break.points[_RELAXED] - optimum.points[_RELAXED]) / weight
            suspect = self._blocks_with(self._integer & (np.abs(direction) > 1e-9))
            for block in np.flatnonzero(suspect):
                columns, part = self._polytope.part(np.array([block]))
                length = longest_step(part, point[columns], direction[columns])
                probe = point + (length / 2 if length < np.inf else 1.0) * direction
                self._swap_unless_mix(block, probe, point)
        return self._add_new(), weight * understated

    def _blocks_with(self, columns: Mask) -> Mask:
        return any_by(self._polytope.block, columns, self._polytope.blocks)

    def _add_better_commitments(
        self, optimum: Optimum, weight: float, multipliers: Floats
    ) -> float:
        if not self._swapped.any():
            return 0.0
        polytope, solver = self._polytope, self._solver
        in_mixes = self._moves.gains(multipliers) * optimum.points[_MIXES] / weight
        held = sum_by(self._mix_block, in_mixes, polytope.blocks)
        enough = held + 1e-10 * np.abs(held) + 1e-7 * solver.price_level
        gains = self._relaxed.moves.gains(multipliers)
        relaxed = best_response(polytope, gains, solver, self._swapped)
        best = best_integer_response(
            polytope, gains, self._integer, solver, relaxed, enough
        )
        better = np.flatnonzero(self._swapped & (best.gain > enough))
        for block in better:
            self._offer(block, best.step[polytope.members(np.array([block]))[0]])
        return float((best.gain - held)[better].sum())

    def _decompose(self, block: int, point: Floats) -> tuple[bool, list[Floats]]:
        columns, part = self._polytope.part(np.array([block]))
        key = block, (np.round(point[columns], 9) + 0.0).tobytes()
        if key in self._proven:
            return True, self._proven[key]
        is_mix, schedules = decompose(
            part, self._integer[columns], point[columns], self._solver
        )
        if is_mix:
            self._proven[key] = schedules
        return is_mix, schedules

    def _swap_unless_mix(self, block: int, probe: Floats, point: Floats) -> None:
        is_mix, schedules = self._decompose(block, probe)
        if not is_mix:
            also = [] if probe is point else self._decompose(block, point)[1]
            self._swap(block, schedules + also)

    def _swap(self, block: int, schedules: list[Floats]) -> None:
        self._swapped[block] = True
        allocated = np.zeros(len(self._polytope.members(np.array([block]))[0]))
        for schedule in [allocated, *schedules]:
            self._offer(block, schedule)

    def _offer(self, block: int, schedule: Floats) -> None:
        integer = self._integer[self._polytope.members(np.array([block]))[0]]
        key = block, np.round(schedule[integer]).astype(int).tobytes()
        if key not in self._known:
            self._known.add(key)
            self._new.append((block, np.where(integer, np.round(schedule), schedule)))

    def _add_new(self) -> bool:
        """Give each new commitment a share, and its range of dispatch times the share."""
        if not self._new:
            return False
        blocks = np.array([block for block, _ in self._new])
        steps = np.concatenate([schedule for _, schedule in self._new])
        self._new = []
        parts = [self._polytope.part(np.array([block])) for block in blocks]
        columns = np.concatenate([part[0] for part in parts])
        share = np.repeat(np.arange(len(blocks)), [len(part[0]) for part in parts])
        copies = Polytope.product([part[1] for part in parts])
        dispatch = presolve(copies.around(steps).fixing(self._integer[columns]))
        scaled = dispatch.polytope.scaled_by_shares(
            share[dispatch.columns], len(blocks), start=0.0
        )

        market, variables = self._market, self._relaxed.moves.source[columns]
        schedules = sp.csc_array(
            (steps, (variables, share)), (len(market.cost), len(blocks))
        )
        schedules.eliminate_zeros()
        self._moves += Moves.of_variables(market, variables[dispatch.columns])
        self._moves += Moves.along(market, schedules, schedules.T @ market.cost)
        self._mix_block = np.concatenate(
            [self._mix_block, blocks[share[dispatch.columns]], blocks]
        )
        self._mixes = Sets(self._moves, self._with_share_rows(scaled, blocks))
        return True

    def _with_share_rows(self, scaled: Polytope, blocks: Ints) -> Polytope:
        """Append the new columns and rows, so that the old keep their place in a basis."""
        grown = Polytope.product([self._mixes.polytope, scaled])
        fresh = [int(b) for b in np.unique(blocks) if b not in self._share_row]
        self._share_row |= {b: len(grown.rows) + at for at, b in enumerate(fresh)}
        empty = sp.csr_array((len(fresh), len(grown)))
        caps = Rows(empty, np.full(len(fresh), -np.inf), np.ones(len(fresh)))
        rows = Rows.stack([grown.rows, caps])
        shares = np.arange(len(grown) - len(blocks), len(grown))
        entries = [self._share_row[block] for block in blocks], shares
        ones = sp.csr_array((np.ones(len(blocks)), entries), rows.matrix.shape)
        capped = Rows(rows.matrix + ones, rows.lower, rows.upper)
        return Polytope(grown.lower, grown.upper, capped)
