"""One unit's day: its prices above, and its schedules below."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_nonconvex_pricing.visuals.common import scales, style
from pypsa_nonconvex_pricing.visuals.common.unit_day import Day
from pypsa_nonconvex_pricing.visuals.plots import canvas


def draw(day: Day, rule: str, log: bool | None, ax: canvas.Target) -> canvas.Panels:
    above, below = axes = canvas.panels(ax, 2, (7.5, 4.8))
    entries = [
        (canvas.steps(above, day.prices[title], color=colour), str(title))
        for title, colour in zip(day.prices, cycle(style.BUS_COLOURS))
    ]
    if day.offer is not None:
        offer = canvas.steps(above, day.offer, color=style.INK, ls=":")
        entries.append((offer, str(day.offer.name)))
    above.set_ylabel(canvas.literal(day.price_label.replace(" (", "\n(", 1)))
    if log is not False:
        _squeeze_spikes(above, day.prices)
    above.yaxis.set_major_formatter(style.brief)
    canvas.legend(above, entries)

    area = {"baseline": 0, "fill": True, "linewidth": 0, "alpha": 0.7}
    allocated = canvas.steps(below, day.allocated, color=style.SKY, **area)
    preferred = canvas.steps(below, day.preferred, color=style.RED, ls="--")
    wish = str(day.preferred.name).replace(": ", ":\n")
    canvas.legend(below, [(allocated, "Allocated"), (preferred, wish)])
    below.set_ylabel(day.quantity)

    for panel in axes:
        panel.use_sticky_edges = False
        panel.margins(y=0.08)
        canvas.time_axis(panel, day.allocated.index, most=8)
        canvas.tidy(panel, "y")
    above.tick_params(labelbottom=False)
    above.set_xlabel("")
    title = "\n".join([f"{day.title} under {style.shortened(rule)}", *day.account])
    above.set_title(canvas.literal(title), loc="left", fontsize="medium")
    return axes


def _squeeze_spikes(ax: Axes, table: pd.DataFrame) -> None:
    """Spikes are where a unit earns its money, so they are not cut off."""
    prices = np.abs(scales.finite(table))
    bulk = np.quantile(prices[prices > 0], 0.8) if prices.any() else np.inf
    if prices.max(initial=0.0) <= 8 * bulk:
        return
    threshold = float(f"{1.5 * bulk:.1g}")
    ax.set_yscale("symlog", linthresh=threshold, linscale=1.5)
    ax.set_ylabel(f"{ax.get_ylabel()},\nlog beyond {style.brief(threshold)}")
    # The ends are ticks, so that the true peak can be read.
    least, most = (float(f"{end:.3g}") for end in np.nanquantile(table, [0, 1]))
    ends = [end for end in (least, most) if abs(end) > 3 * threshold]
    inner = [
        threshold * k for k in (-1, -0.5, 0, 0.5, 1) if least <= threshold * k <= most
    ]
    ax.set_yticks([*inner, *ends])
