"""With the commitment fixed, an IP price lies between the slopes of the least cost."""

import numpy as np
import pytest

from tests.features.cases import CASES

STEP = 1e-2


@pytest.mark.parametrize(
    "name",
    ["operation", "periods", "scenarios", "grid"],
    ids=["weightings", "periods", "scenarios", "losses"],
)
def test_a_price_lies_between_the_saving_and_the_cost(name):
    reference, prices = CASES[name].reference, CASES[name].results["ip"].prices
    multipliers, cost = reference.multipliers(prices), reference.committed_cost()
    pinned = 0
    for row in np.flatnonzero(reference.nodal):
        saving = (cost - reference.committed_cost(row, -STEP)) / STEP
        extra = (reference.committed_cost(row, STEP) - cost) / STEP
        assert saving - 1e-3 <= multipliers[row] <= extra + 1e-3
        pinned += extra - saving < 1e-3
    assert pinned
