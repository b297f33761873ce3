"""One unit's day: its prices above, and its schedules below."""

import numpy as np

from pypsa_nonconvex_pricing.visuals.common import scales, style
from pypsa_nonconvex_pricing.visuals.common.unit_day import Day
from pypsa_nonconvex_pricing.visuals.plots import canvas


def draw(day: Day, rule: str, label: str, ax: canvas.Target) -> canvas.Panels:
    above, below = axes = canvas.panels(ax, 2, (7.5, 4.8))
    edges = np.arange(len(day.allocated) + 1) - 0.5
    width = 1.8 if len(edges) < 200 else 0.7
    line = {"edges": edges, "baseline": None, "linewidth": width}

    entries = [
        (above.stairs(day.prices[title].to_numpy(), color=colour, **line), str(title))
        for title, colour in zip(day.prices, style.PRICE_COLOURS, strict=False)
    ]
    if day.offer is not None:
        offer = above.stairs(day.offer.to_numpy(), color=style.INK, ls=":", **line)
        entries.append((offer, str(day.offer.name)))
    above.set_ylabel(canvas.literal(label.replace(" (", "\n(", 1)))
    # Spikes are where a unit earns its money, so squeeze them rather than cut them off.
    prices, (low, high) = scales.finite(day.prices), scales.price_limits([day.prices])
    bulk = max(abs(low), abs(high))
    if np.abs(prices).max(initial=0.0) > 4 * bulk:
        threshold = 10.0 ** np.ceil(np.log10(bulk))
        above.set_yscale("symlog", linthresh=threshold, linscale=2)
        above.set_ylabel(f"{above.get_ylabel()},\nlog above {style.brief(threshold)}")
    above.yaxis.set_major_formatter(style.brief)
    canvas.legend(above, entries)

    allocated = below.stairs(
        day.allocated.to_numpy(), edges, fill=True, color=style.SKY, alpha=0.7
    )
    preferred = below.stairs(day.preferred.to_numpy(), color=style.RED, ls="--", **line)
    wish = str(day.preferred.name).replace(": ", ":\n")
    canvas.legend(below, [(allocated, "Allocated"), (preferred, wish)])
    below.set_ylabel(day.quantity)

    for panel in axes:
        panel.use_sticky_edges = False
        panel.margins(y=0.08)
        canvas.time_axis(panel, day.allocated.index, most=8)
        panel.set_xlim(edges[0], edges[-1])
        canvas.tidy(panel, "y")
    above.tick_params(labelbottom=False)
    above.set_xlabel("")
    title = "\n".join([f"{day.title} under {style.shortened(rule)}", *day.account])
    above.set_title(canvas.literal(title), loc="left", fontsize="medium")
    return axes
