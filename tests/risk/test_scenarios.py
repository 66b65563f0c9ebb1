"""Stickiness and the user's own scenarios, against repricing by other means."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from twins import renamed, with_carry

import nigjax as nj

PLAIN = {"ladder": False, "hedge": False, "trades": 0}
pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")


@pytest.fixture(scope="module")
def base(mixture):
    return with_carry(mixture)


@pytest.fixture(scope="module")
def book():
    random = np.random.default_rng(0)
    years = np.repeat([0.01, 0.1, 0.5, 1.5], 6)
    strike = 5000 * np.exp(0.2 * np.sqrt(years) * random.normal(size=years.size))
    kind, quantity = (
        random.choice(["call", "put"], years.size),
        random.integers(-50, 50, years.size),
    )
    return pd.DataFrame({"maturity": years, "strike": strike, "type": kind, "quantity": quantity})


def changes(book, fit, stickiness=None, **moves):
    found = nj.book_risk(book, fit, scenarios=pd.DataFrame(moves), stickiness=stickiness, **PLAIN)
    assert not found.failed
    return found.scenarios.change.to_numpy()


def by_black(book, fit, spot=0.0, level=0.0, term=0.0, skew=0.0, curvature=0.0, rate=0.0):
    years, strike, sign = (
        book.maturity.values,
        book.strike.values,
        np.where(book.type == "call", 1, -1),
    )
    today = 5000 * np.exp(0.03 * years)
    forward = today * (1 + spot) * np.exp(rate * years)
    own, money = (np.asarray(fit.volatility(x, years)) for x in (strike * today / forward, today))
    x = 3 * np.tanh(np.log(strike / forward) / (3 * money * np.sqrt(years)))
    total = (own + level + term * np.exp(-12 * years) + skew * x + curvature * x * x) * np.sqrt(
        years
    )
    d = np.log(forward / strike) / total + total / 2
    value = sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - total)))
    return np.exp(-(0.04 + rate) * years) * value @ book.quantity.values


def test_hedge_delta_is_the_slope_when_volatility_follows_the_spot(base, book):
    years, h = book.maturity.to_numpy(), 1e-4
    low, high = (
        np.asarray(base.volatility(5000 * np.exp(0.03 * years + x), years)) for x in (-h, h)
    )
    usual = nj.book_risk(book, base, **PLAIN)
    rows = usual.positions
    expected = rows.cash_delta + 100 * rows.vega * (high - low) / (2 * h)
    np.testing.assert_allclose(rows.hedge_delta, expected, rtol=1e-4, atol=1)
    assert usual.stickiness.stickiness.tolist() == [1] and usual.scenarios is None
    assert usual.by_underlying.hedge_shares[0] == pytest.approx(usual.totals.hedge_delta / 5000)

    shocks = {"spot_shocks": [-h, h], "volatility_shocks": [0.01], "hedge": False}
    risk = nj.book_risk(book, base, stickiness={base.underlying: 2}, **shocks)
    assert risk.totals.hedge_delta == pytest.approx(
        2 * expected.sum() - usual.totals.cash_delta, 1e-4
    )
    assert np.ptp(risk.ladder[0]) / (2 * h) == pytest.approx(abs(risk.totals.hedge_delta), 1e-4)
    assert abs(risk.after_trades.by_underlying.hedge_shares[0]) <= 0.5
    assert risk.after_trades.by_underlying.risk_from[0] == "conventions"
    for wrong in ("1", 7, np.nan, {"XYZ": 1}):
        with pytest.raises(ValueError, match="stickiness"):
            nj.book_risk(book, base, stickiness=wrong)


@pytest.mark.slow
def test_explain_takes_volatility_with_the_spot(base, book):
    later = with_carry(base, 5005.0)
    plain, sticky = (nj.explain(book, base, later, stickiness=x).totals for x in (None, 1.5))
    risk = nj.book_risk(book, base, stickiness=1.5, spot_shocks=[1e-3], hedge=False, trades=0)
    assert sticky.delta == pytest.approx(1e-3 * risk.totals.hedge_delta)
    assert sticky[["delta", "gamma", "spot_rest"]].sum() == pytest.approx(risk.ladder.loc[1e-3, 0])
    assert sticky.change == plain.change and sticky.volatility_level != plain.volatility_level


@pytest.mark.as_users_compile
@pytest.mark.slow
def test_calls_and_puts_take_blacks_formula_at_the_moved_volatility(base, book):
    sizes = {
        "spot": 0.08,
        "level": 0.02,
        "term": 0.02,
        "skew": 0.004,
        "curvature": 0.002,
        "rate": 0.01,
    }
    draws = np.random.default_rng(1).uniform(-1, 1, (70, 6))
    moves = pd.DataFrame(draws * list(sizes.values()), columns=list(sizes))
    expected = np.array([by_black(book, base, **x) for _, x in moves.iterrows()]) - by_black(
        book, base
    )
    np.testing.assert_allclose(changes(book, base, **moves), expected, atol=2e-5 * expected.std())
    assert changes(book, base, spot=[0.0])[0] == 0


@pytest.mark.parametrize(("stickiness", "tolerance"), [(None, 1e-5), (1.5, 2e-3)])
def test_the_spot_and_the_days_are_the_ladders(base, book, stickiness, tolerance):
    linear = pd.DataFrame({"type": ["stock", "future", "forward"], "maturity": [None, 0.5, 0.7]})
    book = pd.concat([book, linear.assign(quantity=[3, -7, 5], strike=[None, None, 4900])])
    book = book.assign(multiplier=1)
    options = {"horizon": "5D", "volatility_shocks": [0], "stickiness": stickiness}
    cells = nj.book_risk(book, base, hedge=False, trades=0, **options).ladder[0]
    found = changes(book, base, stickiness, spot=cells.index, days=5)
    np.testing.assert_allclose(found, cells, atol=tolerance * cells.std())


@pytest.mark.slow
def test_digitals_futures_and_other_payoffs_follow_the_calls(base):
    moves = {"spot": [-0.05, 0.02], "level": [0.03, 0], "skew": [-0.005, 0.005], "rate": [0.01, 0]}
    call = pd.DataFrame({"maturity": [0.5], "strike": 5100.0, "type": "call", "quantity": 1})
    spread = pd.concat([call.assign(strike=5100 - x, quantity=1 / (2 * x)) for x in (2, -2)])
    cash, asset, power = (
        changes(call.assign(payoff=x, power=1), base, **moves)
        for x in ("cash_or_nothing", "asset_or_nothing", "power_european")
    )
    plain = changes(call, base, **moves)
    np.testing.assert_allclose(cash, changes(spread, base, **moves), rtol=1e-3)
    np.testing.assert_allclose(asset, plain + 5100 * cash, rtol=1e-9)
    vega = nj.book_risk(call, base, **PLAIN).totals.vega
    np.testing.assert_allclose(power, plain, atol=0.2 * vega)  # the shocked models have few shapes
    parity = changes(pd.concat([call, call.assign(type="put", quantity=-1)]), base, **moves)
    np.testing.assert_allclose(changes(call.assign(type="forward"), base, **moves), parity, 1e-9)
    future = changes(call.assign(type="future", multiplier=1), base, rate=[0.01])
    assert future[0] == pytest.approx(5000 * np.exp(0.015) * np.expm1(0.005))


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", [{"payoff": "barrier", "lower": 4600, "dates": 12}, {"style": "American"}]
)
def test_contracts_that_see_the_path_are_repriced(fit, row):
    fit, book = (
        with_carry(fit),
        pd.DataFrame([{"maturity": 0.5, "strike": 5100, "type": "put"} | row]),
    )
    found = changes(book, fit, spot=[-0.1, 0.03, 0], rate=[0, 0.01, 0], days=[0, 0, 30])
    markets = with_carry(fit, 4500), with_carry(fit, 5150, 0.05), fit
    *values, now = (nj.price_table(book, fit=x).price[0] for x in markets)
    theta = nj.book_risk(book, fit, horizon="30D", **PLAIN).totals.theta
    np.testing.assert_allclose(found, [*np.subtract(values, now), theta], rtol=1e-4, atol=1e-3)
    risk = nj.book_risk(book, fit, stickiness=1, spot_shocks=[0.02], hedge=False, trades=0)
    assert changes(book, fit, 1, spot=[0.02])[0] == pytest.approx(risk.ladder.loc[0.02, 0], 1e-3)


def test_a_scenario_is_for_one_underlying_or_all_and_a_bad_one_is_named(base):
    fits = [renamed(base, "AAA", exchange="US"), renamed(base, "BBB", 0.02, "US")]
    book = pd.DataFrame({"underlying": ["AAA", "BBB", "BBB"], "type": ["stock", "stock", "call"]})
    book = book.assign(quantity=[1, 10, 1e-9], strike=[None, None, 100], maturity=[None, None, 1])
    lines = [
        "Scenario;Underlying;Spot;Level",
        *("fall;;-10%;", "fall;bbb;-0,2;", "one;AAA;0,01;", "percent;;-10;", "word;AAA;down;"),
        *("typo;BBC;0,1;", "twice;AAA;0,1;", "twice;AAA;0,2;", "no volatility;;;-0,5"),
    ]
    with pytest.warns(nj.DataWarning, match="5 of 7 scenarios cannot be applied"):
        found = nj.book_risk(book, fits, scenarios=io.StringIO("\n".join(lines)), **PLAIN).scenarios
    expected = [[-700, -500, -200], [50, 50, 0]]
    np.testing.assert_allclose(
        found[["change", "change_AAA", "change_BBB"]][:2], expected, atol=1e-6
    )
    assert found.change[2:].isna().all() and found.error[:2].isna().all()
    words = [
        "like -0.1",
        "AAA: spot = 'down'",
        "no fit of BBC",
        "two rows",
        "BBB: a position has no",
    ]
    assert all(word in error for word, error in zip(words, found.error[2:], strict=True))

    named = pd.DataFrame({"spot": [0.1]}, ["rally"])
    assert nj.book_risk(book, fits, scenarios=named, **PLAIN).scenarios.scenario[0] == "rally"
    for table, word in [
        (named.assign(vol=0.1), "vol, which would move nothing"),
        (named[:0], "no scen"),
        (named.rename(columns={"spot": "spot (%)"}), "in decimals"),
    ]:
        with pytest.raises(ValueError, match=word):
            nj.book_risk(book, fits, scenarios=table)
