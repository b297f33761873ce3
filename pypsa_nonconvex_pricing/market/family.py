"""Where one of linopy's labelled variables or constraints sits in our flat arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nonconvex_pricing.market.arrays import Floats, Ints

_FIRST_DIMS = ("scenario", "name")


@dataclass(frozen=True, eq=False)
class Table:
    """Flat positions, laid out as PyPSA lays out its tables. A gap is -1."""

    positions: Ints
    #: None where the family has no snapshots. There is one row then.
    snapshots: pd.Index | None
    columns: pd.Index

    def frame(self, values: Floats) -> pd.DataFrame:
        data = np.where(self.positions >= 0, values[self.positions], np.nan)
        return pd.DataFrame(data + 0.0, index=self.snapshots, columns=self.columns)


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    span: slice
    #: linopy's label of each position in the span, in rising order.
    labels: Ints
    #: The labels on their dimensions. Fetched late, as that is slow for some constraints.
    fetch_grid: Callable[[], xr.DataArray]
    network_snapshots: pd.Index

    @property
    def prefix(self) -> str:
        return self.name.partition("-")[0]

    @property
    def attribute(self) -> str:
        return self.name.partition("-")[2]

    @cached_property
    def grid(self) -> xr.DataArray:
        """Flat positions on linopy's dimensions. A gap is -1."""
        grid = self.fetch_grid()
        at = np.searchsorted(self.labels, grid.to_numpy())
        known = np.append(self.labels, -2)[at] == grid.to_numpy()
        return grid.copy(deep=False, data=np.where(known, self.span.start + at, -1))

    @cached_property
    def table(self) -> Table:
        grid, snapshots = self.grid, None
        if "snapshot" in grid.dims:
            at = self.network_snapshots.get_indexer(grid.get_index("snapshot"))
            snapshots = self.network_snapshots[at] if (at >= 0).all() else None
        leading = [] if snapshots is None else ["snapshot"]
        rest = [dim for dim in _FIRST_DIMS if dim in grid.dims]
        rest += [str(dim) for dim in grid.dims if dim not in rest + leading]
        levels = [grid.get_index(dim).to_flat_index().rename(dim) for dim in rest]
        if len(levels) > 1:
            columns: pd.Index = pd.MultiIndex.from_product(levels)
        else:
            columns = levels[0] if levels else pd.Index([self.name])
        positions = grid.to_numpy().transpose(grid.get_axis_num(leading + rest))
        height = 1 if snapshots is None else len(snapshots)
        return Table(positions.reshape(height, len(columns)), snapshots, columns)
