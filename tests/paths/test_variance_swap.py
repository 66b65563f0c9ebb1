"""Variance swaps: against scipy's moments and simulation, in books, and from day to day."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from twins import days_later, with_carry

import nigjax as nj

ALPHA, BETA, DELTA, RATE, DIVIDEND = 9, -4.5, 0.4, 0.05, 0.02
MODEL, MARKET = nj.NIG(ALPHA, BETA, DELTA), nj.Market(100, RATE, DIVIDEND)
BEGUN = {"fixings": 30, "variance": 0.09, "last_fixing": 98, "annualization": 252}


def closed_form(
    strike, times, maturity, spot=100, fixings=0, variance=0, last_fixing=None, annualization=None
):
    """From scipy's law of each return."""
    steps = np.diff(times, prepend=0)
    scale = DELTA * steps
    mean, spread = scipy.stats.norminvgauss.stats(ALPHA * scale, BETA * scale, scale=scale)
    growth = np.sqrt(ALPHA**2 - BETA**2) - np.sqrt(ALPHA**2 - (BETA + 1) ** 2)
    mean += (RATE - DIVIDEND) * steps - scale * growth
    mean[0] += np.log(spot / (last_fixing or spot))
    coming = (annualization or len(times) / times[-1]) * (spread + mean**2).sum()
    realized = (fixings * variance + coming) / (fixings + len(times))
    return np.exp(-RATE * maturity) * (realized - strike**2)


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """A fit that is `MODEL` and `MARKET`."""
    one = {
        "maturity": 1,
        "forward": MARKET.forward(1).item(),
        "discount": np.exp(-RATE),
        "quotes": 9,
    }
    stored = {"format": 1, "structure": "single", "converged": True, "rmse_volatility": 0}
    one |= {"alpha": ALPHA, "beta": BETA, "delta": DELTA, "expiry": "2026-01-15"}
    stored |= {"slices": [one], "dropped": {}, "spot": 100, "quote_date": "2025-01-15"}
    (path := tmp_path_factory.mktemp("fit") / "fit.json").write_text(json.dumps(stored))
    return nj.load_fit(path)


def test_one_nig_has_the_closed_form():
    cases = [(np.arange(1, 127) / 252, 126, {}), ([0.1, 0.3], [0.1, 0.3], {})]
    for times, dates, terms in [*cases, ([0.1, 0.3], [0.1, 0.3], BEGUN)]:
        found = nj.price(nj.VarianceSwap(0.2, 0.5, dates, **terms), MODEL, MARKET)
        assert found == pytest.approx(closed_form(0.2, times, 0.5, **terms), rel=1e-10)
    over = nj.VarianceSwap(0.2, np.array([0, 0.1]), [], 30, 0.09)
    np.testing.assert_allclose(nj.price(over, MODEL, MARKET), 0.05 * MARKET.discount(over.maturity))


@pytest.mark.slow
def test_greeks_and_simulation_agree_with_the_closed_form():
    times, step = np.arange(1, 9) / 20, 0.01
    swap = nj.VarianceSwap(0.2, 0.4, 8, **BEGUN)
    down, price, up = (closed_form(0.2, times, 0.4, 100 + x, **BEGUN) for x in (-step, 0, step))
    expected = price, (up - down) / (2 * step), (up + down - 2 * price) / step**2
    np.testing.assert_allclose(nj.greeks(swap, MODEL, MARKET)[:3], expected, rtol=1e-4)
    low, high = nj.confidence_interval(swap, MODEL, MARKET, level=0.999)
    assert low < price < high


@pytest.mark.slow
@pytest.mark.as_users_compile
def test_a_process_with_an_nigs_laws_has_the_closed_form():
    swap, times = nj.VarianceSwap(0.2, 0.4, 8, **BEGUN), np.arange(1, 9) / 20
    found = nj.greeks(swap, nj.Bass(MODEL, MODEL), MARKET)
    assert found.price == pytest.approx(closed_form(0.2, times, 0.4, **BEGUN), abs=2e-5)
    np.testing.assert_allclose(found[1:5], nj.greeks(swap, MODEL, MARKET)[1:5], rtol=2e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"dates": 4, "variance": 0.04}, "go together"),
        ({"dates": []}, "no dates are to come"),
        ({"dates": [0.5, 1], "fixings": 3, "variance": 0.04}, "give annualization"),
        ({"dates": "continuous"}, "a whole number"),
        ({"dates": 4, "last_fixing": 0}, "must be positive"),
    ],
)
def test_bad_terms_say_what_to_do(terms, message):
    with pytest.raises(ValueError, match=message):
        nj.VarianceSwap(0.2, 1, **terms)


