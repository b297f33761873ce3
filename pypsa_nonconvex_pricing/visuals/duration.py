"""Price duration curves."""

from itertools import cycle

import pypsa
from matplotlib.axes import Axes

from pypsa_nonconvex_pricing.visuals import canvas
from pypsa_nonconvex_pricing.visuals.scales import FAR_FOR_CURVES, Limits, price_limits
from pypsa_nonconvex_pricing.visuals.style import off_scale, shortened
from pypsa_nonconvex_pricing.visuals.tables import Tables, duration_curve

# Rules often agree, and dashes let one curve show through another.
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (4, 1.5, 1, 1.5)))


def draw(
    n: pypsa.Network,
    tables: Tables,
    colours: list[str],
    label: str,
    limits: Limits | None,
    ax: canvas.Target,
) -> Axes:
    low, high = price_limits(tables.values(), limits, FAR_FOR_CURVES)
    (axes,) = canvas.panels(ax, 1, (7.0, 3.6))
    entries = []
    for (title, table), colour, dashes in zip(tables.items(), colours, cycle(_DASHES)):
        share, prices = duration_curve(n, table)
        (line,) = axes.step(share, prices, where="post", color=colour, ls=dashes)
        entries.append(
            (line, "\n".join([shortened(title), *off_scale(prices, low, high)]))
        )
    margin = 0.04 * (high - low) if limits is None else 0.0
    axes.set(xlim=(0, 100), ylim=(low - margin, high + margin))
    axes.set(xlabel="Share of bus-hours (%)", ylabel=canvas.literal(label))
    axes.ticklabel_format(axis="y", useOffset=False)
    canvas.tidy(axes)
    canvas.legend(axes, entries)
    return axes
