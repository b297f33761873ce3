"""From sets and weights to multipliers: the first sum, the hull, the ties."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_nonconvex_pricing.errors import UnsupportedError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.sets import Sets, offers
from pypsa_nonconvex_pricing.solve import progress
from pypsa_nonconvex_pricing.solve.hull import Hull
from pypsa_nonconvex_pricing.solve.master import LossSum, Master, Optimum, signed
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.solve.squares.stages import least_squares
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
    #: Magnify the sets so much, where steps as small as a solver's tolerance matter.
    zoom: float = 1.0


@dataclass(frozen=True)
class Objective:
    label: str
    summands: tuple[Summand, ...]

    @property
    def weights(self) -> list[float]:
        return [summand.weight for summand in self.summands]

    @property
    def unit(self) -> float:
        """The weight that counts as 1. Weights scale bounds, which meet absolute
        tolerances, so they are centred on it."""
        middle = np.sqrt(max(self.weights) * min(self.weights))
        return float(middle / max(summand.zoom for summand in self.summands))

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
    #: Whether the least squares then choose one point.
    unique: bool = False


@dataclass(frozen=True, eq=False)
class Found:
    multipliers: Floats
    #: No prices have a smaller sum of losses.
    bound: float
    timed_out: bool = False
    tie_skipped: bool = False
    #: No optimal prices have a smaller second sum.
    second_bound: float = np.inf
    #: The point with the least squares, if it was sought and found.
    least_squares: Floats | None = None
    #: Each term's step in the first LP and in the last.
    optima: tuple[Optimum, ...] = ()


class Search:
    """Finds multipliers in one linear market, within a floor and a cap on each."""

    def __init__(
        self, market: Market, solver: Solver, floor: Floats, cap: Floats
    ) -> None:
        self._market, self._solver = market, solver
        self._master = Master(market, solver)
        self._floor, self._cap = floor, cap
        self._known_sets: dict[str, Sets] = {}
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
        unit = objective.unit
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
            bound = unit * optimum.objective
            found = Found(self._within_bounds(optimum), bound, optima=(optimum,))
            if goal.second is None:
                return found
            tied = self._tied(goal, unit, first, found)
            if tied is not None:
                return self._unique(goal, unit, tied) if goal.unique else tied
            self._last = None
            if time.monotonic() > goal.deadline:
                return replace(found, timed_out=True, tie_skipped=True)

    def _tied(
        self, goal: Goal, unit: float, first: LossSum, untied: Found
    ) -> Found | None:
        """The least second sum. None if the hull had to change on the way."""
        assert goal.second is not None
        if goal.is_settled(untied.multipliers):
            return replace(untied, second_bound=0.0)
        (optimum,), second = untied.optima, goal.second(self._market)
        hull, weight = self._hull(goal.first, unit)
        allowed = untied.bound + goal.first.allowance(self._market, untied.bound) / 2
        for factor in _TIE_FACTORS:
            tied = self._master.minimise_second(first, optimum, second, factor)
            if tied is None:
                continue
            if hull is not None and hull.refine(optimum, weight, tied)[0]:
                return None
            multipliers = self._within_bounds(tied)
            # The optimal face holds the first sum, and the certificate will see to that.
            trusted = goal.unique and factor == np.inf
            if trusted or goal.measure(multipliers) <= allowed:
                least = tied.objective - optimum.objective
                return replace(
                    untied,
                    multipliers=multipliers,
                    second_bound=least,
                    optima=(optimum, tied),
                )
        return replace(untied, tie_skipped=True)

    def _unique(self, goal: Goal, unit: float, found: Found) -> Found:
        optimum, last = found.optima[0], found.optima[-1]
        face = self._master.face(optimum, last)
        hull, weight = self._hull(goal.first, unit)
        if hull is not None:
            face = replace(face, stands=hull.stands(face, optimum, weight, last))
        point = least_squares(self._market, face, found.multipliers, self._solver)
        if point is None:
            return found
        point = signed(point, self._market.coupling.lower, self._market.coupling.upper)
        return replace(found, least_squares=np.clip(point, self._floor, self._cap))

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
            summand.name: Term(
                self._sets(summand), summand.weight / summand.zoom / unit
            )
            for summand in objective.summands
            if not summand.hull
        }
        return LossSum(
            {**terms, **hull_terms, "bounds": self._bounds},
            sum(objective.weights) / unit,
        )

    def _sets(self, summand: Summand) -> Sets:
        if summand.name not in self._known_sets:
            sets = summand.sets(self._market)
            zoomed = Sets(sets.moves, sets.polytope.times(summand.zoom))
            self._known_sets[summand.name] = sets if summand.zoom == 1 else zoomed
        return self._known_sets[summand.name]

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
