"""Show results as aligned text, as CSV for spreadsheets, and as JSON for scripts."""

import json
import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.files.table import to_csv
from pypsa_nonconvex_pricing.options import LOSSES
from pypsa_nonconvex_pricing.result import PricingResult

_MONEY = (*LOSSES, "uplift", "objective")


def show_table(table: pd.DataFrame, form: str) -> str:
    """Lay out a comparison or a frontier as "table", "csv" or "json"."""
    if table.index.name is not None or table.index.dtype.kind != "i":
        table = table.reset_index(names=table.index.name or "rule")
    if form == "json":
        return to_json(table.to_dict("records"))
    return to_csv(table, index=False) if form == "csv" else _to_text(table)


def _to_text(table: pd.DataFrame) -> str:
    """Show every row and column, with money to the cent."""
    columns = []
    for name, values in table.items():
        numeric = values.dtype.kind == "f"
        style = "z,.2f" if name in _MONEY else "z.6g"
        cells = [str(name).upper() if name in LOSSES else str(name)]
        cells += (
            "-" if pd.isna(value) else format(value, style) if numeric else str(value)
            for value in values
        )
        align = str.rjust if values.dtype.kind in "fi" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def result_to_json(result: PricingResult) -> str:
    prices = result.prices
    parts = ("rule", "objective", "gap", "totals", "budget", "warnings")
    whole = {name: getattr(result, name) for name in parts}
    grid = {"snapshots": prices.index, "buses": prices.columns}
    whole["prices"] = grid | {"values": prices.to_numpy()}
    whole["settlement"] = result.settlement.reset_index().to_dict("records")
    return to_json(whole)


def to_json(value: object) -> str:
    """Write strict JSON: NaN becomes null, and infinity the string "inf"."""
    return json.dumps(_plain(value), allow_nan=False, indent=2)


def _plain(value: object) -> object:
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | pd.Index | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, datetime):
        return value.isoformat()
    return value if isinstance(value, int | float | None) else str(value)
