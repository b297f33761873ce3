"""The report's charts of one rule: the map, and a unit's day."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.visuals.common import scales, style
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.common.grid import Grid
from pypsa_nonconvex_pricing.visuals.common.unit_day import Day
from pypsa_nonconvex_pricing.visuals.report import figures
from pypsa_nonconvex_pricing.visuals.report.figures import Figure, numbers, text

_MOST_BARS = 200


def price_map(shown: Comparison, rule: str, grid: Grid) -> Figure:
    def lines(segments: np.ndarray, title: str, colour: str, width: float) -> Any:
        gaps = np.full((len(segments), 1, 2), np.nan)
        x, y = np.concatenate([segments, gaps], axis=1).reshape(-1, 2).T
        trace = figures.curve(title, y, color=colour, width=width)
        return trace | {"x": numbers(x), "hoverinfo": "skip"}

    places, prices = grid.places, shown.means[rule].loc[grid.places.index]
    false = grid.falsely_congested(shown.results[rule], shown.prices[rule].index)
    limits = scales.price_limits(shown.means.values())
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
    low, high = places.min() - margin, places.max() + margin
    return figures.figure(
        traces,
        np.clip(700 * grid.shape, 320, 640),
        xaxis={"visible": False, "range": [low["x"], high["x"]]},
        yaxis={
            "visible": False,
            "range": [low["y"], high["y"]],
            "scaleanchor": "x",
            "scaleratio": grid.aspect,
        },
        coloraxis=figures.colour_axis(limits, f"Mean price ({shown.currency}/MWh)"),
        showlegend=bool(false.any()),
    )


def unit_day(day: Day, label: str) -> Figure:
    """The traces have no `x`: the page holds the snapshots once, and fills it in."""
    is_short = len(day.allocated) <= _MOST_BARS

    def steps(series: pd.Series, colour: str, dash: str, yaxis: str) -> dict[str, Any]:
        symbol = "circle" if dash == "solid" else "square-open"
        trace = figures.curve(
            text(series.name), series, color=colour, dash=dash, shape="hvh"
        )
        return trace | {
            # A line through one point would not show.
            "mode": "lines" if len(series) > 1 else "markers",
            "yaxis": yaxis,
            "marker": {"size": 14, "symbol": symbol},
        }

    traces = [
        steps(day.prices[title], colour, "solid", "y2")
        for title, colour in zip(day.prices, style.PRICE_COLOURS, strict=False)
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
    return figures.figure(
        traces,
        460,
        bargap=0 if len(day.allocated) > 1 else 0.8,
        hovermode="x",
        xaxis=figures.time_axis(day.allocated.index, 8),
        yaxis=figures.axis(day.quantity, domain=[0, 0.46], hoverformat=",.2f"),
        yaxis2=figures.axis(style.folded(label), domain=[0.54, 1], hoverformat=",.2f"),
    )
