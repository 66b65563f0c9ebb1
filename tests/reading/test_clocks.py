"""Maturities against hours counted by hand from the exchanges' published times."""

import contextlib
import re

import numpy as np
import pytest
import synthetic
from synthetic import flat

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("error", "ignore:exercise is American")


def hours(chain):
    return pytest.approx(365 * 24 * np.unique(chain.maturity).squeeze())


@pytest.mark.parametrize(
    ("ticker", "stamp", "expiry", "expected", "options"),
    [
        ("SPY", "2024-06-14T14:30:00Z", "2024-06-14", 5.5, {}),
        ("SPY", 1705674600, "2024-01-19", 6.5, {}),  # 14:30 UTC, in winter
        ("XSP", "2024-06-13 14:00 CT", "2024-06-14", 25, {}),
        ("XSP", "2024-06-13 11:00 America/Los_Angeles", "2024-06-14", 26, {}),
        ("XSP", "2024-06-14 03:00 JST", "2024-06-14", 26, {}),
        ("XSP", "2024-11-29 10:00", "2024-11-29", 3, {}),  # a half day
        ("XSP", "2024-07-03", "2024-07-05", 51, {}),  # from a half day's close
        ("XSP", "2014-04-16", "2014-04-19", 24, {}),  # the Saturday after Good Friday
        ("XSP", "2025-04-16", "2025-04-18", 24, {}),
        ("XSP", "2024-06-13 16:00", "2024-06-14T17:00:00Z", 21, {}),
        ("NIFTY", "2024-06-27 14:30:00+05:30", "2024-06-27", 1, {}),
        ("NIFTY", "2024-06-27 09:00:00Z", "2024-06-27", 1, {}),
        ("NIFTY", "2026-07-28 15:00", "2026-07-28", 0.5, {}),
        ("NIFTY", "2026-08-04 15:10", "2026-08-04", 0.5, {}),  # ten minutes later from August 3
        ("NIFTY", "2026-02-01 15:30", "2026-02-03", 48, {}),  # the Budget's Sunday
        ("CRUDEOIL", "2026-08-17 12:00", "2026-08-17", 11.5, {}),
        ("CRUDEOIL", "2026-01-14 22:55", "2026-01-14", 1, {}),  # in New York's winter
        ("XSP", "2025-03-02 22:00", "2025-03-03", 18, {}),  # Sunday evening
        ("XSP", "2024-06-13T04:00Z", "2024-06-14", 24, {}),  # a daily bar's start is its date
        ("ODAX", "2024-06-20", "2024-06-21", 19.5, {}),
        ("SX5E", "2024-06-21 08:00 UTC", "2024-06-21", 2, {}),
        ("BTC", "2024-06-22 09:00+02:00", "2024-06-23", 25, {}),
        ("HSI", "2024-12-24 02:00Z", "2024-12-24", 2, {"exchange": "xhkg"}),  # a half day
        ("ABC", "2024-06-21 09:00", "2024-06-21", 1.25, {"expiry_time": "10:15"}),
        ("ABC", "2024-06-21 09:00Z", "2024-06-21", 6.5, {"exchange": "Eurex"}),
    ],
)
def test_hours_to_expiry(ticker, stamp, expiry, expected, options):
    table = flat(expected / 8760, ticker=ticker, timestamp=stamp, expiry=expiry)
    chain = nj.read_chain(table, **options)
    assert expected == hours(chain)
    np.testing.assert_allclose(chain.implied_volatility, 0.2, atol=1e-3)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"am_set_flag": 1}, 17.5),
        ({"am_set_flag": 1, "am_settlement": 0}, 24),
        ({"am_set_flag": 1, "root": "SPXW"}, 24),
        ({"am_set_flag": 0, "root": "SPX"}, 17.5),
        ({"root": "SPX", "settlement": "PM"}, 24),
    ],
)
def test_an_options_own_settlement_beats_its_underlyings(columns, expected):
    table = flat(0.002, ticker="SPX", date="2024-06-20", expiry="2024-06-21", **columns)
    assert expected == hours(nj.read_chain(table))


