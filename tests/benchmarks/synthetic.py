"""Seeded markets of any size. The grid is pglib-opf's; the units are made up."""

import numpy as np
import pandas as pd
import pypsa

from tests.benchmarks.commitment import SHEDDING, SHEDDING_COST, priority_list
from tests.benchmarks.grid import flows, read_grid

# fmt: off
# The share of the units, MW, minimum and hourly ramp per unit, cost per MWh, cost per
# MW of a start, and minimum hours on and off.
TECHNOLOGIES = pd.DataFrame(
    [
        [0.02, 900, 0.5, 0.6,    9,   150, 24],
        [0.14, 300, 0.4, 0.6,    30,  70,  8],
        [0.20, 200, 0.4, 0.8,    48,  45,  4],
        [0.34, 50,  0.3, np.nan, 80,  20,  1],
        [0.30, 40,  0.2, np.nan, 20,  3,   1],
    ],
    index=["nuclear", "coal", "combined cycle", "turbine", "hydro"],
    columns=["share", "p_nom", "p_min_pu", "ramp", "cost", "start", "min_time"],
)
# fmt: on


def paper_size(scale: float = 1) -> pypsa.Network:
    """Build a day with the paper's 4,538 units on 2,000 buses, or a share of both.

    The grid is that of Birchfield, Xu, Gegner, Shetye and Overbye (2017).
    """
    grid = read_grid("case2000_goc", scale)
    return market(f"paper-{scale:g}", *grid, units=round(4538 * scale), days=1)


def many_days(days: int) -> pypsa.Network:
    """Build a small market, with the same units whatever the number of days."""
    return market(f"days-{days}", *read_grid("case30_ieee"), units=60, days=days)


def market(
    name: str, buses: pd.DataFrame, lines: pd.DataFrame, units: int, days: int
) -> pypsa.Network:
    """Put committable units, demand and load shedding on a grid, and congest it."""
    rng = np.random.default_rng(0)
    fleet = _fleet(rng, buses, units)
    # Demand and ratings grow with the fleet.
    growth = 0.7 * fleet.p_nom.sum() / buses.demand.sum()
    peak = growth * buses.demand[buses.demand > 0]

    n = pypsa.Network(name=name)
    n.set_snapshots(list(pd.date_range("2025-01-06", periods=24 * days, freq="h")))
    n.add("Carrier", ["AC", SHEDDING, *TECHNOLOGIES.index])
    n.add("Bus", list(buses.index))
    n.add("Line", list(lines.index), **lines.assign(s_nom=growth * lines.s_nom))
    n.add("Generator", list(fleet.index), **fleet)
    n.add(
        "Load",
        "demand " + peak.index,
        bus=peak.index.to_numpy(),
        p_set=_load_shapes(rng, days, len(peak)) * peak.to_numpy(),
    )
    n.add(
        "Generator",
        "shedding " + peak.index,
        bus=peak.index.to_numpy(),
        carrier=SHEDDING,
        p_nom=peak.to_numpy(),
        marginal_cost=SHEDDING_COST,
    )
    _congest(n)
    return n


def _fleet(rng: np.random.Generator, buses: pd.DataFrame, count: int) -> pd.DataFrame:
    """Draw units, half of them at the grid's power stations and half near demand."""
    kind = TECHNOLOGIES.sample(count, replace=True, weights="share", random_state=rng)
    kind = kind.reset_index(names="carrier")
    weight = (buses / buses.sum()).mean(axis="columns")
    p_nom = (kind.p_nom * rng.uniform(0.5, 1.5, count)).round(1)
    cost = (kind.cost * rng.uniform(0.75, 1.25, count)).round(2)
    running = kind.cost <= 30
    ramps = ("up", "down", "start_up", "shut_down")
    fleet = pd.DataFrame(
        {
            "bus": rng.choice(buses.index, count, p=weight),
            "carrier": kind.carrier,
            "committable": True,
            "p_nom": p_nom,
            "p_min_pu": kind.p_min_pu,
            "marginal_cost": cost,
            "stand_by_cost": (p_nom * cost * rng.uniform(0.05, 0.15, count)).round(),
            "start_up_cost": (p_nom * kind.start).round(),
            "min_up_time": kind.min_time,
            "min_down_time": kind.min_time,
            "up_time_before": kind.min_time.where(running, 0),
            "down_time_before": kind.min_time.mask(running, 0),
        }
        | {f"ramp_limit_{ramp}": kind.ramp for ramp in ramps}
    )
    return fleet.rename(index="unit {}".format)


def _load_shapes(rng: np.random.Generator, days: int, loads: int) -> np.ndarray:
    """Draw hourly shares of the peak: low at night, with noise by bus and hour."""
    angle = 2 * np.pi * np.arange(24 * days) / 24
    shape = 0.8 - 0.16 * np.cos(angle - 0.6) - 0.07 * np.cos(2 * angle - 1.6)
    return shape[:, None] * rng.uniform(0.95, 1.05, (24 * days, loads))


def _congest(n: pypsa.Network, share: float = 0.03) -> None:
    """Rate the lines so that the priority list is feasible, but not in merit order.

    Every line can carry the dispatch that loads all committed units alike. The `share`
    of lines that the merit order would load most beyond that get nothing to spare.
    """
    status = priority_list(n)
    units = n.generators.loc[status.columns].sort_values("marginal_cost")
    minimum = status[units.index] * units.p_nom * units.p_min_pu
    room = status[units.index] * units.p_nom - minimum
    rest = n.loads_t.p_set.sum(axis="columns") - minimum.sum(axis="columns")

    alike = room.mul(rest / room.sum(axis="columns"), axis="index")
    cheaper = room.cumsum(axis="columns") - room
    merit = cheaper.rsub(rest, axis="index").clip(0, room)
    needed = 1.02 * flows(n, minimum + alike).abs().max()
    wanted = flows(n, minimum + merit).abs().max()

    rating = np.maximum(n.lines.s_nom, needed)
    tight = (wanted - needed).nlargest(round(share * len(rating))).index
    rating[tight] = needed[tight]
    n.lines["s_nom"] = np.ceil(rating)
