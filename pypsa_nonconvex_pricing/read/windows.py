"""Cut a network into windows that are markets of their own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import NetworkError, UnsupportedError, name_some
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.kinds import kind_of
from pypsa_nonconvex_pricing.market.labels import LabelledMarket, Source
from pypsa_nonconvex_pricing.market.model import Model
from pypsa_nonconvex_pricing.read.allocation import matches
from pypsa_nonconvex_pricing.read.edits import edited, refuse_if_edited
from pypsa_nonconvex_pricing.read.flatten import flatten
from pypsa_nonconvex_pricing.read.labelling import labelled_market
from pypsa_nonconvex_pricing.read.piecewise import resolve_curves
from pypsa_nonconvex_pricing.read.rebuild import Recipe, build, detached
from pypsa_nonconvex_pricing.read.recovery import recover
from pypsa_nonconvex_pricing.read.routes import live_snapshots
from pypsa_nonconvex_pricing.read.stamp import stamp_of
from pypsa_nonconvex_pricing.read.storage import with_storage_as_allocated


@dataclass(frozen=True, eq=False)
class Window:
    #: The window's snapshots, and the few before that its units remember.
    n: pypsa.Network
    snapshots: pd.Index
    recipe: Recipe
    #: Whether there are other windows.
    is_cut: bool
    #: The constraints beyond PyPSA's plain ones that the solve had, where that is known.
    extras: frozenset[str] | None


def windows(
    n: pypsa.Network, snapshots: pd.Index, horizon: int, recipe: Recipe
) -> Iterator[Window]:
    is_cut = len(snapshots) > horizon
    if is_cut:
        _refuse_spanning_features(n)
    extras = _check_live_model(n, recipe, snapshots)
    memory = 1 + max(
        int(np.max(c.static[["min_up_time", "min_down_time"]].to_numpy(), initial=1))
        for c in (n.c.generators, n.c.links, n.c.processes)
    )
    recipe = recipe.completed_from(n)
    at = n.snapshots.get_indexer(snapshots)
    for start in range(0, len(at), horizon):
        own = at[start : start + horizon]
        scratch = detached(n, slice(max(own[0] - memory, 0), own[-1] + 1))
        yield Window(scratch, n.snapshots[own], recipe, is_cut, extras)


def read_window(
    window: Window, settle_by: str | None, solver_name: str
) -> LabelledMarket:
    n = detached(window.n)
    if window.is_cut:
        n.c.stores.static["e_cyclic"] = False
        n.c.storage_units.static["cyclic_state_of_charge"] = False
    m = build(n, window.snapshots, window.recipe)
    model, selectors = resolve_curves(m, flatten(m, n.snapshots))
    _refuse_missing_extras(model, window)
    model = with_storage_as_allocated(window.n, model)
    point, warnings = recover(window.n, model, selectors, solver_name)
    source: Source = "rebuilt" if window.extras is None else "live"
    labelled = labelled_market(
        window.n, window.snapshots, model, point, settle_by, source, warnings
    )
    if window.is_cut:
        _refuse_sums_over_time(labelled)
    return labelled


def cost_by_snapshot(labelled: LabelledMarket) -> Floats:
    """What the allocation costs in each snapshot. Timeless costs go to the last."""
    place = labelled.snapshots.get_indexer(labelled.network.weights.index)
    place = np.append(place, len(labelled.snapshots) - 1)[
        labelled.participants.snapshot
    ]
    return np.bincount(place, labelled.market.paid, len(labelled.snapshots)).astype(
        float
    )


def refuse_wrong_costs(n: pypsa.Network, costs: Floats) -> None:
    """The stored objective is that of the last solve, which ran to the last snapshot."""
    stored = (n._objective or 0.0) + (n._objective_constant or 0.0)
    from_each_start = np.cumsum(costs[::-1])
    at = int(np.abs(from_each_start - stored).argmin())
    if not matches(stored, from_each_start[[at]], np.abs(costs[::-1][: at + 1]).sum()):
        raise NetworkError(
            f"The stored objective, {stored:,.8g}, is the cost of no window that ends at "
            "the last snapshot. If costs were edited, solve again. Otherwise pass the "
            "extra_functionality or the snapshots that the solve had."
        )


def _spans(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"{what} spans windows, so a window is no market of its own. Price without "
        "horizon=, or solve again without it (n.optimize.fix_optimal_capacities() fixes "
        "investments; a cap can become a cost)."
    )


def _refuse_spanning_features(n: pypsa.Network) -> None:
    if n.has_periods:
        raise _spans("The weighting of investment periods")
    if n.has_risk_preference:
        raise _spans("The risk preference (CVaR)")
    caps = n.c.global_constraints.static
    caps = caps[caps["type"].isin(["primary_energy", "operational_limit"])]
    if len(caps):
        raise _spans(f"The global constraint {name_some(caps.index.unique('name'))}")
    for c in n.components:
        if "active" not in c.static:
            continue
        static = c.static[c.static["active"]]
        flags = (
            static.filter(regex=r"^([pse]_nom_extendable|maintainable|delay\d*)$") != 0
        )
        sums = static.filter(regex=r"^e_sum_(min|max)$").apply(np.isfinite)
        for attr, flagged in [*flags.items(), *sums.items()]:
            if flagged.any():
                names = name_some(flagged.index[flagged].unique("name"))
                raise _spans(f"{attr} of the {c.name} {names}")


def _is_extra(name: str) -> bool:
    return kind_of(name) in (None, "losses", "security", "caps")


def _check_live_model(
    n: pypsa.Network, recipe: Recipe, snapshots: pd.Index
) -> frozenset[str] | None:
    """Use what a live model knows, and return the names of its extra constraints."""
    if n._model is None or n._model.status != "ok":
        return None
    solved, stamp = live_snapshots(n), stamp_of(n)
    edits = stamp.edits(n) if stamp else None
    if edits and len(solved) < len(snapshots):
        # The model holds one window, and cannot vouch for the others. A rolling
        # horizon's initial levels may be put back freely, and labels do not matter.
        harmless = ("_initial", ".carrier", "carriers")
        if serious := [edit for edit in edits if not edit.endswith(harmless)]:
            raise edited(serious)
    elif edits != []:
        refuse_if_edited(n, flatten(n._model, n.snapshots), solved, recipe)
    return frozenset(filter(_is_extra, n._model.constraints))


def _refuse_missing_extras(model: Model, window: Window) -> None:
    if missing := sorted((window.extras or set()) - model.constraints.keys()):
        raise NetworkError(
            f"Each window gets a model of its own, which lacks {name_some(missing)}. Pass "
            "the extra_functionality, transmission_losses or branch_outages of the solve."
        )


def _refuse_sums_over_time(labelled: LabelledMarket) -> None:
    """A user's row with no snapshot of its own would mean something else per window."""
    rows, snapshot = labelled.model.polytope.rows, labelled.participants.snapshot
    for name, family in labelled.model.variables.items():
        if kind_of(name) is None and family.table.snapshots is None:
            raise _spans(f"The variable {name!r}")
    for name, family in labelled.model.constraints.items():
        if _is_extra(name) and family.table.snapshots is None:
            own = rows.matrix[family.span].tocoo()
            pairs = np.unique([own.row, snapshot[own.col]], axis=1)
            if pairs.shape[1] > len(np.unique(own.row)):
                raise _spans(f"The constraint {name!r}")