@pytest.mark.parametrize(
    ("stamp", "root", "date", "is_far"),
    [
        ("January 15, 2024 at 11:00 AM EST", "SPXW", "2024-01-12", True),  # a holiday
        ("January 8, 2024 at 7:00 AM EST", "SPXW", "2024-01-08", False),  # the overnight session
        ("January 7, 2024 at 9:00 PM EST", "SPXW", "2024-01-07", False),
        ("January 7, 2024 at 7:00 PM EST", "SPXW", "2024-01-05", True),
        ("January 6, 2024 at 9:00 PM EST", "SPXW", "2024-01-05", True),
        ("January 9, 2024 at 7:00 AM EST", "XYZ", "2024-01-08", False),
        ("January 8, 2024 at 7:00 AM EST", "XYZ", "2024-01-05", True),
        ("January 8, 2024 at 7:00 AM EST", "NDXP", "2024-01-05", True),
    ],
)
def test_a_download_while_the_exchange_is_shut(read, stamp, root, date, is_far):
    text = synthetic.cboe(stamp, root=root)
    with pytest.warns(nj.DataWarning, match="moved back") if is_far else contextlib.nullcontext():
        assert read(text, exercise="european").quote_date == date
    assert read(text, exercise="european", quote_date=date).quote_date == date


def test_a_date_past_the_known_holidays():
    with pytest.warns(nj.DataWarning, match="holidays are not known for 2060"):
        chain = nj.read_chain(flat(0.003, ticker="NIFTY", date="2060-06-23", expiry="2060-06-24"))
    assert hours(chain) == 24
    far = nj.read_chain(flat(30, ticker="NIFTY", date="2024-06-20", expiry="2054-06-25"))
    assert any("holidays are not known for 2054" in line for line in far.conventions)


@pytest.mark.parametrize(("root", "close"), [("GOLD", "23:30"), ("MCX", "15:30")])
def test_commodities_are_not_on_nse(root, close):
    table = flat(0.01, date="2025-06-20", expiry="2025-06-24", ticker=root)
    chain = nj.read_chain(table.assign(type=table.type + "E"))
    assert f"expire at 2025-06-24 {close}" in chain.conventions[0]


def test_assumptions_are_warnings_only_where_they_matter():
    table = flat(0.001, timestamp="2024-06-21T14:00:00Z", expiry="2024-06-21")
    with pytest.warns(nj.DataWarning, match=r"16:00 America/New_York is assumed.*--exchange"):
        assert hours(nj.read_chain(table)) == 6
    with pytest.warns(nj.DataWarning, match="monthly ones settle at the open"):
        nj.read_chain(table.assign(ticker="SPX"))
    with pytest.warns(nj.DataWarning, match="no time zone.*--quote-date 2024-06-20T20:00Z"):
        nj.read_chain(table.assign(ticker="XSP", timestamp="2024-06-20 20:00"))
    assert (
        hours(nj.read_chain(table.assign(ticker="XSP", timestamp="2024-06-21", time="15:00"))) == 1
    )
    assert "2024-06-21 10:00" in nj.read_chain(table.assign(expiry="2024-08-16")).conventions[0]
    for options, message in [({"exchange": "Moon"}, "XHKG"), ({"expiry_time": "25:00"}, "15:30")]:
        with pytest.raises(ValueError, match=message):
            nj.read_chain(table, **options)


@pytest.mark.parametrize(
    ("root", "expected"),
    [
        ("RUI", 17.5),
        ("SOX", 17.5),
        ("RLV", 17.5),
        ("SIXM", 17.5),
        ("CBTXW", 24),
        ("SPEQX", 17.5),
        ("SPEQW", 24),
        ("MGTN", 17.5),
        ("MGTNW", 24),
    ],
)
def test_other_us_indices(root, expected):
    table = flat(0.002, date="2024-06-20")
    symbols = [f"{root}240621{x.type}{round(1000 * x.strike):08d}" for x in table.itertuples()]
    chain = nj.read_chain(table.assign(symbol=symbols))
    assert (expected, "european") == (hours(chain), chain.exercise)


def test_a_quote_date_on_a_shut_day_is_the_last_close():
    table = flat(0.01, ticker="XSP", expiry="2024-06-18")
    for source, date in ((table, "2024-06-16"), (table.assign(date="2024-06-15 11:00"), None)):
        with pytest.warns(nj.DataWarning, match="moved back to 2024-06-14 16:00") as caught:
            chain = nj.read_chain(source, quote_date=date)
        assert (chain.quote_date, 96) == ("2024-06-14", hours(chain))
    advised = re.search(r"--quote-date (\S+)", str(caught[0].message))[1]
    with pytest.warns(nj.DataWarning, match="no session on 2024-06-15"):
        assert hours(nj.read_chain(source, quote_date=advised)) == 77
