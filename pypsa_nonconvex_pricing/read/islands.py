"""Which buses the lines and transformers join."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.market.arrays import Ints, Mask
from pypsa_nonconvex_pricing.market.kinds import PASSIVE_BRANCHES
from pypsa_nonconvex_pricing.read.labelling import Reading


def islands(reading: Reading) -> Iterator[tuple[Mask, Ints]]:
    """For each set of snapshots with the same branches: each price column's island."""
    buses = reading.n.c.buses.static.index
    ends, in_use = (
        [np.zeros((0, 2), dtype=int)],
        [np.zeros((len(reading.snapshots), 0), bool)],
    )
    for branch in PASSIVE_BRANCHES:
        if family := reading.model.variables.get(f"{branch}-s"):
            static = reading.n.components[branch].static.loc[family.table.columns]
            ends.append(
                np.column_stack([_bus_at(buses, static[e]) for e in ("bus0", "bus1")])
            )
            in_use.append(family.table.positions >= 0)
    edges, active = np.concatenate(ends), np.hstack(in_use)
    pattern = pd.factorize(np.array([row.tobytes() for row in active], dtype=object))[0]
    for each in np.unique(pattern):
        graph = nx.empty_graph(len(buses))
        graph.add_edges_from(edges[active[np.argmax(pattern == each)]].tolist())
        island = np.empty(len(buses), dtype=int)
        for number, members in enumerate(nx.connected_components(graph)):
            island[list(members)] = number
        yield pattern == each, island


def _bus_at(buses: pd.Index, names: pd.Series) -> Ints:
    if buses.nlevels == 1:
        return buses.get_indexer(pd.Index(names))
    scenarios = names.index.get_level_values("scenario")
    return buses.get_indexer(pd.MultiIndex.from_arrays([scenarios, names]))
