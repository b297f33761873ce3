"""Prices that the user brings."""

import numpy as np
import pandas as pd
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.support.checks import assert_settled_as, money, refused, untouched
from tests.support.markets import SEEDS, brute_force, example, market, priced


@pytest.mark.parametrize("seed", SEEDS)
def test_random_prices_in_any_order_agree_with_brute_force(seed):
    n, rng = market(seed), np.random.default_rng(seed)
    values = rng.uniform(-10, 120, (len(n.snapshots), len(n.buses)))
    prices = pd.DataFrame(values, n.snapshots, n.buses.index)
    with untouched(n):
        result = n.pricing.evaluate(prices.iloc[::-1, ::-1])
    np.testing.assert_allclose(result.prices, prices)
    assert_settled_as(result, brute_force(seed).settlement(prices))
    assert result.totals["lloc"] == money(brute_force(seed).at("ip", prices))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_results_own_prices_are_accepted(seed):
    result = priced(seed)["ip"]
    again = ncp.evaluate(market(seed), result.prices)
    assert again.totals["lloc"] == money(0)
    assert again.budget["load_payment"] == money(result.budget["load_payment"])


def test_one_number_stands_for_all():
    result = ncp.evaluate(example(1), 260)
    assert list(result.totals[["gloc", "mwp", "lloc"]]) == money([6625, 0, 2750])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.drop(columns="b"), "lack the buses 'b'"),
        (lambda p: p.drop(index=1), "lack the snapshots '1'"),
        (lambda p: p.assign(z=1.0), "buses that the network lacks: 'z'"),
        (lambda p: p.rename(index={2: 7}), "snapshots that the network lacks: '7'"),
        (lambda p: p.assign(c=[1, np.nan, 2]), "bus 'c' and snapshot 1"),
        (lambda p: p.assign(c=[1, 2, "dear"]), "bus 'c' and snapshot 2"),
        (lambda p: p[["a", "a", "b", "c"]], "'a' twice"),
        (lambda p: p.to_numpy(), "DataFrame"),
        (lambda p: np.nan, "NaN"),
    ],
)
def test_faulty_prices_are_refused_by_name(spoil, message):
    with refused(market(0), message):
        ncp.evaluate(market(0), spoil(priced(0)["ip"].prices))
