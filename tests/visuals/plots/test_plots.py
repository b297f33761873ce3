"""What the plots draw, against the numbers of the results."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_nonconvex_pricing as ncp
from tests.visuals.cases import BUS, CARRIER, CASES, TITLE, UNIT, case, zonal_case


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def steps_of(ax):
    return [patch.get_data().values for patch in ax.patches]


def widths_of(ax):
    """The sums, from the bars or the points that stand for them."""
    bars = [[bar.get_width() for bar in bars] for bars in ax.containers]
    return np.array(bars or [line.get_xdata() for line in ax.lines])


def per_mwh(n, prices):
    if not n.has_scenarios:
        return prices
    return prices.div(n.scenario_weightings["weight"], level="scenario")


@pytest.mark.parametrize("name", [name for name in CASES if name != "carriers"])
def test_a_few_buses_get_lines_on_one_scale(name):
    n, results = case(name)
    axes = n.pricing.plot.prices(results)
    for ax, result in zip(axes, results.values(), strict=True):
        assert not ax.images
        assert_allclose(steps_of(ax), per_mwh(n, result.prices).T)
    assert len({ax.get_ylim() for ax in axes}) == 1


def test_heatmaps_hold_the_electric_prices_on_one_scale():
    n, results = case("carriers")
    images = [ax.images[0] for ax in n.pricing.plot.prices(results)]
    for image, result in zip(images, results.values(), strict=True):
        assert_allclose(
            image.get_array(), result.prices.drop(columns=["heat", "air"]).T
        )
    assert len({image.get_clim() for image in images}) == 1


@pytest.mark.parametrize(("kind", "peak"), [("prices", "45"), ("map", "26.2")])
def test_a_clipped_scale_says_so_and_gives_the_peak(kind, peak):
    n, results = case("carriers")
    draw = getattr(n.pricing.plot, kind)
    bar = draw(results, limits=(0, 25))[0].figure.axes[-1]
    assert bar.get_ylabel().endswith(f"clipped: peaks at {peak}")
    assert (
        "clipped" not in draw(results, limits=(0, 99))[0].figure.axes[-1].get_ylabel()
    )


def test_duration_curves_never_pool_carriers():
    n, results = case("carriers")
    plot, ip = n.pricing.plot, results["IP"]
    for chosen, prices, label in (
        ({}, [20], "Price, AC (currency/MWh)"),
        ({"bus_carrier": "co2"}, [80], "Price, co2 (currency/t)"),
        ({"buses": ["a", "heat"]}, [20, 5], "Price, AC and heat (currency/MWh)"),
    ):
        ax = plot.duration(ip, **chosen)
        for line, price in zip(ax.lines, prices, strict=True):
            assert_allclose(line.get_ydata(), price)
        assert ax.get_ylabel() == label
    assert legend_of(ax) == ["IP, AC", "IP, heat"]


def test_a_difference_is_the_second_rule_less_the_first():
    n, results = case("carriers")
    ax = n.pricing.plot.price_difference(results["IP"], results["ELMP"])
    assert ax.get_title() == "ELMP less IP"
    assert_allclose(ax.images[0].get_array(), [[0, 0, 25, 0]] * 7, atol=1e-6)
    assert ax.images[0].get_clim() == pytest.approx((-25, 25))
    ax = n.pricing.plot.price_difference("elmp", results["IP"], bus_carrier="heat")
    assert_allclose(steps_of(ax), [[0, 0, -25 / 4, 0]], atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_bars_hold_the_losses(name):
    n, results = case(name)
    totals = np.array([r.totals[["gloc", "mwp", "lloc"]] for r in results.values()])
    ax = n.pricing.plot.losses(results)
    known = np.isfinite(totals)
    assert_allclose(widths_of(ax)[known], totals[known], atol=1e-5)
    labels = np.reshape([text.get_text() for text in ax.texts], totals.shape)
    assert ((labels == "unbounded") == np.isinf(totals)).all()
    assert ((labels == "not computed") == np.isnan(totals)).all()


def test_losses_far_apart_get_a_log_axis():
    n, results = case("example")
    ax = n.pricing.plot.losses(results)
    assert ax.get_xscale() == "symlog" and not ax.patches
    linear = n.pricing.plot.losses(results, log=False)
    assert linear.get_xscale() == "linear" and len(linear.patches) == 12
    assert_allclose(widths_of(linear), widths_of(ax))
    assert n.pricing.plot.losses(results["Join"]).get_xscale() == "linear"


@pytest.mark.parametrize(
    "name", ["sectors", "owners", "periods", "scenarios", "windows"]
)
def test_carriers_share_out_the_whole_uplift(name):
    n, results = case(name)
    paid = [result.totals["uplift"] for result in results.values()]
    assert_allclose(
        widths_of(n.pricing.plot.uplift(results)).sum(axis=1), paid, atol=1e-5
    )


def test_uplift_goes_to_the_right_carrier():
    n, results = case("example")
    ax = n.pricing.plot.uplift(results)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "seller",
        "buyer",
        "Line",
    ]
    expected = [[1000, 0, 0], [880, 0, 38.67], [0, 253.33, 0], [880, 0, 0]]
    assert_allclose(widths_of(ax), expected, atol=0.01)


@pytest.mark.parametrize("name", ["one_bus", "sectors", "periods", "scenarios"])
def test_area_under_a_duration_curve_is_the_mean_price(name):
    n, results = case(name)
    share, price = n.pricing.plot.duration(results).lines[1].get_data()
    prices = results["ELMP"].prices
    hours = prices.notna().mul(n.snapshot_weightings["objective"], axis=0)
    # A scenario's probability is in its prices already, but not in its hours.
    mean = (prices * hours).sum().sum() / hours.sum().sum() * max(len(n.scenarios), 1)
    assert (np.diff(price) <= 0).all()
    assert np.diff(share) @ price[:-1] / 100 == pytest.approx(mean)


def test_map_marks_false_congestion_under_elmp_alone():
    n, results = case("example")
    for ax, (title, result) in zip(
        n.pricing.plot.map(results), results.items(), strict=True
    ):
        true, false, buses = ax.collections
        marked = [segment.tolist() for segment in false.get_segments()]
        assert marked == ([[[0, 0], [1, 0]]] if title == "ELMP" else [])
        assert len(true.get_segments()) == 1 - len(marked)
        assert_allclose(buses.get_array(), result.prices.iloc[0])
        assert buses.get_clim() == pytest.approx((10, 176.67), abs=0.01)


@pytest.mark.parametrize("name", ["one_bus", "sectors", "periods", "scenarios"])
def test_map_lays_out_buses_that_have_no_coordinates(name):
    n, results = case(name)
    (ax,) = n.pricing.plot.map(results["ELMP"])
    buses = ax.collections[-1]
    assert len(np.unique(buses.get_offsets().data, axis=0)) == len(n.c.buses.names)
    prices = results["ELMP"].prices.T.groupby(level=-1, sort=False).sum(min_count=1).T
    hours = prices.notna().mul(n.snapshot_weightings["objective"], axis=0)
    assert_allclose(
        buses.get_array().filled(np.nan), (prices * hours).sum() / hours.sum()
    )


def test_frontier_and_rules_are_drawn_where_they_lie():
    n, results = case("example")
    frontier = n.pricing.pareto(6)
    axes = n.pricing.plot.pareto(results, frontier=frontier)
    pairs = [["mwp", "lloc"], ["mwp", "gloc"], ["lloc", "gloc"]]
    for ax, pair in zip(axes, pairs, strict=True):
        assert_allclose(ax.lines[0].get_xydata(), frontier[pair], atol=1e-4)
        marks = [line.get_xydata()[0] for line in ax.lines[-4:]]
        assert_allclose(marks, [r.totals[pair] for r in results.values()], atol=1e-4)
        assert ax.get_xlabel().startswith(f"{pair[0].upper()} (currency)")
        assert {line.get_linestyle() for line in ax.lines} == {"None"}
    assert legend_of(axes[-1])[-4:] == list(results)
    heading, *rows = (row.split() for row in axes[-1].texts[0].get_text().splitlines())
    assert heading[:4] == ["point", "ch", "min_mwp", "ip"]
    key = np.array([row[:4] for row in rows], dtype=float)
    assert_allclose(key, frontier.reset_index().iloc[:, :4], atol=5e-4)
    assert {text.get_text(): tuple(text.xy) for text in axes[0].texts} == {
        str(point): pytest.approx(tuple(row), abs=1e-4)
        for point, row in frontier[pairs[0]].iterrows()
    }


def test_frontier_in_3d_is_traced_when_none_is_given():
    n, results = case("one_bus")
    ax = n.pricing.plot.pareto_3d(results, max_points=3)
    dots, *marks = (np.transpose(line.get_data_3d()) for line in ax.lines[-3:])
    order = ["mwp", "lloc", "gloc"]
    assert_allclose(dots, n.pricing.pareto(3)[order], atol=1e-4)
    assert_allclose(
        np.vstack(marks), [r.totals[order] for r in results.values()], atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "note"), [("uncapped", "GLOC unbounded"), ("no_gloc", "GLOC not computed")]
)
def test_a_rule_that_cannot_be_marked_says_why(name, note):
    n, results = case(name)
    frontier = pd.DataFrame(100 * (1 + np.eye(3)), columns=["gloc", "mwp", "lloc"])
    assert note in legend_of(n.pricing.plot.pareto(results, frontier=frontier)[-1])[-1]
    assert note in legend_of(n.pricing.plot.pareto_3d(results, frontier=frontier))[-1]


@pytest.mark.parametrize("name", ["one_bus", "windows"])
def test_a_unit_would_rather_stay_off(name):
    n, results = case(name)
    above, below = n.pricing.plot.unit("gas", results["IP"])
    assert_allclose(steps_of(above), [[20] * 4, [40] * 4])
    assert_allclose(steps_of(below), [[0, 0, 30, 0], [0] * 4], atol=1e-6)
    assert "Revenue 600, cost 1,500, profit −900" in above.get_title("left")


def test_a_step_starts_at_its_snapshot():
    n, results = case("one_bus")
    above, below = n.pricing.plot.unit("gas", results["IP"])
    ticks = {
        tick.get_text(): tick.get_position()[0] for tick in below.get_xticklabels()
    }
    for patch in (*above.patches, *below.patches):
        assert patch.get_data().edges[2:4].tolist() == [ticks["02:00"], ticks["03:00"]]


def test_without_gloc_a_unit_keeps_its_commitment():
    n, results = case("no_gloc")
    _, below = n.pricing.plot.unit("gas", results["ELMP"])
    assert_allclose(steps_of(below)[1], [0, 0, 60, 0], atol=1e-6)
    assert legend_of(below) == ["Allocated", "Preferred (LLOC)"]


@pytest.mark.parametrize(
    ("unit", "component", "column"),
    [
        ("battery", "StorageUnit", "p"),
        ("tank", "Store", "p"),
        ("cable", "Link", "p0"),
        ("plant", "Process", "p"),
    ],
)
def test_a_content_unit_prefers_its_allocation(unit, component, column):
    n, results = case("sectors")
    _, below = n.pricing.plot.unit(unit, results["IP"])
    allocated = n.components[component].dynamic[column][unit]
    assert_allclose(steps_of(below), [allocated] * 2, atol=1e-6)


def test_storage_would_buy_low_and_sell_high():
    n, results = case("sectors")
    _, below = n.pricing.plot.unit("battery", results["ELMP"])
    preferred, result = steps_of(below)[1], results["ELMP"]
    best = result.settlement.loc[("StorageUnit", "battery"), ["profit", "gloc"]].sum()
    assert best > 0
    assert preferred @ result.prices["a"] == pytest.approx(best)


def test_a_group_shows_its_members_together():
    n, results = case("owners")
    _, below = n.pricing.plot.unit("utility", results["IP"])
    assert_allclose(steps_of(below)[0], n.generators_t.p.sum(axis=1))
    above, _ = n.pricing.plot.unit("gas", results["IP"])
    assert "over its group" in above.get_title("left")


def test_a_buyer_shows_its_bid_and_its_consumption():
    n, results = case("example")
    above, below = n.pricing.plot.unit("buyer", results["ELMP"])
    assert_allclose(steps_of(above), [[10.67], [50]], atol=0.01)
    assert_allclose(steps_of(below), [[2], [3]])
    assert below.get_ylabel() == "Consumption (MW)"


def test_a_unit_in_one_scenario_or_period():
    n, results = case("scenarios")
    for scenario, shown in ((None, "mild"), ("cold", "cold")):
        above, below = n.pricing.plot.unit("coal", results["IP"], scenario=scenario)
        assert_allclose(
            steps_of(above)[0], per_mwh(n, results["IP"].prices)[shown, "a"]
        )
        assert_allclose(steps_of(below)[0], n.generators_t.p[shown, "coal"])
    n, results = case("periods")
    _, below = n.pricing.plot.unit("solar", results["IP"], at=2040)
    assert_allclose(steps_of(below)[0], [5] * 4)


def test_an_unbounded_wish_is_named():
    n, results = case("uncapped")
    _, below = n.pricing.plot.unit("solar", results["High"])
    assert legend_of(below)[1].endswith("unbounded")


def test_zones_are_set_beside_nodes():
    n, zonal = zonal_case()
    prices, moves, payments = n.pricing.plot.zonal(zonal)
    assert_allclose(prices.lines[0].get_xydata(), [[1, 0], [50, 0]])
    assert_allclose(prices.lines[1].get_xydata(), [[1, 0]])
    assert [label.get_text() for label in moves.get_yticklabels()] == ["gas", "wind"]
    assert legend_of(moves) == ["Down", "Up"]
    assert_allclose(widths_of(moves), [[0, 36], [36, 0]])
    expected = [[60, 0, 36 * 49, 0, 1824], [3000, 0, 0, 24 * 49, 1824]]
    assert_allclose(widths_of(payments), expected, atol=1e-6)
    with pytest.raises(ncp.PricingError, match="already priced"):
        n.pricing.plot.zonal(zonal, "join")
    with pytest.raises(ncp.PricingError, match="other buses"):
        case("one_bus")[0].pricing.plot.zonal(zonal)


def test_what_generators_do_not_make_up_is_shown_too():
    n, zonal = zonal_case()
    one_sided = replace(zonal, redispatch=zonal.redispatch.assign(gas=0.0))
    _, moves, _ = n.pricing.plot.zonal(one_sided)
    assert moves.get_yticklabels()[-1].get_text() == "Links and storage, net"
    assert_allclose(widths_of(moves), [[36, 0], [0, 36]])


def test_names_are_drawn_as_they_are_spelled():
    n, results = case("odd_names")
    plot = n.pricing.plot
    for axes, names in (
        (plot.prices(results), [BUS, TITLE]),
        (plot.map(results), [TITLE]),
        (plot.duration(results, currency="$$"), [TITLE, "$$/MWh"]),
        (plot.uplift(results), [CARRIER, TITLE]),
        (plot.unit(UNIT, results["IP"]), [UNIT, BUS]),
    ):
        figure = np.ravel(axes)[0].figure
        figure.draw_without_rendering()  # Bad mathtext would raise here.
        texts = "\n".join(text.get_text() for text in figure.findobj(plt.Text))
        assert all(name.replace("$", r"\$") in texts for name in names)


def test_plots_use_the_given_axes():
    n, results = case("example")
    figure, axes = plt.subplots(2, 3)
    assert ncp.plot(n).losses(results, ax=axes[0, 0]) is axes[0, 0]
    assert list(n.pricing.plot.unit("s1", results["IP"], ax=axes[1, :2])) == list(
        axes[1, :2]
    )
    panels = n.pricing.plot.prices(results, ax=axes[0, 1])
    assert [ax.figure for ax in panels] == [figure] * 4
    assert plt.get_fignums() == [figure.number]


def test_rules_by_name_are_priced_and_nothing_is_written():
    n, results = case("example")
    before = n.generators.copy(), n.buses_t.marginal_price.copy(), dict(n.meta)
    axes = n.pricing.plot.prices(buses="2", limits=(0, 99))
    assert [ax.get_title() for ax in axes] == list(results)
    drawn = [steps_of(ax)[0].item() for ax in axes]
    assert drawn == pytest.approx([50, 10.67, 176.67, 50], abs=0.01)
    assert axes[0].get_ylim() == (0, 99)
    assert n.generators.equals(before[0])
    assert n.buses_t.marginal_price.equals(before[1])
    assert n.meta == before[2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plot, r: plot.unit("gass", r), "Choose from 'gas'"),
        (lambda plot, r: plot.unit("gas", r, scenario="wet"), "Unknown scenario"),
        (lambda plot, r: plot.prices(r, buses="z"), "Unknown buses"),
        (lambda plot, r: plot.map(r, bus_carrier="H2"), "Choose from 'AC'"),
        (lambda plot, r: plot.losses(r, log="no"), "must be True, False"),
        (lambda plot, r: plot.pareto(r, sunk_capital=False), "Pass sunk_capital"),
        (lambda plot, r: plot.prices(r, at="1999"), "No snapshot matches"),
        (lambda plot, r: plot.prices(r, limits=(2, 1)), "low below high"),
        (lambda plot, r: plot.prices(r, gloc=False), "already priced"),
        (lambda plot, r: plot.prices([]), "No rule"),
        (lambda plot, r: plot.prices(case("example")[1]), "other buses"),
        (lambda plot, r: plot.unit("gas", r, ax=plt.subplots(3)[1]), "must hold 2"),
        (lambda plot, r: plot.pareto(r, gloc=False), "needs the exact GLOC"),
        (lambda plot, r: plot.pareto(case("windows")[1]), "Pass horizon=2"),
        (lambda plot, r: plot.pareto(r, frontier=r.prices), "pareto\\(\\) returns"),
    ],
)
def test_refusals_name_a_remedy(call, message):
    n, results = case("one_bus")
    with pytest.raises(ncp.PricingError, match=message):
        call(n.pricing.plot, results["IP"])
