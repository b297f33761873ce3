"""Figures, panels, legends and colour bars, without touching matplotlib's settings."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.legend import Legend
from numpy.typing import ArrayLike, NDArray

from pypsa_nonconvex_pricing.errors import OptionError
from pypsa_nonconvex_pricing.visuals.common import scales, style

Target: TypeAlias = Axes | Sequence[Axes] | NDArray[np.object_] | None
Panels: TypeAlias = NDArray[np.object_]

SHADES = plt.colormaps["viridis"].with_extremes(bad=style.PALE)
CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}


def literal(text: str) -> str:
    """Two dollar signs would start mathtext."""
    return text.replace("$", r"\$")


def name(label: object, most: int = 28) -> str:
    return literal(style.shortened(label, most))


def panels(
    ax: Target, count: int, size: tuple[float, float], columns: int = 1, **kwargs: Any
) -> Panels:
    """`count` axes: the user's, the user's one split up, or a new figure's of `size`."""
    rows = math.ceil(count / columns)
    if ax is None:
        figure = plt.figure(figsize=size, layout="constrained")
        cells: Any = figure.add_gridspec(rows, columns)
    else:
        given = np.array(ax, dtype=object).ravel()
        usable = all(isinstance(axes, Axes) for axes in given)
        if usable and len(given) == count:
            return given
        if not usable or len(given) != 1 or given[0].get_subplotspec() is None:
            raise OptionError(
                f"ax must hold {count} matplotlib axes, or one subplot to divide."
            )
        figure = given[0].figure
        cells = given[0].get_subplotspec().subgridspec(rows, columns)
        given[0].remove()
    return np.array([figure.add_subplot(cells[at], **kwargs) for at in range(count)])


def tidy(ax: Axes, grid: Any = "both") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis=grid, color=style.PALE, linewidth=0.6)


def legend(ax: Any, entries: Iterable[tuple[Artist, str]], **kwargs: Any) -> Legend:
    """By default to the right of the axes, where it hides nothing."""
    handles, labels = zip(*entries, strict=True)
    place = kwargs or {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)}
    # Given directly, a label that starts with an underscore may be dropped.
    box = ax.legend(handles, ["-"] * len(labels), frameon=False, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label))
    return box


def ink_on(norm: Normalize, price: float) -> str:
    """A colour of text that shows on this price's colour."""
    return "white" if norm(price) < 0.6 else style.INK


def colour_bar(
    axes: Panels, norm: Normalize, tables: Iterable[ArrayLike], label: str
) -> None:
    """One for all panels, with an arrow at each end that some price lies beyond."""
    shades = norm(np.concatenate([scales.finite(table) for table in tables]))
    below, above = bool((shades < -1e-9).any()), bool((shades > 1 + 1e-9).any())
    extend = ["neither", "min", "max", "both"][below + 2 * above]
    bar = axes[0].figure.colorbar(
        ScalarMappable(norm, SHADES),
        ax=list(axes),
        extend=extend,
        label=literal(style.folded(label)),
        aspect=max(8 * axes[0].figure.bbox.height / axes[0].figure.dpi, 20),
        pad=0.02,
    )
    bar.formatter.set_useOffset(False)


def time_axis(ax: Axes, snapshots: pd.Index, most: int) -> None:
    at, times, label = style.time_ticks(snapshots, most)
    ax.set_xticks(at, map(literal, times), fontsize="small")
    ax.set_xlabel(label)


def loss_axis(ax: Axes, which: str, threshold: float | None, most: int = 8) -> None:
    """Scale "x" or "y" for losses. Call it once the data are drawn."""
    axis = getattr(ax, f"{which}axis")
    if threshold is None:
        axis.get_major_locator().set_params(nbins=most - 1)
    else:
        top = axis.get_data_interval()[1]
        getattr(ax, f"set_{which}scale")("symlog", linthresh=threshold, linscale=0.9)
        axis.set_ticks(scales.loss_ticks(threshold, 0, top, most))
        axis.set_ticks([], minor=True)
    axis.set_major_formatter(style.brief)
