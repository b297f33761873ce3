"""A spinning reserve, worked by hand.

The load is 90, and 30 must be held. Gas can hold only 10, so coal holds 20 and makes 80,
and gas makes the other 10 at 50. Coal forgoes 50 - 20 on each MW that it holds, so that
is the price of reserve.
"""

from functools import cache

import pypsa
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.features.solved import solve, through_a_file
from tests.support.checks import money, refused


def reserve(n, snapshots, need=30):
    m, p = n.model, n.model["Generator-p"]
    held = m.add_variables(
        0, n.c.generators.static["most_held"], p.coords, name="Generator-reserve"
    )
    capacity = n.c.generators.da.p_nom * (
        m["Generator-status"] if len(m.binaries) else 1
    )
    m.add_constraints(p + held <= capacity, name="Generator-headroom")
    m.add_constraints(held.sum("name") >= need, name="reserve")


def unsolved(committable=True):
    n = pypsa.Network()
    n.snapshot_weightings[:] = 2.0
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=90)
    offers = {"p_nom": 100, "marginal_cost": [20, 50], "most_held": [100, 10]}
    n.add("Generator", ["coal", "gas"], bus="a", committable=committable, **offers)
    return n


@cache
def held():
    return solve(unsolved(), extra_functionality=reserve)


@pytest.mark.parametrize("source", ["live", "file"])
def test_its_price_is_on_the_result_and_its_payments_in_the_profits(source):
    n = held() if source == "live" else through_a_file(held())
    result = ncp.price(n, "ip", extra_functionality=reserve, write=False)
    assert result.prices.iat[0, 0] == money(50)
    assert list(result.constraint_prices["reserve"]) == money([30])
    units = result.settlement.loc["Generator"]
    assert list(units["other_revenue"]) == money([2 * 30 * 20, 2 * 30 * 10])
    assert list(units["profit"]) == money([2 * 30 * 100, 2 * 30 * 10])
    assert result.totals["lloc"] == money(0)


@pytest.mark.thorough
def test_a_forgotten_reserve_is_never_silent():
    result = ncp.price(through_a_file(held()), "ip")
    assert "pass them again" in result.warnings[0]
    convex = through_a_file(solve(unsolved(False), extra_functionality=reserve))
    with refused(convex, "extra_functionality"):
        convex.pricing("ip")
