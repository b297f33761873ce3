"""Price one market, and prove the prices by settling them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_nonconvex_pricing.errors import SolverError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.rules import RULES
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.settlement.losses import Losses
from pypsa_nonconvex_pricing.solve.master import LossSum
from pypsa_nonconvex_pricing.solve.quadratic import (
    MOST_ROUNDS,
    Breakpoints,
    reach_of,
    straightened,
)
from pypsa_nonconvex_pricing.solve.search import Found, Goal, Objective, Search, Summand
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.solve.terms import Term


@dataclass(frozen=True, eq=False)
class Certified:
    losses: Losses
    #: The settled sum that the rule minimises.
    objective: float
    #: How far above the least possible sum that can be.
    gap: float
    timed_out: bool
    tie_skipped: bool


def tie_break_of(blend: Blend) -> Callable[[Market], LossSum]:
    def second(market: Market) -> LossSum:
        terms = {f"tie: {name}": Term(RULES[name].sets(market)) for name in blend.ties}
        return LossSum(terms, slack_weight=len(terms))

    return second


class Certifier:
    """The LP bounds the losses from below, and settlement gives them at its prices.

    The two come from separate problems. Where they meet, the prices are optimal.
    """

    def __init__(
        self,
        market: Market,
        solver: Solver,
        bounds: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.market, self._solver = market, solver.afresh()
        free = np.full(len(market.coupling), np.inf)
        self._bounds = bounds or (-free, free)
        self._losses: Losses | None = None
        self._breakpoints = Breakpoints(
            market.curvature, reach_of(market), market.price_level
        )
        self._breakpoints.add(-market.allocation[self._breakpoints.columns])
        self._search = self._new_search()

    def optimum(
        self,
        blend: Blend,
        second: Callable[[Market], LossSum] | None = None,
        time_limit: float | None = None,
        second_losses: tuple[str, ...] = (),
    ) -> Certified:
        """The blend's prices. Ties go to the least `second`, made of `second_losses`."""
        deadline = np.inf if time_limit is None else time.monotonic() + time_limit

        summands = (
            Summand(r.name, r.sets, w, r.hull) for r, w in blend.weights.items()
        )
        first = Objective(blend.label, tuple(summands))

        def measure(multipliers: Floats) -> float:
            return self._at(multipliers).minimised_by(blend)

        def is_settled(multipliers: Floats) -> bool:
            sums = [self._at(multipliers).total(loss) for loss in second_losses]
            return bool(sums) and sum(sums) <= 1e-3 * self.market.tolerance

        if len(self._breakpoints.columns):
            # Chords are too coarse to judge a tie-break by. The certificate does that.
            goal = Goal(first, second, lambda _: -np.inf, deadline)
            found = self._find_on_curves(goal, blend, second_losses)
        else:
            found = self._search.find(
                Goal(first, second, measure, deadline, is_settled)
            )

        objective = measure(found.multipliers)
        gap, allowed = (
            objective - found.bound,
            first.allowance(self.market, found.bound),
        )
        if not (-allowed <= gap and (gap <= allowed or found.timed_out)):
            raise SolverError(
                f"The prices for {blend.label} fail their certificate: settled losses "
                f"are {objective:,.6g}, but the LP found {found.bound:,.6g}. The model "
                "may be badly scaled: reduce any huge capacity or cost, or try the "
                "other solver."
            )
        gap = gap if gap > allowed else 0.0
        losses = self._at(found.multipliers)
        return Certified(losses, objective, gap, found.timed_out, found.tie_skipped)

    def _at(self, multipliers: Floats) -> Losses:
        if self._losses is None or not np.array_equal(
            self._losses.multipliers, multipliers
        ):
            self._losses = Losses(self.market, multipliers, self._solver)
        return self._losses

    def _new_search(self) -> Search:
        linear = self.market
        if len(self._breakpoints.columns):
            linear = straightened(self.market, self._breakpoints)
        return Search(linear, self._solver, *self._bounds)

    def _find_on_curves(
        self, goal: Goal, blend: Blend, second_losses: tuple[str, ...]
    ) -> Found:
        """Refine the chords until they are exact at every best response that counts."""
        counted = {loss for rule in blend.weights for loss in rule.minimises}
        for _ in range(MOST_ROUNDS):
            found = self._search.find(goal)
            losses = self._at(found.multipliers)
            refined = [
                self._breakpoints.refine(losses.opportunity(loss).step).any()
                for loss in sorted(counted.union(second_losses) - {"mwp"})
            ]
            if not any(refined):
                break
            self._search = self._new_search()
            if found.timed_out:
                break
        return found
