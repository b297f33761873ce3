import csv
import io
import json
import logging
import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pypsa
import pytest

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing import cli
from pypsa_nonconvex_pricing.cli.flags import as_flags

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
        status = cli.main(line.split())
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


@pytest.mark.thorough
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


@pytest.mark.thorough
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
        ("price unsolved.nc --prices solved.nc", 1, "which holds a network"),
        ("report unsolved.nc -o solved.nc", 1, "which holds a network"),
        ("price unsolved.nc --settlement new.json", 1, "as '.json'"),
        ("zonal unsolved.nc", 2, "--zones"),
        ("zonal unsolved.nc --zones contry", 2, "'contry'"),
        ("zonal unsolved.nc --zones missing.csv", 1, "missing.csv"),
        ("zonal unsolved.nc --zones carrier --capacity a b lots", 2, "'lots'"),
        ("report unsolved.nc -o r.html --capacity-factor 0.5", 2, "need --zones"),
        ("price unsolved.nc --relax a", 2, "elmp"),
        ("evaluate unsolved.nc missing.csv", 1, "missing.csv"),
        ("evaluate unsolved.nc solved.nc", 1, "not a text file"),
    ],
)
def test_a_mistake_is_one_line_before_any_solve(run, line, status, message):
    seen, out, err = run(line)
    assert (seen, out) == (status, "")
    assert len(err.splitlines()) == 1
    assert message in err


@pytest.mark.thorough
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


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--relax fast", {"relax": "fast"}),
        ('--relax a,b --relax "c,d"', {"relax": ["a", "b", "c,d"]}),
        ("--strict --no-sunk-capital", {"strict": True, "sunk_capital": False}),
        ("--pypsa-version v0.35.1", {"pypsa_version": "0.35.1"}),
        ("--model unsolved.nc", {"model": "unsolved.nc"}),
    ],
)
def test_each_declared_option_has_its_flag(run, monkeypatch, flags, keywords):
    calls = []
    monkeypatch.setattr(ncp, "report", lambda *_, **given: calls.append(given), False)
    assert run(f"report solved.nc -o r.html {flags}")[0] == 0
    assert calls == [{"currency": "currency", "solver_name": "highs", **keywords}]


def test_messages_name_flags_and_not_keywords():
    for message, reworded in {
        "Pass horizon=24, or model=.": "Pass --horizon 24, or --model.",
        "Use solver_name='highs' with strict=True": "Use --solver highs with --strict",
        "The model has no 'settle_by'": "The model has no 'settle_by'",
        "sunk_capital=False, not gloc=True": "--no-sunk-capital, not gloc=True",
        "Pass model=n.model": "Pass model=n.model",
    }.items():
        assert as_flags(message) == reworded


@pytest.mark.thorough
def test_the_last_rule_wins_and_a_saved_workbook_can_be_evaluated(run):
    status, out, err = run(
        "price solved.nc --rule ip --rule min_mwp --prices p.xlsx --settlement s.tsv "
        "--format json -q"
    )
    result = strict_json(out)
    assert (status, result["rule"], result["source"]) == (0, "min_mwp", "rebuilt")
    assert [load["payment"] for load in result["loads"]] == pytest.approx([600])
    assert "warning: --rule is given more than once" in err
    assert pd.read_excel("p.xlsx")["007"].tolist() == pytest.approx([12])
    assert pd.read_csv("s.tsv", sep="\t")["revenue"].tolist() == pytest.approx([600])
    _, out, _ = run("evaluate solved.nc p.xlsx --format json")
    assert strict_json(out)["totals"]["mwp"] == pytest.approx(0, abs=1e-6)


@pytest.mark.thorough
def test_zonal_reads_a_typed_mapping(run, tmp_path):
    # With 1 MW to trade, the buyer's bus takes 1 MW and not 2, at its bid of 50.
    # Redispatch serves the other, for 10 less 50.
    (tmp_path / "z.csv").write_text("Zone;Bus\nsüd;2\nnord;1\n", "utf-16")
    status, out, _ = run(
        "zonal --example paper_example_3 --zones z.csv --capacity nord süd 1 "
        "--redispatch r.csv --format json"
    )
    result = strict_json(out)
    prices = zip(result["prices"]["zones"], *result["prices"]["values"], strict=True)
    assert (status, dict(prices)) == (0, pytest.approx({"nord": 10, "süd": 50}))
    assert [row["design"] for row in result["summary"]] == ["zonal", "nodal"]
    assert result["redispatch_cost"] == pytest.approx(-40)
    assert pd.read_csv("r.csv")["s1"].tolist() == pytest.approx([1])


@pytest.mark.parametrize(
    "flags",
    [
        "--solver-option WLSSecret=hush-hush",
        "--solver-option=WLSSecret:hush-hush",
        "--solver-option CloudSecretKey hush-hush",
        "--solver-optoin WLSSecret=hush-hush",
    ],
)
def test_a_secret_is_never_printed(run, monkeypatch, flags):
    def chatty(n, solver_options, **_):
        logging.getLogger("linopy").info("Options: %s", solver_options)
        sys.stdout.write(f"Set {solver_options}")
        raise RuntimeError(f"Cannot use {solver_options}")

    monkeypatch.setattr(pypsa.Network, "is_solved", False)
    monkeypatch.setattr("pypsa_nonconvex_pricing.cli.commands.solve", chatty)
    status, out, err = run(f"price unsolved.nc -v {flags}")
    assert status
    assert "hush" not in out + err


def test_a_library_that_raises_its_own_level_stays_quiet(run, monkeypatch):
    def report(*_, **__):
        logging.getLogger("distributed").setLevel(logging.INFO)
        logging.getLogger("distributed.nanny").info("Starting")

    monkeypatch.setattr(ncp, "report", report, False)
    assert run("report solved.nc -o r.html") == (0, "", "Wrote r.html\n")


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
    for command in ("price", "compare", "evaluate", "pareto", "zonal", "report"):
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


def test_ctrl_c_leaves_a_calling_program_alive(run, monkeypatch):
    monkeypatch.setattr(
        ncp, "price", lambda *_, **__: signal.raise_signal(signal.SIGINT)
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("price solved.nc") == (130, "", "pypsa-pricing: interrupted.\n")
    finally:
        signal.signal(signal.SIGINT, before)
