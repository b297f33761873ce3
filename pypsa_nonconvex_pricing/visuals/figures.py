"""What the report's charts share. A figure is plain data for plotly.js."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pypsa_nonconvex_pricing.visuals.scales import Limits
from pypsa_nonconvex_pricing.visuals.style import (
    INK,
    PALE,
    folded,
    shortened,
    time_ticks,
)

Figure = dict[str, Any]

LEGEND = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}


def text(label: object) -> str:
    """Plotly reads tags and entities in every label, so names must be escaped."""
    parts = label if isinstance(label, tuple) else (label,)
    return escape(": ".join(map(str, parts)), quote=False)


def lines(label: str) -> str:
    return text(label).replace("\n", "<br>")


def name(label: object, most: int = 28) -> str:
    return text(shortened(label, most))


def numbers(values: ArrayLike) -> list[Any]:
    """Seven figures of the largest keep the file small. JSON's only gap is None."""
    array = np.asarray(values, dtype=float)
    known = np.isfinite(array)
    largest = np.abs(array[known]).max(initial=0.0) or 1.0
    rounded = np.round(array, max(6 - int(np.log10(largest)), 2)) + 0.0
    return np.where(known, rounded.astype(object), np.array(None)).tolist()


def figure(traces: list[dict[str, Any]], height: float, **layout: Any) -> Figure:
    common = {
        "height": round(height),
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "margin": {"l": 60, "r": 20, "t": 40, "b": 50},
        "legend": LEGEND,
        "hoverlabel": {"namelength": -1},
    }
    return {"data": traces, "layout": common | layout}


def axis(title: str = "", **settings: Any) -> dict[str, Any]:
    label = {"text": lines(title), "standoff": 10}
    plain = {"automargin": True, "gridcolor": PALE, "zeroline": False}
    return {"title": label, **plain, **settings}


def times_of(snapshots: pd.Index) -> list[str]:
    return [text(snapshot) for snapshot in snapshots]


def time_axis(snapshots: pd.Index, most: int) -> dict[str, Any]:
    at, labels, title = time_ticks(snapshots, most)
    return axis(
        title,
        type="category",
        tickvals=times_of(snapshots[at]),
        ticktext=[lines(label) for label in labels],
        tickangle=0,
        showgrid=False,
    )


def colour_axis(limits: Limits, label: str) -> dict[str, Any]:
    bar = {"title": {"text": lines(folded(label)), "side": "right"}, "thickness": 14}
    low, high = limits
    return {"colorscale": "Viridis", "cmin": low, "cmax": high, "colorbar": bar}
