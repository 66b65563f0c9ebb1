"""Synthetic files with the quirks of real ones. See tests/reference/README.md."""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_splitting import Split

import nigjax as nj

QUIRKS = Path(__file__).parents[1] / "reference" / "quirks"
NOON = {"quote_date": "2025-01-15 12:00"}
pytestmark = pytest.mark.filterwarnings("error", "ignore:exercise is American")

# The arguments, the quotes' time, and the first forward. Every volatility is 30%.
CHAINS = {
    "time_beside_date.csv": ({}, "2025-03-03 10:00", 580),
    "thetadata_ms_of_day.csv": ({}, "2025-01-15 10:00", 5000.1),
    "polygon_day_stamp.json": ({}, "2025-01-15 16:00", 5001.1),
    "deribit_one_creation_time.csv": (NOON, "2025-01-15 12:00", 60000),
    "deribit_creation_timestamp.csv": (NOON, "2025-01-15 12:00", 60000),
    "updated_row_by_row.csv": ({}, "2025-07-24 16:00", 5900),
    "bybit_tickers.json": ({}, "2025-01-15 12:00", 2000),
    "spx_sunday_evening.csv": ({}, "2025-03-02 22:00", 5900),
    "nse_special_session.csv": ({}, "2026-02-01 15:30", 25000),
    "mcx_expiry_time.csv": ({}, "2026-08-17 12:00", 8800),
    "stub_bids_parity.csv": ({}, "2025-01-15 12:00", 2000),
    "nse_suffix_nfo.csv": ({}, "2025-01-15 15:29", 24039.5),
    "opra_symbols_side_by_side.csv": ({"quote_date": "2025-01-15"}, "2025-01-15 16:00", 501.26),
}


