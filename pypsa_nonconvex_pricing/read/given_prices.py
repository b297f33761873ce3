"""Match prices that the user brings to the network's snapshots and buses."""

from contextlib import suppress
from numbers import Real

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import OptionError, name_some
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.market.labels import LabelledMarket


def aligned_prices(n: pypsa.Network, prices: pd.DataFrame | float) -> pd.DataFrame:
    """The prices under the network's own labels. Unknown labels are refused."""
    buses = n.c.buses.static.index
    if isinstance(prices, Real) and not isinstance(prices, bool):
        return pd.DataFrame(float(prices), n.snapshots, buses)
    if not isinstance(prices, pd.DataFrame):
        raise OptionError(
            f"The prices are a {type(prices).__name__}. Pass a DataFrame of snapshots by "
            "buses, or one number."
        )
    index = prices.index
    if isinstance(n.snapshots, pd.DatetimeIndex) and index.inferred_type == "string":
        with suppress(ValueError):
            index = pd.to_datetime(index, format="ISO8601")
    columns = prices.columns.map(str) if prices.columns.nlevels == 1 else prices.columns
    index, columns = (
        _known("snapshots", index, n.snapshots),
        _known("buses", columns, buses),
    )
    numbers = prices.set_axis(index).set_axis(columns, axis=1)
    if not all(map(pd.api.types.is_numeric_dtype, numbers.dtypes)):
        numbers = numbers.apply(pd.to_numeric, errors="coerce")
    return numbers.astype(float)


def nodal_multipliers(labelled: LabelledMarket, prices: pd.DataFrame) -> Floats:
    """A multiplier for each coupling row: the given price's on balances, else zero."""
    buses = labelled.network.buses
    needed = (labelled.balance_rows >= 0) & (labelled.weights.to_numpy()[:, None] != 0)
    for what, labels, given in (
        ("snapshots", labelled.snapshots[needed.any(axis=1)], prices.index),
        ("buses", buses[needed.any(axis=0)], prices.columns),
    ):
        if len(missing := labels[~labels.isin(given)]):
            raise OptionError(
                f"The prices lack the {what} {name_some(missing)}. Add them."
            )
    values = prices.reindex(index=labelled.snapshots, columns=buses).to_numpy()
    if len(holes := np.argwhere(needed & ~np.isfinite(values))):
        snapshot, bus = holes[0]
        raise OptionError(
            f"The price at bus {buses[bus]!r} and snapshot {labelled.snapshots[snapshot]} is "
            f"NaN or not a finite number ({len(holes)} such in all). Fill it in."
        )
    return labelled.on_balances(values, elsewhere=0.0)


def _known(what: str, given: pd.Index, known: pd.Index) -> pd.Index:
    if given.has_duplicates:
        twice = name_some(given[given.duplicated()].unique())
        raise OptionError(
            f"The prices list the {what} {twice} twice. Keep one of each."
        )
    at = np.full(len(given), -1)
    if given.nlevels == known.nlevels:
        at = known.get_indexer(given)
    if (at < 0).any():
        raise OptionError(
            f"The prices name {what} that the network lacks: {name_some(given[at < 0])}. "
            f"Its own are {name_some(known, 3)}."
        )
    return known[at]
