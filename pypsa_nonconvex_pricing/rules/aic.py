"""Average incremental cost prices: each seller may scale its schedule down, but not up.

After O'Neill, as formalised by Stevens, O'Neill and Papavasiliou (2025).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_nonconvex_pricing.market.arrays import Floats, Rows, one_per_column
from pypsa_nonconvex_pricing.market.market import Market, once_per_market
from pypsa_nonconvex_pricing.market.polytope import Polytope
from pypsa_nonconvex_pricing.rules.rule import Rule
from pypsa_nonconvex_pricing.sets import Sets, sets_within


@once_per_market
def restricted_sets(market: Market) -> Sets:
    """A seller's relaxed set, below its allocation. Others keep their commitment."""
    sellers = market.sellers
    own = Polytope(market.lower.copy(), market.upper.copy(), market.private)
    for side, unheld in zip((own.lower, own.upper), market.unheld or (), strict=False):
        side[sellers.variables] = unheld[sellers.variables]
    if (needless := _needless_switches(market, own)).any():
        own = own.around(-needless)
    upper, fixed = own.upper.copy(), market.integer.copy()
    upper[sellers.switches] = upper[sellers.statuses[sellers.statuses >= 0]] = 0.0
    fixed[sellers.variables] = False
    rows = Rows.stack([own.rows, _output_limits(market)])
    return sets_within(market, Polytope(own.lower, upper, rows).fixing(fixed))


def _needless_switches(market: Market, own: Polytope) -> Floats:
    """How far each start or stop that costs nothing exceeds what the statuses call for."""
    switches, rows = market.sellers.switches, own.rows
    is_coupled = np.diff(market.coupling_columns.indptr)[switches] > 0
    free = switches[(market.cost[switches] == 0) & ~is_coupled]
    entries = rows.matrix[:, free].tocoo()
    side = np.where(entries.data > 0, rows.lower[entries.row], rows.upper[entries.row])
    needless = np.zeros(len(market.cost))
    needless[free] = np.minimum(market.allocation, -own.lower)[free]
    np.minimum.at(needless, free[entries.col], -side / entries.data)
    return needless


def _output_limits(market: Market) -> Rows:
    """Output may exceed the allocated one, scaled with the status, by the margin."""
    sellers, size = market.sellers, len(market.cost)
    status = np.where(sellers.statuses >= 0, market.allocation[sellers.statuses], 0.0)
    sold = sellers.signs * market.allocation[sellers.outputs]
    per_status = np.divide(sold, status, out=np.zeros(len(sold)), where=status > 0)
    matrix = one_per_column(sellers.outputs, size, sellers.signs)
    matrix -= one_per_column(np.maximum(sellers.statuses, 0), size, per_status)
    limit = np.full(len(sold), sellers.margin)
    return Rows(sp.csr_array(matrix.T), np.full(len(sold), -np.inf), limit)


def with_margin(market: Market, margin: float) -> Market:
    return replace(market, sellers=replace(market.sellers, margin=margin))


AIC = Rule("aic", restricted_sets, ("restricted",), ties=("min_mwp",), zoom=2.0**10)
