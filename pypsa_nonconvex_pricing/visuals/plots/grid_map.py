"""Mean prices on the network, with the lines whose congestion signal is false."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from pypsa_nonconvex_pricing.visuals.common import style
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.common.grid import grid_of
from pypsa_nonconvex_pricing.visuals.common.scales import Limits, price_limits
from pypsa_nonconvex_pricing.visuals.plots import canvas

_FEW, _MOST_NAMED, _FITS_IN_MARKER = 8, 40, 3


def draw(shown: Comparison, limits: Limits | None, ax: canvas.Target) -> canvas.Panels:
    results, means = shown.results, shown.means
    first = next(iter(shown.prices.values()))
    norm = Normalize(*price_limits(means.values(), limits))
    grid = grid_of(shown.n, first.columns.unique(-1))
    places, segments, shape = grid.places, grid.segments, grid.shape
    columns = min(len(results), 4 if shape >= 0.8 or len(places) <= _FEW else 2)
    rows, side = math.ceil(len(results) / columns), min(10.0 / columns, 4.4)
    size = (1.0 + side * columns, max(rows * (side * shape + 0.7), 2.4))
    axes = canvas.panels(ax, len(results), size, columns)

    for panel, (title, result) in zip(axes, results.items(), strict=True):
        false = grid.falsely_congested(result, first.index)
        for part, colour, thickness, gid in (
            (
                segments[~false],
                style.GREY,
                0.8 if len(places) < 100 else 0.5,
                "branches",
            ),
            (segments[false], style.RED, 3.0, "false congestion"),
        ):
            lines = LineCollection(list(part), color=colour, lw=thickness, gid=gid)
            panel.add_collection(lines)
        _draw_buses(panel, places, means[title].loc[places.index], norm)
        _frame(panel, places, grid.aspect, shape)
        panel.set_title(canvas.name(title))
        _count_false(panel, int(false.sum()))
    what = "Mean price" if shown.n.has_scenarios or len(first) > 1 else "Price"
    canvas.colour_bar(axes, norm, means.values(), f"{what} ({shown.currency}/MWh)")
    return axes


def _draw_buses(
    ax: Axes, places: pd.DataFrame, prices: pd.Series, norm: Normalize
) -> None:
    area = np.clip(3600 / len(places), 4, 260)
    ax.scatter(
        places["x"],
        places["y"],
        s=area,
        c=prices.to_numpy(),
        cmap=canvas.SHADES,
        norm=norm,
        edgecolors=style.INK,
        linewidths=0.3 if len(places) < 500 else 0,
        plotnonfinite=True,
        zorder=3,
    )
    inside = places.index.astype(str).str.len().max() <= _FITS_IN_MARKER
    write: Any = partial(
        ax.annotate, textcoords="offset points", size="x-small", **canvas.CENTRED
    )
    for (bus, x, y), price in zip(places.itertuples(), prices, strict=True):
        if inside and len(places) <= _MOST_NAMED:
            write(canvas.name(bus), (x, y), (0, -0.5), color=canvas.ink_on(norm, price))
        elif len(places) <= _FEW:
            write(canvas.name(bus, 14), (x, y), (0, -15), color=style.INK)
        if len(places) <= _FEW and np.isfinite(price):
            write(style.number(price), (x, y), (0, 14), color=style.INK)


def _frame(ax: Axes, places: pd.DataFrame, aspect: float, shape: float) -> None:
    """Centre the buses in a box `shape` times as high as it is wide."""
    width, height = np.ptp(places.to_numpy(), axis=0)
    x, y = (places.min() + places.max()) / 2
    margin = 1.45 if len(places) <= _FEW else 1.12
    half = margin * (max(width, aspect * height / shape) or 1.0) / 2
    ax.set_xlim(x - half, x + half)
    ax.set_ylim(y - half * shape / aspect, y + half * shape / aspect)
    ax.set_aspect(aspect)
    ax.set_axis_off()


def _count_false(ax: Axes, count: int) -> None:
    text = f"False congestion: {style.counted(count, 'line')}"
    legend = canvas.legend(
        ax,
        [
            (
                Line2D([], [], color=style.RED, lw=3),
                text if count else "No false congestion",
            )
        ],
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        fontsize="small",
        handlelength=1.2 if count else 0,
    )
    legend.get_lines()[0].set_visible(bool(count))
