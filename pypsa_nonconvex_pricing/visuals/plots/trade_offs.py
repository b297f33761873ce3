"""The Pareto frontier with the named rules on it, pairwise and in 3D."""

from itertools import combinations, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import ConvexHull

from pypsa_nonconvex_pricing.errors import OptionError
from pypsa_nonconvex_pricing.market.arrays import Floats
from pypsa_nonconvex_pricing.visuals.common import scales, style
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.plots import canvas

_PAIRS = ((1, 2), (1, 0), (2, 0))
_MARKERS = "osD^vP"
_POINTS: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3.5, "color": style.INK}
_HOLLOW: dict[str, Any] = {"ls": "", "ms": 10, "mew": 1.8, "mfc": "none", "zorder": 4}


def points_of(frontier: pd.DataFrame) -> Floats:
    if not isinstance(frontier, pd.DataFrame) or not set(style.LOSSES) <= set(frontier):
        raise OptionError("frontier must be the table that pareto() returns.")
    points = frontier[style.LOSSES].to_numpy(dtype=float)
    points = points[np.isfinite(points).all(axis=1)]
    return np.where(points > 1e-9 * points.max(initial=0.0), points, 0.0)


def draw_pairs(points: Floats, shown: Comparison, ax: canvas.Target) -> canvas.Panels:
    axes = canvas.panels(ax, 3, (11.0, 3.3), columns=3)
    thresholds, labels = _scales(points, shown)
    for panel, pair in zip(axes, map(list, _PAIRS), strict=True):
        (dots,) = panel.plot(*points[:, pair].T, **_POINTS, zorder=3)
        for edge in faces(points[:, pair]):
            panel.plot(*_outline(edge).T, color=style.GREY, linewidth=1)
        marks = _mark(panel, shown.losses.to_numpy()[pair], shown)
        for which, loss in zip("xy", pair, strict=True):
            canvas.loss_axis(panel, which, thresholds[loss], most=6)
        panel.set(xlabel=labels[pair[0]], ylabel=labels[pair[1]])
        panel.margins(0.08)
        canvas.tidy(panel)
    envelope = Line2D([], [], color=style.GREY, linewidth=1), "Best for the pair"
    canvas.legend(axes[-1], [(dots, "Frontier"), envelope, *marks])
    return axes


def draw_3d(points: Floats, shown: Comparison, ax: canvas.Target) -> Axes:
    (axes,) = canvas.panels(ax, 1, (6.4, 5.2), projection="3d")
    if axes.name != "3d":
        raise OptionError("ax must be made with projection='3d'.")
    thresholds, labels = _scales(points, shown)
    order = [1, 2, 0]

    def placed(losses: Floats) -> Floats:
        # Older versions of matplotlib have no scales in 3D, so move the points.
        return np.array([scales.stretched(losses[:, k], thresholds[k]) for k in order])

    everything = np.vstack([points, shown.losses.to_numpy().T])
    everything = everything[np.isfinite(everything).all(axis=1)]
    for which, loss in zip("xyz", order, strict=True):
        _axis_3d(axes, which, everything[:, loss], thresholds[loss], labels[loss])
    floor = axes.get_zlim()[0]
    for x, y, z in placed(everything).T:
        axes.plot(
            [x, x], [y, y], [floor, z], color=style.GREY, linewidth=0.6, linestyle=":"
        )
    if surface := [placed(_outline(face)).T for face in faces(points)]:
        shade = {
            "facecolor": style.PALE,
            "edgecolor": style.GREY,
            "alpha": 0.5,
            "linewidth": 0.6,
        }
        axes.add_collection3d(Poly3DCollection(surface, **shade))
    axes.computed_zorder = False
    (dots,) = axes.plot(*placed(points), **_POINTS, zorder=3)
    marks = _mark(axes, placed(shown.losses.to_numpy().T), shown)
    axes.view_init(elev=22, azim=40)
    axes.set_box_aspect(None, zoom=0.88)
    # Layout engines misjudge what lies beside 3D axes, so the legend goes on top.
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.9), "ncols": 3}
    canvas.legend(axes, [(dots, "Frontier"), *marks], **place)
    return axes


def faces(points: Floats) -> list[Floats]:
    """The corners of each edge or triangle that no mix of the points dominates."""
    count, dimensions = points.shape
    if count < 2:
        return []
    unit = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    # Copies pushed along each axis give the hull a volume, and cover its dominated side.
    pushed = [unit + 2 * direction for direction in np.eye(dimensions)]
    hull = ConvexHull(np.vstack([unit, *pushed]), qhull_options="Qt Q12")
    found = {
        tuple(sorted(simplex[simplex < count]))
        for simplex, plane in zip(hull.simplices, hull.equations, strict=True)
        if (plane[:-1] <= 1e-9).all() and (simplex < count).sum() > 1
    }
    inner = {e for face in found if len(face) == 3 for e in combinations(face, 2)}
    return [points[list(face)] for face in sorted(found - inner)]


def _outline(corners: Floats) -> Floats:
    """A straight edge bends on a log scale, so follow it in small steps."""
    steps = (1 - np.cos(np.linspace(0, np.pi, 60)))[:, None] / 2
    ends = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    return np.vstack([start + steps * (end - start) for start, end in ends])


def _scales(points: Floats, shown: Comparison) -> tuple[list[float | None], list[str]]:
    values = np.hstack([points.T, shown.losses.to_numpy()])
    thresholds = [scales.log_threshold(row, scattered=True) for row in values]
    return thresholds, [
        canvas.literal(scales.labelled(f"{loss.upper()} ({shown.currency})", log))
        for loss, log in zip(style.LOSSES, thresholds, strict=True)
    ]


def _mark(ax: Axes, places: Floats, shown: Comparison) -> list[tuple[Artist, str]]:
    """Hollow markers and a legend stay readable where rules coincide. Labels do not."""
    entries: list[tuple[Artist, str]] = []
    rules = shown.losses
    for title, place, marker in zip(rules, places.T, cycle(_MARKERS)):
        place = np.where(np.isfinite(place), place, np.nan)
        colour = shown.colours[title]
        (line,) = ax.plot(*place[:, None], marker=marker, color=colour, **_HOLLOW)
        absent = rules[title][~np.isfinite(rules[title])]
        note = "".join(
            f"\n{loss} {style.number(value)}" for loss, value in absent.items()
        )
        entries.append((line, style.shortened(title) + note))
    return entries


def _axis_3d(
    ax: Any, which: str, values: Floats, threshold: float | None, label: str
) -> None:
    least, most = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if most - least <= 1e-6 * most:
        least, most = 0.9 * least, 1.1 * most or 1.0
    ticks = scales.loss_ticks(threshold, least, most, most=6)
    axis = getattr(ax, f"{which}axis")
    axis.set_ticks(scales.stretched(ticks, threshold), map(style.brief, ticks))
    axis.set_pane_color("#f6f6f6")
    axis.set_label_text(label)
    axis.labelpad = 8
    low, high = scales.stretched([least, most], threshold)
    margin = 0.06 * (high - low)
    getattr(ax, f"set_{which}lim")(low - margin, high + margin)
