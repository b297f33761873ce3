"""`n.pricing`: the package's functions, with the network filled in."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.api import explore as audits
from pypsa_nonconvex_pricing.api import price as pricing
from pypsa_nonconvex_pricing.options import PricingOptions
from pypsa_nonconvex_pricing.read.stamp import stamp_new_models
from pypsa_nonconvex_pricing.result import PricingResult
from pypsa_nonconvex_pricing.rules import RuleLike

if TYPE_CHECKING:
    from pypsa_nonconvex_pricing.visuals import PlotAccessor


class PricingAccessor:
    """Each method is the function of the same name. Calling the accessor prices."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def price(
        self,
        rule: RuleLike = "join",
        *,
        write: bool = True,
        **options: Unpack[PricingOptions],
    ) -> PricingResult:
        """Find prices, settle them and write them back. See `ncp.price`."""
        return pricing.price(self._n, rule, write=write, **options)

    __call__ = price

    def compare(
        self, rules: pricing.Rules = None, **options: Unpack[PricingOptions]
    ) -> pd.DataFrame:
        """Set the rules' totals side by side. See `ncp.compare`."""
        return pricing.compare(self._n, rules, **options)

    def evaluate(
        self, prices: pd.DataFrame | float, **options: Unpack[PricingOptions]
    ) -> PricingResult:
        """Settle prices that you bring. See `ncp.evaluate`."""
        return pricing.evaluate(self._n, prices, **options)

    def optimize(self, rule: RuleLike = "join", **kwargs: Any) -> PricingResult:
        """Solve, and then price. See `ncp.optimize`."""
        return pricing.optimize(self._n, rule, **kwargs)

    def pareto(
        self, max_points: int = 30, **options: Unpack[PricingOptions]
    ) -> pd.DataFrame:
        """Trace the trade-off between the three losses. See `ncp.pareto`."""
        return audits.pareto(self._n, max_points, **options)

    def price_range(self, rule: RuleLike = "join", **options: Any) -> pd.DataFrame:
        """Find the lowest and highest optimal prices. See `ncp.price_range`."""
        return audits.price_range(self._n, rule, **options)

    def report(
        self, path: str | PathLike[str], rules: pricing.Rules = None, **options: Any
    ) -> Path:
        """Write a one-file HTML report. See `ncp.report`."""
        from pypsa_nonconvex_pricing.visuals.report import report

        return report(self._n, path, rules, **options)

    @property
    def plot(self) -> PlotAccessor:
        """Plots of prices and losses."""
        from pypsa_nonconvex_pricing.visuals import PlotAccessor

        return PlotAccessor(self._n)


def register() -> None:
    # A read-only property is left out of PyPSA's exports, copies and comparisons.
    accessor = property(PricingAccessor, doc=PricingAccessor.__doc__)
    pypsa.Network.pricing = accessor  # type: ignore[attr-defined]
    stamp_new_models()
