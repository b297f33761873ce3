"""A market without the dust that its solver left.

An interior-point solve with no crossover stops just short of each limit that binds, and
so does a rounded file. No LP can then tell which limits bind. A plant that is off seems
to sell a milliwatt at a loss, and Min-MWP would raise every price to cover that.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_nonconvex_pricing.market.arrays import Floats, Mask, Rows
from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.sets import committed_sets
from pypsa_nonconvex_pricing.solve.master import LossSum, Master
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.solve.squares.qp import towards_plane
from pypsa_nonconvex_pricing.solve.terms import Term

#: The loosest solve that counts as one: the share of the money that it leaves to save.
LOOSEST = 3e-4
# As shares of the most that any bus trades: what is likely dust, and what may be.
_LIKELY, _POSSIBLE = 1e-7, 1e-5
# A vertex has next to no variables so near a limit. This share of them means dust.
_DUSTY_SHARES = {_LIKELY: 0.005, 1e-4: 0.1}
# What an LP cannot resolve, and the share of a value that single precision cannot.
_UNRESOLVED, _ROUNDED = 1e-6, 2e-7


def without_dust(market: Market, solver: Solver) -> Market:
    """The market whose allocation is on each limit that it all but touches."""
    if not is_dusty(market):
        return market
    dust = _Dust(market, solver)
    each = sp.eye_array(len(market.cost), format="csr")
    bounds = dust.closed(Rows(each, market.lower, market.upper))
    private, coupling = dust.closed(market.private), dust.closed(market.coupling)

    # A window takes capacities as built, so there dust need not vanish at the optimum.
    shows = np.abs(market.avoidable) >= _LIKELY * dust.scale
    is_speck = (market.per_participant(shows) == 0)[market.owner]
    idles = (is_speck | dust.is_in(each, -market.avoidable)) & ~market.integer
    used = np.where(idles, 0.0, market.avoidable)

    limits = Rows.stack([private, coupling])
    tight = limits.matrix[(limits.lower == 0) | (limits.upper == 0)]
    cancels = dust.is_in(tight, -tight @ market.avoidable)
    mended = _rebalanced(tight[cancels & (abs(tight) @ market.integer == 0)], used)
    if np.abs(mended - used).max() < _POSSIBLE * dust.largest:
        used = mended
    change = used - market.avoidable
    return replace(
        market,
        allocation=market.allocation + change,
        paid=np.where(idles, market.sunk, market.paid + market.cost * change),
        lower=bounds.lower,
        upper=bounds.upper,
        private=private,
        coupling=coupling,
        looseness=dust.looseness,
    )


def is_dusty(market: Market) -> bool:
    rows = market.private.take(market.private.lower < market.private.upper)
    slack, in_row = np.minimum(-rows.lower, rows.upper), abs(rows.matrix).T
    own = np.minimum(-market.lower, market.upper)
    largest = _largest_trade(market)

    def within(distance: float) -> int:
        return int(((own <= distance) | (in_row @ (slack <= distance) > 0)).sum())

    on = within(0.0)
    return any(
        within(near * largest) - on > share * len(own)
        for near, share in _DUSTY_SHARES.items()
    )


def _largest_trade(market: Market) -> float:
    trade = abs(market.coupling.matrix[market.nodal]) @ np.abs(market.allocation)
    return float(trade.max(initial=0.0))


class _Dust:
    """Tells dust from a true small amount: it is gone at the exact optimum."""

    def __init__(self, market: Market, solver: Solver) -> None:
        sets, count = committed_sets(market), len(market.cost)
        self._size, self.largest = np.abs(market.allocation), _largest_trade(market)
        #: By variable. One that runs from 0 to 1, as a relaxed status, is not in MW.
        self.scale = np.where(market.integer, 1.0, self.largest)
        is_share = np.isclose(sets.polytope.upper - sets.polytope.lower, 1.0)
        self.scale[sets.moves.source[is_share]] = 1.0

        losses = LossSum({"committed": Term(sets)}, 1.0)
        optimum = Master(market, solver.afresh()).minimise(losses)
        self._step, self.looseness = np.zeros(count), 0.0
        # More to save than a solver leaves comes from a MIP gap, or a missing constraint.
        if optimum is not None and optimum.objective <= LOOSEST * market.money:
            self.looseness = optimum.objective / market.money
            for name, (term, _) in optimum.terms.items():
                moves, amounts = term.sets.moves, optimum.points[name]
                self._step += moves.by_variable(amounts, count)[0]

    def is_in(self, matrix: sp.csr_array, way: Floats) -> Mask:
        """Whether each row has only dust to go, if it has this way to go."""
        noise = _UNRESOLVED + _ROUNDED * (abs(matrix) @ self._size)
        scale = np.minimum(abs(matrix) @ self.scale, self.largest)
        is_gone = np.abs(way - matrix @ self._step) < noise
        return (np.abs(way) < noise) | (is_gone & (np.abs(way) < _POSSIBLE * scale))

    def closed(self, rows: Rows) -> Rows:
        lower, upper = (
            np.where(self.is_in(rows.matrix, side), 0.0, side)
            for side in (rows.lower, rows.upper)
        )
        return Rows(rows.matrix, lower, upper)


def _rebalanced(rows: sp.csr_array, used: Floats) -> Floats:
    """The nearest point at which the terms of each row cancel exactly.

    Prices in the millions could otherwise turn what is left over into a profit.
    """
    share, zero = np.sqrt(np.abs(used)), np.zeros(len(used))
    length = np.sqrt(rows.power(2) @ share**2)
    rows = sp.diags_array(1 / length[length > 0]) @ rows[length > 0]
    identity = sp.eye_array(len(used), format="csc")
    plane = sp.csr_array(rows @ sp.diags_array(share)), -rows @ used
    return used + share * towards_plane(identity, zero, *plane, zero)[0]
