"""The speed targets. Each function measures both sides of one, and yields figures."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import pypsa_nonconvex_pricing as ncp
from tests.benchmarks import baselines
from tests.benchmarks.run import Run
from tests.benchmarks.table import Figure
from tests.benchmarks.timing import Timing, timed, working_memory

RULES = ("ip", "elmp", "min_mwp", "join")
SLOW_MILP = 30  # seconds; beside a quicker MILP, no target applies

IMPORT = """
import time
start = time.perf_counter()
import pypsa
print(time.perf_counter() - start)
import pypsa_nonconvex_pricing
print(time.perf_counter() - start)
"""


def ip(run: Run) -> Iterator[Figure]:
    ours = run.price("ip")
    baseline = baselines.fixed_statuses(
        run.case.build(), run.network, run.options.cut_off
    )
    yield Figure.of("`ip` / fixed statuses through PyPSA", ours, baseline, 1 / 3)


def elmp(run: Run) -> Iterator[Figure]:
    ours = run.price("elmp")
    n = run.case.build()
    baseline = baselines.linearized(n, run.options.cut_off)
    what = "`elmp` / PyPSA's linearized commitment"
    # PyPSA leaves the segment selectors of piecewise offers binary.
    if len(n.model.binaries):
        what += " (still a MILP)"
    yield Figure.of(what, ours, baseline, 1 / 2)


def mwp(run: Run) -> Iterator[Figure]:
    for rule in ("min_mwp", "join"):
        yield _beside_milp(run, f"`{rule}`", run.price(rule), 0.03)


def gloc(run: Run) -> Iterator[Figure]:
    for rule in RULES:
        without, full = run.price(rule), run.price(rule, gloc=True)
        extra = Timing(max(full.seconds - without.seconds, 0), full.peak)
        yield _beside_milp(run, f"GLOC on top of `{rule}`", extra, 0.05)


def ch(run: Run) -> Iterator[Figure]:
    yield _beside_milp(run, "`ch`", run.price("ch"), 0.25)


def size(run: Run) -> Iterator[Figure]:
    ours = {rule: run.price(rule) for rule in RULES}
    baseline = baselines.cold_simplex(run.case.build(), run.options.cut_off)
    for rule, timing in ours.items():
        yield Figure.of(f"`{rule}` / cold simplex", timing, baseline, 0.1, 4 * 2**30)


def compare(run: Run) -> Iterator[Figure]:
    n = run.network
    ours, _ = timed("compare", lambda: ncp.compare(n, rules=list(RULES), gloc=False))
    # Like `compare`, the single calls write nothing.
    price = partial(ncp.price, n, gloc=False, write=False)
    baseline, _ = timed("one by one", lambda: [price(rule) for rule in RULES])
    yield Figure.of("`compare` / its rules one by one", ours, baseline, 1 / 1.5)


def frontier(run: Run) -> Iterator[Figure]:
    n = run.network
    ours, points = timed("frontier", lambda: ncp.pareto(n, max_points=30))
    seconds, done = 0.0, 0
    for weights in points[["ch", "min_mwp", "ip"]].to_dict("records"):
        blend = {rule: weight for rule, weight in weights.items() if weight > 0}
        # With GLOC, since the frontier reports it too.
        timing, _ = timed("cold blend", partial(ncp.price, n, blend, write=False))
        seconds, done = seconds + timing.seconds, done + 1
        if seconds > run.options.cut_off:
            break
    baseline = Timing(seconds, 0, cut_off=done < len(points))
    what = f"frontier of {len(points)} points / as many cold blends"
    yield Figure.of(what, ours, baseline, 1 / 4)


def horizon(run: Run) -> Iterator[Figure]:
    def measure(days: int) -> tuple[Timing, int]:
        n = run.allocated(run.case.build(days))
        price = partial(ncp.price, n, "join", horizon=24, gloc=False, workers=1)
        # Tracing slows the call down, so memory has a call of its own.
        return timed(f"{days} days", price)[0], working_memory(price)

    days = run.options.days
    (few, few_bytes), (many, many_bytes) = measure(days), measure(10 * days)
    what = f"`horizon=24`, {10 * days} days / {days}"
    yield Figure.of(f"{what}: time", many, few, 11)
    yield Figure(
        f"{what}: working memory", many_bytes / 2**20, few_bytes / 2**20, 1.3, "MiB"
    )


def import_(run: Run) -> Iterator[Figure]:
    # Both times come from one interpreter, so that its noise cancels.
    command = [sys.executable, "-c", IMPORT]
    trials = [[*map(float, subprocess.check_output(command).split())] for _ in range(5)]
    alone, both = map(statistics.median, zip(*trials, strict=True))
    yield Figure("importing the package / importing pypsa", both, alone, 1.1)


def _beside_milp(run: Run, what: str, ours: Timing, share: float) -> Figure:
    slow = run.milp.seconds > SLOW_MILP
    return Figure.of(f"{what} / MILP", ours, run.milp, share if slow else None)


ROWS = {
    "ip": ip,
    "elmp": elmp,
    "mwp": mwp,
    "gloc": gloc,
    "ch": ch,
    "size": size,
    "compare": compare,
    "frontier": frontier,
    "horizon": horizon,
    "import": import_,
}
