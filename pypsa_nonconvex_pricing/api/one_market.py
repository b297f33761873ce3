"""Everything that can be asked of one market: rule, solve, settle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.analysis.ranges import multiplier_ranges
from pypsa_nonconvex_pricing.api.doubts import doubts
from pypsa_nonconvex_pricing.errors import UnsupportedError
from pypsa_nonconvex_pricing.market.labels import LabelledMarket
from pypsa_nonconvex_pricing.market.market import (
    Idle,
    at_fixed_prices,
    capped,
    online_only,
)
from pypsa_nonconvex_pricing.options import Options
from pypsa_nonconvex_pricing.read.given_prices import nodal_multipliers
from pypsa_nonconvex_pricing.result import PricingResult, totals_of
from pypsa_nonconvex_pricing.rules import RULES, parse_rule
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.settlement.certificate import (
    Certified,
    Certifier,
    tie_break_of,
)
from pypsa_nonconvex_pricing.settlement.losses import Losses
from pypsa_nonconvex_pricing.settlement.noise import Written
from pypsa_nonconvex_pricing.solve.search import Unbounded
from pypsa_nonconvex_pricing.solve.solver import Solver
from pypsa_nonconvex_pricing.write.statement import settlement_of, statement

_IP = parse_rule("ip")


class Pricer:
    def __init__(self, labelled: LabelledMarket, options: Options) -> None:
        if not options.sunk_capital:
            labelled = replace(labelled, market=replace(labelled.market, idle=Idle()))
        self.labelled, self._options = labelled, options
        self._solver = Solver.of(options, labelled.market.price_level)
        self.warnings = [*labelled.warnings, *doubts(labelled, options, self._solver)]

    def price(self, blend: Blend) -> PricingResult:
        # Starting afresh settles any last ties the same way, whatever was priced before.
        found = self._optimum(self.certifier(blend), blend)
        warnings = [*self.warnings, *_shortfalls(found, blend)]
        result = statement(
            *(self.labelled, self.settled(found), self._options, blend.label),
            *(self._objective(found.losses, blend), found.gap, warnings),
        )
        weights = {rule.name: weight for rule, weight in blend.weights.items()}
        return replace(result, options={"weights": weights, **result.options})

    def totals(self, blend: Blend) -> tuple[pd.Series, list[str]]:
        """One row of a comparison, and its warnings. It spares the labelled tables."""
        found = self._optimum(self.certifier(blend), blend)
        warnings = [*self.warnings, *_shortfalls(found, blend)]
        settlement, warnings = settlement_of(
            self.labelled, self.settled(found), self._options, warnings
        )
        objective = self._objective(found.losses, blend)
        optimum = pd.Series({"objective": objective, "gap": found.gap})
        return pd.concat([totals_of(settlement), optimum]), warnings

    def evaluate(self, prices: pd.DataFrame) -> PricingResult:
        market = self.labelled.market
        multipliers, warnings = (
            nodal_multipliers(self.labelled, prices),
            list(self.warnings),
        )
        if not market.nodal.all():
            rest = at_fixed_prices(market, multipliers[market.nodal])
            try:
                found = self._optimum(Certifier(rest, self._solver), _IP)
            except Unbounded:
                found = self._optimum(Certifier(capped(rest), self._solver), _IP)
            multipliers[~market.nodal] = found.losses.multipliers
            warnings += _shortfalls(found, _IP)
        losses = Losses(market, multipliers, self._solver.afresh())
        objective = self._objective(losses, _IP)
        return statement(
            self.labelled,
            losses,
            self._options,
            "given prices",
            objective,
            0.0,
            warnings,
        )

    def price_range(self, blend: Blend, wanted: pd.DataFrame) -> pd.DataFrame:
        """The ranges of the prices that a snapshots by buses table flags."""
        labelled = self.labelled
        flags = wanted.loc[labelled.snapshots].to_numpy()
        rows = labelled.balance_rows[flags & (labelled.balance_rows >= 0)]
        ends = np.zeros((2, len(labelled.market.coupling)))
        ends[:, rows] = multiplier_ranges(self.certifier(blend), blend, rows)
        low, high = (labelled.prices(end).to_numpy()[flags] for end in ends)
        at, bus = np.nonzero(flags)
        labels = [labelled.snapshots[at], wanted.columns[bus]]
        levels = pd.concat([label.to_frame(index=False) for label in labels], axis=1)
        index = pd.MultiIndex.from_frame(levels.rename(columns={"name": "bus"}))
        return pd.DataFrame({"low": low, "high": high}, index)

    def certifier(self, blend: Blend) -> Certifier:
        labelled, options = self.labelled, self._options
        unsound = [rule.name for rule in blend.weights if not rule.allows_risk]
        if unsound and labelled.weighs_risk:
            sound = ", ".join(name for name, rule in RULES.items() if rule.allows_risk)
            raise UnsupportedError(
                f"{unsound[0]} has no sound form under risk aversion (CVaR): it would cut "
                f"make-whole payments by moving the weights of scenarios. Use {sound}."
            )
        offline_stays_off = options.online_only and any(
            r.starts_units for r in blend.weights
        )
        market = online_only(labelled.market) if offline_stays_off else labelled.market
        if options.price_bounds is None:
            return Certifier(market, self._solver)
        floor, cap = np.array(options.price_bounds, dtype=float)
        bounds = labelled.on_balances(floor, -np.inf), labelled.on_balances(cap, np.inf)
        return Certifier(market, self._solver, bounds)

    def settled(self, found: Certified) -> Losses:
        """Losses in the true market, where a unit that was off may start after all."""
        if found.losses.market is self.labelled.market:
            return found.losses
        return Losses(
            self.labelled.market, found.losses.multipliers, found.losses.solver
        )

    def _objective(self, losses: Losses, blend: Blend) -> float:
        written = Written(losses, self.labelled.participants.party_of_owner)
        return written.minimised_by(blend)

    def _optimum(self, certifier: Certifier, blend: Blend) -> Certified:
        limit = self._options.time_limit
        if not self._options.tie_break:
            return certifier.optimum(blend, time_limit=limit)
        second_losses = tuple(
            loss for name in blend.ties for loss in RULES[name].minimises
        )
        return certifier.optimum(blend, tie_break_of(blend), limit, second_losses)


def _shortfalls(found: Certified, blend: Blend) -> list[str]:
    if found.timed_out and found.gap:
        return [
            f"The time limit stopped {blend.label} before its prices were exact. They are "
            "the best so far, within the gap that the result gives. Raise time_limit."
        ]
    if found.timed_out and found.tie_skipped:
        return [
            f"The time limit stopped {blend.label} before its tie-break. Raise time_limit."
        ]
    if found.tie_skipped:
        return [
            f"The tie-break of {blend.label} was skipped: its sum is infinite at every "
            "optimum, as with uncapped investment, or too ill-conditioned to minimise. "
            "The prices are optimal, but others may be too."
        ]
    return []
