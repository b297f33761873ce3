"""How much each row's multiplier counts in the sum of squares that settles ties."""

import numpy as np

from pypsa_nonconvex_pricing.market.arrays import Floats, Ints
from pypsa_nonconvex_pricing.market.labels import NetworkLabels
from pypsa_nonconvex_pricing.market.model import Model


def row_weights(model: Model, network: NetworkLabels, rows: Ints) -> Floats:
    """For these sorted rows: the weighting of the snapshot, times that of its period
    and the probability of its scenario. It is 1 for a row that has no snapshot."""
    weights = np.ones(len(model.polytope.rows) + 1)
    for family in model.constraints.values():
        first, last = np.searchsorted(rows, [family.span.start, family.span.stop])
        if first == last or (table := family.table).snapshots is None:
            continue
        by_cell = network.weights[table.snapshots].to_numpy()[:, None]
        if "scenario" in table.columns.names:
            scenarios = network.buses.get_level_values("scenario")
            probability = dict(zip(scenarios, network.probability, strict=True))
            own = table.columns.get_level_values("scenario")
            by_cell = by_cell * own.map(probability).to_numpy(float)
        weights[table.positions] = by_cell
    return np.abs(weights[rows])
