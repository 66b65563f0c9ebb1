"""Theta and the ladder at a horizon, against the contracts as they will stand then."""

import dataclasses
import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from oracles import scaled

import nigjax as nj

PLAIN = {"ladder": False, "hedge": False}
MODEL, MARKET = nj.NIG(9, -4.5, 0.4), nj.Market(100, 0.05, 0.02)


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """A fit that is `MODEL` and `MARKET`."""
    one = {"maturity": 1, "forward": 100 * np.exp(0.03), "discount": np.exp(-0.05), "quotes": 9}
    stored = {"format": 1, "structure": "single", "converged": True, "rmse_volatility": 0}
    stored |= {"slices": [one | {"alpha": 9, "beta": -4.5, "delta": 0.4}], "dropped": {}}
    path = tmp_path_factory.mktemp("fit") / "fit.json"
    path.write_text(json.dumps(stored | {"spot": 100, "quote_date": "2025-01-15"}))
    return nj.load_fit(path)


@pytest.fixture(scope="module")
def mixture():
    return nj.calibrate(nj.SAMPLE_CHAIN, structure="mixture")


def book_of(spot):
    days, moneyness = np.meshgrid([0, 0.5, 1, 6, 9, 40, 366, 900], [0.9, 1.0, 1.03])
    columns = {"days": days.ravel(), "strike": spot * moneyness.ravel()}
    return pd.DataFrame(columns).assign(type=["call", "put", "put"] * 8, quantity=1)


@pytest.mark.parametrize(
    ("horizon", "days"),
    [(None, 1), ("2025-01-21", 6), ("2025-01-16T10:00", 0.75), ("1W", 7), (dt.timedelta(2), 2)],
)
def test_theta_on_one_law_is_the_price_with_less_time(flat, horizon, days):
    book = book_of(100)

    def price(days, spot=100):
        options = nj.European(
            book.strike, np.maximum(book.days - days, 0) / 365, book.type == "call"
        )
        return np.asarray(nj.price(options, MODEL, dataclasses.replace(MARKET, spot=spot)))

    shocks = {"spot_shocks": [-0.1], "volatility_shocks": []}
    risk = nj.book_risk(book, flat, hedge=False, horizon=horizon, **shocks)
    np.testing.assert_allclose(risk.positions.theta, price(days) - price(0), atol=1e-10)
    later = [price(days if horizon else 0, spot).sum() for spot in (90, 100)]
    np.testing.assert_allclose(risk.ladder[0], later - price(0).sum(), atol=1e-9)


def test_a_mixture_spends_the_variance_and_the_carry_at_the_front(mixture):
    book, horizon, market = book_of(5000), 6 / 365, mixture.market

    def variance(years):
        return float(mixture.volatility(market.forward(years), years)) ** 2 * years

    def later(row):
        years, is_call = row.days / 365, row.type == "call"
        if years <= horizon:
            return max((5000 - row.strike) * (1 if is_call else -1), 0)
        factor = np.sqrt(1 - variance(horizon) / variance(years))
        forward = 5000 * market.forward(years) / market.forward(horizon)
        law = scaled(mixture.model.at(years), years, factor)
        price = nj.price(nj.European(row.strike, years, is_call), law, nj.Market(forward))
        return float(price * market.discount(years) / market.discount(horizon))

    found = nj.book_risk(book, mixture, horizon="2025-01-21", **PLAIN).positions
    np.testing.assert_allclose(
        found.price + found.theta, [*map(later, book.itertuples())], atol=1e-8
    )


@pytest.mark.parametrize(
    ("horizon", "message"),
    [("2025-01-15", "not after the fit's quotes"), (3, "no unit"), ("soon", "not a date")],
)
def test_bad_horizons(flat, horizon, message):
    with pytest.raises(ValueError, match=message):
        nj.book_risk(book_of(100), flat, horizon=horizon)


