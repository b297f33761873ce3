"""Price duration curves."""

from itertools import cycle

from matplotlib.axes import Axes

from pypsa_nonconvex_pricing.visuals.common import scales, style
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.common.tables import duration_curve
from pypsa_nonconvex_pricing.visuals.plots import canvas

# Rules often agree, and dashes let one curve show through another.
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (4, 1.5, 1, 1.5)))


def draw(shown: Comparison, limits: scales.Limits | None, ax: canvas.Target) -> Axes:
    low, high = scales.price_limits(
        shown.prices.values(), limits, scales.FAR_FOR_CURVES
    )
    (axes,) = canvas.panels(ax, 1, (7.0, 3.6))
    entries = []
    for (title, colour), dashes in zip(shown.colours.items(), cycle(_DASHES)):
        share, prices = duration_curve(shown.n, shown.prices[title])
        (line,) = axes.step(share, prices, where="post", color=colour, ls=dashes)
        notes = style.off_scale(prices, low, high)
        entries.append((line, "\n".join([style.shortened(title), *notes])))
    margin = 0.04 * (high - low) if limits is None else 0.0
    axes.set(xlim=(0, 100), ylim=(low - margin, high + margin))
    axes.set(xlabel="Share of bus-hours (%)", ylabel=canvas.literal(shown.price_label))
    axes.ticklabel_format(axis="y", useOffset=False)
    canvas.tidy(axes)
    canvas.legend(axes, entries)
    return axes
