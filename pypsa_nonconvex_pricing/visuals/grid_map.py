"""Mean prices on the network, with the lines whose congestion signal is false."""

import math

import numpy as np
import pandas as pd
import pypsa
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from pypsa_nonconvex_pricing.visuals import canvas, layout
from pypsa_nonconvex_pricing.visuals.inputs import Results
from pypsa_nonconvex_pricing.visuals.scales import Limits, price_limits
from pypsa_nonconvex_pricing.visuals.style import COLOUR_MAP, GREY, INK, PALE, RED
from pypsa_nonconvex_pricing.visuals.tables import Tables, mean_prices

_MOST_NAMED, _FITS_IN_MARKER = 40, 3


def draw(
    n: pypsa.Network,
    results: Results,
    tables: Tables,
    label: str,
    limits: Limits | None,
    ax: canvas.Target,
) -> canvas.Panels:
    means = {title: mean_prices(n, table) for title, table in tables.items()}
    norm = Normalize(*price_limits(means.values(), limits))
    branches = layout.branches_of(n)
    places, aspect = layout.positions(n, branches)
    places = places.loc[next(iter(means.values())).index]
    branches = branches[branches[["bus0", "bus1"]].isin(set(places.index)).all(axis=1)]
    segments = np.stack([places.loc[branches[end]] for end in ("bus0", "bus1")], axis=1)
    names = pd.MultiIndex.from_frame(branches[["component", "name"]])

    width, height = np.ptp(places.to_numpy(), axis=0)
    shape = np.clip(aspect * height / width if width else 1.0, 0.35, 1.4)
    columns = len(results) if len(results) <= 3 else math.ceil(math.sqrt(len(results)))
    rows, side = math.ceil(len(results) / columns), 3.4 if len(results) > 1 else 4.8
    size = (1.0 + side * columns, max(rows * (side * shape + 0.5), 3.0))
    axes = canvas.panels(ax, len(results), size, columns)

    for panel, (title, result) in zip(axes, results.items(), strict=True):
        signals = result.congestion.false_signals
        signals = signals[signals["snapshot"].isin(tables[title].index.to_flat_index())]
        false = names.isin(
            list(zip(signals["component"], signals["name"], strict=True))
        )
        for part, colour, thickness, gid in (
            (segments[~false], GREY, 0.8 if len(places) < 100 else 0.5, "branches"),
            (segments[false], RED, 3.0, "false congestion"),
        ):
            panel.add_collection(
                LineCollection(
                    list(part), color=colour, lw=thickness, gid=gid, zorder=2
                )
            )
        _draw_buses(panel, places, means[title], norm)
        _frame(panel, places, aspect, shape)
        panel.set_title(canvas.name(title))
        _count_false(panel, int(false.sum()))
    canvas.colour_bar(axes, norm, means.values(), label)
    return axes


def _draw_buses(
    ax: Axes, places: pd.DataFrame, prices: pd.Series, norm: Normalize
) -> None:
    colours = colormaps[COLOUR_MAP].with_extremes(bad=PALE)
    area = np.clip(4500 / len(places), 4, 260)
    ax.scatter(
        *places.to_numpy().T,
        s=area,
        c=prices.to_numpy(),
        cmap=colours,
        norm=norm,
        edgecolors=INK,
        linewidths=0.3,
        plotnonfinite=True,
        zorder=3,
    )
    inside = places.index.astype(str).str.len().max() <= _FITS_IN_MARKER
    if len(places) > (_MOST_NAMED if inside else 8):
        return
    for (bus, x, y), price in zip(places.itertuples(), prices, strict=True):
        ax.annotate(
            canvas.name(bus, 14),
            (x, y),
            (0, -0.5 if inside else -15),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="x-small",
            color="white" if inside and norm(price) < 0.6 else INK,
        )


def _frame(ax: Axes, places: pd.DataFrame, aspect: float, shape: float) -> None:
    """Centre the buses in a box `shape` times as high as it is wide."""
    width, height = np.ptp(places.to_numpy(), axis=0)
    x, y = (places.min() + places.max()) / 2
    margin = 1.3 if len(places) <= 8 else 1.12
    half = margin * (max(width, aspect * height / shape) or 1.0) / 2
    ax.set_xlim(x - half, x + half)
    ax.set_ylim(y - half * shape / aspect, y + half * shape / aspect)
    ax.set_aspect(aspect)
    ax.set_axis_off()


def _count_false(ax: Axes, count: int) -> None:
    lines = "1 line" if count == 1 else f"{count or 'no'} lines"
    canvas.legend(
        ax,
        [(Line2D([], [], color=RED, linewidth=3), f"False congestion on {lines}")],
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        fontsize="small",
    )
