"""What the network says of its assets and consumers, beyond what its model holds."""

from dataclasses import dataclass

import pandas as pd

from pypsa_nonconvex_pricing.market.arrays import Ints, Mask


@dataclass(frozen=True, eq=False)
class Details:
    #: By component: its static table, whose columns an option may name.
    static: dict[str, pd.DataFrame]
    #: Snapshots by loads: the power that each takes.
    loads: pd.DataFrame
    #: By load: the place of its bus.
    load_bus: Ints
    #: By bus: whether it carries electricity.
    electric: Mask
