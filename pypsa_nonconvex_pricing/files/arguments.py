"""The command line's grammar: its commands, flags and help."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from typing import NoReturn

from pypsa_nonconvex_pricing.errors import OptionError
from pypsa_nonconvex_pricing.files.dates import DATE_ORDERS

Rule = str | dict[str, float]

_COMMANDS = {
    "price": ("Price a network under one rule.", "price in.nc -o out.nc --rule join"),
    "compare": ("Set the rules' losses side by side.", "compare --example ieee_rts24"),
    "evaluate": ("Settle prices that you bring.", "evaluate in.nc prices.csv"),
    "pareto": ("Trace the trade-off between the three losses.", "pareto in.nc"),
    "report": ("Write a one-file HTML report.", "report in.nc -o report.html"),
}
_RULES = "ip, elmp, ch, min_mwp, join, or a blend such as ip=0.9,min_mwp=0.1"
_LOSSES = (
    "Losses: GLOC and LLOC are the global and local lost opportunity costs, "
    "and MWP is the make-whole payment."
)
_FLAGS = {"solver_name": "--solver", "solver_options": "--solver-option"} | {
    keyword: "--" + keyword.replace("_", "-")
    for keyword in (
        "max_variables",
        "online_only",
        "settle_by",
        "time_limit",
        "transmission_losses",
    )
}


def as_flags(message: str) -> str:
    """Reword a message's Python keywords as the flags that stand for them."""
    message = re.sub(r"\bhorizon=(\d*)", lambda m: f"--horizon {m[1]}".strip(), message)
    message = re.sub(r"\bsolver_name='(\w+)'", r"--solver \1", message)
    # What stands in quotes is the user's own word.
    keywords = rf"(?<![\w'])(?:{'|'.join(_FLAGS)})(?![\w'=])"
    return re.sub(keywords, lambda m: _FLAGS[m[0]], message)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def parse_arguments(
    words: Sequence[str], version: str, examples: Sequence[str]
) -> argparse.Namespace:
    """Read the command line. `options` holds the pricing keywords that were given."""
    parser = _Parser(
        prog="pypsa-pricing",
        description="Nodal prices and uplift for PyPSA networks with unit commitment.",
        epilog="Try: pypsa-pricing compare --example ieee_rts24",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    keywords: dict[str, list[str]] = {}
    for name, (summary, example) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary} An unsolved network is solved first. {_LOSSES}",
            epilog=f"Example: pypsa-pricing {example}",
            usage="%(prog)s (IN | --example NAME)"
            + {"evaluate": " PRICES", "report": " -o FILE"}.get(name, "")
            + " [options]",
            allow_abbrev=False,
        )
        _add_input(command, name, examples)
        _add_output(command, name)
        keywords[name] = _add_pricing(command, name)
    if not words or words[0] not in _COMMANDS:
        parser.parse_args(words)  # shows the help or the version, or refuses
        parser.error("the command must come first")

    # Only a command's own parser lets flags stand between IN and PRICES.
    command = commands.choices[words[0]]
    args = command.parse_intermixed_args(words[1:])
    if args.network is None and args.example is None:
        both = "IN and PRICES, or" if words[0] == "evaluate" else "a network IN, or"
        command.error(f"name {both} --example NAME")
    if args.network is not None and args.example is not None:
        command.error("name a network IN or --example NAME, but not both")
    args.command = words[0]
    given = {key: getattr(args, key) for key in keywords[args.command]}
    args.options = {key: value for key, value in given.items() if value is not None}
    if "solver_options" in args.options:
        args.options["solver_options"] = dict(args.solver_options)
    floor, cap = getattr(args, "price_floor", None), getattr(args, "price_cap", None)
    if floor is not None and cap is not None and floor > cap:
        command.error("--price-floor is above --price-cap")
    if (floor, cap) != (None, None):
        args.options["price_bounds"] = (floor, cap)
    if args.options.get("uplift") == "gloc" and not args.options.get("gloc", True):
        command.error("--uplift gloc needs the GLOC, so leave --no-gloc out")
    if args.quiet:
        args.options.setdefault("progress", False)
    return args


def _add_input(
    command: argparse.ArgumentParser, name: str, examples: Sequence[str]
) -> None:
    add = command.add_argument_group("input").add_argument
    add(
        "network",
        nargs="?",
        metavar="IN",
        help="a .nc, .h5 or Excel file, or a CSV folder",
    )
    add(
        "--example",
        choices=examples,
        type=lambda text: text.strip().lower().replace("-", "_"),
        metavar="NAME",
        help=f"a built-in network in place of IN: {', '.join(examples)}",
    )
    if name == "evaluate":
        add(
            "prices",
            metavar="PRICES",
            help="a CSV file with a row per snapshot and a column per bus, "
            "or one number for all",
        )
        add(
            "--decimal",
            choices=[".", ","],
            metavar="MARK",
            help="the decimal mark, . or , if PRICES fits both",
        )
        add(
            "--date-order",
            choices=list(DATE_ORDERS),
            help="the order of year, month and day, if PRICES fits several",
        )


