"""The report as a file. `test_browser.py` opens it."""

import html
import json
import os
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing.options import Options
from pypsa_nonconvex_pricing.visuals.report import contents
from tests.visuals.cases import CASES, case, zonal_case


def element(page, name):
    return re.search(rf'<(\w+) id="{name}"[^>]*>(.*?)</\1>', page, re.DOTALL)[2]


def data_of(page):
    return json.loads(element(page, "data"))


@pytest.fixture
def written(tmp_path):
    def write(n, *args, **kwargs):
        return n.pricing.report(tmp_path / "r.html", *args, **kwargs).read_text("utf-8")

    return write


@pytest.mark.parametrize("name", CASES)
def test_the_page_holds_every_settlement(name, written):
    n, results = case(name)
    details = data_of(written(n, results))["rules"]
    for detail, result in zip(details, results.values(), strict=True):
        rows = detail["settlement"]["rows"]
        assert [tuple(row[:2]) for row in rows] == list(result.settlement.index)
        money = np.array([row[3:] for row in rows], dtype=float)
        assert_allclose(money, result.settlement, atol=1e-4)


def test_charts_are_valid_and_hold_each_carriers_prices(written):
    n, results = case("carriers")
    data = data_of(written(n, results))
    detail, (power, co2, heat) = data["rules"][0], data["markets"]
    charts = [detail["map"], detail["days"][0]["chart"], power["duration"]]
    for chart in (*data["charts"].values(), *charts, power["prices"], heat["prices"]):
        go.Figure(chart)  # Raises on a property that plotly.js would ignore.
    for at, result in enumerate(results.values()):
        prices = result.prices
        assert_allclose(power["prices"]["data"][at]["z"], prices.T[:7], atol=1e-4)
        assert_allclose(heat["prices"]["data"][at]["y"][:-1], prices["heat"], atol=1e-4)
        assert set(co2["duration"]["data"][at]["y"]) == {80}
    assert set(power["duration"]["data"][0]["y"]) == {20}


def test_sums_far_apart_are_points_and_steps_start_at_their_snapshot(written):
    data = data_of(written(*case("example")))
    losses = data["charts"]["losses"]
    assert losses["layout"]["xaxis"]["title"]["text"].endswith("log scale")
    assert {trace["type"] for trace in losses["data"]} == {"scatter"}
    go.Figure(losses)
    day = data["rules"][0]["days"][0]["chart"]["data"]
    assert {trace["line"]["shape"] for trace in day} == {"hv"}


def test_a_long_heatmap_is_averaged_and_says_so(written, monkeypatch):
    monkeypatch.setattr(contents, "_MOST_CELLS", 20)
    n, results = case("carriers")
    power = data_of(written(n, results["ELMP"]))["markets"][0]
    assert power["prices"]["data"][0]["z"] == [[20, 32.5]] * 7
    assert "Each column is the mean of 2 snapshots." in power["note"]
    title = power["prices"]["layout"]["coloraxis"]["colorbar"]["title"]["text"]
    assert title.endswith("clipped: peaks at 45")


def test_the_page_names_the_model_that_was_priced(written):
    n, results = case("one_bus")
    assert "<code>live</code>" in element(written(n, results), "source")
    page = written(n, [results["IP"], replace(results["ELMP"], source="saved")])
    assert "<code>saved</code>): ELMP." in element(page, "source")
    assert element(page, "script").count("model=model") == 1


def test_the_script_in_the_page_writes_the_same_page(written, tmp_path, monkeypatch):
    n, _ = case("sectors")
    rules = ["join", {"ip": 0.9, "min_mwp": 0.1}]
    options = {"uplift": "lloc", "price_bounds": (None, 30), "settle_by": "owner"}
    page = written(n, rules, currency="€", **options)
    monkeypatch.chdir(tmp_path)
    exec(html.unescape(element(page, "script")), {"n": n})
    is_same = (tmp_path / "report.html").read_text("utf-8") == page
    assert is_same  # A diff of the whole page would take minutes.
    assert f"pypsa-nonconvex-pricing {ncp.__version__}" in element(page, "versions")
    assert "uplift" not in n.generators


