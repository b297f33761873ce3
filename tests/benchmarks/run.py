"""One case in one process: its solved network, and the timings that rows share."""

import math
from argparse import Namespace
from functools import cached_property

import pypsa

import pypsa_nonconvex_pricing as ncp
from tests.benchmarks import baselines
from tests.benchmarks.allocation import allocate
from tests.benchmarks.cases import Case
from tests.benchmarks.timing import Timing, timed


class Run:
    """Solves and prices on demand, so a choice of rows pays only for what it needs."""

    def __init__(self, case: Case, options: Namespace) -> None:
        self.case = case
        self.options = options
        self._prices: dict[tuple[str, bool], Timing] = {}

    @cached_property
    def network(self) -> pypsa.Network:
        """The network just solved, with its model."""
        if self.case.heuristic:
            return self.allocated(self.case.build())
        _, n = self._solved_milp
        if n.objective is None or not math.isfinite(n.objective):
            raise RuntimeError("the MILP found nothing; raise --milp-cut-off")
        return n

    @cached_property
    def milp(self) -> Timing:
        """The time of `n.optimize()`."""
        # A heuristic case needs only the time, and must not hold a second model.
        timing, _ = self._solve_milp() if self.case.heuristic else self._solved_milp
        return timing

    def allocated(self, n: pypsa.Network) -> pypsa.Network:
        """Give `n` a heuristic allocation."""
        timed("heuristic allocation", lambda: allocate(n, self.options.cache))
        return n

    def price(self, rule: str, gloc: bool = False) -> Timing:
        """Time a whole call, with tie-break, settlement and write-back."""
        if (rule, gloc) not in self._prices:
            n = self.network
            label = f"{rule} with GLOC" if gloc else rule
            timing, _ = timed(
                label, lambda: ncp.price(n, rule, gloc=gloc, progress=False)
            )
            self._prices[rule, gloc] = timing
        return self._prices[rule, gloc]

    @cached_property
    def _solved_milp(self) -> tuple[Timing, pypsa.Network]:
        return self._solve_milp()

    def _solve_milp(self) -> tuple[Timing, pypsa.Network]:
        n = self.case.build()
        return baselines.milp(n, self.options.mip_gap, self.options.milp_cut_off), n
