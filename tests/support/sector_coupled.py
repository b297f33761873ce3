"""A seeded investment model with the habits of PyPSA-Eur.

A few snapshots stand for a year, capacities have no cap, some cost nothing, and load is
shed in kilowatts.
"""

import numpy as np
import pandas as pd
import pypsa

GAS, AIR = "gas", "atmosphere"


def sector_coupled(seed, nodes=3, steps=48):
    rng = np.random.default_rng(seed)
    n = pypsa.Network(snapshots=range(steps))
    n.snapshot_weightings = n.snapshot_weightings * 8760.0 / steps
    here = pd.Index([f"node {i}" for i in range(nodes)])

    def about(value):
        return value * rng.uniform(0.9, 1.1, nodes)

    def series(low, high):
        return rng.uniform(low, high, (steps, nodes))

    def buildable(component, kind, capital, **attrs):
        size = "e_nom" if component == "Store" else "p_nom"
        grows = {f"{size}_extendable": True, "capital_cost": about(capital)}
        n.add(component, here, f" {kind}", **grows, **attrs)

    def carrier_bus(kind):
        n.add("Bus", here, f" {kind}", carrier=kind)
        return here + f" {kind}"

    n.add("Bus", here)
    n.add("Load", here, bus=here, p_set=series(7e3, 12e3))
    grid = {"s_nom": 2e3, "s_nom_min": 2e3, "s_nom_extendable": True, "r": 3}
    ring = {"bus0": here, "bus1": np.roll(here, 1), "x": about(30)}
    n.add("Line", here, capital_cost=12e3, **ring, **grid)
    n.add("Generator", here, " shed", bus=here, sign=1e-3, marginal_cost=100, p_nom=1e9)
    sun = np.sin(np.arange(steps) * np.pi / 4).clip(0).round(9)[:, None]
    buildable("Generator", "wind", 110e3, bus=here, p_max_pu=series(0, 1) ** 2)
    buildable("Generator", "solar", 40e3, bus=here, p_max_pu=sun * series(0.2, 0.8))

    n.add("Carrier", "co2", co2_emissions=-1)
    n.add("Bus", [GAS, AIR], carrier=[GAS, "co2"])
    n.add("Store", AIR, bus=AIR, carrier="co2", e_nom_extendable=True, e_min_pu=-1)
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e7)
    n.add("Generator", GAS, bus=GAS, p_nom_extendable=True, marginal_cost=25)
    n.add("Store", GAS, bus=GAS, e_nom_extendable=True, e_cyclic=True)
    burns = {"bus0": GAS, "bus2": AIR, "efficiency2": 0.2}
    buildable("Link", "turbine", 20e3, bus1=here, efficiency=0.4, **burns)

    for kind, capital, back in (("battery", 12e3, 0.9), ("hydrogen", 150, 0.5)):
        bus, wear = carrier_bus(kind), {"marginal_cost": about(0.01)}
        buildable("Store", kind, capital, bus=bus, e_cyclic=True)
        buildable("Link", f"to {kind}", 20e3, bus0=here, bus1=bus, efficiency=0.8)
        out = {"bus0": bus, "bus1": here, "efficiency": back}
        buildable("Link", f"from {kind}", 10e3, **out, **wear)
    heat = carrier_bus("heat")
    n.add("Load", heat, bus=heat, p_set=series(1e3, 8e3))
    buildable("Link", "pump", 300e3, bus0=here, bus1=heat, efficiency=series(2, 4))
    buildable("Link", "boiler", 40e3, bus1=heat, efficiency=0.95, **burns)
    return n
