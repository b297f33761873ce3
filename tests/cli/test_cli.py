import csv
import io
import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pypsa
import pytest

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing import cli

# One hour, 50 MW of load, and one unit at 10 per MWh that costs 100 to start.
# IP pays 10 and leaves a loss of 100. Covering it takes 10 + 100 / 50 = 12.
UNIT = "=coal"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    home = tmp_path_factory.mktemp("networks")
    n = pypsa.Network()
    n.set_snapshots(pd.to_datetime(["2024-02-01"]))
    n.add("Bus", "007")
    n.add("Load", "town", bus="007", p_set=50)
    n.add(
        "Generator",
        UNIT,
        bus="007",
        p_nom=100,
        marginal_cost=10,
        committable=True,
        start_up_cost=100,
        up_time_before=0,
    )
    n.export_to_netcdf(home / "unsolved.nc")
    n.optimize()
    n.export_to_netcdf(home / "solved.nc")
    return home


@pytest.fixture
def run(files, tmp_path, monkeypatch, capfd):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line):
        capfd.readouterr()
        # A bar would show on a machine that is slow enough.
        hidden = ["--no-progress"] if ".nc" in line else []
        status = cli.main([*line.split(), *hidden])
        return status, *capfd.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_price_solves_first_and_keeps_stdout_clean(run, tmp_path):
    status, out, err = run(
        "price unsolved.nc --rule IP -o unsolved.nc --format json --no-gloc "
        "--prices p.csv --settlement s.csv"
    )
    assert status == 0
    assert err.splitlines() == [
        "The network is unsolved. Solving it with highs.",
        *(f"Wrote {name}" for name in ("unsolved.nc", "p.csv", "s.csv")),
    ]
    result = strict_json(out)
    assert result["prices"]["values"] == [[pytest.approx(10)]]
    assert result["totals"]["mwp"] == pytest.approx(100)
    assert result["totals"]["gloc"] is None
    assert result["settlement"][0]["name"] == UNIT

    saved = pypsa.Network("unsolved.nc")
    assert saved.generators.at[UNIT, "uplift"] == pytest.approx(100)
    assert pd.read_csv("p.csv")["007"].tolist() == pytest.approx([10])
    assert pd.read_csv("s.csv")["name"].tolist() == [f"'{UNIT}"]


def test_a_priced_folder_can_be_priced_again(run):
    assert run("price solved.nc --rule ip -o out")[0] == 0
    status, out, _ = run("price out --rule min-mwp --format csv")
    assert status == 0
    (row,) = csv.DictReader(io.StringIO(out))
    assert float(row["007"]) == pytest.approx(12)


def test_compare_prints_every_loss(run):
    status, out, err = run("compare solved.nc")
    assert (status, err) == (0, "")
    header, *lines = (line.split() for line in out.splitlines())
    rows = {name: cells[:3] for name, *cells in lines}
    assert header[:4] == ["rule", "GLOC", "MWP", "LLOC"]
    assert list(rows) == ["ip", "elmp", "min_mwp", "join"]
    assert rows["ip"] == ["100.00", "100.00", "0.00"]
    assert rows["elmp"] == ["50.00", "50.00", "50.00"]


def test_evaluate_reads_a_spreadsheets_file_or_one_number(run, tmp_path):
    (tmp_path / "p.csv").write_text("Preise\nZeit;7\n01.02.2024;10,5\n", "utf-16")
    _, out, _ = run("evaluate solved.nc --format csv p.csv")
    assert pd.read_csv(io.StringIO(out))["mwp"].sum() == pytest.approx(75)
    _, out, _ = run("evaluate solved.nc -2 --format json")
    assert strict_json(out)["totals"]["mwp"] == pytest.approx(700)


def test_pareto_reaches_both_ends(run):
    status, out, err = run("pareto solved.nc --max-points 6 --format json")
    assert (status, err) == (0, "")
    for loss in ("mwp", "lloc"):
        assert min(row[loss] for row in strict_json(out)) == pytest.approx(0, abs=1e-6)


