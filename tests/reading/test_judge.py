"""A spoiled chain gives the clean result, a warning or a refusal, and never silently another."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
import synthetic
from scipy.stats import norm
from synthetic import assert_same

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("error")
PLAIN, QUOTES = synthetic.plain(), synthetic.quotes()
NUMBERS = ["strike", "bid", "ask", "spot", "rate", "dividend", "iv", "days"]
SIDES = {
    "both": "strike > 0",
    "calls": "type == 'call'",
    "out": "(type == 'put') == (strike < spot)",
}


def random_chain(seed, sides):
    """Black's prices on a skewed smile, with the columns that a vendor would add."""
    random = np.random.default_rng(seed)
    spot, level = 10 ** random.uniform(1.3, 3.7), random.uniform(0.12, 0.6)
    rate, dividend = random.uniform(0.03, 0.06), random.uniform(0, 0.01)
    days = np.sort(random.choice(np.arange(42, 400, 7), 3, replace=False))
    grid = pd.MultiIndex.from_product([days, np.linspace(-1.78, 1.82, 13), ["call", "put"]])
    table = grid.to_frame(index=False, name=["days", "z", "type"])
    years, sign = table.days / 365, np.where(table.type == "call", 1, -1)
    forward, iv = spot * np.exp((rate - dividend) * years), level * (1 - 0.08 * table.z)
    strike, total = forward * np.exp(table.z * level * np.sqrt(years)), iv * np.sqrt(years)
    d = np.log(forward / strike) / total + total / 2
    price = sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - total)))
    price, half = price * np.exp(-rate * years), 1e-4 * spot
    expiry = [synthetic.TODAY + dt.timedelta(int(x)) for x in table.days]
    table = table.drop(columns="z").assign(date=synthetic.TODAY, expiry=expiry, strike=strike)
    table = table.assign(bid=price - half, ask=price + half, iv=iv, spot=spot)
    return table.assign(rate=rate, dividend=dividend).query(SIDES[sides])


def spoilings(table):
    for name in NUMBERS:
        for factor in (100, 0.01):
            yield f"{name} × {factor}", table.assign(**{name: table[name] * factor})
    for factor in (100, 0.01):
        yield f"prices × {factor}", table.assign(bid=table.bid * factor, ask=table.ask * factor)
    pairs = [(a, b) for i, a in enumerate(NUMBERS) for b in NUMBERS[:i]] + [("date", "expiry")]
    for first, second in pairs:
        yield f"{first} for {second}", table.rename(columns={first: second, second: first})
    yield "sides", table.assign(type=np.where(table.type == "call", "put", "call"))
    for factor in (1, 100):
        bid, ask = (factor * (table.iv + x) for x in (-0.005, 0.005))
        yield f"volatilities × {factor}", table.assign(bid=bid, ask=ask).drop(columns="iv")
    for days in (-31, 31):
        yield f"date {days:+}", table.assign(date=synthetic.TODAY + dt.timedelta(days))


def other_headings(table, random):
    """Rename each column alone, and then all: with more words, or to nonsense."""
    forms = ["{}_1", "opt_{}", "{} (USD)", "best{}Px", "{}_eod_final", "x{}q", "Spalte {1}"]
    names = {
        name: [form.format(name, "abcdefghijklm"[i]) for form in forms]
        for i, name in enumerate(table)
    }
    marked = table.assign(last=(table.bid + table.ask) / 2 * random.uniform(0.98, 1.02, len(table)))
    for name, others in names.items():
        for other in random.choice(others, 3, replace=False):
            yield f"{name} as {other}", marked.rename(columns={name: other})
    for i, form in enumerate(forms):
        yield f"all as {form}", marked.rename(columns={x: own[i] for x, own in names.items()})
        yield f"quotes as {form}", marked.rename(columns={x: names[x][i] for x in ("bid", "ask")})


def other_times(table, random):
    """Add a column of times of each kind, beside the date and in its place."""
    close, count = pd.Timestamp(f"{synthetic.TODAY} 16:00", tz="America/New_York"), len(table)

    def before(most, unit):
        return close - pd.to_timedelta(random.integers(0, most, count), unit)

    stamps = {
        "quote_timestamp": before(1, "s"),
        "last_updated": before(20, "s"),
        "updated": before(3, "D"),
        "last_trade_time": before(3000, "min"),
        "creation_timestamp": before(300, "D"),
        "listing_date": before(1, "s") - pd.Timedelta(days=9),
        "day_last_updated": before(1, "s").normalize(),
        "downloaded_at": before(1, "s") + pd.Timedelta(minutes=1),
        "ex_dividend_date": before(1, "s") - pd.Timedelta(days=20),
    }
    for name, cells in stamps.items():
        for written in (cells.astype(str), cells.as_unit("ms").asi8):
            yield f"{name} beside", table.assign(**{name: written})
            yield f"{name} instead", table.drop(columns=["date", "days"]).assign(**{name: written})
    yield "time of day", table.assign(time=before(20, "s").strftime("%H:%M:%S"))


def is_silently_other(table, clean):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            chain = nj.read_chain(table)
        except ValueError:
            return False
    assert {warning.category for warning in caught} <= {nj.DataWarning}
    return not caught and not (
        len(chain) == len(clean)
        and np.allclose(chain.strike, clean.strike)
        and np.allclose(chain.maturity, clean.maturity, atol=2 / 525_600)
        and np.allclose(chain.implied_volatility, clean.implied_volatility, atol=1e-3)
    )


