"""What a pricing rule is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from pypsa_nonconvex_pricing.market.market import Market
from pypsa_nonconvex_pricing.sets import Sets

#: `relaxed` is the GLOC over a participant's set with integrality dropped, and
#: `restricted` that over its set under average incremental costs.
Loss = Literal["mwp", "lloc", "gloc", "relaxed", "restricted"]


@dataclass(frozen=True)
class Rule:
    """A rule finds the prices at which participants gain least by leaving the allocation.

    All rules but `aic` follow Ahunbay, Bichler and Knörr, arXiv 2209.07386.
    """

    name: str
    #: Where each participant may go.
    sets: Callable[[Market], Sets]
    #: The largest of these is a participant's loss. Settlement finds them on its own,
    #: so they certify the sets.
    minimises: tuple[Loss, ...]
    #: Among optimal prices, take those that these rules together like best.
    ties: tuple[str, ...]
    #: Keep only the convex hull of the sets' integer points.
    hull: bool = False
    #: Whether a unit that is off may switch on, and so set the price.
    starts_units: bool = False
    #: Whether the loss still has a meaning when the objective weighs risk.
    allows_risk: bool = True
    #: Magnify the LP so much, where steps near a solver's tolerance decide the prices.
    zoom: float = 1.0
