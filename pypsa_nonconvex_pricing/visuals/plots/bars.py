"""Sums of money side by side, one bar per rule."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pypsa_nonconvex_pricing.visuals.common import scales, style
from pypsa_nonconvex_pricing.visuals.plots import canvas


def draw(table: pd.DataFrame, colours: dict[str, str], ax: canvas.Target) -> Axes:
    """`table` has one row per group of bars, and one column per rule."""
    groups, rules = table.shape
    size = (7.0, max(0.9 + 0.19 * groups * (rules + 1), 2.0))
    (axes,) = canvas.panels(ax, 1, size)
    threshold = scales.log_threshold(table)
    endless, right = scales.bar_ends(table, threshold)

    height, entries = 1 / (rules + 1), []
    for at, (title, column) in enumerate(table.items()):
        values = column.to_numpy()
        bars = axes.barh(
            np.arange(groups) + (at - (rules - 1) / 2) * height,
            np.nan_to_num(values, posinf=endless),
            0.9 * height,
            color=colours[title],
        )
        for bar, value in zip(bars, values, strict=True):
            if np.isinf(value):
                bar.set(facecolor="white", edgecolor=colours[title], hatch="////")
        axes.bar_label(bars, map(style.number, values), padding=3, fontsize="small")
        entries.append((Patch(color=colours[title]), style.shortened(title)))

    canvas.loss_axis(axes, "x", threshold)
    axes.set_xlim(0, right)
    axes.set_xlabel(canvas.literal(scales.labelled(table.index.name, threshold)))
    axes.set_yticks(range(groups), map(canvas.name, table.index))
    axes.set_ylim(groups - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    canvas.tidy(axes, "x")
    canvas.legend(axes, entries)
    return axes