def _add_output(command: argparse.ArgumentParser, name: str) -> None:
    command.set_defaults(
        output=None, prices_csv=None, settlement_csv=None, format="table"
    )
    add = command.add_argument_group("output").add_argument
    if name == "price":
        add(
            "-o",
            "--output",
            metavar="OUT",
            help="save the priced network: .nc, .h5, .xlsx or a CSV folder; may be IN",
        )
        add(
            "--prices", dest="prices_csv", metavar="FILE", help="save the prices as CSV"
        )
    if name in ("price", "evaluate"):
        add(
            "--settlement",
            dest="settlement_csv",
            metavar="FILE",
            help="save each participant's profit and losses as CSV",
        )
    if name == "report":
        add("-o", "--output", metavar="FILE", required=True, help="the HTML file")
        add(
            "--currency",
            default="currency",
            metavar="NAME",
            help="the unit of money in the labels, such as EUR",
        )
    else:
        add(
            "--format",
            choices=["table", "csv", "json"],
            type=str.lower,
            help="how to print the result (default: table)",
        )
    add(
        "-q",
        "--quiet",
        action="store_true",
        help="show no notes or progress, only warnings",
    )
    add(
        "-v",
        "--verbose",
        action="store_true",
        help="show PyPSA's and the solver's logs",
    )


def _add_pricing(command: argparse.ArgumentParser, name: str) -> list[str]:
    """Add the flags that stand for keywords of `price`, and list those keywords."""
    add = command.add_argument_group("pricing").add_argument
    if name == "price":
        add("--rule", type=_rule, default="join", help=f"{_RULES} (default: join)")
    if name in ("compare", "report"):
        add(
            "--rule",
            "--rules",
            dest="rules",
            type=_rules,
            action="extend",
            metavar="RULE",
            help=f"{_RULES}; repeat for more (default: ip,elmp,min_mwp,join)",
        )
    flags = []
    if name == "pareto":
        flags += [
            add(
                "--max-points",
                type=_at_least(3),
                metavar="N",
                help="the most points to trace (default: 30)",
            )
        ]
    else:
        flags += [
            add(
                "--uplift",
                choices=["mwp", "lloc", "gloc"],
                type=str.lower,
                help="the loss that is paid out (default: mwp)",
            ),
            add(
                "--no-gloc",
                dest="gloc",
                action="store_false",
                default=None,
                help="skip the GLOC, which takes longest",
            ),
        ]
    if name != "evaluate":
        add(
            "--price-floor",
            type=_number,
            metavar="PRICE",
            help="the lowest price allowed",
        )
        add(
            "--price-cap",
            type=_number,
            metavar="PRICE",
            help="the highest price allowed",
        )
        flags += [
            add(
                "--no-tie-break",
                dest="tie_break",
                action="store_false",
                default=None,
                help="take any optimal prices",
            ),
        ]
    if name not in ("evaluate", "pareto"):
        flags += [
            add(
                "--online-only",
                action="store_true",
                default=None,
                help="under elmp and ch, keep offline units from setting the price",
            ),
            add(
                "--time-limit",
                type=_seconds,
                metavar="SECONDS",
                help="stop ch then, and take its best prices so far, with their gap",
            ),
        ]
    flags += [
        add(
            "--settle-by",
            metavar="COLUMN",
            help="settle components that share this column's value as one participant",
        ),
        add(
            "--horizon",
            type=_at_least(1),
            metavar="N",
            help="price each N snapshots as a market of its own",
        ),
        add(
            "--transmission-losses",
            type=_at_least(0),
            metavar="N",
            help="the number of loss segments in the solve (default: 0)",
        ),
    ]
    add = command.add_argument_group("solver").add_argument
    flags += [
        add(
            "--solver",
            "--solver-name",
            dest="solver_name",
            type=str.lower,
            default="highs",
            metavar="NAME",
            help="highs (the default) or gurobi",
        ),
        add(
            "--solver-option",
            dest="solver_options",
            type=_solver_option,
            action="append",
            metavar="KEY=VALUE",
            help="passed to the solver; repeat for more",
        ),
        add(
            "--workers",
            type=_at_least(1),
            metavar="N",
            help="processes for the windows of --horizon",
        ),
        add(
            "--max-variables",
            type=_at_least(1),
            metavar="N",
            help="refuse a model that is larger than this",
        ),
        add(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show progress on long work (the default)",
        ),
    ]
    return [flag.dest for flag in flags]


def _rule(text: str) -> Rule:
    if "=" not in text:
        return text.strip()
    weights: dict[str, float] = {}
    for part in filter(str.strip, text.split(",")):
        name, equals, weight = (word.strip() for word in part.partition("="))
        if not (name and equals) or name in weights:
            raise argparse.ArgumentTypeError(
                f"cannot read {text!r}. Give each rule one weight, with a decimal "
                "point, as in ip=0.9,min_mwp=0.1"
            )
        weights[name] = _number(weight)
    return weights


def _rules(text: str) -> list[Rule]:
    if "=" in text:
        return [_rule(text)]
    return [*text.replace(",", " ").split()] or [text]


def _number(text: str) -> float:
    try:
        if not math.isnan(number := float(text)):
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 1234.5")


def _seconds(text: str) -> float:
    if (seconds := _number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0")
    return seconds


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        number = _number(text)
        if not number.is_integer() or number < least:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number of at least {least}"
            )
        return int(number)

    return whole_number


def _solver_option(text: str) -> tuple[str, object]:
    key, _, value = (word.strip() for word in text.partition("="))
    if not (key and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, as in threads=2")
    for kind in (int, float):
        try:
            return key, kind(value)
        except ValueError:
            pass
    return key, {"true": True, "false": False}.get(value.lower(), value)
