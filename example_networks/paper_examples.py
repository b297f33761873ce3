"""The three worked examples of Ahunbay, Bichler and Knörr, as unsolved networks.

Each has two buses, one line and one hour. The figures are from "Pricing Optimal
Outcomes in Coupled and Non-Convex Markets: Theory and Applications to Electricity
Markets".
"""

from typing import NamedTuple

import pypsa


class Seller(NamedTuple):
    """An offer: nothing, or between `minimum` and `maximum` MW."""

    minimum: float
    maximum: float
    variable_cost: float
    fixed_cost: float


def two_buses(
    name: str, s1: Seller, s2: Seller, demand: dict[str, float], line_limit: float
) -> pypsa.Network:
    """Put `s1` at bus 1 and `s2` at bus 2, with fixed demand by bus."""
    n = pypsa.Network(name=name)
    n.add("Carrier", ["AC", "seller"], color=["#70787f", "#0072b2"])
    n.add("Bus", ["1", "2"], x=[0.0, 1.0], y=0.0, carrier="AC")
    n.add("Line", "1-2", bus0="1", bus1="2", x=0.1, r=0.01, s_nom=line_limit)
    for bus, seller in {"1": s1, "2": s2}.items():
        n.add(
            "Generator",
            f"s{bus}",
            bus=bus,
            carrier="seller",
            committable=True,
            p_nom=seller.maximum,
            p_min_pu=seller.minimum / seller.maximum,
            marginal_cost=seller.variable_cost,
            stand_by_cost=seller.fixed_cost,
        )
    for bus, load in demand.items():
        n.add("Load", f"demand {bus}", bus=bus, p_set=load)
    return n


def paper_example_1() -> pypsa.Network:
    """Build example 1: the cheap seller's minimum exceeds all demand."""
    s1, s2 = Seller(2, 15, 10, 1000), Seller(8, 15, 1, 10)
    return two_buses("Paper example 1", s1, s2, {"1": 3, "2": 1}, line_limit=2)


def paper_example_2() -> pypsa.Network:
    """Build example 2: one seller serves both buses, close to its maximum."""
    s1, s2 = Seller(2, 8, 1, 100), Seller(8, 15, 10, 100)
    return two_buses("Paper example 2", s1, s2, {"1": 6, "2": 1}, line_limit=4)


def paper_example_3() -> pypsa.Network:
    """Build example 3: a price-sensitive buyer behind a congested line."""
    s1, s2 = Seller(2, 50, 10, 1000), Seller(8, 15, 10, 10)
    n = two_buses("Paper example 3", s1, s2, {"1": 4}, line_limit=2)
    n.add("Carrier", "buyer", color="#d55e00")
    # The sign makes it consume, and the negative cost is its bid.
    n.add(
        "Generator",
        "buyer",
        bus="2",
        carrier="buyer",
        sign=-1,
        p_nom=3,
        marginal_cost=-50,
    )
    return n
