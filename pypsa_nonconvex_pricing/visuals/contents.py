"""Everything that the report's template shows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.result import PricingResult
from pypsa_nonconvex_pricing.visuals import (
    detail_charts,
    layout,
    ledgers,
    provenance,
    rule_charts,
    tables,
    unit,
)
from pypsa_nonconvex_pricing.visuals.figures import Figure, times_of
from pypsa_nonconvex_pricing.visuals.inputs import Results
from pypsa_nonconvex_pricing.visuals.scales import price_limits
from pypsa_nonconvex_pricing.visuals.style import (
    LOSSES,
    colours_of,
    counted,
    number,
    off_scale,
    spelled,
)

# These keep the page quick to open. Each holds for one rule.
_MOST_CELLS, _MOST_DAYS, _MOST_DAY_SNAPSHOTS = 100_000, 15, 20_000


def contents(n: pypsa.Network, results: Results, currency: str) -> dict[str, Any]:
    prices = tables.price_tables(n, results)
    colours, label = colours_of([*results.values()]), tables.price_label(n, currency)
    heatmaps, heatmap_notes = _heatmaps(prices, label)
    uplift = (
        tables.uplift_table(n, results),
        colours,
        tables.uplift_label(results, currency),
    )
    losses = tables.loss_table(results).loc[["MWP", "LLOC", "GLOC"]]
    return {
        "network": n.name or "Unnamed network",
        "scope": _scope(n, next(iter(prices.values())).index),
        "currency": currency,
        "is_stochastic": n.has_scenarios,
        "has_periods": n.has_periods,
        "rules": [
            _summary(title, result, colour)
            for (title, result), colour in zip(results.items(), colours, strict=True)
        ],
        "warnings": _warnings(results),
        "comparison": ledgers.comparison(results),
        "budget": ledgers.budget(results, currency),
        "headings": ledgers.settlement_headings(),
        "heatmap_notes": heatmap_notes,
        "versions": provenance.versions(results),
        "options": provenance.option_rows(results),
        "script": provenance.script(n, results, currency),
        "data": {
            "charts": {
                "losses": rule_charts.bars(losses, colours, f"Total loss ({currency})"),
                "prices": heatmaps,
                "duration": rule_charts.durations(n, prices, colours, label),
                "uplift": rule_charts.bars(*uplift),
            },
            "rules": _details(n, results, prices, currency),
        },
    }


def _scope(n: pypsa.Network, snapshots: pd.Index) -> str:
    parts = [
        counted(len(n.c.buses.names), "bus", "buses"),
        counted(len(n.c.generators.names), "generator"),
        *([counted(len(n.scenarios), "scenario")] if n.has_scenarios else []),
        counted(len(snapshots), "snapshot"),
    ]
    span = f", from {spelled(snapshots[0])} to {spelled(snapshots[-1])}"
    return ", ".join(parts) + (span if len(snapshots) > 1 else "")


def _summary(title: str, result: PricingResult, colour: str) -> dict[str, Any]:
    budget, uplift = result.budget, tables.denoised(result.settlement["uplift"], result)
    demand = budget["demand"] or math.nan
    false = result.congestion.false_signals.drop_duplicates(["component", "name"])
    return {
        "title": title,
        "name": result.rule,
        "is_given": "weights" not in result.options,
        "colour": colour,
        "pays": result.options["uplift"].upper(),
        "mean_price": ledgers.rate(budget["load_payment"] / demand),
        "uplift": number(uplift.sum()),
        "owed": f"{(uplift > 0).sum():,} of {len(uplift):,}",
        "false_lines": f"{len(false):,}",
    }


def _warnings(results: Results) -> dict[str, list[str]]:
    """Each warning once, with the rules that gave it."""
    found: dict[str, list[str]] = {}
    for title, result in results.items():
        for warning in result.warnings:
            found.setdefault(warning, []).append(title)
    return found


def _heatmaps(prices: tables.Tables, label: str) -> tuple[Figure, list[str]]:
    notes = []
    prices = tables.aligned(prices)
    snapshots, buses = next(iter(prices.values())).shape
    if (run := min(math.ceil(snapshots * buses / _MOST_CELLS), snapshots)) > 1:
        prices = {
            title: table.groupby(np.arange(snapshots) // run)
            .mean()
            .set_axis(table.index[::run])
            for title, table in prices.items()
        }
        notes.append(f"Each column is the mean of {run} snapshots.")
    limits = price_limits(prices.values())
    if beyond := off_scale(pd.concat(prices.values()), *limits):
        notes.append(
            f"The colours stop short of the extremes: the price {' and '.join(beyond)}."
        )
    return rule_charts.heatmaps(prices, limits, label), notes


def _details(
    n: pypsa.Network, results: Results, prices: tables.Tables, currency: str
) -> list[dict[str, Any]]:
    means = {title: tables.mean_prices(n, table) for title, table in prices.items()}
    limits, label = price_limits(means.values()), f"Mean price ({currency}/MWh)"
    grid, carriers, details = layout.grid_of(n), tables.carriers_of(n), []
    for title, result in results.items():
        false = grid.falsely_congested(result, result.prices.index)
        details.append(
            {
                "map": detail_charts.price_map(
                    grid, means[title], false, limits, label
                ),
                "times": times_of(result.prices.index),
                "days": _days(n, result, currency),
                "settlement": ledgers.settlement(result, carriers),
            }
        )
    return details


def _days(n: pypsa.Network, result: PricingResult, currency: str) -> list[Any]:
    """The units that are owed most, and then those with the largest other losses."""
    parties = unit.parties_of(n, result.options["settle_by"])
    money = tables.denoised(result.settlement[["uplift", *LOSSES]], result)
    money = money[money.index.isin(list(parties.values())) & (money > 0).any(axis=1)]
    count = min(max(_MOST_DAY_SNAPSHOTS // len(result.prices), 1), _MOST_DAYS)
    days = []
    for party in money.sort_values(list(money), ascending=False).index[:count]:
        day = unit.day_of(n, result, party, parties)
        days.append(
            {
                "title": f"{day.title}: uplift {number(money.loc[party, 'uplift'])}",
                "account": ". ".join(day.sums(currency)) + ".",
                "chart": detail_charts.unit_day(day, tables.price_label(n, currency)),
            }
        )
    return days
