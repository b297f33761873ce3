"""Which way of solving suits a market."""

import numpy as np

from pypsa_nonconvex_pricing.market.arrays import Mask, any_by
from pypsa_nonconvex_pricing.market.market import Market, once_per_market
from pypsa_nonconvex_pricing.sets import committed_sets

#: With so many columns that are tied over time, an interior point beats the simplex.
ENTANGLED_COLUMNS = 3000


@once_per_market
def marginal_variables(market: Market) -> Mask:
    """Variables that the allocation leaves between their bounds. They set prices.

    One more entry, which is false, stands for the columns that are no variable.
    """
    sets = committed_sets(market)
    inside = (sets.polytope.lower < 0) & (sets.polytope.upper > 0)
    marginal = np.zeros(len(market.cost) + 1, dtype=bool)
    marginal[sets.moves.source[inside & (np.diff(sets.moves.coupling.indptr) > 0)]] = 1
    return marginal


def is_entangled(market: Market) -> bool:
    """Whether storage and investment tie most prices together.

    Nearly everyone then moves with any price, so nothing is saved by leaving them out.
    """
    sets = committed_sets(market)
    own, variables = sets.polytope, sets.moves.source
    has_commitment = any_by(market.owner, market.integer, market.participants)
    tied = own.in_rows & ~has_commitment[market.owner[variables]]
    sets_prices = any_by(own.block, marginal_variables(market)[variables], own.blocks)
    return (tied & sets_prices[own.block]).sum() > max(
        ENTANGLED_COLUMNS, tied.sum() / 3
    )
