"""American quotes, made by QuantLib, against its European prices."""

import datetime as dt
import functools
import warnings

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from synthetic import flat

import nigjax as nj
from nigjax._pricing import early_exercise
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry.dividends import Dividends
from nigjax._quotes.table import Table

pytestmark = pytest.mark.filterwarnings("error")
TODAY, QUARTERLY = dt.date(2024, 6, 13), tuple((day, 0.8) for day in range(50, 800, 91))


@functools.cache
def american_and_european(is_call, strike, days, rate, dividend, volatility, cash=()):
    """On a spot of 100, with `cash` as (day, amount) and escrowed."""
    today, clock = ql.Date.from_date(TODAY), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, clock)) for x in (dividend, rate)
    )
    smile = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), volatility, clock)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, smile)
    engines = ql.QdFpAmericanEngine(process), ql.AnalyticEuropeanEngine(process)
    if (cash := [pair for pair in cash if pair[0] <= days]) or min(rate, dividend) < 0:
        paid = ql.DividendVector([today + day for day, _ in cash], [x for _, x in cash])
        scheme = 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble()
        kind = ql.FdBlackScholesVanillaEngine
        # With 200 steps in time, its own error is over 1e-4 of the spot.
        engines = [kind(process, paid, 500, 800, *scheme, kind.Escrowed)] * 2
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    rights = ql.AmericanExercise(today, today + days), ql.EuropeanExercise(today + days)
    options = [ql.VanillaOption(payoff, right) for right in rights]
    for option, engine in zip(options, engines, strict=True):
        option.setPricingEngine(engine)
    return tuple(option.NPV() for option in options)


@pytest.mark.as_users_compile
@pytest.mark.parametrize("cash", [(), QUARTERLY], ids=["yield", "cash"])
def test_premiums_match_quantlib(cash):
    random, count = np.random.default_rng(0), 60 if cash else 300
    days = np.exp(random.uniform(np.log(5), np.log(900), count)).astype(int)
    volatility, rate = np.exp(random.uniform(-2.3, 0, count)), random.uniform(0, 0.1, count)
    dividend, is_call = random.uniform(0, 0.05, count), random.random(count) < 0.4
    rate[:3], dividend[:3], days[:3] = -0.01, -0.02, 700  # two exercise boundaries
    years, growth = days / 365, rate - dividend
    strike = 100 * np.exp(volatility * np.sqrt(years) * random.uniform(-2, 2, count))
    cases = zip(
        *(x.tolist() for x in (is_call, strike, days, rate, dividend, volatility)), strict=True
    )
    expected = [np.subtract(*american_and_european(*case, cash)) for case in cases]

    paid = Dividends(*(np.reshape(cash, (-1, 2)) / [365, 1]).T)
    forward = (100 - paid.value_until(years, growth)) * np.exp(growth * years)
    options = Table({"strike": strike, "maturity": years, "is_call": is_call, "forward": forward})
    options = options.assign(discount=np.exp(-rate * years), is_american=True)
    terms = Underlying(100, paid).terms(options, volatility * np.sqrt(years))
    premium = early_exercise.premium(terms)
    assert max(expected) > 1
    np.testing.assert_allclose(premium, expected, atol=1e-4 * 100)


def chain_table(rate, dividend, volatility, cash=(), expiries=(30, 190, 400, 700)):
    rows = [
        (
            days,
            strike,
            is_call,
            *american_and_european(is_call, strike, days, rate, dividend, volatility, cash),
        )
        for days in expiries
        for strike in (
            100 * np.exp(volatility * (days / 365) ** 0.5 * np.linspace(-1.5, 1.5, 7))
        ).round(1)
        for is_call in (True, False)
    ]
    table = pd.DataFrame(rows, columns=["days", "strike", "is_call", "mid", "european"])
    expiry = [TODAY + dt.timedelta(days) for days in table.days]
    return table.assign(bid=table.mid - 0.02, ask=table.mid + 0.02, date=TODAY, expiry=expiry)


def assert_european(chain, table):
    expected = table.european[chain.to_frame().row]
    np.testing.assert_allclose(chain.price, expected, atol=1e-4 * 100)


@pytest.mark.parametrize(
    ("rate", "dividend", "volatility"),
    [
        (0.05, 0.01, 0.3),
        (0.05, 0.0, 0.12),
        (0.1, 0.02, 0.6),
        (0.01, 0.06, 0.25),
        (-0.006, 0.02, 0.2),
    ],
)
@pytest.mark.parametrize("spot", [100, 100.3, None])
@pytest.mark.slow
def test_rates_forwards_and_volatilities_are_found_together(rate, dividend, volatility, spot):
    table = chain_table(rate, dividend, volatility)
    chain = nj.read_chain(table, exercise="american", spot=spot)
    assert_european(chain, table)
    np.testing.assert_allclose(chain.market.rate[1:], rate, atol=1e-3)
    np.testing.assert_allclose(
        chain.forward, 100 * np.exp((rate - dividend) * chain.maturity), rtol=3e-4
    )
    np.testing.assert_allclose(chain.implied_volatility, volatility, atol=5e-4)


