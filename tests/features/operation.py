"""Features of fixed assets. Each function adds a few to the network of `town`."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pypsa

LOAD = (75.0, 115.0, 165.0, 90.0)


def town(
    *features: Callable[[pypsa.Network], None], load: Sequence[float] = LOAD
) -> pypsa.Network:
    """One bus, two committable units, and a dear one that can always fill in."""
    n = pypsa.Network(snapshots=range(len(load)))
    n.add(
        "Carrier",
        ["AC", "coal", "gas", "oil", "wind"],
        co2_emissions=[0, 0.9, 0.4, 0, 0],
    )
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=load)
    n.add(
        "Generator",
        ["coal", "gas", "oil"],
        bus="a",
        carrier=["coal", "gas", "oil"],
        committable=[True, True, False],
        p_nom=[100, 60, 300],
        p_min_pu=[0.4, 0.5, 0],
        marginal_cost=[20, 41, 93],
        start_up_cost=[310, 170, 0],
        stand_by_cost=[55, 120, 0],
        up_time_before=0,
    )
    for add in features:
        add(n)
    return n


def repeated(n: pypsa.Network, values: Sequence[float]) -> np.ndarray:
    return np.resize(np.array(values, dtype=float), len(n.snapshots))


def only_at(n: pypsa.Network, snapshot: int, value: float) -> pd.Series:
    return pd.Series(value, n.snapshots).where(np.arange(len(n.snapshots)) == snapshot)


def weightings(n: pypsa.Network) -> None:
    n.snapshot_weightings["objective"] = repeated(n, [2.0, 0.5, 3.0, 1.5])
    n.snapshot_weightings["stores"] = repeated(n, [1.0, 2.0, 0.5, 1.0])
    n.snapshot_weightings["generators"] = repeated(n, [1.0, 1.0, 2.0, 1.5])


def storage(n: pypsa.Network) -> None:
    n.add(
        "Store",
        "tank",
        bus="a",
        e_nom=8,
        e_initial=3,
        standing_loss=0.02,
        marginal_cost_storage=0.3,
        e_set=only_at(n, 3, 2.0),
        p_set=only_at(n, 0, -1.0),
    )
    n.add(
        "Store", "loop", bus="a", e_nom=4, e_cyclic=True, e_min_pu=0.1, marginal_cost=1
    )
    n.add(
        "StorageUnit",
        "dam",
        bus="a",
        p_nom=10,
        p_min_pu=0,
        inflow=repeated(n, [35, 2, 0, 3]),
        spill_cost=0.5,
        state_of_charge_set=only_at(n, 3, 4.0),
    )
    n.add(
        "StorageUnit",
        "battery",
        bus="a",
        p_nom=6,
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.95,
        cyclic_state_of_charge=True,
        marginal_cost=2,
        p_set=only_at(n, 3, -1.0),
        p_dispatch_set=only_at(n, 1, 0.5),
        p_store_set=only_at(n, 2, 0.0),
    )


def sectors(n: pypsa.Network) -> None:
    n.add(
        "Bus",
        ["fuel", "heat", "H2", "island", "empty"],
        carrier=["methane", "heat", "H2", "AC", "AC"],
    )
    n.add(
        "Load",
        ["homes", "works", "village"],
        bus=["heat", "H2", "island"],
        p_set=[22, 6, 5],
    )
    n.add(
        "Generator",
        ["well", "boiler", "trucks", "diesel"],
        bus=["fuel", "heat", "H2", "island"],
        p_nom=[200, 50, 20, 9],
        marginal_cost=[14, 48, 130, 77],
    )
    n.add("Generator", "retired", bus="a", p_nom=500, committable=True, active=False)
    n.add("Link", "mothballed", bus0="a", bus1="island", p_nom=50, active=False)
    switch = {"committable": True, "p_min_pu": 0.4, "up_time_before": 0}
    n.add(
        "Link",
        "chp",
        bus0="fuel",
        bus1="a",
        bus2="heat",
        efficiency=0.35,
        efficiency2=0.45,
        p_nom=70,
        start_up_cost=90,
        stand_by_cost=25,
        **switch,
    )
    n.add(
        "Process",
        "electrolyser",
        bus0="a",
        bus1="H2",
        bus2="heat",
        rate0=-1.5,
        rate1=1,
        rate2=0.2,
        p_nom=10,
        stand_by_cost=30,
        shut_down_cost=12,
        **switch,
    )


def delays(n: pypsa.Network) -> None:
    n.add("Bus", "port")
    n.add(
        "Generator",
        "tide",
        bus="port",
        p_nom=9,
        marginal_cost=repeated(n, [5, 70, 30, 9]),
    )
    n.add("Link", "pipe", bus0="port", bus1="a", efficiency=0.9, p_nom=4, delay=1)
    n.add(
        "Process",
        "ship",
        bus0="port",
        bus1="a",
        rate1=0.8,
        p_nom=6,
        delay1=2,
        cyclic_delay1=False,
    )


def buyers(n: pypsa.Network) -> None:
    n.add(
        "Generator",
        ["bid 1", "bid 2"],
        bus="a",
        sign=-1,
        p_nom=6,
        marginal_cost=[-150, -45],
    )


def ring(n: pypsa.Network) -> None:
    """Three buses in a loop, with the cheap unit behind a weak line."""
    n.add("Bus", ["b", "c"])
    n.generators.loc[["coal", "gas"], "bus"] = ["b", "c"]
    n.add("Load", "mill", bus="c", p_set=11)
    n.add(
        "Line",
        ["ab", "bc", "ca"],
        bus0=["a", "b", "c"],
        bus1=["b", "c", "a"],
        x=[0.001, 0.002, 0.0015],
        r=[0.0004, 0.0006, 0.0005],
        s_nom=[55, 70, 80],
        carrier="AC",
        length=[10, 25, 15],
    )


def transformers(n: pypsa.Network) -> None:
    """Two phase shifters beside the ring, and limits on voltage angles."""
    n.lines.loc["ca", "v_ang_max"] = 4.0
    n.add("Bus", "d")
    n.add(
        "Generator",
        "hill",
        bus="d",
        p_nom=40,
        p_max_pu=repeated(n, [0.1, 0.9, 0.6, 0.2]),
    )
    n.add(
        "Transformer",
        "fixed",
        bus0="d",
        bus1="a",
        x=0.1,
        s_nom=25,
        phase_shift=1.0,
        v_ang_max=5.0,
    )
    n.add(
        "Transformer",
        "shifter",
        bus0="d",
        bus1="b",
        x=0.12,
        s_nom=30,
        phase_shift_min=-2,
        phase_shift_max=2,
        v_ang_max=4.0,
    )
    n.add("Link", "hvdc", bus0="b", bus1="a", p_nom=4, p_min_pu=-1)


def lossy_transformer(n: pypsa.Network) -> None:
    n.add("Transformer", "trafo", bus0="b", bus1="a", x=0.1, r=0.03, s_nom=15)


def ramps(n: pypsa.Network) -> None:
    """Ramps and minimum times that bind, from a state that the day before left."""
    history = [
        "up_time_before",
        "min_up_time",
        "p_init",
        "ramp_limit_up",
        "ramp_limit_down",
    ]
    n.generators.loc["coal", history] = 1, 3, 45.0, 0.2, 0.3
    limits = ["ramp_limit_start_up", "ramp_limit_shut_down", "ramp_limit_up"]
    n.generators.loc["gas", limits] = 0.6, 0.7, 0.3
    n.generators.loc["gas", ["min_down_time", "down_time_before", "shut_down_cost"]] = (
        2,
        1,
        170,
    )


def duties(n: pypsa.Network) -> None:
    n.add("Generator", "must run", bus="a", p_nom=5, p_min_pu=0.8, marginal_cost=120)
    n.add(
        "Generator",
        "scheduled",
        bus="a",
        p_nom=10,
        marginal_cost=60,
        p_set=only_at(n, 0, 3.0),
    )
    n.add("Generator", "scarce", bus="a", p_nom=10, marginal_cost=3, e_sum_max=14)
    n.add("Generator", "contract", bus="a", p_nom=10, marginal_cost=99, e_sum_min=12)


def maintenance(n: pypsa.Network) -> None:
    n.add(
        "Generator",
        "serviced",
        bus="a",
        p_nom=12,
        marginal_cost=9,
        maintainable=True,
        maintenance_duration=2,
    )
    n.generators.loc["gas", ["maintainable", "maintenance_duration"]] = True, 1


def free_starts(n: pypsa.Network) -> None:
    """Units that are on from the start, and pay nothing for starting."""
    n.generators[["start_up_cost", "up_time_before"]] = 0.0, 1


def owners(n: pypsa.Network) -> None:
    """Owners across components, for whichever of these assets the network has."""
    held = dict.fromkeys(["gas", "boiler", "battery", "chp", "wind"], "utility")
    held |= {"bid 1": "smelter", "bid 2": "smelter", "ab": "grid", "bc": "grid"}
    for table in (n.generators, n.links, n.storage_units, n.lines):
        table["owner"] = [held.get(name, "") for name in table.index]


def convex(n: pypsa.Network) -> None:
    """Drop every commitment."""
    for table in (n.generators, n.links, n.processes):
        table.loc[table["committable"], ["p_min_pu", "committable"]] = 0.0, False
