"""From a blend of rules to its multipliers: the first sum, the hull, the tie-break."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_nonconvex_pricing.errors import UnsupportedError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.rules import RULES
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.sets import offers
from pypsa_nonconvex_pricing.solve import progress
from pypsa_nonconvex_pricing.solve.hull import Hull
from pypsa_nonconvex_pricing.solve.master import LossSum, Master, Optimum
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.solve.terms import Term

# The optimal face exactly; failing that, a large weight on the first sum.
_TIE_FACTORS = (np.inf, 1e6, 1e4)


@dataclass(frozen=True, eq=False)
class Goal:
    blend: Blend
    #: The second sum to minimise in a given market, if any.
    second: Callable[[Market], LossSum] | None
    #: The blend's true sum of losses at given multipliers.
    measure: Callable[[Floats], float]
    #: When the hull must stop, on the monotonic clock.
    deadline: float = np.inf
    #: Whether given multipliers leave no second sum to minimise.
    is_settled: Callable[[Floats], bool] = lambda _: False


@dataclass(frozen=True, eq=False)
class Found:
    multipliers: Floats
    #: No prices have a smaller sum of losses.
    bound: float
    timed_out: bool = False
    tie_skipped: bool = False


def tie_break_of(blend: Blend) -> Callable[[Market], LossSum]:
    def second(market: Market) -> LossSum:
        terms = {f"tie: {name}": Term(RULES[name].sets(market)) for name in blend.ties}
        return LossSum(terms, slack_weight=len(terms))

    return second


class Search:
    """Finds multipliers in one linear market, within a floor and a cap on each."""

    def __init__(
        self, market: Market, solver: Solver, floor: Floats, cap: Floats
    ) -> None:
        self._market, self._solver = market, solver
        self._master = Master(market, solver)
        self._floor, self._cap = floor, cap
        self._hulls: dict[str, Hull] = {}
        self._last: tuple[Blend, LossSum, Optimum] | None = None
        # Someone who sells any amount at the cap and buys any at the floor enforces both.
        capped, floored = np.flatnonzero(cap < np.inf), np.flatnonzero(floor > -np.inf)
        sign = np.repeat([1.0, -1.0], [len(capped), len(floored)])
        price = np.append(cap[capped], floor[floored])
        self._bounds = Term(
            offers(market, np.append(capped, floored), sign, price, np.inf)
        )

    def find(self, goal: Goal) -> Found:
        blend = goal.blend
        # Centre the weights on one: they scale bounds, which meet absolute tolerances.
        unit = float(np.sqrt(max(blend.weights.values()) * min(blend.weights.values())))
        hull, weight = self._hull(blend, unit)
        candidates: list[tuple[float, Floats]] = []
        while True:
            first, optimum = self._minimise(blend, unit)
            if hull is not None and self._last is None:
                changed, understated = hull.refine(optimum, weight)
                ceiling = unit * (optimum.objective + understated)
                candidates.append((ceiling, self._within_bounds(optimum)))
                progress.note(
                    f"hull round {len(candidates)}, loss at most {ceiling:,.2f}"
                )
                if changed and time.monotonic() > goal.deadline:
                    return self._best_so_far(goal, unit, optimum, candidates)
                if changed:
                    continue
            self._last = blend, first, optimum
            untied = Found(self._within_bounds(optimum), unit * optimum.objective)
            if goal.second is None or goal.is_settled(untied.multipliers):
                return untied
            second = goal.second(self._market)
            for factor in _TIE_FACTORS:
                tied = self._master.minimise_second(first, optimum, second, factor)
                if tied is None:
                    continue
                if hull is not None and hull.refine(optimum, weight, tied)[0]:
                    self._last = None
                    break
                multipliers = self._within_bounds(tied)
                allowed = (
                    untied.bound + allowance(self._market, blend, untied.bound) / 2
                )
                if goal.measure(multipliers) <= allowed:
                    return Found(multipliers, untied.bound)
            else:
                return Found(untied.multipliers, untied.bound, tie_skipped=True)
            if time.monotonic() > goal.deadline:
                return Found(untied.multipliers, untied.bound, True, tie_skipped=True)

    def _hull(self, blend: Blend, unit: float) -> tuple[Hull | None, float]:
        for rule, weight in blend.weights.items():
            if rule.hull:
                if rule.name not in self._hulls:
                    sets = rule.sets(self._market)
                    self._hulls[rule.name] = Hull(self._market, sets, self._solver)
                return self._hulls[rule.name], weight / unit
        return None, 0.0

    def _sum(self, blend: Blend, unit: float, hull_terms: dict[str, Term]) -> LossSum:
        terms = {
            rule.name: Term(rule.sets(self._market), weight / unit)
            for rule, weight in blend.weights.items()
            if not rule.hull
        }
        return LossSum(
            {**terms, **hull_terms, "bounds": self._bounds}, blend.total / unit
        )

    def _minimise(self, blend: Blend, unit: float) -> tuple[LossSum, Optimum]:
        if self._last is not None and self._last[0] == blend:
            return self._last[1:]
        self._last = None
        hull, weight = self._hull(blend, unit)
        first = self._sum(blend, unit, hull.terms(weight) if hull else {})
        optimum = self._master.minimise(first)
        if optimum is None:
            raise Unbounded(
                f"The loss that {blend.label} minimises is infinite at every price"
                f"{' within price_bounds' if len(self._bounds.sets) else ''}: an asset "
                "could grow without limit at a profit. Give it a finite maximum "
                "capacity, or widen any price_bounds."
            )
        return first, optimum

    def _within_bounds(self, optimum: Optimum) -> Floats:
        """The LP meets the bounds to a tolerance. Meet them exactly."""
        return np.clip(optimum.multipliers, self._floor, self._cap)

    def _best_so_far(
        self, goal: Goal, unit: float, last: Optimum, found: list[tuple[float, Floats]]
    ) -> Found:
        hull, weight = self._hull(goal.blend, unit)
        assert hull is not None
        inner = self._sum(goal.blend, unit, hull.inner_terms(last, weight))
        optimum = self._master.minimise(inner)
        # A round's ceiling may be loose, so measure the likeliest few.
        likeliest = {
            0,
            len(found) - 1,
            int(np.argmin([ceiling for ceiling, _ in found])),
        }
        best = min((found[at][1] for at in likeliest), key=goal.measure)
        bound = unit * optimum.objective if optimum else 0.0
        return Found(best, bound, timed_out=True, tie_skipped=goal.second is not None)


class Unbounded(UnsupportedError):
    """No prices keep the loss finite."""


def allowance(market: Market, blend: Blend, objective: float) -> float:
    """How far a blend's settled losses may be from its LP's value."""
    return blend.total * market.tolerance + 2e-7 * abs(objective)