@pytest.mark.parametrize("side", [True, False])
def test_one_side_alone_in_the_money_too(side):
    table = chain_table(0.06, 0.04, 0.25).query(f"is_call == {side}").reset_index(drop=True)
    chain = nj.read_chain(table, exercise="american", spot=100, rate=0.06, dividend=0.04)
    np.testing.assert_allclose(chain.implied_volatility, 0.25, atol=2e-3)
    assert len(chain) + chain.dropped.get("no time value", 0) == 28 < len(chain) + 5


@pytest.mark.slow
def test_cash_dividends_in_every_form(tmp_path):
    table = chain_table(0.05, 0.0, 0.2, QUARTERLY, (40, 145, 420))
    pairs = [(str(TODAY + dt.timedelta(day)), x) for day, x in [(-40, 9), (0, 9), *QUARTERLY]]
    chain = nj.read_chain(table, exercise="american", spot=100, dividends=pairs)
    assert_european(chain, table)
    np.testing.assert_allclose(chain.implied_volatility, 0.2, atol=5e-4)
    frame = pd.DataFrame(pairs, columns=["Ex/EFF Date", "Cash Amount"])
    frame.assign(**{"Payment Date": "2030-01-01"}).to_csv(tmp_path / "named.csv")
    frame.to_csv(tmp_path / "bare.csv", header=False, index=False)
    for given in (dict(pairs), pd.Series(dict(pairs)), frame, *tmp_path.iterdir()):
        again = nj.read_chain(table, exercise="american", spot=100, dividends=given)
        np.testing.assert_array_equal(again.price, chain.price)
    calls = table[table.is_call].reset_index(drop=True)
    assert_european(
        nj.read_chain(calls, exercise="american", spot=100, rate=0.05, dividends=pairs), calls
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exercise": "bermudan"}, "american or european"),
        ({"dividends": 0.02}, "list of pairs"),
        ({"dividends": [("soon", 1)]}, "entry 1 .*'soon'"),
        ({"dividends": [("2024-07-01", 1), ("2024-08-01", -1)]}, "entry 2 .*'-1'"),
        ({"dividends": [("2024-07-01", 159)]}, "for one share"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        nj.read_chain(
            chain_table(0.05, 0.01, 0.3), **{"exercise": "american", "spot": 100} | options
        )


@pytest.mark.parametrize(
    ("columns", "exercise", "expected", "reason"),
    [
        ({}, None, "european", "nothing says"),
        ({"ticker": "AAPL"}, None, "american", "AAPL is a US stock"),
        ({"ticker": "^SPX"}, None, "european", "SPX is a US index"),
        ({"ticker": "OEX"}, None, "american", "index with American options"),
        ({"ticker": "AAPL", "style": "E"}, None, "european", "the table says"),
        ({"style": "European"}, "American", "american", "as asked"),
    ],
)
def test_the_style_and_its_reason(columns, exercise, expected, reason):
    with warnings.catch_warnings(record=True, action="always") as caught:
        chain = nj.read_chain(flat(0.5, maturity=0.5, **columns), exercise=exercise)
    assert bool(caught) == (expected == "american" and exercise is None)
    assert chain.exercise == expected
    assert reason in " ".join(chain.notes + chain.conventions)


def test_american_quotes_are_known_by_their_parity():
    table = chain_table(0.05, 0.0, 0.12)
    with pytest.warns(nj.DataWarning, match="American, since only then does put-call parity hold"):
        assert nj.read_chain(table).exercise == "american"
    with pytest.warns(nj.DataWarning, match="--exercise american"):
        nj.read_chain(table, exercise="european")


@pytest.mark.slow
def test_a_fit_keeps_the_quoted_prices(tmp_path):
    table = chain_table(0.05, 0.01, 0.3)
    nj.calibrate(nj.read_chain(table, exercise="american")).save(tmp_path / "fit.json")
    fit = nj.load_fit(tmp_path / "fit.json")
    quotes = fit.residuals()
    np.testing.assert_allclose(quotes.quoted_bid, table.bid[quotes.row], rtol=1e-12)
    assert (quotes.quoted_price - quotes.price).max() > 0.5
    assert (fit.exercise, "as asked" in " ".join(fit.conventions)) == ("american", True)
    fit.report(tmp_path / "fit.html")
    assert 'quoted_bid":' in (tmp_path / "fit.html").read_text("utf-8")
