"""Energy and congestion parts of prices, and false congestion signals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.market.arrays import Ints, Mask, one_per_column
from pypsa_nonconvex_pricing.result import Congestion


def congestion_of(
    prices: pd.DataFrame,
    demand: pd.DataFrame,
    islands: Iterable[tuple[Mask, Ints]],
    signals: pd.DataFrame,
    negligible: float,
) -> Congestion:
    priced = prices.notna().to_numpy()
    price, load = prices.fillna(0.0).to_numpy(), demand.fillna(0.0).to_numpy()
    energy = np.full(prices.shape, np.nan)
    for snapshots, island in islands:
        total = one_per_column(island, int(island.max()) + 1).T
        # An island with no load takes the plain mean.
        has_load = (load[snapshots] @ total > 0)[:, island]
        weight = np.where(has_load, load[snapshots], priced[snapshots])
        with np.errstate(invalid="ignore"):
            energy[snapshots] = (
                (weight * price[snapshots]) @ total / (weight @ total)
            )[:, island]
    reference = pd.DataFrame(energy, prices.index, prices.columns).where(priced)

    false = signals[signals["cost"] > negligible].reset_index(drop=True)
    against_flow = false["price"] * false["flow"] < 0
    kind = np.where(against_flow, "wrong sign", "not at limit")
    false.insert(list(false.columns).index("price"), "kind", kind)
    return Congestion(reference, prices - reference, false)
