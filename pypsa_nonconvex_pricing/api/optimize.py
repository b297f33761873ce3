"""The public calls that solve a network and then price it."""

from typing import Any, Literal

import pypsa

from pypsa_nonconvex_pricing.api.arguments import checked_options
from pypsa_nonconvex_pricing.api.price import price
from pypsa_nonconvex_pricing.errors import NetworkError, OptionError
from pypsa_nonconvex_pricing.options import OPTIONS
from pypsa_nonconvex_pricing.result import PricingResult
from pypsa_nonconvex_pricing.rules import RuleLike, parse_rule


def optimize(
    n: pypsa.Network,
    rule: RuleLike = "join",
    *,
    write: bool = True,
    uplift: Literal["mwp", "lloc", "gloc"] = "mwp",
    **kwargs: Any,
) -> PricingResult:
    """Call `n.optimize`, and then `price`.

    Parameters
    ----------
    n : pypsa.Network
    rule, write, uplift
        As for `price`.
    **kwargs
        Those that only `price` knows go to it, and the rest to `n.optimize`. So
        `solver_options` and `time_limit` are the solve's. `solver_name` serves both if
        it is `"highs"` or `"gurobi"`; after any other, HiGHS prices.

    Returns
    -------
    PricingResult
    """
    for_solve = {"solver_options", "time_limit", "snapshots", "model_kwargs"}
    for_both = {"extra_functionality", "transmission_losses"}
    ours = OPTIONS.keys() - for_solve - {"solver_name"}
    options: Any = {"uplift": uplift} | {k: v for k, v in kwargs.items() if k in ours}
    if "branch_outages" in options:
        raise OptionError(
            "n.optimize takes no branch_outages. Solve with "
            "n.optimize.optimize_security_constrained(), and then call n.pricing()."
        )
    if kwargs.get("solver_name") == "gurobi":
        options["solver_name"] = "gurobi"
    checked_options(
        options, [parse_rule(rule)]
    )  # Before the solve, which may take hours.
    solve(n, **{k: v for k, v in kwargs.items() if k not in ours - for_both})
    return price(n, rule, write=write, snapshots=kwargs.get("snapshots"), **options)


def solve(n: pypsa.Network, **kwargs: Any) -> None:
    """Call `n.optimize`, which reports a failure only in its return value."""
    try:
        status, condition = n.optimize(**kwargs)
    except ValueError as error:  # PyPSA's own refusals
        raise NetworkError(f"PyPSA cannot solve the network: {error}") from error
    if status != "ok":
        raise NetworkError(
            f"The solve ended as {str(condition)!r}, so there is no allocation to price. "
            "Check that the loads can be met and that no limit stops the solver early."
        )
