"""A fit's strikes by delta, and the fit as QuantLib's term structures."""

import dataclasses
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from oracles import quantlib_prices
from scipy.special import ndtr

import nigjax as nj

REFERENCE = Path(__file__).parent.parent / "reference"


@pytest.fixture(scope="module", params=["fit_0.3.0.json", "fit_format_1.json"])
def fit(request):
    return nj.load_fit(REFERENCE / request.param)


@pytest.mark.slow
def test_a_strike_has_its_delta_at_its_own_volatility(fit):
    delta = np.array([1e-9, 0.01, 0.25, 0.5, 0.9, 1 - 1e-6])
    delta, years = np.append(delta, -delta)[:, None], np.array([1e-3, 0.1, 5])
    strike = np.asarray(fit.strike(delta, years))
    total = np.asarray(fit.volatility(strike, years)) * np.sqrt(years)
    d1 = np.log(fit.market.forward(years) / strike) / total + total / 2
    np.testing.assert_allclose(np.sign(delta) * ndtr(np.sign(delta) * d1) / delta, 1, 1e-10)
    terms = fit.term_structure()
    put, call = fit.volatility(fit.strike([[-0.25], [0.25]], terms.maturity), terms.maturity)
    np.testing.assert_allclose(call - put, terms.risk_reversal, atol=1e-9)


@pytest.mark.slow
def test_a_strike_has_derivatives_and_is_nan_for_a_traced_fault():
    fit = nj.load_fit(REFERENCE / "fit_format_1.json")
    both = jax.jit(jax.value_and_grad(fit.strike, (0, 1)))
    moves = 1e-5 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    moved = np.asarray(fit.strike(-0.2 + moves[0], 0.3 + moves[1]))
    np.testing.assert_allclose(both(-0.2, 0.3)[1], (moved[::2] - moved[1::2]) / 2e-5, 1e-6)
    assert np.isnan(both(25.0, 0.3)[0])


@pytest.mark.parametrize(
    ("delta", "maturity", "message"),
    [(25, 1, "like 0.25 for a call"), (0, 1, "delta = 0"), (0.25, 0, "maturity must be positive")],
)
def test_bad_deltas(fit, delta, maturity, message):
    with pytest.raises(ValueError, match=message):
        fit.strike(delta, maturity)


@pytest.mark.slow
def test_quantlib_reprices_the_fits_europeans(fit):
    quotes, structures = fit.residuals(), fit.to_quantlib()
    found = quantlib_prices(structures, fit.spot, quotes.expiry, quotes.strike, quotes.is_call)
    np.testing.assert_allclose(found, quotes.model_price, 0, 1e-9 * fit.spot)

    random = np.random.default_rng(0)
    days = random.integers(1, int(365 * fit.slices[-1].maturity), 200)
    dates = (pd.Timestamp(fit.quote_date) + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")
    strike = fit.spot * np.exp(0.2 * np.sqrt(days / 365) * random.normal(size=days.size))
    found = quantlib_prices(structures, fit.spot, dates, strike, days > 0)
    wanted = fit.price(nj.European(strike, fit.years(dates)))
    np.testing.assert_allclose(found, wanted, 0, 2e-6 * fit.spot)


@pytest.mark.slow
def test_a_fit_without_a_date_counts_from_quantlibs():
    fit = dataclasses.replace(nj.load_fit(REFERENCE / "fit_format_1.json"), quote_date=None)
    ql.Settings.instance().evaluationDate = today = ql.Date(3, 2, 2021)
    surface, rate, _ = fit.to_quantlib()
    assert surface.referenceDate() == rate.referenceDate() == today
    assert surface.blackVol(today + 20, 5000.0) == pytest.approx(
        float(fit.volatility(5000, 20 / 365))
    )


def test_without_quantlib_the_error_says_what_to_install(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "QuantLib", None)
    with pytest.raises(ImportError, match=r"nigjax\[quantlib\]"):
        fit.to_quantlib()
