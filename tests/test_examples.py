import ast
import importlib.util
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing import examples
from tests.support.markets import ieee_rts

SCRIPTS = Path(__file__).parents[1] / "example_networks"


@pytest.fixture(scope="module")
def rts():
    return ieee_rts()


@pytest.mark.parametrize("name", examples.__all__)
def test_examples_are_unsolved_and_fit_to_plot(name):
    n = getattr(examples, name)()
    assert not n.is_solved
    assert n.carriers.color[n.generators.carrier].str.startswith("#").all()
    assert not n.buses.duplicated(["x", "y"]).any()


@pytest.mark.parametrize(
    ("build", "dispatch", "cost"),
    [
        (examples.paper_example_1, {"s1": 4, "s2": 0}, 1000 + 4 * 10),
        (examples.paper_example_2, {"s1": 7, "s2": 0}, 100 + 7 * 1),
        (examples.paper_example_3, {"s1": 6, "s2": 0, "buyer": 2}, 1060 - 2 * 50),
    ],
)
def test_paper_examples_have_the_papers_allocation(build, dispatch, cost):
    n = build()
    n.optimize(log_to_console=False)
    assert n.generators_t.p.iloc[0].to_dict() == pytest.approx(dispatch)
    assert n.objective == pytest.approx(cost)


def test_rts_has_the_published_totals(rts):
    assert rts.generators.p_nom.sum() == 3405
    assert rts.loads_t.p_set.sum(axis="columns").max() == pytest.approx(2850)
    assert (len(rts.buses), len(rts.lines), len(rts.transformers)) == (24, 33, 5)


def test_rts_reactances_are_the_published_per_unit_values(rts):
    # PyPSA's per-unit base is 1 MVA, the RTS's is 100 MVA.
    assert 100 * rts.lines.x_pu[["1-2", "21-22"]].to_numpy() == pytest.approx(
        [0.0139, 0.0678]
    )
    assert 100 * rts.transformers.x_pu.to_numpy() == pytest.approx(0.0839)


def test_rts_offers_meet_the_published_cost_curve_at_both_ends(rts):
    plant = rts.generators.loc["U197 bus 13"]
    p = np.array([69, 197])
    offer = plant.stand_by_cost + plant.marginal_cost * 3 * p
    assert offer == pytest.approx(3 * (0.00717 * p**2 + 48.5804 * p + 832.7575))


def test_rts_is_congested_and_starts_a_plant(rts):
    assert rts.lines_t.p0["14-16"].abs().max() == pytest.approx(350)
    assert (rts.generators_t.status.diff() > 0.5).any(axis=None)


def test_the_four_rules_differ_visibly_on_rts(rts):
    rules = ("ip", "elmp", "min_mwp", "join")
    results = [ncp.price(rts, rule, write=False) for rule in rules]
    for a, b in combinations(results, 2):
        assert (a.prices - b.prices).abs().max(axis=None) > 5
        assert ((a.totals - b.totals)[["gloc", "mwp", "lloc"]].abs() > 500).all()


@pytest.mark.parametrize("script", sorted(SCRIPTS.glob("*.py")), ids=lambda p: p.name)
def test_scripts_stand_alone(script):
    imported = set()
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    assert imported <= {"numpy", "pandas", "pypsa", "typing"}


def test_scripts_are_found_inside_an_installed_package(tmp_path):
    shutil.copytree(SCRIPTS, tmp_path / "package" / "example_networks")
    path = shutil.copy(examples.__file__, tmp_path / "package")
    spec = importlib.util.spec_from_file_location("installed_examples", path)
    installed = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(installed)
    assert list(installed.paper_example_1().generators.index) == ["s1", "s2"]
