"""What each command does."""

import logging
import os
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import pypsa

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing.api.arguments import DEFAULT_RULES, checked_options
from pypsa_nonconvex_pricing.api.optimize import solve
from pypsa_nonconvex_pricing.cli import output
from pypsa_nonconvex_pricing.errors import FileError, OptionError
from pypsa_nonconvex_pricing.files import folders, networks
from pypsa_nonconvex_pricing.files.atomic import check_writable, replacing
from pypsa_nonconvex_pricing.files.prices import read_prices
from pypsa_nonconvex_pricing.files.table import to_csv, write_csv
from pypsa_nonconvex_pricing.options import Options
from pypsa_nonconvex_pricing.read import checks
from pypsa_nonconvex_pricing.rules import parse_rule
from pypsa_nonconvex_pricing.solve.progress import counting

logger = logging.getLogger(__name__)


def run(args: Namespace) -> str:
    """Check all that is quick to check, and only then solve and price."""
    rules = [args.rule] if "rule" in args else args.rules or DEFAULT_RULES
    options = checked_options(args.options, [parse_rule(rule) for rule in rules])
    _check_outputs(args)
    if args.example:
        n = getattr(ncp.examples, args.example)()
    else:
        n = networks.open_network(args.network)
    saves_network = args.command == "price" and args.output is not None
    if saves_network:
        networks.check_output(args.output, n)
    prices = _prices(args, n) if args.command == "evaluate" else None
    if not n.is_solved:
        _solve(args, n, options)

    if args.command == "report":
        ncp.report(n, args.output, args.rules, currency=args.currency, **args.options)
        logger.info("Wrote %s", args.output)
        return ""
    if args.command == "compare":
        return output.show_table(
            ncp.compare(n, args.rules, **args.options), args.format
        )
    if args.command == "pareto":
        return output.show_table(
            ncp.pareto(n, args.max_points, **args.options), args.format
        )
    if prices is None:
        result = ncp.price(n, args.rule, write=saves_network, **args.options)
    else:
        result = ncp.evaluate(n, prices, **args.options)
    _save(args, n, result)
    if args.format == "csv":
        return to_csv(result.prices if prices is None else result.settlement)
    return output.result_to_json(result) if args.format == "json" else str(result)


def _check_outputs(args: Namespace) -> None:
    inputs = [args.network, args.prices]
    files = [args.prices_csv, args.settlement_csv]
    # The priced network alone may replace an input.
    (inputs if args.command == "price" else files).append(args.output)
    taken = {_real(path) for path in inputs if path}
    for path in (path for path in files if path is not None):
        check_writable(path)
        if _real(path) in taken:
            raise FileError(f"'{path}' is named twice. Give each output its own file.")
        if _real(path).parent in taken and folders.is_table_name(_real(path).name):
            raise FileError(f"'{path}' would be part of the network. Rename it.")
        taken.add(_real(path))


def _real(path: str) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


def _prices(args: Namespace, n: pypsa.Network) -> pd.DataFrame | float:
    if not os.path.lexists(args.prices):
        with suppress(ValueError):
            return float(args.prices)
    return read_prices(args.prices, n, decimal=args.decimal, date_order=args.date_order)


def _solve(args: Namespace, n: pypsa.Network, options: Options) -> None:
    # Pricing would refuse these too, but only after the wait.
    at_once = min(options.horizon or len(n.snapshots), len(n.snapshots))
    checks.refuse_if_too_large(n, at_once, options.max_variables)
    checks.refuse_nan_inputs(n)
    column = options.settle_by
    if column and not any(column in c.static for c in n.components.values()):
        raise OptionError(f"No component has a column {column!r} to settle by.")

    logger.info("The network is unsolved. Solving it with %s.", options.solver_name)
    shared = ("solver_name", "solver_options", "transmission_losses")
    given = {key: args.options[key] for key in shared if key in args.options}
    with counting("Solving", None, options.progress):
        solve(n, multi_investment_periods=n.has_periods, progress=False, **given)


def _save(args: Namespace, n: pypsa.Network, result: ncp.PricingResult) -> None:
    tables = {args.prices_csv: result.prices, args.settlement_csv: result.settlement}
    # No table moves into place unless all of them, and the network, could be written.
    with ExitStack() as pending:
        for path, table in tables.items():
            if path is not None:
                write_csv(table, pending.enter_context(replacing(path)))
        if args.output is not None:
            networks.save_network(n, args.output)
    for path in filter(None, (args.output, *tables)):
        logger.info("Wrote %s", path)
