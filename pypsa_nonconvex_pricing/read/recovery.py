"""The whole allocation of a model, from what the network stores of it."""

from collections.abc import Callable, Iterator

import numpy as np
import pypsa

from pypsa_nonconvex_pricing.errors import NetworkError, name_some
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.kinds import kind_of
from pypsa_nonconvex_pricing.market.model import CONSTANT, Model
from pypsa_nonconvex_pricing.read.allocation import (
    completed,
    matches,
    worst_violation,
)
from pypsa_nonconvex_pricing.read.labelling import price_level
from pypsa_nonconvex_pricing.read.piecewise import Selectors
from pypsa_nonconvex_pricing.read.remedies import remedies
from pypsa_nonconvex_pricing.read.stored import stored_point
from pypsa_nonconvex_pricing.solve.solver import Solver


def recover(
    n: pypsa.Network,
    model: Model,
    selectors: list[Selectors],
    solver_name: str,
    check: Callable[[Floats], str | None] = lambda _: None,
) -> tuple[Floats, tuple[str, ...]]:
    """The whole allocation from the network's tables, and any warnings about it."""
    stored = stored_point(n, model)
    solver = Solver(solver_name, {}, price_level(model.cost, np.zeros(0), np.zeros(0)))
    problem = None
    for guess in _guesses(n, model, stored):
        problem = worst_violation(model, guess)
        point = None if problem else completed(model, guess, solver)
        if point is None:
            problem = (
                problem or "no values of the variables that PyPSA does not store fit"
            )
            continue
        for group in selectors:
            group.choose(point)
        if (problem := check(point)) is None:
            return point, _unstored_warnings(model, stored)
    raise NetworkError(
        f"The stored solution does not belong to the model of this network: {problem}. "
        + remedies(n, model)
    )


def _guesses(n: pypsa.Network, model: Model, stored: Floats) -> Iterator[Floats]:
    """The stored point, with gaps wherever its start-ups and shut-downs may mislead."""
    switches = {
        name: n.components[family.prefix].dynamic[family.attribute]
        for name, family in model.variables.items()
        if family.attribute in ("start_up", "shut_down")
        and kind_of(name) == "commitment"
    }
    # A file with no start-ups either never had any, or dropped a series of ones.
    absent = model.columns_of(*(name for name, s in switches.items() if s.empty))
    if absent.any():
        yield np.where(absent, np.nan, stored)
    yield stored
    # One that costs nothing may be 1 for no reason, and break a minimum time across
    # the seam of two solves.
    free = model.columns_of(*switches) & (model.cost == 0)
    if (absent | free).any():
        yield np.where(absent | free, np.nan, stored)


def objective_check(n: pypsa.Network, model: Model) -> Callable[[Floats], str | None]:
    """PyPSA's objective may or may not be net of the cost of existing capacity."""
    constant = model.columns_of(CONSTANT)
    existing = float(-model.cost[constant] @ model.polytope.lower[constant])
    stored = n._objective + np.array([0.0, existing, n._objective_constant or 0.0])

    def check(point: Floats) -> str | None:
        paid = model.paid(point)
        if matches(paid.sum(), stored, np.abs(paid).sum()):
            return None
        return (
            f"it costs {paid.sum():,.8g}, but the stored objective is {stored[-1]:,.8g}"
        )

    return check


def _unstored_warnings(model: Model, stored: Floats) -> tuple[str, ...]:
    unstored = [
        name
        for name, family in model.variables.items()
        if kind_of(name) is None and np.isnan(stored[family.span]).any()
    ]
    if not unstored:
        return ()
    return (
        f"The network does not store the variables {name_some(unstored)}, so they are "
        "settled at their cheapest feasible values. PyPSA stores those named "
        "'<Component>-<attribute>' and indexed by snapshot and name.",
    )
