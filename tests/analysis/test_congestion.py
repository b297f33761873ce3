"""Energy and congestion parts, and false signals."""

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.support.checks import money
from tests.support.markets import SEEDS, example, market, priced, solved


def test_the_reference_is_weighted_by_load():
    parts = ncp.price(example(1), "ch", write=False).congestion
    mean = (3 * 230 / 3 + 5 / 3) / 4
    assert list(parts.energy.iloc[0]) == money([mean, mean])
    assert list(parts.congestion.iloc[0]) == money([230 / 3 - mean, 5 / 3 - mean])


@pytest.mark.thorough
def test_each_island_has_its_own_reference():
    n = ncp.examples.paper_example_3()
    n.add("Bus", ["island", "empty"])
    n.add("Load", "village", bus="island", p_set=1)
    n.add("Generator", "diesel", bus="island", p_nom=5, marginal_cost=200)
    energy = ncp.price(solved(n), "ip").congestion.energy.iloc[0]
    mainland = (4 * 10 + 2 * 50) / 6
    np.testing.assert_allclose(energy, [mainland, mainland, 200, np.nan])


def test_a_price_against_the_flow_has_the_wrong_sign():
    signals = ncp.price(example(1), "ch", write=False).congestion.false_signals
    assert signals[["name", "kind"]].to_numpy().tolist() == [["1-2", "wrong sign"]]
    assert list(signals.loc[0, ["price", "flow", "cost"]]) == money([-75, 1, 225])


def test_a_price_on_a_line_with_room_is_false():
    prices = ncp.price(example(1), "ip", write=False).prices + [0, 5]
    signals = ncp.evaluate(example(1), prices).congestion.false_signals
    assert list(signals["kind"]) == ["not at limit"]
    assert list(signals["cost"]) == money([5])


def test_a_full_line_may_have_a_price():
    result = ncp.price(example(3), "ip", write=False)
    assert result.congestion.false_signals.empty
    assert result.budget["congestion_rent"] == money(2 * 40)


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if seed % 3 < 2])
def test_false_signals_cost_what_the_lines_forgo(seed):
    assert len(market(seed).lines)
    for result in priced(seed).values():
        forgone = result.settlement.loc["Line", "lloc"].sum()
        cost = result.congestion.false_signals["cost"].sum()
        assert cost == pytest.approx(forgone, abs=0.05)
