"""Storage levels at the ends of a window, and at the seams of a rolling horizon."""

from dataclasses import replace

import numpy as np
import pypsa
import scipy.sparse as sp

from pypsa_nonconvex_pricing.market.arrays import Floats, Ints, Rows
from pypsa_nonconvex_pricing.market.model import Model
from pypsa_nonconvex_pricing.market.polytope import Polytope
from pypsa_nonconvex_pricing.read.stored import stored_point

_LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}


def with_storage_as_allocated(n: pypsa.Network, model: Model) -> Model:
    """Start each storage where the allocation had it, and end it there too.

    A rolling horizon overwrites the initial levels, so take them from the first balance.
    """
    point = np.nan_to_num(stored_point(n, model))
    box, rows = model.polytope, model.polytope.rows
    lower, upper = box.lower.copy(), box.upper.copy()
    rows = Rows(rows.matrix, rows.lower.copy(), rows.upper.copy())
    for name, level in _LEVELS.items():
        if f"{name}-{level}" in model.variables:
            levels = model.variables[f"{name}-{level}"].table
            balances = model.constraints[f"{name}-energy_balance"].table
            at = balances.positions[:, balances.columns.get_indexer(levels.columns)]
            last, first = _filled(levels.positions[-1]), _filled(at[0])
            lower[last] = upper[last] = point[last]
            rows.lower[first] = rows.upper[first] = rows.matrix[first] @ point
            rows = _without_loss_at_seams(rows, at, levels.positions, point)
    return replace(model, polytope=Polytope(lower, upper, rows))


def _without_loss_at_seams(
    rows: Rows, balances: Ints, levels: Ints, point: Floats
) -> Rows:
    """PyPSA charges no standing loss in the first snapshot of each of its solves."""
    exists = (balances[1:] >= 0) & (levels[:-1] >= 0)
    if not exists.any():
        return rows
    row, before, now = balances[1:][exists], levels[:-1][exists], levels[1:][exists]
    waived = -rows.matrix[row, now] - rows.matrix[row, before]
    missed = rows.lower[row] - rows.matrix[row] @ point
    kept = waived * point[before]
    seam = np.abs(missed - kept) < 1e-2 * np.abs(kept)
    change = sp.csr_array((waived[seam], (row[seam], before[seam])), rows.matrix.shape)
    return Rows(rows.matrix + change, rows.lower, rows.upper)


def _filled(positions: Ints) -> Ints:
    return positions[positions >= 0]