@pytest.mark.thorough
def test_zones_get_a_section_that_the_script_repeats(written, tmp_path, monkeypatch):
    n, zonal = zonal_case()
    page = written(n, zonal.nodal, zones="country", uplift="lloc")
    assert "Consumers pay the same under both." in page
    assert (
        re.findall("<td>(.*)</td>", element(page, "designs"))[-2:] == ["1,824.00"] * 2
    )
    charts = data_of(page)["charts"]
    assert [trace.x for trace in go.Figure(charts["zones"]).data] == [(1, 50), (1,)]
    assert charts["redispatch"]["data"][1]["x"] == [36, 0]
    monkeypatch.chdir(tmp_path)
    script = html.unescape(element(page, "script"))
    assert "ncp.zonal(n, 'country', 'ip', capacity_factor=1.0, uplift='lloc')" in script
    exec(script, {"n": n})
    assert data_of((tmp_path / "report.html").read_text("utf-8"))["charts"] == charts


@pytest.mark.thorough
def test_a_files_model_is_built_once_for_all_calls(written, tmp_path, monkeypatch):
    case("one_bus")[0].export_to_netcdf(tmp_path / "n.nc")
    n, built = pypsa.Network(tmp_path / "n.nc"), []
    create = type(n.optimize).create_model

    def counted(*args, **kwargs):
        built.append(1)
        return create(*args, **kwargs)

    monkeypatch.setattr(type(n.optimize), "create_model", counted)
    n.pricing.compare(["ip"])
    n.pricing.plot.pareto("ip", max_points=3)
    page = written(n, {"A": "aic", "B": "elmp"})
    assert len(built) == 1
    assert "<code>rebuilt</code>" in element(page, "source")
    assert "Average incremental cost" in page


def test_mean_prices_keep_carriers_apart(written):
    n, results = case("carriers")
    budget = element(written(n, results["IP"]), "budget")
    assert re.findall(r"Mean price paid(.*)</th>\s*<td>(.*)</td>", budget) == [
        (", AC (currency/MWh)", "20.00"),
        (", heat (currency/MWh)", "5.00"),
        (", co2 (currency/t)", "80.00"),
    ]


def test_a_result_of_the_first_release_is_reported(written):
    n, results = case("one_bus")
    new = results["IP"]
    later = ("sunk_capital", "strict", "relax")
    old = replace(
        new,
        options={k: v for k, v in new.options.items() if k not in later},
        settlement=new.settlement.drop(columns="sunk_cost"),
        _consumption=None,
    )
    assert element(written(n, [old, new]), "script").count("sunk_capital=False") == 1


def test_licence_credentials_stay_out(written):
    n, results = case("one_bus")
    given = {"solver_options": {"WLSSecret": "not-for-readers", "Threads": 1}}
    recorded = Options(**given).record()
    page = written(n, replace(results["IP"], options=results["IP"].options | recorded))
    assert page.count("not-for-readers") == 0
    assert "solver_options={'Threads': 1}" in html.unescape(element(page, "script"))


def test_a_failed_call_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    n, results = case("one_bus")
    path = tmp_path / "r.html"
    path.write_text("old")
    with pytest.raises(ncp.PricingError, match="Unknown rule"):
        ncp.report(n, path, "best")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ncp.PricingError, match="No space left"):
        ncp.report(n, path, results)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["grid.nc", "grid.html"])
def test_a_network_is_never_overwritten(name, tmp_path):
    n, results = case("one_bus")
    path = tmp_path / name
    path.write_bytes(content := b"\x89HDF\r\n\x1a\n" + bytes(64))
    with pytest.raises(ncp.PricingError, match=name):
        ncp.report(n, path, results)
    assert path.read_bytes() == content


def test_a_bad_path_is_refused_before_pricing(tmp_path):
    unsolved = ncp.examples.paper_example_1()
    with pytest.raises(ncp.PricingError, match="there is no folder"):
        ncp.report(unsolved, tmp_path / "missing" / "r.html")


@pytest.mark.thorough
def test_visuals_load_only_when_the_command_needs_them(tmp_path):
    script = """
import sys
import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing.cli import main

assert {"plot", "report"} <= set(dir(ncp)) and not hasattr(ncp, "plots")
assert "pypsa_nonconvex_pricing.visuals" not in sys.modules
sys.exit(main("report --example paper_example_3 --rule ip -o r.html -q".split()))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    data = data_of((tmp_path / "r.html").read_text("utf-8"))
    assert [line["y"][0] for line in data["markets"][0]["prices"]["data"]] == [10, 50]