@pytest.mark.parametrize("name", CHAINS)
def test_chains_alone_and_among_many(name):
    options, time, forward = CHAINS[name]
    (split,) = Split(QUIRKS / name, **options).chains.values()
    for chain in (nj.read_chain(QUIRKS / name, **options), split):
        assert f"quotes are taken at {time}" in " ".join(chain.conventions)
        np.testing.assert_allclose(chain.forward[0], forward, rtol=2e-5)
        np.testing.assert_allclose(chain.implied_volatility, 0.3, atol=0.004)
        assert "expired" not in chain.dropped
        assert (chain.bid is None) == (name == "nse_suffix_nfo.csv")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("deribit_one_creation_time.csv", "is its listing.*--quote-date YYYY"),
        ("deribit_creation_timestamp.csv", "is its listing.*--quote-date YYYY"),
        ("fx_by_delta.csv", "a grid by delta"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(ValueError, match=message):
        nj.read_chain(QUIRKS / name)


def test_rows_that_were_updated_on_earlier_days_are_counted():
    path = QUIRKS / "updated_row_by_row.csv"
    ((date, chain),) = nj.read_chains(path).items()
    assert (date, chain.dropped["updated on an earlier day"]) == ("2025-07-24", 6)
    assert set(nj.read_chain(path, keep_stale=True).dropped) == {"in the money"}


@functools.cache
def fit_of(name):
    options = {"exercise": "european", "exchange": "XLON" if name == "pence" else None}
    with warnings.catch_warnings(action="ignore", category=nj.DataWarning):
        return nj.calibrate(nj.read_chain(QUIRKS / f"chain_{name}.csv", **options))


def risk_of(book, fits, **options):
    book = QUIRKS / f"book_{book}" if isinstance(book, str) else pd.DataFrame(book)
    with warnings.catch_warnings(action="ignore", category=nj.DataWarning):
        return nj.book_risk(
            book, [*map(fit_of, fits.split())], hedge=False, ladder=False, **options
        )


FAILS = np.nan  # or is set aside
# The fits, the multiplier, each row's units, the count that fail, and some totals.
BOOKS = {
    "description.csv": ("spx", 100, [100, -100, FAILS, FAILS], 2, {"value": 0}),
    "contradiction.csv": ("spx", None, [FAILS, FAILS], 2, {}),
    "grouped.csv": ("spx b", None, [0, -3, 100, -1, FAILS, FAILS], 0, {}),
    "grouped_subtotals.csv": ("spx b", 100, [FAILS, 0, -300, 100, -100], 1, {}),
    "share_class.csv": ("brkb b", 100, [100] * 3, 0, {"value": 300 * 12.98}),
    "deribit_multiplier.csv": ("btc", None, [-0.5, 0.1, 0.2], 0, {"cash_delta": 7846}),
    "deribit.json": ("btc", None, [-0.5, 0, 0.1], 0, {"cash_delta": 7846 - 12_000}),
    "schwab_api.json": ("spx", 100, [-300, 300], 0, {"value": -25_427}),
    "zerodha.csv": ("nifty", None, [-75, 150, -75, 0], 0, {}),
    "tws_eurex.csv": ("sx5e spx", 10, [20, 10], 0, {}),
    "futures_option.csv": ("es", None, [50], 0, {"rho": -0.82}),
    "pence.csv": ("pence", None, [1000], 0, {"value": 38_813}),
}


@pytest.mark.slow
@pytest.mark.parametrize("space", ["\xa0", "  "])
def test_a_description_takes_the_symbol_of_its_like_in_any_spacing_and_case(space):
    text = "SPX Feb 21 2025 5000 Call"
    descriptions = [text.replace(" ", space), text.upper(), text.replace("5000", "5050")]
    book = {"symbol": ["SPXW250221C05000000", "SPX", "SPX"], "description": descriptions}
    risk = risk_of(book | {"quantity": [1, -1, 0]}, "spx", multiplier=100)
    assert (risk.failed, risk.totals.value) == (0, pytest.approx(0, abs=1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("name", BOOKS)
def test_books(name):
    fits, multiplier, units, failed, totals = BOOKS[name]
    risk = risk_of(name, fits, multiplier=multiplier)
    np.testing.assert_allclose(risk.positions.units, units, rtol=1e-4)
    assert risk.failed == failed
    assert dict(risk.totals[list(totals)]) == pytest.approx(totals, rel=4e-3, abs=1e-6)
    if name == "tws_eurex.csv":
        assert risk.positions.years[0] == fit_of("sx5e").years("2025-02-21")
    if name == "pence.csv":
        assert risk.by_underlying.currency.tolist() == ["GBX"]
        assert any("in pence" in note for note in risk.notes)


@pytest.mark.slow
def test_a_split_is_told_by_its_strikes():
    before, after = fit_of("xyz_before"), fit_of("xyz_after")
    with pytest.warns(nj.DataWarning, match="split of 4 for 3"):
        nj.explain(QUIRKS / "book_split.csv", before, after)
    # The same fall, with strikes that stay on their own grid, is a loss.
    table = pd.read_csv(QUIRKS / "chain_xyz_after.csv")
    table[["strike", "bid", "ask", "spot"]] *= 80 / 75
    crashed = nj.calibrate(
        nj.read_chain(table.assign(strike=table.strike + 0.3), exercise="european", spot=80.3)
    )
    assert nj.explain(QUIRKS / "book_split.csv", before, crashed).notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("style", ["european", "american"])
def test_rho_holds_a_future_still(style):
    fit, step = fit_of("es"), 1e-4
    book = pd.DataFrame({"expiry": ["2025-06-20"], "strike": 5300, "type": "P", "style": style})
    prices = [
        nj.price_table(
            book.assign(expiry=fit.years("2025-06-20")).rename(columns={"expiry": "maturity"}),
            model=fit.model,
            market=fit.market._with(rate=fit.market.rate + x, dividend=fit.market.dividend + x),
        ).price[0]
        for x in (step, -step)
    ]
    expected = pytest.approx((prices[0] - prices[1]) / (2 * step), rel=0.02)
    assert nj.price_table(book, fit=fit, greeks=True).rho[0] == expected
    assert 1e4 * risk_of(book.assign(quantity=1), "es").totals.rho == expected


@pytest.mark.slow
def test_a_books_class_says_that_its_underlying_is_a_future():
    book = {"symbol": ["XYZ 21FEB25 100 C"], "quantity": 1}
    assert risk_of(book, "xyz_before").totals.rho > 0
    risk = risk_of(book | {"asset class": "FOP"}, "xyz_before")
    assert risk.totals.rho == pytest.approx(-1e-4 * 37 / 365 * risk.totals.value)


@pytest.mark.slow
def test_futures_by_their_names():
    names = ["BTC-28MAR25", "BTC-27JUN25", "BTC_USDC-PERPETUAL", "BTC-PERPETUAL"]
    risk = risk_of({"instrument": names, "size": [6000, 6000, 0.5, 0.5], "multiplier": 1}, "btc")
    np.testing.assert_allclose(risk.positions.cash_delta, [6000, 6000, 30_000, np.nan])
    assert "whole dollars" in risk.first_error
    monthly = risk_of(
        {"symbol": ["XYZ FEB25 FUT"], "quantity": 1, "Contract Unit": 10}, "xyz_before"
    )
    assert (monthly.positions.years[0], monthly.positions.units[0]) == (37 / 365, 10)


@pytest.mark.slow
def test_rows_that_are_far_from_their_marks():
    def notes(**columns):
        book = {"symbol": ["SPXW250228P05000000", "SPX"], "quantity": 1} | columns
        return [x for x in risk_of(book, "spx", multiplier=100).notes if "own mark" in x]

    assert not notes(Mark=[180, 5050])
    assert not notes(Mark=[19_500, 5000])  # for a contract
    assert not notes(Price=[20, 5000])  # of the trade
    assert "1 row is priced far" in notes(Mark=[195, 99.5])[0]
    assert "row 1 has Price = '20'" in notes(**{"Price": [20, 5000], "Market Value": 1})[0]


@pytest.mark.slow
def test_a_groups_line_is_no_position(tmp_path):
    lines = ["Instrument,Qty,Delta,Theta", "SPX,-3,1.4,9.0", "SAMPLE INDEX,0,0,0"]
    lines += ["28 FEB 25 5000 PUT,-3,1.4,9.0", "B,100,100,0", "21 FEB 25 40 CALL,-1,0.2,0.1"]
    (tmp_path / "book.csv").write_text("\n".join([*lines, "SAMPLE CORP 2030,5,0,0"]))
    with warnings.catch_warnings(action="ignore", category=nj.DataWarning):
        risk = nj.book_risk(tmp_path / "book.csv", [fit_of("spx"), fit_of("b")], hedge=False)
    np.testing.assert_allclose(risk.positions.units, [0, -3, 100, -1, FAILS])
