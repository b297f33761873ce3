"""The public call that sets a zonal market with redispatch beside the nodal one."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pypsa
from pypsa.optimization.window import SnapshotWindow

from pypsa_nonconvex_pricing.api.arguments import checked_options
from pypsa_nonconvex_pricing.api.one_market import Pricer
from pypsa_nonconvex_pricing.api.price import ask_each, log_warnings, price
from pypsa_nonconvex_pricing.designs.reserve_record import recorded_reserves
from pypsa_nonconvex_pricing.designs.reserve_terms import note_terms
from pypsa_nonconvex_pricing.designs.zonal_clearing import Infeasible, clear, mip_gap
from pypsa_nonconvex_pricing.designs.zonal_model import linopy_model
from pypsa_nonconvex_pricing.designs.zonal_network import merge_zones
from pypsa_nonconvex_pricing.designs.zonal_problem import (
    running_cost,
    snapshot_grid,
    zonal_problem,
)
from pypsa_nonconvex_pricing.designs.zonal_result import ZonalResult
from pypsa_nonconvex_pricing.designs.zones import Zones, zones_of
from pypsa_nonconvex_pricing.errors import NetworkError, UnsupportedError, name_some
from pypsa_nonconvex_pricing.market.labels import LabelledMarket
from pypsa_nonconvex_pricing.options import Options, PricingOptions
from pypsa_nonconvex_pricing.read.checks import refuse_unless_solved
from pypsa_nonconvex_pricing.read.rebuild import detached
from pypsa_nonconvex_pricing.read.stamp import stamp
from pypsa_nonconvex_pricing.result import PricingResult
from pypsa_nonconvex_pricing.rules import RuleLike
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.solve import progress
from pypsa_nonconvex_pricing.solve.solver import Solver

# These say how to find the nodal model. The zonal network has its own.
_NODAL_ONLY = (
    *("model", "model_kwargs", "extra_functionality", "transmission_losses"),
    *("branch_outages", "pypsa_version"),
)


def zonal(
    n: pypsa.Network,
    zones: str | Mapping[Any, Any] | pd.Series,
    rule: RuleLike = "ip",
    *,
    capacity_factor: float = 1.0,
    capacities: Mapping[tuple[Any, Any], float | pd.Series] | None = None,
    **options: Unpack[PricingOptions],
) -> ZonalResult:
    """Clear the same offers by zone, redispatch at cost, and compare with nodal prices.

    Parameters
    ----------
    n : pypsa.Network
        Solved with its whole grid, just now or in a file. It is left as it is.
    zones : str or mapping
        The name of a bus column, or a mapping from buses to zones.
    rule : str or mapping
        The rule that prices both markets, as for `price`.
    capacity_factor : float
        The share of the lines' summed ratings that may be traded between two zones.
    capacities : mapping, optional
        MW by pair of zones, such as `{("north", "south"): 500}`, in place of that
        share. It holds both ways, unless the reverse pair is given too.
    **options
        As for `price`. `solver_options` and `time_limit` also apply to the zonal solve.

    Returns
    -------
    ZonalResult

    Examples
    --------
    >>> import pypsa_nonconvex_pricing as ncp
    >>> n = ncp.examples.paper_example_3()
    >>> _ = n.optimize(log_to_console=False)
    >>> result = ncp.zonal(n, {"1": "all", "2": "all"})
    >>> result.prices.round(2).to_numpy().tolist()
    [[10.0]]
    """
    parsed = checked_options(options)
    refuse_unless_solved(n)
    design = zones_of(n, zones, capacity_factor, capacities)
    if parsed.horizon:
        raise UnsupportedError("zonal takes no horizon.")
    (((nodal, labelled),),) = ask_each(n, [rule], options, _priced).values()
    with progress.counting("Clearing the zones", 1, parsed.progress):
        z, gap = _cleared(n, labelled, design, parsed)
    own: Any = {k: v for k, v in options.items() if k not in _NODAL_ONLY}
    market = price(z, rule, **own | {"snapshots": labelled.snapshots})

    cost = running_cost(labelled) - (z.objective or 0.0)
    dispatch = z.c.generators.dynamic["p"].loc[labelled.snapshots]
    if generators := labelled.model.variables.get("Generator-p"):
        dispatch = (
            generators.table.frame(labelled.market.allocation)
            .reindex_like(dispatch)
            .fillna(0.0)
            - dispatch
        )
    nodal_gap = mip_gap(n._model) if nodal.source == "live" else np.nan
    gaps = {"zonal": gap, "nodal": 0.0 if labelled.is_convex else nodal_gap}
    warnings = (*nodal.warnings, *market.warnings)
    log_warnings(nodal.warnings)
    return ZonalResult(
        prices=market.prices.loc[:, market.prices.columns.isin(design.priced, "name")],
        redispatch=dispatch,
        redispatch_cost=cost,
        market=market,
        nodal=nodal,
        network=z,
        mip_gaps=pd.Series(gaps, name="mip_gap"),
        busmap=design.busmap,
        options={"capacity_factor": capacity_factor, "capacities": capacities},
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _priced(pricer: Pricer, blend: Blend) -> tuple[PricingResult, LabelledMarket]:
    return pricer.price(blend), pricer.labelled


def _cleared(
    n: pypsa.Network, nodal: LabelledMarket, design: Zones, options: Options
) -> tuple[pypsa.Network, float]:
    """The zonal network as after a solve of its own, and its MIP gap."""
    z = detached(n)
    borders = merge_zones(z, design)
    in_model = snapshot_grid(nodal.model).indexes["snapshot"]
    z._optimize_window = SnapshotWindow(z, nodal.snapshots, in_model)
    problem = zonal_problem(nodal, z, design.busmap, borders)
    z._model = m = linopy_model(problem)
    m.parameters = m.parameters.assign(snapshots=in_model)
    for terms in recorded_reserves(n):
        note_terms(m, terms)
    try:
        solver = Solver.of(options, nodal.market.price_level)
        gap = clear(m, problem, solver, options.time_limit)
    except Infeasible:
        raise NetworkError(
            f"No dispatch clears the zonal market with the limits on {name_some(borders)}. "
            "Raise capacity_factor or capacities, or let loads be shed at a price."
        ) from None
    z._objective_constant = 0.0
    z.optimize.assign_solution()
    z.optimize.post_processing()
    stamp(z, m, {})
    return z, gap
