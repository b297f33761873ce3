"""The public calls that price a network."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Literal, TypeVar, Unpack

import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.api import solving
from pypsa_nonconvex_pricing.api.ask import ask
from pypsa_nonconvex_pricing.api.one_market import Pricer
from pypsa_nonconvex_pricing.errors import OptionError
from pypsa_nonconvex_pricing.options import Options, PricingOptions
from pypsa_nonconvex_pricing.read.checks import refuse_unless_solved
from pypsa_nonconvex_pricing.read.given_prices import labelled
from pypsa_nonconvex_pricing.result import PricingResult, combine
from pypsa_nonconvex_pricing.rules import RuleLike, parse_rule
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.solve import progress
from pypsa_nonconvex_pricing.write.network import write_result

logger = logging.getLogger(__package__)

try:
    VERSION = version("pypsa-nonconvex-pricing")
except PackageNotFoundError:
    VERSION = "0+uninstalled"

T = TypeVar("T")

DEFAULT_RULES = ("ip", "elmp", "min_mwp", "join")
Rules = Iterable[RuleLike] | Mapping[str, RuleLike] | None


def price(
    n: pypsa.Network,
    rule: RuleLike = "join",
    *,
    write: bool = True,
    **options: Unpack[PricingOptions],
) -> PricingResult:
    """Find nodal prices for a solved network, settle them, and write them back.

    Parameters
    ----------
    n : pypsa.Network
        Just solved, or read from a file. Its dispatch and model are never changed.
    rule : str or mapping
        `"ip"`, `"elmp"`, `"ch"`, `"min_mwp"` or `"join"`, or non-negative weights such
        as `{"ip": 0.9, "min_mwp": 0.1}`.
    write : bool
        Whether to put prices, duals and uplift columns onto the network.

    Other Parameters
    ----------------
    solver_name : {"highs", "gurobi"}, default "highs"
    solver_options : dict, optional
        Passed to the solver for every pricing problem.
    uplift : {"mwp", "lloc", "gloc"}, default "mwp"
        The loss that is paid out.
    tie_break : bool, default True
        Whether to choose among optimal prices by the rule's second sum.
    gloc : bool, default True
        Whether to find the global lost opportunity cost. If not, it is NaN.
    online_only : bool, default False
        Under `elmp` and `ch`, keep units off wherever they were off.
    price_bounds : (floor, cap), optional
        Find the best prices within these. Either may be None.
    time_limit : float, optional
        Seconds after which `ch` ends its round, and returns its best prices and a gap.
    settle_by : str, optional
        A column of the components. Assets that share a value are one participant.
    horizon : int, optional
        Price each window of this many snapshots as a market of its own.
    workers : int, optional
        Local processes for the windows. By default, all cores where that pays.
    client : dask.distributed.Client, optional
        A cluster for the windows.
    snapshots : list-like, optional
        The snapshots that were solved, if not all.
    extra_functionality : callable, optional
        As given to the solve. Like the next three, it is needed where the model is
        built again: for a network from a file, and with `horizon`.
    transmission_losses : bool, int or dict, optional
        As given to the solve.
    branch_outages : "all" or list-like, optional
        As given to `optimize_security_constrained`.
    model_kwargs : dict, optional
        Other arguments of `n.optimize.create_model`, such as `piecewise_options`.
    max_variables : int, default 20,000,000
        Refuse a larger market before building it.
    progress : bool, default True
        Whether long calls show a progress bar.

    Returns
    -------
    PricingResult

    Raises
    ------
    PricingError
        If the network cannot be priced correctly. It is left as it was.

    Examples
    --------
    >>> import pypsa_nonconvex_pricing as ncp
    >>> n = ncp.examples.paper_example_2()
    >>> _ = n.optimize(log_to_console=False)
    >>> ncp.price(n, "join").prices.round(2).to_numpy().tolist()
    [[13.5, 13.5]]
    """
    (result,) = price_each(n, [rule], options).values()
    if write:
        write_result(n, result, VERSION)
    return result


def compare(
    n: pypsa.Network, rules: Rules = None, **options: Unpack[PricingOptions]
) -> pd.DataFrame:
    """Set the rules' totals side by side. Nothing is written onto the network.

    Parameters
    ----------
    n : pypsa.Network
    rules : list or mapping, optional
        Names and blends, or a mapping from row labels to them. By default `ip`,
        `elmp`, `min_mwp` and `join`.
    **options
        As for `price`.

    Returns
    -------
    pandas.DataFrame
        One row per rule: `gloc`, `mwp`, `lloc`, `uplift`, `objective` and `gap`.
    """
    answers = _ask_each(n, rules, options, Pricer.totals)
    log_warnings(w for windows in answers.values() for _, some in windows for w in some)
    rows = [sum(totals for totals, _ in windows) for windows in answers.values()]
    return pd.DataFrame(rows, pd.Index(list(answers), name="rule"))


def evaluate(
    n: pypsa.Network, prices: pd.DataFrame | float, **options: Unpack[PricingOptions]
) -> PricingResult:
    """Settle prices that you bring. Nothing is written onto the network.

    Multipliers other than the nodal ones are chosen for the least LLOC, which is the
    result's `objective`.

    Parameters
    ----------
    n : pypsa.Network
    prices : pandas.DataFrame or float
        Snapshots by buses in any order, or one price for all.
    **options
        As for `price`, without `price_bounds` and `online_only`.

    Returns
    -------
    PricingResult
    """
    parsed = Options.parse(options)
    if parsed.price_bounds is not None:
        raise OptionError(
            "evaluate settles prices as they are. Leave price_bounds out."
        )
    refuse_unless_solved(n)
    given = labelled(n, prices)

    def question_for(snapshots: pd.Index) -> partial[PricingResult]:
        return partial(Pricer.evaluate, prices=given[given.index.isin(snapshots)])

    with progress.counting("Settling", 1, parsed.progress):
        result = combine(ask(n, parsed, question_for))
    log_warnings(result.warnings)
    return result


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
    ours = PricingOptions.__annotations__.keys() - for_solve - {"solver_name"}
    options: Any = {"uplift": uplift} | {k: v for k, v in kwargs.items() if k in ours}
    if "branch_outages" in options:
        raise OptionError(
            "n.optimize takes no branch_outages. Solve with "
            "n.optimize.optimize_security_constrained(), and then call n.pricing()."
        )
    if kwargs.get("solver_name") == "gurobi":
        options["solver_name"] = "gurobi"
    Options.parse(
        options, [parse_rule(rule)]
    )  # Before the solve, which may take hours.
    solving.optimize(n, **{k: v for k, v in kwargs.items() if k not in ours - for_both})
    return price(n, rule, write=write, snapshots=kwargs.get("snapshots"), **options)


def price_each(
    n: pypsa.Network, rules: Rules, options: Mapping[str, Any]
) -> dict[str, PricingResult]:
    """Price several rules on one reading of the network, by their labels."""
    answers = _ask_each(n, rules, options, Pricer.price)
    results = {label: combine(windows) for label, windows in answers.items()}
    log_warnings(warning for result in results.values() for warning in result.warnings)
    return results


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        logger.warning(warning)


def _ask_each(
    n: pypsa.Network,
    rules: Rules,
    options: Mapping[str, Any],
    question: Callable[[Pricer, Blend], T],
) -> dict[str, tuple[T, ...]]:
    """By each rule's label, the answers of all windows."""
    blends = _labelled_blends(rules)
    parsed = Options.parse(options, list(blends.values()))
    in_turn = partial(_in_turn, question, list(blends.values()))
    with progress.counting("Pricing", len(blends), parsed.progress):
        answers = ask(n, parsed, lambda _: in_turn)
    return dict(zip(blends, zip(*answers, strict=True), strict=True))


def _in_turn(
    question: Callable[[Pricer, Blend], T], blends: Sequence[Blend], pricer: Pricer
) -> list[T]:
    answers = []
    for done, blend in enumerate(blends):
        progress.reach(done)
        answers.append(question(pricer, blend))
    return answers


def _labelled_blends(rules: Rules) -> dict[str, Blend]:
    if isinstance(rules, Mapping):
        if all(isinstance(rule, str | Mapping | pd.Series) for rule in rules.values()):
            blends = {str(label): parse_rule(rule) for label, rule in rules.items()}
        else:
            return _labelled_blends([rules])
    else:
        listed = DEFAULT_RULES if rules is None else rules
        is_one = isinstance(listed, str | pd.Series) or not isinstance(listed, Iterable)
        parsed = map(parse_rule, [listed] if is_one else listed)
        blends = {blend.label: blend for blend in parsed}
    if not blends:
        raise OptionError("No rule was given. Name one, or leave rules out.")
    return blends
