"""What reserves and zones both look up in a network's tables."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import OptionError, name_some

_ELECTRIC = r"(ac|dc|elec|electric|electricity|power|(low|medium|high)[ _-]voltage)?"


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
    """Buses whose carrier has lines, is named for electricity, or is the only one."""
    carrier = n.c.buses.static["carrier"].groupby(level="name", sort=False).first()
    carrier = carrier.fillna("").astype(str)
    ends = [c.static["bus0"] for c in (n.c.lines, n.c.transformers)]
    wired = carrier[carrier.index.isin(pd.concat(ends))]
    named = carrier.str.strip().str.fullmatch(_ELECTRIC, case=False)
    return carrier.index[named | carrier.isin(wired) | (carrier.nunique() == 1)]
