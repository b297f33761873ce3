"""The commands, flags and printed forms that the manual of 0.1.0 shows."""

import json
import shutil
from pathlib import Path

import pytest

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing.cli import main

EVERYWHERE = {
    "--settle-by owner": {"settle_by": "owner"},
    "--horizon 3 --workers 2": {"horizon": 3, "workers": 2},
    "--transmission-losses 2": {"transmission_losses": 2},
    "--solver HiGHS --solver-name highs": {"solver_name": "highs"},
    "--solver-option presolve=off": {"solver_options": {"presolve": "off"}},
    "--max-variables 1e6": {"max_variables": 1_000_000},
    "--progress --no-progress -q --quiet -v --verbose": {"progress": False},
}
SETTLING = {"--uplift LLOC --no-gloc": {"uplift": "lloc", "gloc": False}}
CHOOSING = {
    "--price-floor -5 --price-cap 99.5": {"price_bounds": (-5, 99.5)},
    "--no-tie-break": {"tie_break": False},
}
HULL = {"--online-only --time-limit 9": {"online_only": True, "time_limit": 9}}
ALL = SETTLING | CHOOSING | HULL
COMMANDS = {
    "price priced.nc --rule ch --output out.nc": ALL,
    "compare priced.nc --rule ip,ch --rules ip=0.9,min_mwp=0.1": ALL,
    "report priced.nc --output r.html --rule ch --currency EUR": ALL,
    "evaluate priced.nc prices.csv --decimal . --date-order ymd": SETTLING,
    "pareto priced.nc --max-points 5": CHOOSING,
}


@pytest.fixture(autouse=True)
def beside_the_files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "0.1.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("line", COMMANDS)
def test_each_flag_reaches_its_keyword(line, monkeypatch):
    given = {}

    def note(*_, **keywords):
        given.update(keywords)
        raise ncp.PricingError("Far enough.")

    monkeypatch.setattr(ncp, line.split()[0], note)
    flags = EVERYWHERE | COMMANDS[line]
    assert main(" ".join([line, *flags]).split()) == 1
    for keywords in flags.values():
        assert given.items() >= keywords.items()


def test_the_printed_and_saved_forms(capfd):
    def printed(line):
        assert main([*line.split(), "-q"]) == 0
        return capfd.readouterr().out

    saving = "price priced.nc --prices p.csv --settlement s.csv"
    result = json.loads(printed(f"{saving} --format json"))
    keys = [
        "rule",
        "objective",
        "gap",
        "totals",
        "budget",
        "warnings",
        "prices",
        "settlement",
    ]
    assert list(result)[: len(keys)] == keys
    assert list(result["prices"])[:3] == ["snapshots", "buses", "values"]
    for new, old in (("p.csv", "prices.csv"), ("s.csv", "settlement.csv")):
        heads = [Path(name).read_bytes().splitlines()[0] for name in (new, old)]
        assert heads[0].startswith(heads[1])
    table = printed("compare --example paper_example_2 --rule ip --format csv")
    assert table.startswith("rule,gloc,mwp,lloc,uplift,objective,gap")
