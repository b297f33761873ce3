"""Find the model that PyPSA solved, and its solution."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import NetworkError, name_some
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.kinds import kind_of
from pypsa_nonconvex_pricing.read.allocation import (
    completed,
    matches,
    worst_violation,
)
from pypsa_nonconvex_pricing.read.edits import refuse_if_edited
from pypsa_nonconvex_pricing.read.flatten import (
    CONSTANT,
    Model,
    describe,
    flatten,
    solution,
)
from pypsa_nonconvex_pricing.read.labelling import Reading, price_level, reading_of
from pypsa_nonconvex_pricing.read.piecewise import Selectors, resolve_curves
from pypsa_nonconvex_pricing.read.rebuild import Recipe, build, detached
from pypsa_nonconvex_pricing.read.stored import stored_point
from pypsa_nonconvex_pricing.solve.solver import Solver

_DISPATCH = (("Generator", "p"), ("Link", "p0"), ("Store", "p"), ("StorageUnit", "p"))


def read(
    n: pypsa.Network,
    snapshots: pd.Index | None,
    recipe: Recipe,
    settle_by: str | None,
    solver_name: str,
) -> Reading:
    """Read the live model if it is the solved one, and otherwise build it again."""
    m = n._model
    solved = None if m is None else solution(m)
    # An unsolved model that the user has set up stands for the one that was solved.
    if m is not None and (solved is not None or recipe == Recipe()):
        window = live_snapshots(n)
        if snapshots is None:
            _refuse_last_window(n, window)
        if snapshots is None or snapshots.equals(window):
            return _read_live(n, window, solved, recipe, settle_by, solver_name)

    snapshots = n.snapshots if snapshots is None else snapshots
    m = build(detached(n), snapshots, recipe.completed_from(n))
    model, selectors = resolve_curves(m, flatten(m, n.snapshots))
    point, warnings = recover(
        n, model, selectors, solver_name, _objective_check(n, model)
    )
    return reading_of(n, snapshots, model, point, settle_by, True, warnings)


def live_snapshots(n: pypsa.Network) -> pd.Index:
    assert n._model is not None
    built = (
        n._model.parameters["snapshots"].to_index()
        if n._optimize_window is None
        else None
    )
    window = n._optimize_window.network_index if n._optimize_window else built
    assert window is not None
    at = (
        n.snapshots.get_indexer(window)
        if window.nlevels == n.snapshots.nlevels
        else None
    )
    if at is None or (at < 0).any():
        raise NetworkError("The snapshots have changed since the solve. Solve again.")
    return n.snapshots[at]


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


def remedies(n: pypsa.Network, model: Model) -> str:
    has_losses = any(kind_of(name) == "losses" for name in model.variables)
    loss = n.c.lines.dynamic.get("loss")
    if not has_losses and loss is not None and loss.to_numpy().any():
        return (
            "Its lines have losses: pass transmission_losses as you did to the solve."
        )
    risk = (
        " (and call n.set_risk_preference again, if you did)" if n.has_scenarios else ""
    )
    return (
        "If the network was edited, solve it again. If it was solved in windows (a "
        "rolling horizon), pass horizon=, best the solve's less its overlap. Otherwise "
        "pass the extra_functionality, transmission_losses, branch_outages or "
        f"snapshots that the solve had{risk}."
    )


def _read_live(
    n: pypsa.Network,
    snapshots: pd.Index,
    solved: Floats | None,
    recipe: Recipe,
    settle_by: str | None,
    solver_name: str,
) -> Reading:
    assert n._model is not None
    flat = flatten(n._model, n.snapshots)
    refuse_if_edited(n, flat, snapshots, recipe)
    model, selectors = resolve_curves(n._model, flat)
    check = _objective_check(n, model)
    if solved is None:
        point, warnings = recover(n, model, selectors, solver_name, check)
        return reading_of(n, snapshots, model, point, settle_by, True, warnings)

    point = np.pad(solved, (0, len(model.cost) - len(solved)))
    for group in selectors:
        group.choose(point)
    if not np.isfinite(point).all():
        raise NetworkError("The solver left no complete solution. Solve again.")
    changed = np.abs(stored_point(n, flat) - solved) > 1e-6 * (1 + np.abs(solved))
    if changed.any():
        raise NetworkError(
            f"The result {describe(model.variables, int(changed.argmax()))} has been "
            "edited since the solve, perhaps by a power flow. Solve again."
        )
    if problem := worst_violation(model, point) or check(point):
        raise NetworkError(
            f"The solver's point is no solution of n.model: {problem}. The solver may "
            "have stopped early, or the model was changed afterwards. Solve again."
        )
    return reading_of(n, snapshots, model, point, settle_by, rebuilt=False)


def _objective_check(n: pypsa.Network, model: Model) -> Callable[[Floats], str | None]:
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


def _refuse_last_window(n: pypsa.Network, window: pd.Index) -> None:
    outside = ~n.snapshots.isin(window)
    if outside.any() and any(
        np.nan_to_num(n.components[name].dynamic[attr].to_numpy(float)[outside]).any()
        for name, attr in _DISPATCH
    ):
        raise NetworkError(
            f"n.model covers only {len(window)} of the {len(n.snapshots)} snapshots that "
            "have results, as after a rolling horizon. Pass horizon= to price every "
            "window, or snapshots= to price one on purpose."
        )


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
