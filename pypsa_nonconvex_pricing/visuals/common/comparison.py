"""Several rules on one network: what most pictures are drawn from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.visuals.common import style, tables
from pypsa_nonconvex_pricing.visuals.common.sources import Results


@dataclass(frozen=True, eq=False)
class Comparison:
    n: pypsa.Network
    results: Results
    currency: str
    buses: Any = None
    at: Any = None

    @cached_property
    def colours(self) -> dict[str, str]:
        """A named rule keeps its colour from one plot to the next."""
        own = dict(zip(style.TITLES, style.PALETTE, strict=False))
        kept = {title: own.pop(r.rule, None) for title, r in self.results.items()}
        spare = [*style.PALETTE[len(style.TITLES) :], *own.values()] * len(kept)
        return {title: colour or spare.pop(0) for title, colour in kept.items()}

    @cached_property
    def prices(self) -> tables.Tables:
        return {
            title: tables.price_table(self.n, result, self.buses, self.at)
            for title, result in self.results.items()
        }

    @cached_property
    def means(self) -> dict[str, pd.Series]:
        return {t: tables.mean_prices(self.n, p) for t, p in self.prices.items()}

    @property
    def price_label(self) -> str:
        divided = " ÷ probability" if self.n.has_scenarios else ""
        return f"Price{divided} ({self.currency}/MWh)"

    @property
    def losses(self) -> pd.DataFrame:
        """The three losses by rules. The index's name labels an axis."""
        totals = {t: tables.denoised(r.totals, r) for t, r in self.results.items()}
        table = pd.DataFrame(totals).loc[style.LOSSES].rename(index=str.upper)
        return table.rename_axis(f"Total loss ({self.currency})")

    @property
    def uplift(self) -> pd.DataFrame:
        """Carriers by rules. The index's name labels an axis."""
        paid = dict.fromkeys(r.options["uplift"].upper() for r in self.results.values())
        label = f"Uplift, paid as {' or '.join(paid)} ({self.currency})"
        return tables.uplift_table(self.n, self.results).rename_axis(label)
