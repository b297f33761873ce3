"""Give the text columns of a network's tables their types."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.files.dates import DATE_ORDERS, has_date, parse_dates
from pypsa_nonconvex_pricing.files.labels import tidy
from pypsa_nonconvex_pricing.files.numbers import MISSING, read_numbers
from pypsa_nonconvex_pricing.files.table import Table

# Spreadsheets translate these words when they save.
_TRUTH = {
    **dict.fromkeys(("true", "1", "1.0", "yes", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "0", "0.0", "no", "falsch", "faux", "falso"), False),
}
_PLAIN_NUMBER = re.compile(r"-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?|inf)|")


def typed_columns(
    table: Table, types: Mapping[str, type], skip: int = 1
) -> dict[str, Sequence | np.ndarray]:
    """Read each column after the first `skip` as its entry in `types` says."""
    headings = dict(list(enumerate(map(tidy, table.header)))[skip:])
    table.refuse_repeats(headings.values(), "two columns are headed {}. Keep one.")

    # Read together, since one decimal mark holds for the whole table.
    numeric = [i for i, name in headings.items() if types.get(name) in (float, int)]
    numbers = dict(zip(numeric, read_numbers(table, numeric).T, strict=True))
    columns: dict[str, Sequence | np.ndarray] = {}
    for i, name in headings.items():
        if i in numbers:
            columns[name] = numbers[i]
        elif types.get(name) is bool:
            columns[name] = _booleans(table, i)
        elif name in types:
            columns[name] = table.column(i)
        else:
            columns[name] = _guess(table.column(i))
    return columns


def _booleans(table: Table, column: int) -> list[object]:
    words = [tidy(cell).casefold() for cell in table.column(column)]
    problem = f"{{}} under {table.header[column]!r} must be True or False."
    table.require(column, (w in _TRUTH or w in MISSING for w in words), problem)
    return [_TRUTH.get(word, np.nan) for word in words]


def _guess(cells: list[str]) -> Sequence | np.ndarray:
    """Type a user's own column, unless that would change a name such as 007."""
    words = [cell.strip() for cell in cells]
    if {word.casefold() for word in words} <= {"true", "false"}:
        return [word.casefold() == "true" for word in words]
    if all(map(_PLAIN_NUMBER.fullmatch, words)):
        numbers = pd.to_numeric(np.array([word or np.nan for word in words], object))
        if len(pd.unique(numbers)) == len(set(words)):
            return numbers
    return cells


def snapshot_labels(table: Table, column: int) -> pd.Index:
    """Read snapshots as dates, numbers or names."""
    cells = table.column(column)
    if not all(map(has_date, cells)):
        return pd.Index(_guess(cells))

    orders = list(DATE_ORDERS)
    if all(re.match(r"\s*\d{4}-", cell) for cell in cells):
        orders = ["ymd"]
    elif all(re.match(r"\s*\d+\.\d+\.", cell) for cell in cells):
        orders.remove("mdy")  # nobody who writes dots puts the month first
    parsed = (parse_dates(cells, order, datetime(2000, 1, 1)) for order in orders)
    readings = [
        pd.DatetimeIndex([date.replace(tzinfo=None) for date in dates if date])
        for dates in parsed
        if all(dates)
    ]
    if not readings:
        return pd.Index(cells)
    # Hourly snapshots that run over midnight have no gap in one order alone.
    day = np.timedelta64(1, "D")
    unbroken = [dates for dates in readings if (abs(np.diff(dates)) < day).all()]
    first, *others = unbroken or readings
    for other in others:
        for row, one, another in zip(table.rows, first, other, strict=True):
            if one != another:
                raise table.error(
                    f"{row.cells[column]!r} could be {one:%Y-%m-%d} or "
                    f"{another:%Y-%m-%d}. Write dates as 2024-12-31.",
                    row.line,
                )
    return first
