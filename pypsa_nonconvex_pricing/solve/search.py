"""From sets and weights to multipliers: the first sum, the hull, the tie-break."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_nonconvex_pricing.errors import UnsupportedError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.sets import Sets, offers
from pypsa_nonconvex_pricing.solve import progress
from pypsa_nonconvex_pricing.solve.hull import Hull
from pypsa_nonconvex_pricing.solve.master import LossSum, Master, Optimum
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.solve.terms import Term

# The optimal face exactly; failing that, a large weight on the first sum.
_TIE_FACTORS = (np.inf, 1e6, 1e4)


@dataclass(frozen=True)
class Summand:
    """The gain from the best step in these sets, times a weight."""

    name: str
    sets: Callable[[Market], Sets]
    weight: float
    #: Keep only the convex hull of the sets' integer points.
    hull: bool = False


@dataclass(frozen=True)
class Objective:
    label: str
    summands: tuple[Summand, ...]

    @property
    def weights(self) -> list[float]:
        return [summand.weight for summand in self.summands]

    def allowance(self, market: Market, value: float) -> float:
        """How far the settled losses may be from the LP's value."""
        return sum(self.weights) * market.tolerance + 2e-7 * abs(value)


@dataclass(frozen=True, eq=False)
class Goal:
    first: Objective
    #: The second sum to minimise in a given market, if any.
    second: Callable[[Market], LossSum] | None
    #: The true first sum of losses at given multipliers.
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


class Search:
    """Finds multipliers in one linear market, within a floor and a cap on each."""

    def __init__(
        self, market: Market, solver: Solver, floor: Floats, cap: Floats
    ) -> None:
        self._market, self._solver = market, solver
        self._master = Master(market, solver)
        self._floor, self._cap = floor, cap
        self._hulls: dict[str, Hull] = {}
        self._last: tuple[Objective, LossSum, Optimum] | None = None
        # Someone who sells any amount at the cap and buys any at the floor enforces both.
        capped, floored = np.flatnonzero(cap < np.inf), np.flatnonzero(floor > -np.inf)
        sign = np.repeat([1.0, -1.0], [len(capped), len(floored)])
        price = np.append(cap[capped], floor[floored])
        self._bounds = Term(
            offers(market, np.append(capped, floored), sign, price, np.inf)
        )

    def find(self, goal: Goal) -> Found:
        objective = goal.first
        # Centre the weights on one: they scale bounds, which meet absolute tolerances.
        unit = float(np.sqrt(max(objective.weights) * min(objective.weights)))
        hull, weight = self._hull(objective, unit)
        candidates: list[tuple[float, Floats]] = []
        while True:
            first, optimum = self._minimise(objective, unit)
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
            self._last = objective, first, optimum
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
                    untied.bound + objective.allowance(self._market, untied.bound) / 2
                )
                if goal.measure(multipliers) <= allowed:
                    return Found(multipliers, untied.bound)
            else:
                return Found(untied.multipliers, untied.bound, tie_skipped=True)
            if time.monotonic() > goal.deadline:
                return Found(untied.multipliers, untied.bound, True, tie_skipped=True)

    def _hull(self, objective: Objective, unit: float) -> tuple[Hull | None, float]:
        for summand in objective.summands:
            if summand.hull:
                if summand.name not in self._hulls:
                    sets = summand.sets(self._market)
                    self._hulls[summand.name] = Hull(self._market, sets, self._solver)
                return self._hulls[summand.name], summand.weight / unit
        return None, 0.0

    def _sum(
        self, objective: Objective, unit: float, hull_terms: dict[str, Term]
    ) -> LossSum:
        terms = {
            summand.name: Term(summand.sets(self._market), summand.weight / unit)
            for summand in objective.summands
            if not summand.hull
        }
        return LossSum(
            {**terms, **hull_terms, "bounds": self._bounds},
            sum(objective.weights) / unit,
        )

    def _minimise(self, objective: Objective, unit: float) -> tuple[LossSum, Optimum]:
        if self._last is not None and self._last[0] == objective:
            return self._last[1:]
        self._last = None
        hull, weight = self._hull(objective, unit)
        first = self._sum(objective, unit, hull.terms(weight) if hull else {})
        optimum = self._master.minimise(first)
        if optimum is None:
            raise Unbounded(
                f"The loss that {objective.label} minimises is infinite at every price"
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
        hull, weight = self._hull(goal.first, unit)
        assert hull is not None
        inner = self._sum(goal.first, unit, hull.inner_terms(last, weight))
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
