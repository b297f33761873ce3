"""The report's charts of one rule: the map, and a unit's day."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.market.arrays import Mask
from pypsa_nonconvex_pricing.visuals import style
from pypsa_nonconvex_pricing.visuals.figures import (
    Figure,
    axis,
    colour_axis,
    figure,
    numbers,
    text,
    time_axis,
)
from pypsa_nonconvex_pricing.visuals.layout import Grid
from pypsa_nonconvex_pricing.visuals.scales import Limits
from pypsa_nonconvex_pricing.visuals.unit import Day

_MOST_BARS = 200


def price_map(
    grid: Grid, prices: pd.Series, false: Mask, limits: Limits, label: str
) -> Figure:
    def lines(segments: np.ndarray, title: str, colour: str, width: float) -> Any:
        gaps = np.full((len(segments), 1, 2), np.nan)
        x, y = np.concatenate([segments, gaps], axis=1).reshape(-1, 2).T
        return {
            "type": "scatter",
            "mode": "lines",
            "name": title,
            "x": numbers(x),
            "y": numbers(y),
            "line": {"color": colour, "width": width},
            "hoverinfo": "skip",
        }

    places, prices = grid.places, prices.loc[grid.places.index]
    named = len(places) <= 40 and places.index.astype(str).str.len().max() <= 3
    buses = {
        "type": "scatter",
        "mode": "markers+text" if named or len(places) <= 8 else "markers",
        "x": numbers(places["x"]),
        "y": numbers(places["y"]),
        "text": [text(bus) for bus in places.index],
        "textposition": "top right",
        "cliponaxis": False,
        "hovertext": [
            f"Bus {text(bus)}<br>{'No price' if np.isnan(p) else style.number(p)}"
            for bus, p in prices.items()
        ],
        "hoverinfo": "text",
        "showlegend": False,
        "marker": {
            "color": [style.PALE if p is None else p for p in numbers(prices)],
            "coloraxis": "coloraxis",
            "size": float(np.clip(150 / np.sqrt(len(places)), 5, 18)),
            "line": {"color": style.INK, "width": 0.4},
        },
    }
    traces = [
        lines(grid.segments[~false], "Branch", style.GREY, 0.8),
        lines(grid.segments[false], "False congestion", style.RED, 4),
        buses,
    ]
    margin = 0.08 * np.ptp(places.to_numpy(), axis=0).max() or 1.0
    x_range, y_range = np.transpose(
        [places.min() - margin, places.max() + margin]
    ).tolist()
    return figure(
        traces,
        np.clip(700 * grid.shape, 320, 640),
        xaxis={"visible": False, "range": x_range},
        yaxis={
            "visible": False,
            "range": y_range,
            "scaleanchor": "x",
            "scaleratio": grid.aspect,
        },
        coloraxis=colour_axis(limits, label),
        showlegend=bool(false.any()),
    )


def unit_day(day: Day, label: str) -> Figure:
    """The traces have no `x`: the page holds the snapshots once, and fills it in."""
    is_short = len(day.allocated) <= _MOST_BARS

    def steps(series: pd.Series, colour: str, dash: str, yaxis: str) -> dict[str, Any]:
        return {
            "type": "scatter",
            # A line through one point would not show.
            "mode": "lines" if len(series) > 1 else "markers",
            "name": text(series.name),
            "y": numbers(series),
            "yaxis": yaxis,
            "line": {"color": colour, "dash": dash, "shape": "hvh"},
            "marker": {
                "size": 14,
                "symbol": "circle" if dash == "solid" else "square-open",
            },
        }

    traces = [
        steps(prices, colour, "solid", "y2")
        for (_, prices), colour in zip(
            day.prices.items(), style.PRICE_COLOURS, strict=False
        )
    ]
    if day.offer is not None:
        traces.append(steps(day.offer, style.INK, "dot", "y2"))
    if is_short:
        bar = {"type": "bar", "name": "Allocated", "marker": {"color": style.SKY}}
        traces.append({**bar, "y": numbers(day.allocated)})
    else:
        area = steps(day.allocated.rename("Allocated"), style.SKY, "solid", "y")
        traces.append({**area, "fill": "tozeroy"})
    traces.append(steps(day.preferred, style.RED, "dash", "y"))
    return figure(
        traces,
        460,
        bargap=0 if len(day.allocated) > 1 else 0.8,
        hovermode="x",
        xaxis=time_axis(day.allocated.index, 8),
        yaxis=axis(day.quantity, domain=[0, 0.46], hoverformat=",.2f"),
        yaxis2=axis(style.folded(label), domain=[0.54, 1], hoverformat=",.2f"),
    )
