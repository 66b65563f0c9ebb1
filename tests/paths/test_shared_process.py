"""Path rows that share a Bass process, against the same rows each on its own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from twins import days_later

import nigjax as nj
from nigjax._books import sharing
from nigjax._pricing.paths import bundles, process
from nigjax._pricing.paths.on_nodes import TOLERANCE
from nigjax._pricing.paths.schedule import times_alone
from nigjax._pricing.paths.unions import places_of, sets_that_share, union_of
from nigjax._valuation.pricers.bundle import _knots


def daily(days, kind=nj.Touch, jumps=(), volatility=0.2):
    contract = kind._unchecked(maturity=np.array([days / 365]), dates=round(252 * days / 365))
    return times_alone(sharing._aligned(contract, volatility, np.array(jumps)))


@given(st.lists(st.sets(st.integers(1, 400), min_size=1, max_size=40), min_size=1, max_size=5))
def test_a_union_has_every_date_and_no_longer_steps_than_each_set_alone(days):
    sets = [np.array([0, *sorted(x)]) / 365 for x in days]
    times = union_of(sets)
    assert np.diff(times).min() > 0
    for dates in sets:
        places = places_of(dates, times)
        np.testing.assert_allclose(times[places], dates, atol=1e-12)
        assert np.diff(places).min() >= 32 / (dates.size - 1)


def test_only_a_monitored_contracts_daily_dates_move_and_none_past_a_jump():
    own = np.linspace(0, 100 / 365, 70)
    np.testing.assert_allclose(daily(100, nj.Asian), own)
    np.testing.assert_allclose(daily(100), [*np.arange(69) / 252, 100 / 365])
    np.testing.assert_allclose(daily(8), np.linspace(0, 8 / 365, 7))
    np.testing.assert_allclose(daily(50, volatility=0.8), np.linspace(0, 50 / 365, 36))
    between = (own[60] + 60 / 252) / 2
    assert np.flatnonzero(daily(100, jumps=[between]) != daily(100)).tolist() == [60]
    weekly = nj.Touch._unchecked(maturity=np.ones(1), dates=52)
    assert sharing._aligned(weekly, 0.2, np.zeros(0)) is weekly


def test_sets_share_where_that_saves_steps():
    assert sets_that_share([daily(x) for x in (100, 365, 200)]) == [[1, 2, 0]]
    assert len(sets_that_share([daily(365), daily(7)])) == 2
    far_apart = [np.linspace(0, 1, 1501), np.linspace(0, 0.99, 1501)]
    assert len(sets_that_share(far_apart)) == 2


def test_the_knots_of_the_scale_give_back_a_parabola():
    scale = np.array([0.6, 0.9, 1, 1.1, 1.19, 1.5])
    weights = _knots(scale)
    for power in range(3):
        found = sum(x * np.log(knot) ** power for knot, x in weights.items())
        np.testing.assert_allclose(found, np.log(scale) ** power, atol=1e-14)


BARRIER = {"payoff": "down-and-out", "type": "call", "strike": 5000, "barrier": 4800}
BOOK = pd.DataFrame(
    [
        BARRIER | {"days": 52, "dates": "daily", "quantity": 2},
        BARRIER | {"days": 47, "dates": "daily", "quantity": -1},
        BARRIER | {"days": 20, "dates": "2", "quantity": 3},
        BARRIER | {"days": 12, "dates": "3", "quantity": 1, "payoff": "down-and-in"},
        {
            "payoff": "variance swap",
            "strike": 0.15,
            "days": 30,
            "dates": "0.03;0.06",
            "quantity": 1e3,
        },
    ]
)


@pytest.fixture(scope="module")
def fit():
    return nj.calibrate(nj.SAMPLE_CHAIN, structure="mixture")


def shared_and_alone(monkeypatch, work):
    """Also the count of processes that the shared run built."""
    built, build = [], process._built
    process.store.clear()
    monkeypatch.setattr(process, "_built", lambda *x: built.append(x) or build(*x))
    shared, count = work(), len(built)
    monkeypatch.setattr(sharing, "sets_that_share", lambda _: [])
    return shared, work(), count


@pytest.mark.slow
@pytest.mark.as_users_compile
def test_a_books_risk_and_hedge_are_those_of_its_rows_alone(fit, monkeypatch):
    def risk():
        return nj.book_risk(BOOK, fit, volatility_shocks=[0.015], trades=0)

    shared, alone, count = shared_and_alone(monkeypatch, risk)
    assert count == 5  # today, the horizon, two more scales, and the fit solved to its last digits
    np.testing.assert_allclose(shared.positions.price, alone.positions.price, rtol=2e-3)
    for name in ("cash_delta", "cash_gamma", "vega", "theta", "rho"):
        own, expected = shared.positions[name], alone.positions[name]
        np.testing.assert_allclose(own, expected, atol=0.03 * abs(expected).max(), err_msg=name)
    np.testing.assert_allclose(shared.ladder, alone.ladder, atol=TOLERANCE * fit.spot / 3)
    own, expected = shared.hedge.vega, alone.hedge.vega
    np.testing.assert_allclose(own, expected, atol=0.03 * abs(expected).max())


@pytest.mark.slow
@pytest.mark.as_users_compile
@pytest.mark.filterwarnings("ignore:a path contract has dates")
def test_greeks_and_explanations_are_those_of_the_rows_alone(fit, monkeypatch):
    def work():
        explained = nj.explain(BOOK, fit, days_later(fit, 2)).positions
        return nj.price_table(BOOK, fit=fit, greeks=True), explained

    (greeks, explained), expected, _ = shared_and_alone(monkeypatch, work)
    for name in ("spot_delta", "theta", "d_beta"):
        np.testing.assert_allclose(greeks[name], expected[0][name], 0.03, 1e-9, err_msg=name)
    np.testing.assert_allclose(explained.later_price, expected[1].later_price, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.as_users_compile
def test_a_row_that_the_shared_process_refuses_is_priced_alone(fit, monkeypatch):
    def refusing(*terms, evaluate=bundles.evaluate):
        return np.where(terms[0].maturity == 30 / 365, np.nan, evaluate(*terms))

    monkeypatch.setattr(bundles, "evaluate", refusing)
    shared, alone, _ = shared_and_alone(monkeypatch, lambda: nj.price_table(BOOK, fit=fit).price)
    assert (shared == alone).tolist() == [False] * 4 + [True]
