"""Put one question to a network's markets: the whole of it, or each window."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.api.arguments import select
from pypsa_nonconvex_pricing.api.one_market import Pricer
from pypsa_nonconvex_pricing.api.parallel import run_in_order
from pypsa_nonconvex_pricing.errors import OptionError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.options import Options
from pypsa_nonconvex_pricing.read import checks
from pypsa_nonconvex_pricing.read.rebuild import Recipe
from pypsa_nonconvex_pricing.read.routes import read
from pypsa_nonconvex_pricing.read.windows import (
    Window,
    cost_by_snapshot,
    read_window,
    refuse_wrong_costs,
    windows,
)
from pypsa_nonconvex_pricing.solve import progress

T = TypeVar("T")
Question = Callable[[Pricer], T]


def ask(
    n: pypsa.Network, options: Options, question_for: Callable[[pd.Index], Question[T]]
) -> list[T]:
    """The answers, one per market. `question_for` is given that market's snapshots."""
    checks.refuse_unless_solved(n)
    chosen = _chosen_snapshots(n, options)
    snapshots = n.snapshots if chosen is None else chosen
    at_once = min(options.horizon or len(snapshots), len(snapshots))
    checks.refuse_if_too_large(n, at_once, options.max_variables)
    checks.refuse_nan_inputs(n)
    if options.horizon is None:
        progress.note("reading the model")
        labelled = read(
            n, chosen, Recipe.of(options), options.settle_by, options.solver_name
        )
        return [question_for(labelled.snapshots)(Pricer(labelled, options))]

    count = math.ceil(len(snapshots) / options.horizon)
    limit = options.time_limit and options.time_limit / count
    own = options.replace(client=None, snapshots=None)

    def tasks(horizon: int) -> Iterator[Callable[[], tuple[T, Floats]]]:
        for window in windows(n, snapshots, horizon, Recipe.of(options)):
            shared = own.replace(time_limit=limit)
            yield partial(_answer, window, shared, question_for(window.snapshots))

    answers = []
    for answer in run_in_order(
        tasks(options.horizon), count, options.workers, options.client
    ):
        answers.append(answer)
        progress.note(f"window {len(answers)} of {count}")
    if chosen is None:
        refuse_wrong_costs(n, np.concatenate([costs for _, costs in answers]))
    return [answer for answer, _ in answers]


def _answer(
    window: Window, options: Options, question: Question[T]
) -> tuple[T, Floats]:
    labelled = read_window(window, options.settle_by, options.solver_name)
    return question(Pricer(labelled, options)), cost_by_snapshot(labelled)


def _chosen_snapshots(n: pypsa.Network, options: Options) -> pd.Index | None:
    if options.snapshots is None:
        return None
    chosen = select("snapshots", options.snapshots, n.snapshots)
    if options.horizon and (np.diff(n.snapshots.get_indexer(chosen)) != 1).any():
        raise OptionError(
            "With horizon=, the snapshots must follow one another without gaps."
        )
    return chosen
