"""IP prices: the least local lost opportunity cost."""

from pypsa_nonconvex_pricing.market.market import Market, once_per_market
from pypsa_nonconvex_pricing.rules.rule import Rule
from pypsa_nonconvex_pricing.sets import Sets, own_sets


@once_per_market
def committed_sets(market: Market) -> Sets:
    """A participant may change its dispatch, but not its commitment."""
    return own_sets(market, fixed=market.integer)


IP = Rule("ip", committed_sets, minimises=("lloc",), ties=("min_mwp",))
