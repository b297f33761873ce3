"""The paper's three worked examples, to the cent."""

import pytest

import pypsa_nonconvex_pricing as ncp
from tests.support.markets import example

# The two prices, and then GLOC, MWP and LLOC.
ROWS = [
    (1, "elmp ch", [76.67, 1.67, 958.33, 808.33, 958.33]),
    (1, "ip", [10, 10, 1125, 1000, 0]),
    (1, "min_mwp", [260, 260, 6625, 0, 2750]),
    (1, "join", [76.67, 76.67, 1858.33, 733.33, 733.33]),
    (2, "elmp ch join", [13.5, 13.5, 12.5, 12.5, 12.5]),
    (2, "ip", [1, 1, 100, 100, 0]),
    (2, "min_mwp", [15.29, 15.29, 14.29, 0, 14.29]),
    (3, "elmp ch", [30, 10.67, 996.67, 918.67, 996.67]),
    (3, "ip", [10, 50, 1590, 1000, 0]),
    (3, "min_mwp", [176.67, 176.67, 10076.67, 253.33, 7586.67]),
    (3, "join", [30, 50, 1470, 880, 880]),
]


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize(
    ("number", "rule", "row"),
    [(number, rule, row) for number, rules, row in ROWS for rule in rules.split()],
)
def test_prices_and_losses(number, rule, row, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    result = ncp.price(example(number), rule, solver_name=solver, write=False)
    found = [*result.prices.iloc[0], *result.totals[["gloc", "mwp", "lloc"]]]
    assert found == pytest.approx(row, abs=0.005)


def test_the_paper_prints_the_sellers_share_of_example_1():
    table = ncp.price(example(1), "ch", write=False).settlement.loc["Generator"]
    found = list(table[["gloc", "mwp", "lloc"]].sum())
    assert found == pytest.approx([733.33] * 3, abs=0.005)


@pytest.mark.parametrize("name", ["MIN-MWP", "Min_Mwp", {"min-mwp": 1}])
def test_a_rule_may_be_spelled_freely(name):
    assert ncp.price(example(2), name, write=False).rule == "min_mwp"


def test_compare_takes_the_hull_and_blends():
    table = ncp.compare(example(3), ["ch", {"ip": 0.9, "min_mwp": 0.1}])
    assert list(table.index) == ["ch", "0.9 ip + 0.1 min_mwp"]
    assert list(table["objective"]) == pytest.approx([996.67, 100], abs=0.005)
