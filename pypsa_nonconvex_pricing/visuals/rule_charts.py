"""The report's charts that set all rules side by side."""

import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from matplotlib.ticker import MaxNLocator

from pypsa_nonconvex_pricing.visuals import scales
from pypsa_nonconvex_pricing.visuals.figures import (
    Figure,
    axis,
    colour_axis,
    figure,
    name,
    numbers,
    text,
    time_axis,
    times_of,
)
from pypsa_nonconvex_pricing.visuals.style import PALE, brief, number, off_scale
from pypsa_nonconvex_pricing.visuals.tables import (
    MOST_NAMED_BUSES,
    Tables,
    duration_curve,
)

_DASHES = ("solid", "dash", "dot", "dashdot")


def bars(table: pd.DataFrame, colours: list[str], label: str) -> Figure:
    """`table` has one row per group of bars, and one column per rule."""
    groups, rules = table.shape
    threshold = scales.log_threshold(table)
    endless, right = scales.bar_ends(table, threshold)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name(title),
            # Plotly's log axis has no zero, so the bars are stretched here.
            "x": numbers(
                scales.stretched(column.clip(upper=endless).fillna(0), threshold)
            ),
            "y": list(range(groups)),
            "text": [number(value) for value in column],
            "textposition": "outside",
            "constraintext": "none",
            "cliponaxis": False,
            "hoverinfo": "name+text",
            "marker": {
                "color": colour,
                "pattern": {"shape": ["/" if v == np.inf else "" for v in column]},
            },
        }
        for (title, column), colour in zip(table.items(), colours, strict=True)
    ]
    if threshold is None:
        ticks = list(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, endless))
    else:
        ticks = scales.decades(threshold, endless)
    return figure(
        traces,
        100 + 20 * groups * (rules + 1),
        showlegend=True,
        xaxis=axis(
            label + (", log scale" if threshold else ""),
            range=numbers(scales.stretched([0, right], threshold)),
            tickvals=numbers(scales.stretched(ticks, threshold)),
            ticktext=[brief(tick) for tick in ticks],
        ),
        yaxis=axis(
            tickvals=list(range(groups)),
            ticktext=[name(group) for group in table.index],
            range=[groups - 0.5, -0.5],
            ticklabelstandoff=6,
            showgrid=False,
        ),
    )


def heatmaps(tables: Tables, limits: scales.Limits, label: str) -> Figure:
    """One panel per rule. Zooming into one zooms into all."""
    first = next(iter(tables.values()))
    rows = math.ceil(len(tables) / 4)
    columns = math.ceil(len(tables) / rows)
    buses = [f"Bus {text(bus)}" for bus in first.columns]
    traces, titles = [], []
    axes: dict[str, Any] = {}
    for at, (title, table) in enumerate(tables.items()):
        key = str(at + 1) if at else ""
        traces.append(
            {
                "type": "heatmap",
                "x": times_of(table.index),
                "y": buses,
                "z": numbers(table.to_numpy().T),
                "xaxis": f"x{key}",
                "yaxis": f"y{key}",
                "coloraxis": "coloraxis",
                "hoverongaps": False,
                "hovertemplate": "%{y}<br>%{x}<br>%{z:,.2f}<extra></extra>",
                "texttemplate": "%{z:,.2f}"
                if len(table) <= 3 and len(buses) <= 10
                else "",
            }
        )
        place = {"xref": f"x{key} domain", "yref": f"y{key} domain", "x": 0.5, "y": 1}
        titles.append(
            {"text": name(title, 24), "yanchor": "bottom", "showarrow": False, **place}
        )
        axes[f"xaxis{key}"] = time_axis(table.index, 4) | (
            {"matches": "x"} if at else {}
        )
        axes[f"yaxis{key}"] = _bus_axis(first.columns, buses, at % columns == 0) | (
            {"matches": "y"} if at else {}
        )
    return figure(
        traces,
        rows * min(max(100 + 17 * len(buses), 300), 520),
        grid={"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.1},
        coloraxis=colour_axis(limits, label),
        annotations=titles,
        plot_bgcolor=PALE,
        **axes,
    )


def _bus_axis(buses: pd.Index, categories: list[str], leads: bool) -> dict[str, Any]:
    named = len(buses) <= MOST_NAMED_BUSES
    title = "Bus" if buses.nlevels == 1 else "Scenario and bus"
    title += "" if named else ", dearest at the top"
    return axis(
        title if leads else "",
        type="category",
        autorange="reversed",
        tickvals=categories if named else [],
        ticktext=[name(bus) for bus in buses] if named else [],
        showticklabels=leads,
        showgrid=False,
    )


def durations(
    n: pypsa.Network, tables: Tables, colours: list[str], label: str
) -> Figure:
    low, high = scales.price_limits(tables.values(), far=scales.FAR_FOR_CURVES)
    traces = []
    for (title, table), colour, dash in zip(tables.items(), colours, cycle(_DASHES)):
        share, prices = duration_curve(n, table)
        beyond = ", ".join(off_scale(prices, low, high))
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": name(title) + (f" ({beyond})" if beyond else ""),
                "x": numbers(share),
                "y": numbers(prices),
                "line": {"color": colour, "dash": dash, "shape": "hv"},
            }
        )
    margin = 0.04 * (high - low)
    return figure(
        traces,
        380,
        showlegend=True,
        xaxis=axis("Share of bus-hours (%)", range=[0, 100], hoverformat=".1f"),
        yaxis=axis(label, range=[low - margin, high + margin], hoverformat=",.2f"),
    )
