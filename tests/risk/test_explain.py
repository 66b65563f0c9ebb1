"""Explanations between synthetic fits whose difference is known."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import scaled
from scipy.optimize import brentq
from twins import days_later, renamed, with_carry, with_slices

import nigjax as nj
from nigjax._contracts import PathContract
from nigjax._contracts.aging import Passage
from nigjax._contracts.dates import as_dates
from nigjax._core.value import value as as_value
from nigjax._risk.explain.pairs import FitPair

SPOT = ["delta", "gamma", "spot_rest"]
PARTS = ["time", *SPOT, "rates", "volatility_level", "volatility_shape"]
PLAIN = {"ladder": False, "hedge": False}


@pytest.fixture(scope="module")
def base(mixture):
    return with_carry(mixture)


def listed_book(fit):
    random = np.random.default_rng(0)
    book = pd.DataFrame({"expiry": np.repeat([one.expiry for one in fit.slices], 5)})
    deviation = 0.15 * np.sqrt(fit.years(book.expiry))
    book["strike"] = 5000 * np.exp(deviation * random.normal(size=len(book)))
    return book.assign(type=random.choice(["call", "put"], len(book)), quantity=10)


def with_laws(fit, change):
    def components(one):
        law = change(fit.model.at(one.maturity), one.maturity)
        kind = type(one.components[0])
        rows = np.transpose([getattr(law, name) for name in kind._fields])
        return {"components": tuple(kind(*row) for row in rows.tolist())}

    return with_slices(fit, components)


def skewed(law, maturity):
    """With longer left tails, and the same price at the forward."""

    def price(own):
        return float(nj.price(nj.European(1, maturity), own, nj.Market(1)))

    other = dataclasses.replace(law, alpha=law.alpha - 0.1 * (law.alpha + law.beta))
    wanted = price(law)
    return scaled(
        other, maturity, brentq(lambda x: price(scaled(other, maturity, x)) - wanted, 0.6, 1.1)
    )


CHANGES = {
    "time": lambda fit: days_later(fit, 3),
    "spot": lambda fit: with_carry(fit, spot=4900.0),
    "rates": lambda fit: with_carry(fit, rate=0.045, dividend=0.02),
    "volatility_level": lambda fit: with_laws(fit, lambda law, t: scaled(law, t, 1.1)),
    "volatility_shape": lambda fit: with_laws(fit, skewed),
}


@pytest.mark.parametrize("name", CHANGES)
def test_one_change_falls_in_its_own_part(base, name):
    book, later = listed_book(base), CHANGES[name](base)
    found = nj.explain(book, base, later)
    rows, own = found.positions, SPOT if name == "spot" else [name]
    np.testing.assert_allclose(rows[own].sum(axis=1), rows.change, rtol=1e-6, atol=1e-7)
    assert rows.change.abs().min() > 1e-4
    assert found.totals[PARTS].sum() == pytest.approx(found.totals.change, rel=1e-9)
    for fit, value in ((base, rows.earlier_value), (later, rows.later_value)):
        np.testing.assert_allclose(value, nj.book_risk(book, fit, **PLAIN).positions.value, 1e-10)


def test_delta_and_gamma_are_those_of_the_risk(base):
    book = listed_book(base)
    rows = nj.explain(book, base, with_carry(base, spot=5005.0)).positions
    risk = nj.book_risk(book, base, **PLAIN).positions
    np.testing.assert_allclose(rows.delta, risk.cash_delta / 1000, rtol=1e-9)
    np.testing.assert_allclose(rows.gamma, risk.cash_gamma / 2e4, rtol=1e-9)
    assert (rows.spot_rest.abs() < 0.1 * rows.gamma).all()


def test_time_takes_out_the_variance_of_an_event_that_has_passed(base):
    """It is the same at every maturity, whatever the term structure makes of as much time."""
    clock = np.array([[0, 0.002, 0.002, 100, 200], [0, 0.002, 0.012, 100.01, 200.01]])
    steep = with_slices(base, lambda x: {"components": richer(x, 1 + 2 * x.maturity)})
    fit = dataclasses.replace(steep, _trading_time=clock)

    def variance(model, years):
        return np.asarray(nj.volatility(1.0, years, model, nj.Market(1.0))) ** 2 * years

    years = np.array([one.maturity for one in fit.slices])[1:]
    aged = FitPair(fit, fit, 1 / 365).markets.after_time.underlying(0).model
    event = np.diff(variance(fit.model, 0.002 + np.array([-1e-10, 1e-10])))
    wanted = variance(fit.model, years - 1 / 365) - event
    np.testing.assert_allclose(variance(aged, years - 1 / 365), wanted, rtol=1e-4)


def richer(one, factor):
    return tuple(x._replace(delta=factor * x.delta) for x in one.components)


@pytest.mark.slow
def test_time_across_real_earnings_is_near_the_risks_theta(real_chains):
    chains = (
        nj.read_chain(real_chains / "aapl_eod_201604.txt", quote_date=f"2016-04-{day}")
        for day in (26, 27)
    )
    first = nj.calibrate(next(chains), structure="mixture", events=["2016-04-26T16:30"])
    book = pd.DataFrame({"expiry": ["2017-01-20"], "strike": 105, "type": "call", "quantity": 1e4})
    time = nj.explain(book, first, nj.calibrate(next(chains), structure="mixture")).totals.time
    assert time == pytest.approx(nj.book_risk(book, first, **PLAIN).totals.theta, rel=0.1)
    assert time == pytest.approx(-3411, rel=0.1)  # Black's formula, less the event and a day


def test_a_settlement_from_hours_before_the_expiry_is_warned_of():
    quotes = pd.read_csv(nj.SAMPLE_CHAIN)
    first, last = (
        nj.calibrate(nj.read_chain(quotes.query("expiry > '2025-02'"), exchange="US", quote_date=x))
        for x in ("2025-01-15T11:00", "2025-01-15T16:00")
    )
    book = pd.DataFrame({"expiry": ["2025-01-15"], "strike": 4990, "type": "call", "quantity": 1})
    with pytest.warns(nj.DataWarning, match="5.0 hours before their expiry.*--settlement"):
        nj.explain(book, first, days_later(last, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        nj.explain(book, last, days_later(last, 1))
        nj.explain(book, first, days_later(last, 1), settlements={"2025-01-15": 5000})


def test_a_barrier_is_knocked_out_only_on_a_day_that_is_watched():
    def later(dates, left, spot=110.0, **terms):
        barrier = nj.Barrier(100.0, 1.0, dates, upper=105.0, **terms)._map_options(np.atleast_1d)
        return barrier._aged(Passage(left, 100.0, spot))

    day = 1 / 365
    assert not later([1.0], 1 - day).contract._touches_today(110.0)
    assert not later([2 * day, 1.0], 1 - day).contract._touches_today(110.0)
    assert later([day, 1.0], 1 - day).contract._touches_today(110.0)
    assert later(252, 1 - day).contract._touches_today(110.0)
    assert later(252, 1 - day / 24).contract._touches_today(110.0)
    assert later([1.0], 0).paid == 0
    assert later([1.0], 0, 104.0, lower=100.0, include_spot=False).paid == 4


def test_a_contract_that_does_not_say_how_it_ages_is_refused():
    @as_value
    class Unfinished(PathContract):
        maturity: float
        dates: int

    with pytest.raises(NotImplementedError, match="Unfinished does not say how it ages"):
        Unfinished(np.ones(1), 4)._aged(Passage(0.5, 100.0, 100.0))


def test_what_expired_is_settled_at_a_stated_price(base):
    book = pd.DataFrame(
        {
            "expiry": ["2025-01-15", "2025-01-17", "2025-01-21", "2025-01-21", "2025-03-21", None],
            "strike": [4990, 5020, 5020, None, None, None],
            "type": ["call", "call", "call", "future", "future", "shares"],
            "quantity": 2,
            "multiplier": 1,
        }
    )
    later = with_carry(days_later(base, 6), spot=5100.0)
    with pytest.warns(nj.DataWarning, match="--settlement 2025-01-17=PRICE"):
        found = nj.explain(book, base, later)
    rows, forward = found.positions, 5000 * np.exp(0.03 * np.array([6, 65]) / 365)
    np.testing.assert_array_equal(rows.settled_at, [5000, 5100, 5100, 5100, np.nan, np.nan])
    moved = 5100 * np.exp(0.03 * 59 / 365)
    np.testing.assert_allclose(rows.later_price, [10, 80, 80, 5100, moved, 5100])
    np.testing.assert_allclose(rows.change[3:] / 2, [5100 - forward[0], moved - forward[1], 100])
    np.testing.assert_allclose(rows[PARTS].sum(axis=1), rows.change, atol=1e-9)
    assert (rows.change[0], rows.delta[5]) == (0, 200)
    assert "2 positions of 2025-01-21 are settled at 5,100" in " ".join(found._conventions)
    given = nj.explain(book, base, later, settlements={"2025-01-17": 5050})
    assert (given.positions.later_price[1], given.notes) == (pytest.approx(30), ())


def test_fits_that_do_not_go_together_are_refused(base):
    for later, words in [
        (renamed(base, "AAA"), "different underlyings"),
        (days_later(base, -1), "wrong order"),
        (dataclasses.replace(base, quote_date=None), "later fit has no quote date"),
    ]:
        with pytest.raises(ValueError, match=words):
            nj.explain(nj.SAMPLE_BOOK, base, later)
    with pytest.warns(nj.DataWarning, match="a split"):
        nj.explain(nj.SAMPLE_BOOK, base, with_carry(base, spot=2500.0))


def test_a_path_contract_keeps_what_it_has_seen():
    def later(contract, left, spot):
        return contract._map_options(np.atleast_1d)._aged(Passage(left, 100.0, spot))

    asian = later(nj.Asian(100.0, 1.0, 4, include_spot=True), 0.4, 130.0).contract
    np.testing.assert_allclose([*asian.fixings, *asian.average, *asian.dates], [3, 120, 0.15, 0.4])
    assert later(nj.Asian(100.0, 1.0, 3, fixings=1.0, average=90.0), 0, 110.0).paid == 5
    assert later(nj.Lookback(1.0, 4, 95.0), 0.9, 80.0).contract.extreme == 100
    assert later(nj.Lookback(1.0, 4, is_call=False), 0, 80.0).paid == 20
    knocked_in = nj.Barrier(100.0, 1.0, 4, lower=100.0, knock_in=True)
    assert later(knocked_in, 0, 120.0).paid == 20
    assert later(nj.Bermudan(100.0, 1.0, as_dates([0.1])), 0.5, 90.0).contract.dates == [0.5]
    note = nj.Autocallable([0.5, 1], trigger=105.0, coupon=0.02, strike=100.0, knock_in=70.0)
    assert later(note, 0.4, 106.0).paid == 1.02
    live = later(note, 0.4, 60.0)
    assert np.isnan(live.paid).all()
    assert (live.contract.dates, live.contract.periods, live.contract.knocked_in) == ((0.4,), 1, 1)
    assert later(note, 0, 60.0).paid == pytest.approx(0.6)
