"""Who serves one more MWh."""

from functools import cache

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.features.cases import CASES
from tests.support.checks import money, refused, untouched
from tests.support.markets import (
    RULES,
    SEEDS,
    brute_force,
    example,
    market,
    one_bus,
    solved,
    two_days_solved,
)
from tests.support.marks import quick_ones, thorough
from tests.support.shortcuts import force_shortcuts


def rows(table):
    return {name: list(row) for (_, name), row in table.iterrows()}


def cost(table):
    return table[["running_cost", "fixed_cost"]].sum().sum()


@pytest.mark.parametrize(
    ("rule", "fixed"),
    [("ip", 0), ("elmp", 12.5), ("ch", 12.5), ("join", 12.5), ("aic", 100 / 7)],
)
def test_fixed_costs_stand_apart_from_running_costs(rule, fixed):
    n = example(2)
    with untouched(n):
        table = n.pricing.explain("2", n.snapshots[0], rule)
    assert list(table) == ["mw", "running_cost", "fixed_cost"]
    assert rows(table) == {"s1": money([1, 1, fixed])}
    assert table.attrs["range"] == money((1 + fixed, 1 + fixed))


def test_where_more_cannot_be_served_it_explains_one_mwh_less(caplog):
    table = ncp.explain(example(1), "1", example(1).snapshots[0], "min_mwp")
    assert rows(table) == {"s1": money([1, 10, 250])}
    assert table.attrs["range"] == money((260, np.inf))
    assert "any from 260 to inf" in caplog.text
    assert "one MWh less" in caplog.text


def test_a_price_cap_is_a_mover_of_its_own():
    n = example(1)
    table = ncp.explain(n, "1", n.snapshots[0], "min_mwp", price_bounds=(0, 100))
    assert rows(table) == {"price_bounds": money([1, 100, 0])}


@cache
def sectors():
    """A battery carries the first hour's power to the second. A turbine burns gas."""
    n = one_bus([50, 110, 140], cheap={"p_nom": 100, "marginal_cost": 10})
    n.snapshot_weightings["objective"] = [1.0, 1.0, 4.0]
    n.add(
        "StorageUnit",
        "battery",
        bus="town",
        p_nom=20,
        max_hours=2,
        efficiency_store=0.8,
    )
    n.storage_units_t.p_max_pu["battery"] = [1.0, 1.0, 0.0]
    n.add("Bus", ["gas", "empty"], carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=20)
    grows = {"p_nom_extendable": True, "capital_cost": 60}
    n.add("Link", "turbine", bus0="gas", bus1="town", efficiency=0.5, **grows)
    return solved(n)


@pytest.mark.thorough
def test_costs_count_in_every_snapshot_and_power_in_this_one():
    assert rows(ncp.explain(sectors(), "town", 1, "ip")) == {
        "battery": money([1, 0, 0]),
        "cheap": money([0, 12.5, 0]),
    }


def test_capital_is_a_fixed_cost_and_fuel_is_no_power():
    assert rows(ncp.explain(sectors(), "town", 2, "ip")) == {
        "turbine": money([1, 0, 2 * 60 / 4]),
        "well": money([0, 40, 0]),
    }


@pytest.mark.thorough
def test_a_window_explains_its_own_snapshot():
    n = two_days_solved()
    table = ncp.explain(n, "town", str(n.snapshots[2]), "elmp", horizon=2)
    assert rows(table) == {"plant": money([1, 10, 2])}


@pytest.mark.parametrize(
    ("bus", "snapshot", "message"),
    [
        ("city", 0, "Unknown bus: 'city'"),
        ("town", 7, "Unknown snapshot: '7'"),
        (["town", "gas"], 0, "takes one bus"),
        ("empty", 0, "nothing is connected to 'empty'"),
    ],
)
def test_refusals(bus, snapshot, message):
    with refused(sectors(), message):
        ncp.explain(sectors(), bus, snapshot)


@pytest.mark.parametrize("seed", quick_ones(SEEDS, *SEEDS[:2]))
@pytest.mark.parametrize("shortcuts", [False, *thorough(True)])
def test_the_costs_add_up_to_an_end_of_the_range(seed, shortcuts, monkeypatch):
    n = market(seed)
    if shortcuts:
        force_shortcuts(monkeypatch)
    for rule in (RULES[seed % 5], RULES[(seed + 2) % 5], {"join": 2, "ch": 0.5}):
        at = len(n.buses) * (seed % 3)
        low, high = brute_force(seed).price_range(rule)[at]
        table = ncp.explain(n, "a", seed % 3, rule)
        assert table.attrs["range"] == pytest.approx((low, high), 1e-4, 0.01)
        assert cost(table) == pytest.approx(high if high < np.inf else low, 1e-4, 0.01)
        assert table["mw"].sum() == money(1)


@pytest.mark.parametrize(
    "name", thorough("sectors", "investment", "scenarios", "custom")
)
def test_features_can_be_explained(name):
    case = CASES[name]
    if case.solve_with.get("solver_name") == "gurobi":
        pytest.importorskip("gurobipy")
    n = case.n
    for rule in (*case.rules, "aic"):
        table = ncp.explain(
            n, n.buses.index[0], n.snapshots[1], rule, **case.price_with
        )
        low, high = table.attrs["range"]
        if (end := high if high < np.inf else low) == -np.inf:
            assert table.empty, rule
        else:
            assert cost(table) == pytest.approx(end, 1e-4), rule
            assert table["mw"].sum() == money(1), rule