LEFT = 0.4  # years, of 0.5
ROWS = {
    "barrier": (
        {"payoff": "down-and-out", "barrier": 92, "dates": "5"},
        lambda spot: nj.Barrier(98, LEFT, 4, 92),
    ),
    "barrier with no date left": (
        {"payoff": "down-and-out", "barrier": 92, "dates": "0.05;0.1"},
        lambda spot: nj.European(98 if spot > 92 else 1e9, LEFT),
    ),
    "bermudan": (
        {"payoff": "bermudan", "dates": "0.2;0.3", "type": "put"},
        lambda spot: nj.Bermudan(98, LEFT, [0.1, 0.2], False),
    ),
    "american": ({"payoff": "american", "type": "put"}, lambda spot: nj.American(98, LEFT, False)),
    "asian": (
        {"payoff": "asian", "dates": "10", "fixings": 3, "average": 110},
        lambda spot: nj.Asian(98, LEFT, 8, fixings=5, average=(330 + 2 * spot) / 5),
    ),
    "geometric": (
        {"payoff": "geometric asian", "dates": "0.07;0.3;0.5", "include_spot": True},
        lambda spot: nj.Asian(98, LEFT, [0.2, 0.4], geometric=True, fixings=2, average=spot),
    ),
    "continuous": (
        {"payoff": "asian", "dates": "continuous", "fixings": 0.5, "average": 120},
        lambda spot: nj.Asian(98, LEFT, "continuous", fixings=0.6, average=(60 + spot / 10) / 0.6),
    ),
    "asian that ends": (
        {"payoff": "asian", "dates": "0.1", "fixings": 1, "average": 120},
        lambda spot: nj.Asian(98, LEFT, [], fixings=2, average=60 + spot / 2),
    ),
    "lookback": (
        {"payoff": "lookback", "dates": "5", "extreme": 103},
        lambda spot: nj.Lookback(LEFT, 4, 98, extreme=103),
    ),
}


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.slow
def test_dates_fall_due_at_the_held_spot(flat, name):
    terms, later = ROWS[name]
    book = pd.DataFrame([{"maturity": 0.5, "strike": 98, "type": "call", "quantity": 1} | terms])
    shocks = {"spot_shocks": [-0.1], "volatility_shocks": []}
    risk = nj.book_risk(book, flat, hedge=False, horizon="0.1Y", **shocks)
    expected = [nj.price(later(x), MODEL, dataclasses.replace(MARKET, spot=x)) for x in (90, 100)]
    np.testing.assert_allclose(risk.ladder[0] + risk.totals.value, expected, atol=1e-5)
    assert risk.totals.theta == pytest.approx(risk.ladder.loc[0, 0])


@pytest.mark.slow
def test_path_rows_that_end_by_the_horizon_pay_at_the_held_spot(flat):
    rows = [
        {"payoff": "asian", "dates": "2", "fixings": 2, "average": 120, "maturity": 0.1},
        {"payoff": "down-and-out", "barrier": 92, "dates": "3", "maturity": 0.05},
        {"payoff": "bermudan", "dates": "0.1;0.5", "maturity": 0.5, "type": "put", "strike": 190},
    ]
    book = pd.DataFrame([{"strike": 98, "type": "call", "quantity": 1} | row for row in rows])
    found = nj.book_risk(book, flat, horizon="0.1Y", **PLAIN).positions
    np.testing.assert_allclose(found.price + found.theta, [12, 2, 90])


@pytest.mark.slow
def test_a_continuous_average_that_has_begun_fixes_as_time_passes():
    def asian(passed, geometric):
        logs = (0.5 * np.log(120) + passed * np.log(100)) / (0.5 + passed)
        average = np.exp(logs) if geometric else (60 + 100 * passed) / (0.5 + passed)
        terms = {"geometric": geometric, "fixings": 0.5 + passed, "average": average}
        return nj.Asian(100, 0.5 - passed, "continuous", **terms)

    for geometric in (False, True):
        earlier, later = (nj.price(asian(x, geometric), MODEL, MARKET) for x in (-1e-3, 1e-3))
        theta = nj.greeks(asian(0, geometric), MODEL, MARKET).theta
        np.testing.assert_allclose(theta, (later - earlier) / 2e-3, rtol=1e-3)


@pytest.mark.slow
def test_contracts_whose_dates_are_all_past_stay_in_the_totals(flat):
    past = {
        "dates": "2025-01-13;2025-01-14",
        "days": 5,
        "strike": 98,
        "type": "call",
        "quantity": 1,
    }
    rows = [
        {"payoff": "asian", "average": 104},
        {"payoff": "asian", "average": 104, "dates": "0", "fixings": 12},
        {"payoff": "lookback", "extreme": 104},
        {"payoff": "down-and-out", "barrier": 99},
    ]
    risk = nj.book_risk(pd.DataFrame([past | row for row in rows]), flat, **PLAIN)
    paid, european = 6 * MARKET.discount(5 / 365), nj.price(nj.European(98, 5 / 365), MODEL, MARKET)
    np.testing.assert_allclose(risk.positions.price, [paid] * 3 + [european], rtol=1e-7)
    np.testing.assert_allclose(risk.positions.theta[:2], 6 * MARKET.discount(4 / 365) - paid)
    unbegun = pd.DataFrame([past | {"payoff": "asian", "dates": "0"}])
    assert "no dates are to come" in nj.price_table(unbegun, fit=flat).error.item()
    with pytest.raises(ValueError, match="no dates are to come"):
        nj.Asian(98, 0.1, [])
