"""The report in a headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from tests.visuals.cases import BUS, CARRIER, TITLE, UNIT, case

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
#: What each chart has on screen once it is drawn.
MARKS = {
    "losses": ".point",
    "prices": ".js-line, .hm image",
    "duration": ".js-line",
    "uplift": ".point",
    "map": ".points .point",
    "day": ".js-fill",
}


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)(
            "No Chromium is on the PATH."
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a case's report, and check at the end that it was silent and offline."""

    @contextmanager
    def open_report(name):
        n, results = case(name)
        address = n.pricing.report(tmp_path / "report.html", results).as_uri()
        complaints, requests = [], []
        with browser.new_page(offline=True) as page:
            page.on("pageerror", lambda error: complaints.append(str(error)))
            page.on(
                "console", lambda m: m.type == "error" and complaints.append(m.text)
            )
            page.on("request", lambda request: requests.append(request.url))
            page.goto(address)
            page.wait_for_selector("body[data-ready]")
            for chart, marks in MARKS.items():
                assert page.locator(f"#chart-{chart} {marks}").count() > 0, chart
            yield page
        assert complaints == []
        assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [
            address
        ]

    return open_report


def column(page, number):
    return page.locator(f"#settlement tbody td:nth-child({number})").all_text_contents()


def row(page, table, heading):
    return (
        page.locator(f"#{table} tr", has_text=heading).locator("td").all_text_contents()
    )


def sort_by(page, heading):
    page.locator("#settlement").get_by_role("button", name=heading).click()


@pytest.mark.thorough
def test_a_reader_compares_sorts_and_filters(opened):
    with opened("example") as page:
        assert row(page, "comparison", "(MWP)") == [
            "1,000.00",
            "918.67",
            "253.33",
            "880.00",
        ]
        assert row(page, "budget", "in all") == [
            "1,140.00",
            "1,060.00",
            "1,313.33",
            "1,100.00",
        ]

        page.select_option("#rule", "ELMP")
        assert column(page, 2)[:2] == ["s1", "1-2"]
        page.locator("#chart-map .legendtext", has_text="False congestion").wait_for()
        sort_by(page, "Profit")
        assert column(page, 7) == ["78.67", "0.00", "−38.67", "−880.00"]
        sort_by(page, "Profit")
        assert column(page, 7) == ["−880.00", "−38.67", "0.00", "78.67"]
        sort_by(page, "Name")
        assert column(page, 2) == ["1-2", "buyer", "s1", "s2"]

        page.fill("#filter", "SELLER")
        assert column(page, 2) == ["s1", "s2"]
        assert row(page, "settlement", "Total")[-2] == "880.00"
        page.select_option("#day", index=1)
        assert "profit 78.7" in page.text_content("#account")

        with page.expect_download() as download:
            page.hover("#chart-losses")
            page.locator("#chart-losses .modebar-btn").first.click()
        assert download.value.path().read_bytes().startswith(b"\x89PNG")


@pytest.mark.thorough
def test_a_long_settlement_comes_in_pages(opened):
    with opened("scenarios") as page:
        page.evaluate(
            """() => {
                const { settlement } = data.rules[0];
                const [kind, , ...rest] = settlement.rows[0];
                settlement.rows = Array.from({length: 30}, (_, k) => [kind, `u${k}`, ...rest]);
            }"""
        )
        sort_by(page, "Name")
        assert column(page, 2) == [f"u{k}" for k in range(25)]
        page.click("#next")
        assert column(page, 2) == [f"u{k}" for k in range(25, 30)]
        assert page.is_disabled("#next")


@pytest.mark.thorough
def test_names_stay_text(opened):
    with opened("odd_names") as page:
        assert page.locator("h1").all_text_contents() == [
            "Prices and uplift: </title><h1>x"
        ]
        assert page.locator("img").count() == 0
        assert (column(page, 2)[0], column(page, 3)[0]) == (UNIT, CARRIER)
        for place, name in (
            ("#chart-losses .legendtext", TITLE),
            ("#chart-prices .annotation-text", TITLE),
            ("#chart-prices .legendtext", BUS),
            ("#chart-uplift .ytick text", CARRIER),
            ("#chart-map .textpoint text", BUS),
            ("#chart-day .legendtext", f"Price at {BUS}"),
        ):
            assert name in page.locator(place).all_text_contents()
        page.locator("#chart-map .nsewdrag").first.hover()
        assert f"Bus {BUS}" in page.text_content("#chart-map .hovertext")


@pytest.mark.thorough
def test_a_reader_turns_to_another_carrier(opened):
    with opened("carriers") as page:
        page.locator("#chart-prices .nsewdrag").first.hover()
        assert "Bus substation 3" in page.text_content("#chart-prices .hovertext")
        page.select_option("#market", "co2")
        page.locator("#chart-duration .ytitle", has_text="currency/t").wait_for()
        assert page.locator("#chart-prices .legendtext").all_text_contents() == ["air"]


@pytest.mark.thorough
def test_unbounded_losses_sort_first_and_are_explained(opened):
    with opened("uncapped") as page:
        assert column(page, 11) == ["unbounded", "96,800", "25,800"]
        assert row(page, "settlement", "Total")[-2] == "unbounded"
        assert "would grow without limit" in page.text_content("#warnings")