def test_flags_become_keywords(run, monkeypatch):
    calls = []
    monkeypatch.setattr(ncp, "report", lambda n, *a, **k: calls.append((a, k)), False)
    status, out, err = run(
        "report solved.nc -o r.html --rule ip,ch --rule ip=0.9,min_mwp=0.1 -q "
        "--uplift LLOC --no-tie-break --no-gloc --online-only --price-floor -500 "
        "--time-limit 9 --settle-by owner --horizon 24 --workers 2 "
        "--transmission-losses 3 --max-variables 1e6 --currency EUR "
        "--solver-option threads=1 --solver-option presolve=off"
    )
    assert (status, out, err) == (0, "", "")
    assert calls == [
        (
            ("r.html", ["ip", "ch", {"ip": 0.9, "min_mwp": 0.1}]),
            {
                "currency": "EUR",
                "uplift": "lloc",
                "tie_break": False,
                "gloc": False,
                "online_only": True,
                "price_bounds": (-500, None),
                "time_limit": 9,
                "settle_by": "owner",
                "horizon": 24,
                "workers": 2,
                "transmission_losses": 3,
                "max_variables": 1_000_000,
                "solver_name": "highs",
                "solver_options": {"threads": 1, "presolve": "off"},
                "progress": False,
            },
        )
    ]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("prise unsolved.nc", 2, "'prise'"),
        ("price", 2, "--example"),
        ("price unsolved.nc --example paper_example_1", 2, "not both"),
        ("price --example nope", 2, "paper_example_1"),
        ("price unsolved.nc --rule jion", 2, "jion"),
        ("compare unsolved.nc --rule ip,jion", 2, "jion"),
        ("price unsolved.nc --rule ip=0,9", 2, "decimal point"),
        ("price unsolved.nc --rule ip=-1", 2, "weight"),
        ("price unsolved.nc --solver hihgs", 2, "hihgs"),
        ("price unsolved.nc --horizon 0", 2, "--horizon"),
        ("price unsolved.nc --price-floor 2 --price-cap 1", 2, "above"),
        ("price unsolved.nc --online-only", 2, "--online-only applies to"),
        ("price unsolved.nc --uplift gloc --no-gloc", 2, "--no-gloc"),
        ("price unsolved.nc --settle-by ownr", 2, "'ownr'"),
        ("price unsolved.nc --max-variables 1", 1, "raise --max-variables"),
        ("price missing.nc", 1, "does not exist"),
        ("price unsolved.nc -o nowhere/out.nc", 1, "no folder"),
        ("price unsolved.nc -o out.txt", 1, "'.txt'"),
        ("price unsolved.nc --prices a.csv --settlement ./a.csv", 1, "twice"),
        ("price unsolved.nc -o . --prices buses.csv", 1, "part of the network"),
        ("report unsolved.nc -o unsolved.nc", 1, "twice"),
        ("evaluate unsolved.nc missing.csv", 1, "missing.csv"),
        ("evaluate unsolved.nc solved.nc", 1, "not a text file"),
    ],
)
def test_a_mistake_is_one_line_before_any_solve(run, line, status, message):
    seen, out, err = run(line)
    assert (seen, out) == (status, "")
    assert len(err.splitlines()) == 1
    assert message in err


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("p_set", 500.0, "infeasible"), ("bus", "nowhere", "PyPSA cannot solve")],
)
def test_an_unsolvable_network_is_one_line(run, column, value, message):
    n = pypsa.Network("unsolved.nc")
    n.loads[column] = value
    n.export_to_netcdf("short.nc")
    status, out, err = run("price short.nc -q")
    assert (status, out, len(err.splitlines())) == (1, "", 1)
    assert message in err


def test_an_example_stands_in_for_the_file(run):
    status, out, _ = run("price --example paper-example-2 --format csv -q")
    assert status == 0
    prices = pd.read_csv(io.StringIO(out), index_col=0)
    assert prices.to_numpy().tolist() == [pytest.approx([13.5, 13.5])]


def test_ctrl_c_while_saving_keeps_every_output(run, tmp_path, monkeypatch):
    def interrupted(n, path):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(pypsa.Network, "export_to_netcdf", interrupted)
    (tmp_path / "p.csv").write_text("old")
    before = contents(tmp_path)
    outcome = run("price solved.nc -o solved.nc --prices p.csv")
    assert outcome == (130, "", "pypsa-pricing: interrupted.\n")
    assert contents(tmp_path) == before


def test_help_and_version(run):
    assert run("--version") == (0, f"pypsa-pricing {ncp.__version__}\n", "")
    for command in ("price", "compare", "evaluate", "pareto", "report"):
        assert command in run("--help")[1]
        assert "paper_example_1" in run(f"{command} --help")[1]


@pytest.mark.skipif(os.name != "posix", reason="POSIX pipes")
@pytest.mark.thorough
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "pypsa_nonconvex_pricing", "--help"],
        env=os.environ | {"PYTHONUNBUFFERED": ""},
        stdout=writer,
        stderr=subprocess.PIPE,
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