@pytest.mark.parametrize(
    ("seed", "sides"),
    [(0, "both"), *(pytest.param(x, y, marks=pytest.mark.slow) for x in (1, 2) for y in SIDES)],
)
def test_no_spoiled_chain_is_silently_misread(seed, sides):
    table = random_chain(seed, sides)
    clean = nj.read_chain(table)
    random = np.random.default_rng(seed)
    spoiled = [*spoilings(table), *other_headings(table, random), *other_times(table, random)]
    silent = {name for name, other in spoiled if is_silently_other(other, clean)}
    # Without parity, a small change of carry is within what vendors' volatilities differ by.
    unknowable = {"rate × 0.01", "dividend × 0.01", "dividend for rate"}
    assert silent <= (set() if sides == "both" else unknowable)


CALLS = QUOTES.query("type == 'call'").assign(spot=2000, rate=0.04, dividend=0.01)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CALLS.assign(type="put", volatility=None), "calls and puts are swapped"),
        (CALLS.assign(spot=2150), "no-arbitrage bounds"),
        (CALLS.assign(volatility=2 * CALLS.volatility), "own column has 50"),
        (CALLS.assign(bid=CALLS.bid / 100), "usual spread"),
        (QUOTES.assign(quote_date="2023-12-05"), "59 days away.*has 28"),
        (PLAIN.assign(rate=0.08), "parity gives a rate of 4.0%"),
        (PLAIN.assign(forward=2200), "parity gives a forward"),
        (PLAIN.assign(lastTradeDate="2024-01-19 15:00"), "last trade is of 2024-01-19"),
    ],
    ids=range(8),
)
def test_a_fault_is_named_with_its_likeliest_cause(table, message):
    with pytest.warns(nj.DataWarning) as caught:
        chain = nj.read_chain(table)
    assert [str(warning.message) for warning in caught] == list(chain.notes)
    assert pd.Series(chain.notes).str.contains(message).any()


def test_a_high_rate_that_parity_confirms_is_no_percentage():
    table = synthetic.flat(1.0, maturity=1.0, rate=0.45)
    table[["bid", "ask"]] *= np.exp(-0.45)
    with pytest.warns(nj.DataWarning, match="means 45% a year"):
        np.testing.assert_allclose(nj.read_chain(table).implied_volatility, 0.2)


def test_european_quotes_in_a_file_named_for_a_stock(read, clean):
    chain = read(PLAIN, "aapl.csv")
    assert (chain.underlying, chain.exercise) == ("AAPL", "european")
    assert_same(chain, clean)
    assert read(PLAIN, "coin_and_meta_data.csv").underlying is None


@pytest.mark.parametrize("written", ["05/01/2024", "01/05/2024"])
def test_days_settle_the_order_of_a_date(written):
    table = QUOTES.query("maturity > 0.5").drop(columns="volatility").assign(quote_date=written)
    assert nj.read_chain(table).quote_date == "2024-01-05"
    assert list(nj.read_chains(table)) == ["2024-01-05"]


@pytest.mark.parametrize("shift", [-20, 30])
@pytest.mark.parametrize("strike", [1850, 1900, 2000, 2100])
def test_just_the_stale_quote_is_set_aside(strike, shift):
    table = CALLS.query("maturity > 0.5").drop(columns="volatility")
    is_moved = table.strike == strike
    table = table.assign(bid=table.bid + shift * is_moved, ask=table.ask + shift * is_moved)
    chain = nj.read_chain(table)
    assert (set(table.strike) - set(chain.strike), chain.dropped) == ({strike}, {"stale": 1})


def test_a_smile_that_is_hard_to_fit_loses_nothing():
    """Two humps, as before a vote."""
    strike = np.arange(70.0, 131)
    total = 0.04

    def call(forward):
        d = np.log(forward / strike) / total + total / 2
        return forward * norm.cdf(d) - strike * norm.cdf(d - total)

    price = (call(80) + call(120)) / 2
    table = pd.DataFrame({"strike": strike, "bid": price - 0.001, "ask": price + 0.001})
    chain = nj.read_chain(table.assign(type="C", maturity=0.1), spot=100, rate=0, dividend=0)
    assert len(chain) == strike.size


def test_a_title_that_dates_the_export(read, clean):
    text = "Exported on 2023-06-01\n" + QUOTES.drop(columns="quote_date").to_csv(index=False)
    with pytest.warns(nj.DataWarning, match="title's date is not used"):
        assert_same(read(text), clean)


def test_a_long_strip_of_noise_is_warned_of():
    random, strike = np.random.default_rng(0), np.linspace(100, 160, 600)
    bid = random.uniform(0.1, 5, strike.size)
    table = pd.DataFrame({"strike": strike, "bid": bid, "ask": bid + 0.01, "type": "C", "t": 1})
    with pytest.warns(nj.DataWarning) as caught:
        chain = nj.read_chain(table, spot=100, rate=0, dividend=0)
    assert any("as no option's can" in str(warning.message) for warning in caught)
    assert np.diff(chain.price).max() < 0.1
    assert len(chain) + chain.dropped["stale"] == strike.size
