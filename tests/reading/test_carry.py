"""The curve of rates, cash dividends in the forward, and the spot that was stated."""

import json

import numpy as np
import pandas as pd
import pytest
import synthetic
from scipy.special import ndtr

import nigjax as nj

TODAY = pd.Timestamp("2025-01-15")
DAYS = np.array([2, 5, 6, 7, 9, 14, 30, 65, 93, 184, 366, 702])
PAID = {"2025-02-03": 1.5, "2025-05-05": 2.0, "2025-08-04": 2.0, "2027-06-01": 3.0}
EX_YEARS = ((pd.to_datetime(list(PAID)) - TODAY).days.to_numpy() - 6.5 / 24) / 365  # at the open


def rate_at(years):
    return 0.03 + 0.01 * np.sqrt(years)


def escrowed_forward(years):
    years = np.asarray(years)
    cash = (years[..., None] >= EX_YEARS) * np.exp(-0.04 * EX_YEARS) @ list(PAID.values())
    return (100 - cash) * np.exp(0.04 * years)


def quotes(forward, rate, noise=0.0, days=DAYS):
    years = days[:, None] / 365
    deviation, forward = 0.2 * np.sqrt(years), forward(years)
    strike = np.round(forward * np.exp(deviation * np.linspace(-1.5, 1.5, 15)), 2)
    d = np.log(forward / strike) / deviation + deviation / 2
    call = forward * ndtr(d) - strike * ndtr(d - deviation)
    both = np.exp(-rate(years) * years) * np.stack([call, call - forward + strike])
    both += noise * np.random.default_rng(0).uniform(-1, 1, both.shape)
    table = pd.DataFrame(
        {"expiry": TODAY + pd.to_timedelta(np.repeat(days, 15), "D"), "strike": strike.ravel()}
    )
    table = pd.concat(
        [table.assign(type=n, mid=x.ravel()) for n, x in zip("CP", both, strict=True)]
    )
    return table.assign(bid=table.mid - 0.01, ask=table.mid + 0.01, date=TODAY).drop(columns="mid")


def test_noisy_quotes_give_one_smooth_curve_and_exact_ones_their_own():
    def forward(years):
        return 100 * np.exp(0.02 * years)

    chain = nj.read_chain(quotes(forward, rate_at, noise=0.005))
    years, rate = chain.market.maturity, chain.market.rate
    forward_rates = np.diff(rate * years) / np.diff(years)
    np.testing.assert_allclose(
        forward_rates, np.diff(rate_at(years) * years) / np.diff(years), atol=0.005
    )
    np.testing.assert_allclose(chain.forward, forward(chain.maturity), rtol=5e-5)
    assert "do not fix" not in str(chain.conventions)

    short = nj.read_chain(quotes(forward, rate_at, noise=0.005, days=DAYS[:1]))
    assert "do not fix the rate at 2 days" in str(short.conventions)
    jagged = nj.read_chain(quotes(forward, lambda years: 0.03 + 0.002 * np.sin(1e4 * years)))
    np.testing.assert_allclose(jagged.market.rate, 0.03 + 0.002 * np.sin(1e4 * years), atol=1e-9)


@pytest.fixture(scope="module")
def fit():
    table = quotes(escrowed_forward, lambda years: 0.04)
    return nj.calibrate(nj.read_chain(table, dividends=PAID, spot=99.7))


def test_cash_dividends_are_steps_in_the_forward(fit):
    years = np.concatenate([np.linspace(0.001, EX_YEARS[-1], 100), EX_YEARS, EX_YEARS - 1e-5])
    np.testing.assert_allclose(fit.market.forward(years), escrowed_forward(years), rtol=1e-5)
    assert len(fit.market.maturity) == len(fit.slices)


def test_options_settle_at_the_stated_spot(fit):
    assert fit.spot == pytest.approx(100, rel=1e-5)
    assert fit.price(nj.European(90.0, 0.0)) == pytest.approx(9.7)
    book = pd.DataFrame({"expiry": ["2025-01-15"], "strike": 90, "type": "call"})
    assert nj.price_table(book, fit=fit).price.item() == pytest.approx(9.7)
    assert nj.price_table(book, fit=fit, values={"spot": 95}).price.item() == pytest.approx(5)


def test_a_stored_fit_keeps_its_steps_and_an_older_one_its_yields(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    years, stored = np.linspace(0, 3, 108), json.loads(path.read_text())
    np.testing.assert_array_equal(
        nj.load_fit(path).market.forward(years), fit.market.forward(years)
    )
    del stored["dividends"]["are_steps"], stored["stated_spot"]
    path.write_text(json.dumps(stored))
    plain = nj.MarketCurve(
        *(getattr(fit.market, x) for x in ("spot", "maturity", "rate", "dividend"))
    )
    np.testing.assert_array_equal(nj.load_fit(path).market.forward(years), plain.forward(years))


@pytest.mark.slow
def test_barriers_are_touched_at_the_stated_spot(fit):
    touched = nj.Barrier(90, 0.5, 6, lower=99.8, knock_in=[False, True], rebate=2)
    np.testing.assert_allclose(fit.price(touched), [2, fit.price(nj.European(90, 0.5))], rtol=1e-8)
    alive = nj.Barrier(105, 0.5, 6, upper=99.8, is_call=False)
    low, high = nj.confidence_interval(alive, fit.model, fit.market, level=0.999)
    assert 1 < low < fit.price(alive) < high


def expiries_with_one_shifted(strikes):
    tables = [synthetic.flat(days / 365, maturity=days / 365) for days in (28, 34, 35, 42)]
    tables[1] = tables[1].assign(strike=tables[1].strike - np.repeat(strikes, 2))
    return pd.concat(tables)


@pytest.mark.filterwarnings("error")
def test_a_forward_that_is_out_of_line_is_mended_or_warned_of():
    table = expiries_with_one_shifted([0, 0.8, 0.8, 0.8, 0.8, 0, 0])
    chain = nj.read_chain(table)
    np.testing.assert_allclose(chain.forward, 100, rtol=1e-5)
    assert chain.dropped["stale"] == 8
    np.testing.assert_allclose(nj.read_chain(table, keep_stale=True).forward, 100, rtol=1e-5)
    with pytest.warns(nj.DataWarning, match="at 34 days is 99.2, between 100 and 100"):
        nj.read_chain(expiries_with_one_shifted([0.8] * 7))


def test_wide_pairs_do_not_outvote_a_tight_one():
    table = synthetic.flat(0.25, maturity=0.25)
    is_wide = (table.type == "C") & (table.strike != 100)
    chain = nj.read_chain(table.assign(ask=table.ask + 1.5 * is_wide), rate=0)
    np.testing.assert_allclose(chain.forward, 100, atol=0.05)
