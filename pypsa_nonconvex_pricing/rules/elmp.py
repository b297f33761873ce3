"""Extended locational marginal prices: nearly the least global lost opportunity cost."""

from pypsa_nonconvex_pricing.market.market import Market, once_per_market
from pypsa_nonconvex_pricing.rules.rule import Rule
from pypsa_nonconvex_pricing.sets import Sets, own_sets


@once_per_market
def relaxed_sets(market: Market) -> Sets:
    """A participant may do whatever its rows allow, with integrality dropped."""
    return own_sets(market)


ELMP = Rule(
    "elmp", relaxed_sets, minimises=("relaxed",), ties=("min_mwp",), starts_units=True
)
