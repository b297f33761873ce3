"""What reserves and zones both look up in a network's tables."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import OptionError, name_some

_ELECTRIC = ("ac", "dc", "", "electricity", "low voltage")


def column_by_name(c: Any, column: str) -> pd.Series:
    """A static column with one value for each asset, whatever the scenario."""
    values = c.static[column]
    if not c.has_scenarios:
        return values
    grouped = values.groupby(level="name", sort=False)
    if (varies := grouped.nunique(dropna=False) > 1).any():
        raise OptionError(
            f"{c.list_name}.{column} differs between scenarios for "
            f"{name_some(varies.index[varies])}. Give each one value."
        )
    return grouped.first()


def electric_buses(n: pypsa.Network) -> pd.Index:
    """Buses of an electric carrier, or of any carrier that lines connect."""
    carrier = column_by_name(n.c.buses, "carrier").fillna("")
    wired = carrier[carrier.index.isin(n.c.lines.static["bus0"])]
    return carrier.index[carrier.str.lower().isin(_ELECTRIC) | carrier.isin(wired)]
