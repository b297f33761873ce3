"""The Pareto frontier, against brute force."""

from functools import cache

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.support.checks import money, refused, untouched
from tests.support.markets import SEEDS, brute_force, example, market

LOSSES, WEIGHTS = ["gloc", "mwp", "lloc"], ["ch", "min_mwp", "ip"]
seeded = pytest.mark.parametrize("seed", SEEDS[:3])


@cache
def frontier(seed):
    return ncp.pareto(market(seed), max_points=8)


@seeded
def test_it_reaches_each_minimum_and_no_row_dominates_another(seed):
    losses = frontier(seed)[LOSSES].to_numpy()
    least = [brute_force(seed).least(rule) for rule in WEIGHTS]
    assert list(losses.min(axis=0)) == pytest.approx(least, abs=0.01)
    assert (losses[:, None] <= losses[None] + 1e-6).all(axis=2).sum() == len(losses)


@pytest.mark.thorough
@seeded
def test_the_weights_of_a_row_give_it_back(seed):
    for _, row in frontier(seed).iterrows():
        result = ncp.price(market(seed), row[WEIGHTS], write=False)
        assert list(result.totals[LOSSES]) == pytest.approx(list(row[LOSSES]), abs=0.01)
    assert result.objective == money(brute_force(seed).least(dict(row[WEIGHTS])))


def test_a_small_frontier_is_found_whole():
    # Prices from 1 to 15.29 trade the losses off in straight lines, with a bend at 13.5.
    with untouched(example(2)):
        found = example(2).pricing.pareto()[LOSSES]
    corners = [[12.5, 12.5, 12.5], [100 / 7, 0, 100 / 7], [100, 100, 0]]
    np.testing.assert_allclose(found, corners, atol=1e-4)


@pytest.mark.parametrize("options", [{"max_points": 2}, {"gloc": False}])
def test_options_that_make_no_frontier_are_refused(options):
    with refused(example(2), next(iter(options))):
        ncp.pareto(example(2), **options)
