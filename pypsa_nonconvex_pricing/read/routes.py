"""Find the model that PyPSA solved, and its solution."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import NetworkError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.labels import LabelledMarket
from pypsa_nonconvex_pricing.market.model import describe
from pypsa_nonconvex_pricing.read.allocation import (
    worst_violation,
)
from pypsa_nonconvex_pricing.read.edits import refuse_if_edited
from pypsa_nonconvex_pricing.read.flatten import flatten, solution
from pypsa_nonconvex_pricing.read.labelling import labelled_market
from pypsa_nonconvex_pricing.read.piecewise import resolve_curves
from pypsa_nonconvex_pricing.read.rebuild import Recipe, build, detached
from pypsa_nonconvex_pricing.read.recovery import objective_check, recover
from pypsa_nonconvex_pricing.read.stored import stored_point

_DISPATCH = (("Generator", "p"), ("Link", "p0"), ("Store", "p"), ("StorageUnit", "p"))


def read(
    n: pypsa.Network,
    snapshots: pd.Index | None,
    recipe: Recipe,
    settle_by: str | None,
    solver_name: str,
) -> LabelledMarket:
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
        n, model, selectors, solver_name, objective_check(n, model)
    )
    return labelled_market(n, snapshots, model, point, settle_by, "rebuilt", warnings)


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


def _read_live(
    n: pypsa.Network,
    snapshots: pd.Index,
    solved: Floats | None,
    recipe: Recipe,
    settle_by: str | None,
    solver_name: str,
) -> LabelledMarket:
    assert n._model is not None
    flat = flatten(n._model, n.snapshots)
    refuse_if_edited(n, flat, snapshots, recipe)
    model, selectors = resolve_curves(n._model, flat)
    check = objective_check(n, model)
    if solved is None:
        point, warnings = recover(n, model, selectors, solver_name, check)
        return labelled_market(
            n, snapshots, model, point, settle_by, "rebuilt", warnings
        )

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
    return labelled_market(n, snapshots, model, point, settle_by, "live")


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
