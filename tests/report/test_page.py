"""The report in a real browser. These tests skip where there is no Chromium."""

import contextlib
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import nigjax as nj

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
MARKUP = "</SCRIPT><B ID=INJECTED>&AMP;<IMG SRC=X.PNG>"


@contextlib.contextmanager
def opened(path):
    """The page, which must run without errors, requests or injected markup."""
    errors, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert page.locator("#INJECTED, img").count() == 0
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def test_the_report_is_interactive_and_offline_and_keeps_text_as_text(tmp_path):
    quotes = pd.read_csv(nj.SAMPLE_CHAIN).assign(underlying=MARKUP, root=MARKUP)
    fit = nj.calibrate(nj.read_chain(quotes))
    fit.report(path := tmp_path / "fit.html")
    with opened(path) as page:

        def points():
            return page.locator("#smile .cartesianlayer .xy .point")

        residuals = fit.residuals()
        for index in (0, 5):
            page.select_option("#expiry", str(index))
            strikes = residuals.strike[residuals.maturity == fit.slices[index].maturity]
            assert page.evaluate("smile.data[0].x") == sorted(strikes)
            assert points().count() == len(strikes)

        points().nth(10).hover(force=True)
        assert "bid" in page.locator("#smile .hovertext").text_content()
        before, box = page.evaluate("smile.layout.xaxis.range"), points().nth(20).bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"], box["y"], steps=4)
        page.mouse.up()
        page.wait_for_function("(low) => smile.layout.xaxis.range[0] > low", arg=before[0])

        page.check("#logarithmic")
        assert page.evaluate("density.layout.yaxis.type") == "log"
        assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() == 5
        assert MARKUP in page.locator("h1").text_content()
        assert MARKUP in page.locator("#densities .legendtext").first.text_content()


@pytest.mark.slow
def test_the_risk_page_draws_its_numbers_and_says_what_failed(tmp_path):
    fit = nj.calibrate(pd.read_csv(nj.SAMPLE_CHAIN).assign(root=MARKUP))
    book = pd.read_csv(nj.SAMPLE_BOOK)
    book.loc[0, "type"] = MARKUP
    with pytest.warns(nj.DataWarning, match="INCOMPLETE"):
        risk = nj.book_risk(book, fit)
    risk.report(path := tmp_path / "risk.html")
    with opened(path) as page:
        assert "1 of 13 rows failed" in page.locator("#incomplete").text_content()
        assert MARKUP[:30] in page.locator("li").text_content()
        assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() == 3
        for name in ("vega", "theta"):
            page.select_option("#measure", name)
            assert page.evaluate("expiries.data[0].y") == pytest.approx(list(risk.by_expiry[name]))
        assert page.evaluate("ladder.data[0].y") == pytest.approx(list(risk.ladder.iloc[:, 0]))
        assert page.locator("#hedge .point").count() == len(risk.hedge)
