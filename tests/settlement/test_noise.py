"""No rounding noise is written, and no choice among equals is left to the solver."""

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.support.checks import money
from tests.support.markets import SEEDS, fresh, one_bus, priced, solved, two_days_solved

LOSSES = ["mwp", "lloc", "gloc", "uplift"]


def test_a_loss_below_a_billionth_of_the_participants_money_is_zero():
    # The plant breaks even at 14, and the peak unit would start above 80.
    n = two_days_solved()
    assert ncp.evaluate(n, 14 - 1e-8).totals["mwp"] == 0
    assert ncp.evaluate(n, 14 - 1e-6).totals["mwp"] == pytest.approx(1e-4)
    idle = ncp.evaluate(n, 80 + 1e-8)
    assert (idle.settlement.loc[("Generator", "peak"), LOSSES] == 0).all()
    assert (idle.preferred["Generator-p"]["peak"] == 0).all()
    assert (idle.preferred["Generator-p"]["plant"] == 50).all()


def test_the_uplift_columns_have_no_noise_either():
    n = fresh(two_days_solved())
    ncp.price(n, "min_mwp", price_bounds=(None, 14 - 1e-8))
    assert (n.generators[["uplift", "uplift_mwp"]] == 0).all(axis=None)


@pytest.mark.parametrize("seed", SEEDS)
def test_losses_are_zero_or_real_and_no_zero_has_a_sign(seed):
    for result in priced(seed).values():
        losses = result.settlement[LOSSES].to_numpy()
        assert ((losses == 0) | (losses > 1e-6)).all()
        for table in (result.prices, result.settlement, result.budget, result.loads):
            values = table.to_numpy()
            assert not np.signbit(values[values == 0]).any()
    assert priced(seed)["ip"].objective == 0


@pytest.mark.thorough
def test_a_line_that_is_not_built_has_a_dual_on_one_side_only():
    n = one_bus([10, 10], local={"p_nom": 20, "marginal_cost": [50, 5]})
    n.add("Bus", "far")
    n.add("Load", "farm", bus="far", p_set=1)
    n.add("Generator", "remote", bus="far", p_nom=20, marginal_cost=20)
    grows = {"s_nom_extendable": True, "capital_cost": 500}
    n.add("Line", "tie", bus0="far", bus1="town", x=0.1, **grows)
    ncp.price(solved(n), "ip")
    assert list(n.lines_t.mu_upper["tie"]) == money([-30, 0])
    assert list(n.lines_t.mu_lower["tie"]) == money([0, 15])
