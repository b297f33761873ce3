"""Windows on dask give the serial results."""

import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing.api.parallel import _local_client
from tests.support.checks import assert_same_result, money, refused
from tests.support.markets import fresh, through_file, two_days_solved

SCRIPT = """
import sys
import pypsa
import pypsa_nonconvex_pricing as ncp

print("started")
result = ncp.price(pypsa.Network(sys.argv[1]), "join", horizon=2, workers=2)
result.prices.to_pickle(sys.argv[2])
print(__file__)
"""


@cache
def serial():
    return ncp.price(two_days_solved(), "join", horizon=2, workers=1, write=False)


@pytest.fixture(scope="module")
def client():
    with _local_client(1) as client:
        yield client


def test_a_worker_that_dies_in_mid_run_changes_nothing(client, tmp_path):
    first_snapshot, death = two_days_solved().snapshots[0], tmp_path / "death"
    ours = os.getpid()

    def die_once(n, snapshots):
        if (
            os.getpid() != ours
            and snapshots[0] != first_snapshot
            and not death.exists()
        ):
            death.touch()
            os._exit(1)

    n = fresh(two_days_solved())
    result = ncp.price(
        n, "join", horizon=2, client=client, extra_functionality=die_once
    )
    assert death.exists()
    assert_same_result(result, serial())
    assert n.buses_t.marginal_price.equals(result.prices)


@pytest.mark.thorough
def test_a_refusal_on_a_worker_reaches_the_caller(client, tmp_path):
    n = through_file(two_days_solved(), tmp_path)
    n.loads_t.p_set.iloc[0] += 5
    with refused(n, "does not belong to the model"):
        ncp.price(n, horizon=2, client=client)


def test_a_task_does_not_grow_with_the_year(tmp_path):
    class Sent(Exception):
        pass

    def size_of_first_task(n):
        def submit(task, **_):
            raise Sent(len(pickle.dumps(task)))

        with pytest.raises(Sent) as sent:
            prices = pd.DataFrame(10.0, n.snapshots, ["town"])
            ncp.evaluate(n, prices, horizon=2, client=SimpleNamespace(submit=submit))
        return sent.value.args[0]

    n = through_file(two_days_solved(), tmp_path)
    short = size_of_first_task(n)
    n.set_snapshots(pd.date_range(n.snapshots[0], periods=50_000, freq="12h"))
    n.loads_t.p_set = n.loads_t.p_set.ffill()
    assert size_of_first_task(n) < 1.05 * short


@pytest.mark.thorough
def test_a_script_needs_no_main_guard(tmp_path):
    script, prices = tmp_path / "study.py", tmp_path / "prices.pickle"
    script.write_text(SCRIPT)
    two_days_solved().export_to_netcdf(tmp_path / "network.nc")
    done = subprocess.run(
        [sys.executable, script, tmp_path / "network.nc", prices],
        capture_output=True,
        text=True,
        cwd=Path(ncp.__file__).parents[1],
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["started", str(script)]
    assert "Traceback" not in done.stderr
    assert list(pd.read_pickle(prices)["town"]) == money(list(serial().prices["town"]))
