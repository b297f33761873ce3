"""Features that have no sound price are refused by name, or flagged."""

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from tests.features import operation as op
from tests.features import planning as pl
from tests.features.cases import CASES
from tests.features.solved import solve, through_a_file
from tests.support.checks import refused
from tests.support.markets import example, fresh


@pytest.mark.parametrize("rule", ["min_mwp", "join", {"ip": 1, "join": 1}], ids=str)
def test_risk_aversion_is_refused_where_it_is_unsound(rule):
    with refused(CASES["risk"].n, "CVaR.*Use ip, elmp, ch"):
        CASES["risk"].n.pricing(rule)


@pytest.mark.thorough
def test_a_near_optimal_alternative_is_refused():
    n = solve(op.town(op.convex, pl.wind))
    n.optimize.optimize_mga(
        weights={"Generator": {"p_nom": {"wind": 1}}}, log_to_console=False
    )
    copy = through_a_file(n)
    for alternative, model in ((n, None), (copy, None), (copy, n.model)):
        with refused(alternative, "MGA.*fix_optimal_capacities"):
            alternative.pricing(model=model)


@pytest.mark.parametrize(
    ("objective", "sense", "message"),
    [
        (lambda one, other: -1 * one * one, "min", "negative.*piecewise"),
        (lambda one, other: one * other, "min", "two different variables"),
        (lambda one, other: one + other, "max", "maximises"),
    ],
)
def test_an_objective_with_no_sound_price_is_refused(objective, sense, message):
    n = fresh(example(1))
    outputs = (n.model["Generator-p"].sel(name=s, drop=True) for s in ("s1", "s2"))
    n.model.add_objective(objective(*outputs).sum(), overwrite=True, sense=sense)
    with refused(n, message):
        n.pricing()


@pytest.mark.thorough
def test_a_semi_continuous_variable_is_refused():
    def add(n, snapshots):
        lot = n.model.add_variables(1, 3, name="lot", semi_continuous=True)
        n.model.add_constraints(n.model["Generator-p"].sum() >= lot, name="sold")

    n = solve(ncp.examples.paper_example_1(), extra_functionality=add)
    with refused(n, "Semi-continuous.*'lot'.*binary"):
        n.pricing()


@pytest.mark.thorough
def test_an_overpaid_asset_without_a_cap_has_an_infinite_opportunity():
    n = op.town()
    pl.add_wind(n, p_nom_max=np.inf)
    result = ncp.evaluate(solve(n), 500)
    assert result.settlement.at[("Generator", "wind"), "gloc"] == np.inf
    assert np.isfinite(result.settlement.drop("wind", level="name")["gloc"]).all()
    assert "'wind' would grow without limit" in result.warnings[0]
    table = ncp.compare(n, ["ip", "elmp", "ch", "min_mwp", "join"])
    assert np.isfinite(table["objective"]).all()


@pytest.mark.parametrize(
    ("name", "message"),
    [("grid", "transmission_losses"), ("risk", "set_risk_preference")],
)
@pytest.mark.thorough
def test_a_file_that_lacks_an_argument_of_its_solve_is_refused(name, message):
    n = through_a_file(CASES[name].n)
    with refused(n, message):
        n.pricing("ip")
