"""The trades that hedge a book."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hedging import assert_kept_promise, share_left
from hypothesis import given, settings
from hypothesis import strategies as st

import nigjax as nj
from nigjax._risk.trades import exposure, search


def test_ten_trades_hedge_the_sample_book(mixture):
    risk = nj.book_risk(nj.SAMPLE_BOOK, mixture, hedge=False)
    strike = [50 * float(x[:-1]) if "%" in x else float(x) for x in risk.positions.strike]
    trades, summary = risk.trades[:-1], risk.after_trades.by_underlying.iloc[0]
    assert len(trades) <= 10
    assert max(share_left(mixture, risk, strike), summary.risk_after / summary.risk_before) < 0.05
    assert summary.cost == pytest.approx(50 * (trades.ask - trades.bid) @ trades.quantity.abs())
    assert_kept_promise(risk, mixture)
    assert len(nj.book_risk(nj.SAMPLE_BOOK, mixture, hedge=False, trades=3).trades) == 4
    assert nj.book_risk(nj.SAMPLE_BOOK, mixture, hedge=False, trades=0).trades is None


def test_listed_puts_are_hedged_by_selling_them(mixture):
    book = pd.DataFrame(
        {"expiry": "2025-03-21", "strike": 4700, "type": "put", "quantity": [60, 40]}
    )
    risk = nj.book_risk(book, mixture, hedge=False, multiplier=100)
    assert risk.trades[["strike", "quantity"]].fillna(0).values.tolist() == [[4700, -100], [0, 0]]
    np.testing.assert_allclose(risk.after_trades.ladder, 0, atol=1e-6)
    # Beside a small position that is not listed, the search finds the same.
    book.loc[2] = "2025-05-02", 4310, "put", 1
    trades = nj.book_risk(book, mixture, hedge=False, multiplier=100).trades
    assert trades.quantity[trades.strike == 4700].item() == pytest.approx(-100, abs=2)


def test_american_quotes_on_a_surface_without_paths_count_as_european(fit):
    slices = (fit.slices[0]._replace(delta=9 * fit.slices[0].delta), *fit.slices[1:])
    broken = dataclasses.replace(fit, slices=slices, exercise="american")
    book = pd.read_csv(nj.SAMPLE_BOOK).assign(style="European")
    with pytest.warns(nj.DataWarning, match="valued as European"):
        trades = nj.book_risk(book, broken, hedge=False, ladder=False).trades
    assert set(trades["style"][:-1]) == {"European"}


def test_a_long_book_on_its_grid_has_the_same_risk(fit, monkeypatch):
    random = np.random.default_rng(3)
    book = pd.DataFrame({"maturity": random.uniform(0.02, 2, 200), "type": "put"})
    book["strike"] = 5000 * np.exp(0.2 * np.sqrt(book.maturity) * random.normal(size=200))
    book["quantity"] = random.integers(-5000, 5000, 200)

    def risk(**options):
        found = nj.book_risk(book, fit, hedge=False, ladder=False, trades=1, **options)
        return found.after_trades.by_underlying.risk_before[0]

    exact = risk()
    small = [
        risk(scenario_scale={"spot": 0} | dict.fromkeys(["level", "term", "skew", "curvature"], x))
        for x in (0.01, 0.02)
    ]
    assert small[1] == pytest.approx(2 * small[0], rel=0.01)
    monkeypatch.setattr(exposure, "_MOST_LINES", 150)
    assert risk() == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_other_payoffs_respond_as_the_calls_that_they_are(mixture):
    """A power call of power 1 takes the way of every contract that sees the path."""
    book = pd.DataFrame({"maturity": [0.2, 1.1], "strike": [5100, 4500], "quantity": [-900, 500]})
    book = book.assign(type="call", power=1)
    plain, other = (
        nj.book_risk(book.assign(payoff=x), mixture, hedge=False, ladder=False)
        for x in ("european", "power_european")
    )
    before = [x.after_trades.by_underlying.risk_before[0] for x in (plain, other)]
    assert before[1] == pytest.approx(before[0], rel=0.05)
    assert share_left(mixture, other, book.strike) < 0.15


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(1, 4))
def test_the_search_finds_a_planted_hedge(seed, count):
    random = np.random.default_rng(seed)
    changes, planted = random.normal(size=(200, 60)), np.zeros(60)
    planted[random.choice(60, count, replace=False)] = random.integers(5, 50, count)
    problem = search.Regression.of(-changes @ planted, changes, np.full(60, 0.01))
    np.testing.assert_array_equal(search.best_quantities(problem, 6, []), planted)
    assert not search.best_quantities(problem._replace(costs=np.full(60, 100.0)), 6, []).any()
