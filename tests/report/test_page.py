"""The report in a real browser. These tests skip where there is no Chromium."""

import contextlib
import shutil

import numpy as np
import pandas as pd
import pytest
import synthetic
from playwright.sync_api import sync_playwright
from twins import days_later, following_the_spot, renamed, with_carry

import nigjax as nj
from nigjax import _cli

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
        assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() == 6
        assert page.evaluate("carry.data[0].y") == pytest.approx(list(100 * fit.market.rate))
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
        assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() == 4
        for name in ("vega", "theta"):
            page.select_option("#measure", name)
            assert page.evaluate("expiries.data[0].y") == pytest.approx(list(risk.by_expiry[name]))
        assert page.evaluate("ladder.data[0].y") == pytest.approx(list(risk.ladder.iloc[:, 0]))
        assert page.locator("#hedge .point").count() == len(risk.hedge)
        after = list(risk.after_trades.ladder.iloc[:, 0])
        assert page.evaluate("after.data[0].y") == pytest.approx(after)
        for width in (1300, 420):
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_function("(x) => ladder._fullLayout.width < x", arg=width)
            bar, legend = (
                page.locator(f"#ladder .{x}").bounding_box() for x in ("modebar", "legend")
            )
            assert bar["y"] + bar["height"] <= legend["y"]


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.slow
def test_the_pages_of_a_history_draw_its_days(tmp_path):
    fits = following_the_spot(nj.calibrate(nj.SAMPLE_CHAIN), 1, 24)
    book = pd.DataFrame({"maturity": [0.3], "strike": 5000, "type": "put", "quantity": 100})
    scenarios = pd.DataFrame({"scenario": [MARKUP, "slip"], "spot": [-0.1, -10]})
    risk = nj.book_risk(book, fits[-1], history=fits, scenarios=scenarios, hedge=False)
    risk.report(path := tmp_path / "risk.html")
    with opened(path) as page:
        assert "hedge delta" in page.locator(".figures div").first.text_content()
        assert page.evaluate("days.data[0].y") == pytest.approx(
            list(risk.scenarios.change[2:]), 1e-4
        )
        assert MARKUP in page.locator("td").all_text_contents()
        assert page.locator(".warning", has_text="slip: spot").count() == 1

    (found := nj.backtest(book, fits, trades=0)).report(path := tmp_path / "backtest.html")
    with opened(path) as page:
        stated = list(-found.days.value_at_risk[20:])
        assert page.evaluate("losses.data.at(-1).y")[20:] == pytest.approx(stated, 1e-4)
        assert page.evaluate("hedges.data[0].y") == pytest.approx(
            list(found.days.delta_hedged), 1e-4
        )


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.slow
def test_the_waterfall_has_each_underlyings_parts(tmp_path):
    fit = nj.calibrate(nj.SAMPLE_CHAIN)
    earlier = [renamed(fit, "AAA"), renamed(fit, MARKUP, 0.5)]
    later = [with_carry(days_later(one, 1), 0.99 * one.spot) for one in earlier]
    book = pd.DataFrame({"underlying": ["AAA", MARKUP, MARKUP], "type": ["put", "call", MARKUP]})
    found = nj.explain(book.assign(strike="100%", days=40), earlier, later)
    found.report(path := tmp_path / "explain.html")
    with opened(path) as page:
        assert "1 of 3 rows failed" in page.locator("#incomplete").text_content()
        for name, sums in [
            ("total, less 1 failed", found.totals),
            (MARKUP, found.by_underlying.iloc[0]),
        ]:
            page.select_option("#shown", label=name)
            expected = [*sums["time":"volatility_shape"], sums.change]
            assert page.evaluate("waterfall.data[0].x") == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.slow
def test_the_page_of_many_fits_shows_them_over_time_and_side_by_side(tmp_path):
    quotes = synthetic.market([MARKUP, "AAA"], 2)
    pd.concat([quotes, quotes[:2].assign(underlying=f"{MARKUP}2")]).to_csv(tmp_path / "quotes.csv")
    line = f"calibrate-all {tmp_path}/quotes.csv --no-cache --output {tmp_path}/fits --report"
    path = tmp_path / "history.html"
    assert _cli.run([*line.split(), str(path)]) == 3
    summary = pd.read_parquet(tmp_path / "fits" / "summary.parquet")
    shares = pd.DataFrame({"underlying": ["AAA", MARKUP], "type": "shares", "quantity": 1})
    spots = nj.price_table(shares, fit=tmp_path / "fits", date="2024-01-04").price
    np.testing.assert_allclose(spots, [8000, 4000], rtol=0.01)
    with opened(path) as page:
        assert "4 of 5 chains fitted; 1 failed" in page.locator("#incomplete").text_content()
        assert f"{MARKUP}2 2024-01-05: too few" in page.locator("#failures").text_content()
        assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() == 9
        for name in ("AAA", MARKUP):
            page.select_option("#underlying", name)
            expected = 100 * summary.variance_swap_91[summary.underlying == name]
            assert page.evaluate("variance_swap.data[1].y") == pytest.approx(
                list(expected), abs=1e-4
            )
        page.select_option("#measure", "butterfly")
        page.select_option("#tenor", "182")
        page.select_option("#date", "2024-01-04")
        expected = sorted(100 * summary.butterfly_182[summary.quote_date == "2024-01-04"])[::-1]
        assert page.evaluate("ranking.data[0].y") == pytest.approx(expected, abs=1e-4)
        assert MARKUP in page.locator("#ranking .xtick").all_text_contents()
