"""Each participant's accounts, against its own problem solved for every commitment."""

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.support.checks import assert_settled_as, money
from tests.support.markets import RULES, SEEDS, brute_force, example, market, priced


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rule", ["ch", "min_mwp"])
def test_accounts_agree_with_brute_force(seed, rule):
    result = priced(seed)[rule]
    assert_settled_as(result, brute_force(seed).settlement(result.prices))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rule", RULES)
def test_the_accounts_add_up(seed, rule):
    table = priced(seed)[rule].settlement
    earned = table["revenue"] + table["other_revenue"]
    assert list(table["profit"]) == money(list(earned - table["cost"]))
    assert table["cost"].sum() == money(market(seed).objective)
    assert table["other_revenue"].sum() == money(0), "Kirchhoff's law moves no money"
    assert (table["gloc"] >= table["lloc"] - 1e-6).all()
    assert (table[["mwp", "lloc"]] >= 0).all(axis=None)


def test_a_line_that_flows_against_the_prices_loses_and_forgoes():
    # One unit goes from 76.67 to 1.67, where two could have gone the other way.
    line = ncp.price(example(1), "ch", write=False).settlement.loc["Line", "1-2"]
    assert list(line[["revenue", "mwp", "lloc", "gloc"]]) == money([-75, 75, 225, 225])


@pytest.mark.parametrize(
    ("uplift", "total"), [("mwp", 1000), ("lloc", 0), ("gloc", 1125)]
)
def test_uplift_is_the_loss_that_is_named(uplift, total):
    table = ncp.price(example(1), "ip", uplift=uplift, write=False).settlement
    assert table["uplift"].equals(table[uplift])
    assert table["uplift"].sum() == money(total)


def test_a_skipped_gloc_is_nan_and_not_zero():
    result = ncp.price(example(1), "join", gloc=False, write=False)
    assert result.settlement["gloc"].isna().all()
    assert np.isnan(result.totals["gloc"])
    assert result.totals["mwp"] == money(2200 / 3)
