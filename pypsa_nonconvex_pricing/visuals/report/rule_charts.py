"""The report's charts that set all rules side by side."""

import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nonconvex_pricing.visuals.common import scales, style, tables
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.report import figures
from pypsa_nonconvex_pricing.visuals.report.figures import Figure, name, numbers

_DASHES = ("solid", "dash", "dot", "dashdot")


def bars(table: pd.DataFrame, colours: dict[str, str]) -> Figure:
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
            "text": [style.number(value) for value in column],
            "textposition": "outside",
            "constraintext": "none",
            "cliponaxis": False,
            "hoverinfo": "name+text",
            "marker": {
                "color": colours[title],
                "pattern": {"shape": ["/" if v == np.inf else "" for v in column]},
            },
        }
        for title, column in table.items()
    ]
    ticks = scales.loss_ticks(threshold, 0, endless, most=8)
    return figures.figure(
        traces,
        100 + 20 * groups * (rules + 1),
        showlegend=True,
        xaxis=figures.axis(
            scales.labelled(table.index.name, threshold),
            range=numbers(scales.stretched([0, right], threshold)),
            tickvals=numbers(scales.stretched(ticks, threshold)),
            ticktext=[style.brief(tick) for tick in ticks],
        ),
        yaxis=figures.axis(
            tickvals=list(range(groups)),
            ticktext=[name(group) for group in table.index],
            range=[groups - 0.5, -0.5],
            ticklabelstandoff=6,
            showgrid=False,
        ),
    )


def heatmaps(prices: tables.Tables, limits: scales.Limits, label: str) -> Figure:
    """One panel per rule. Zooming into one zooms into all."""
    first = next(iter(prices.values()))
    rows = math.ceil(len(prices) / 4)
    columns = math.ceil(len(prices) / rows)
    buses = [f"Bus {figures.text(bus)}" for bus in first.columns]
    traces, titles = [], []
    axes: dict[str, Any] = {}
    for at, (title, table) in enumerate(prices.items()):
        key = str(at + 1) if at else ""
        traces.append(
            {
                "type": "heatmap",
                "x": figures.times_of(table.index),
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
        x, y = ({"matches": "x"}, {"matches": "y"}) if at else ({}, {})
        axes[f"xaxis{key}"] = figures.time_axis(table.index, 4) | x
        axes[f"yaxis{key}"] = _bus_axis(first.columns, buses, at % columns == 0) | y
    return figures.figure(
        traces,
        rows * min(max(100 + 17 * len(buses), 300), 520),
        grid={"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.1},
        coloraxis=figures.colour_axis(limits, label),
        annotations=titles,
        plot_bgcolor=style.PALE,
        **axes,
    )


def _bus_axis(buses: pd.Index, categories: list[str], leads: bool) -> dict[str, Any]:
    named = len(buses) <= tables.MOST_NAMED_BUSES
    title = "Bus" if buses.nlevels == 1 else "Scenario and bus"
    title += "" if named else ", dearest at the top"
    return figures.axis(
        title if leads else "",
        type="category",
        autorange="reversed",
        tickvals=categories if named else [],
        ticktext=[name(bus) for bus in buses] if named else [],
        showticklabels=leads,
        showgrid=False,
    )


def durations(shown: Comparison) -> Figure:
    low, high = scales.price_limits(shown.prices.values(), far=scales.FAR_FOR_CURVES)
    traces = []
    for (title, colour), dash in zip(shown.colours.items(), cycle(_DASHES)):
        share, prices = tables.duration_curve(shown.n, shown.prices[title])
        beyond = ", ".join(style.off_scale(prices, low, high))
        label = name(title) + (f" ({beyond})" if beyond else "")
        trace = figures.curve(label, prices, color=colour, dash=dash, shape="hv")
        traces.append(trace | {"x": numbers(share)})
    span = [low - 0.04 * (high - low), high + 0.04 * (high - low)]
    return figures.figure(
        traces,
        380,
        showlegend=True,
        xaxis=figures.axis("Share of bus-hours (%)", range=[0, 100], hoverformat=".1f"),
        yaxis=figures.axis(shown.price_label, range=span, hoverformat=",.2f"),
    )
