"""Prices as buses by snapshots, one panel per rule."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from pypsa_nonconvex_pricing.visuals.common import style
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.common.scales import Limits, price_limits
from pypsa_nonconvex_pricing.visuals.common.tables import MOST_NAMED_BUSES, aligned
from pypsa_nonconvex_pricing.visuals.plots import canvas


def draw(shown: Comparison, limits: Limits | None, ax: canvas.Target) -> canvas.Panels:
    norm = Normalize(*price_limits(shown.prices.values(), limits))
    tables = aligned(shown.prices)
    names = next(iter(tables.values())).columns
    buses, is_named = len(names), len(names) <= MOST_NAMED_BUSES
    rows = math.ceil(len(tables) / 5)
    columns = math.ceil(len(tables) / rows)
    height = min(max(1.2 + 0.13 * buses, 2.6), 5.1 if is_named else 4.0)
    margin = 1.5 + 0.07 * (
        max(len(style.shortened(bus)) for bus in names) if is_named else 3
    )
    size = (margin + max(2.2 * columns, 3.8), height * rows)
    axes = canvas.panels(ax, len(tables), size, columns)

    for panel, (title, table) in zip(axes, tables.items(), strict=True):
        # Smoothing helps only where the snapshots are narrower than a pixel.
        smoothing = "nearest" if len(table) <= 200 else "antialiased"
        cells = table.to_numpy().T
        panel.imshow(cells, canvas.SHADES, norm, aspect="auto", interpolation=smoothing)
        panel.set_title(canvas.name(title, 24))
        panel.grid(False)
        canvas.time_axis(panel, table.index, most=4)
        _label_buses(panel, table.columns)
        if len(table) <= 4 and buses <= 10:
            _write_prices(panel, table, norm)
    for at_panel, panel in enumerate(axes):
        # The user's axes may be laid out in any way, so ask where each one is.
        if at_panel and panel.get_position().x0 > axes[0].get_position().x0 + 1e-6:
            panel.set_ylabel("")
            panel.tick_params(labelleft=False)
    canvas.colour_bar(axes, norm, tables.values(), shown.price_label)
    return axes


def _write_prices(ax: Axes, table: pd.DataFrame, norm: Normalize) -> None:
    for (x, y), price in np.ndenumerate(table.to_numpy()):
        if np.isfinite(price):
            ink = canvas.ink_on(norm, price)
            ax.text(
                x, y, style.number(price), color=ink, size="small", **canvas.CENTRED
            )


def _label_buses(ax: Axes, buses: pd.Index) -> None:
    if len(buses) <= MOST_NAMED_BUSES:
        ax.set_yticks(range(len(buses)), map(canvas.name, buses), fontsize="small")
        ax.set_ylabel("Bus" if buses.nlevels == 1 else "Scenario and bus")
    elif buses.nlevels == 1:
        ranks = [1, *(round(len(buses) * quarter / 4) for quarter in (1, 2, 3, 4))]
        ax.set_yticks([r - 1 for r in ranks], map(str, ranks), fontsize="small")
        ax.set_ylabel("Bus, ranked by mean price")
    else:
        scenarios = buses.unique(0)
        each, stride = len(buses) / len(scenarios), math.ceil(len(scenarios) / 20)
        at = [(k + 0.5) * each - 0.5 for k in range(0, len(scenarios), stride)]
        ax.set_yticks(at, map(canvas.name, scenarios[::stride]), fontsize="small")
        ax.set_ylabel("Scenario, with buses by mean price")