ROW = {"product": "Variance swap", "strike": "20%", "days": 73, "dates": "daily", "quantity": 1}
SO_FAR = {"fixings": "30", "Realised variance": "0.09", "Last fixing": "98"}


@pytest.mark.slow
def test_a_row_is_its_contract_or_fails_alone(flat):
    listed = {"dates": "2025-01-13;2025-01-14;2025-02-14", "Realised variance": "0.09"}
    good = [{}, SO_FAR, SO_FAR | {"Realised variance": "", "Realized vol": "30%"}]
    good += [SO_FAR | listed | {"fixings": "1", "annualization": "252"}]
    bad = {
        "like 0.2 or 20%": {"strike": "20"},
        "strike is missing": {"strike": ""},
        "give its `variance`": {"fixings": "30"},
        "a variance like 0.04": SO_FAR | {"Realised variance": "900"},
        "not the square": SO_FAR | {"Realized vol": "0.09"},
        "`annualization`": listed,
        "number of past returns": listed | {"fixings": "5"},
        "only an average": {"dates": "continuous"},
    }
    book = nj.price_table(pd.DataFrame([ROW | x for x in (*good, *bad.values())]), fit=flat)
    daily = np.arange(1, 51) / 250
    expected = [closed_form(0.2, daily, 0.2, **x) for x in ({"annualization": 252}, BEGUN, BEGUN)]
    expected += [closed_form(0.2, [30 / 365], 0.2, **BEGUN | {"fixings": 1})]
    np.testing.assert_allclose(book.price[: len(good)], expected, rtol=1e-9)
    for reason, error in zip(bad, book.error[len(good) :], strict=True):
        assert reason in error
    with pytest.warns(nj.DataWarning, match="no `last_fixing`"):
        nj.price_table(pd.DataFrame([ROW | SO_FAR | {"Last fixing": ""}]), fit=flat)


@pytest.mark.slow
def test_risk_and_explain_carry_the_variance_to_the_next_day(flat):
    days = np.array([1, 2, 3, 6])
    dates = ";".join(str(x / 365) for x in days)
    book = pd.DataFrame([ROW | SO_FAR | {"days": 6, "dates": dates, "annualization": 252}])

    def next_day(spot):
        variance = (30 * 0.09 + 252 * np.log(spot / 98) ** 2) / 31
        terms = BEGUN | {"fixings": 31, "variance": variance, "last_fixing": spot}
        return closed_form(0.2, (days[1:] - 1) / 365, 5 / 365, spot, **terms)

    today = closed_form(0.2, days / 365, 6 / 365, **BEGUN)
    shocks = {"spot_shocks": [-0.05], "volatility_shocks": [], "horizon": "1D"}
    risk = nj.book_risk(book, flat, hedge=False, **shocks)
    np.testing.assert_allclose(risk.ladder[0], [next_day(95) - today, next_day(100) - today])

    later = with_carry(days_later(flat, 1), 95.0, RATE, DIVIDEND)
    with pytest.warns(nj.DataWarning, match="dates between"):
        row = nj.explain(book, flat, later).positions.iloc[0]
    assert (row.earlier_price, row.later_price) == pytest.approx((today, next_day(95)))
    assert row.time == pytest.approx(next_day(100) - today)

    ended = with_carry(days_later(flat, 6), 95.0, RATE, DIVIDEND)
    with pytest.warns(nj.DataWarning):
        paid = nj.explain(book, flat, ended).positions.later_price[0]
    assert paid == pytest.approx((30 * 0.09 + 252 * np.log(95 / 98) ** 2) / 34 - 0.04)
