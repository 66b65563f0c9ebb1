"""The 70-digit reference cases, through every engine."""

from functools import partial

import jax
import numpy as np
import pytest
import QuantLib as ql
from oracles import mixture_european

import nigjax as nj
from nigjax._kernels.forms import Form, forced

CONTRACTS = {
    "european": nj.European,
    "asset_or_nothing": nj.AssetOrNothing,
    "cash_or_nothing": nj.CashOrNothing,
    "log_option": nj.LogOption,
}


@pytest.fixture(
    autouse=True,
    params=[pytest.param(None, id="cpu", marks=pytest.mark.as_users_compile), Form.GPU],
)
def form(request):
    """Every test also runs the code that a GPU gets."""
    with forced(request.param):
        yield


def arguments(cases, payoff="european"):
    return (
        CONTRACTS[payoff](cases.strike, cases.maturity, cases.is_call),
        nj.NIG(cases.alpha, cases.beta, cases.delta),
        nj.Market(cases.spot, cases.rate, cases.dividend),
    )


@pytest.mark.parametrize("method", [None, nj.Contour()])
@pytest.mark.parametrize("payoff", CONTRACTS)
def test_prices(reference, payoff, method):
    prices = nj.price(*arguments(reference, payoff), method=method)
    np.testing.assert_allclose(prices, reference[payoff], rtol=1e-10)
    if payoff == "european":
        size = np.maximum(reference.spot, reference.strike)
        assert np.all(np.abs(np.asarray(prices) - reference.european) <= 1e-14 * size)


def test_greeks(reference):
    greeks = nj.greeks(*arguments(reference))
    np.testing.assert_allclose(greeks.price, reference.european, rtol=1e-10)
    np.testing.assert_allclose(greeks.delta, reference.spot_delta, rtol=1e-10)
    np.testing.assert_allclose(greeks.gamma, reference.gamma, rtol=1e-10)
    expected = reference.assign(
        dividend_rho=-reference.maturity * reference.spot * reference.spot_delta
    )
    for name in ("theta", "rho", "dividend_rho", "d_alpha", "d_beta", "d_delta"):
        error = np.abs(np.asarray(getattr(greeks, name)) - expected[name])
        assert np.all(error <= 1e-8 * np.abs(expected[name]) + 1e-13 * reference.spot), name


@pytest.mark.parametrize("payoff", CONTRACTS)
@pytest.mark.slow
def test_series_is_right_wherever_it_answers(reference, payoff):
    prices = np.asarray(
        jax.jit(partial(nj.price, method=nj.Series()))(*arguments(reference, payoff))
    )
    answered = ~np.isnan(prices)
    assert answered[reference.family == "series"].mean() >= 0.9
    size = np.maximum(reference.spot, reference.strike) if payoff[0] in "ea" else 1
    assert np.all((np.abs(prices - reference[payoff]) <= 1e-10 * size)[answered])


@pytest.mark.slow
def test_series_greeks(reference):
    cases = reference[reference.family == "series"]
    greeks = nj.greeks(*arguments(cases), method=nj.Series())
    for name, values in greeks._asdict().items():
        if name not in ("price", "dividend_rho"):
            np.testing.assert_allclose(
                values, cases["spot_delta" if name == "delta" else name], rtol=1e-7
            )


@pytest.mark.slow
def test_float32(reference):
    cases = reference[reference.family == "market"].drop(columns="family")
    narrow = arguments(cases.astype(np.float32))
    prices, greeks = nj.price(*narrow), nj.greeks(*narrow)
    assert {x.dtype for x in (prices, *greeks)} == {np.dtype(np.float32)}
    error = np.abs(np.asarray(prices) - cases.european) / np.maximum(cases.spot, cases.strike)
    assert error.max() < 1e-6
    np.testing.assert_allclose(greeks.delta, cases.spot_delta, atol=1e-4)


SECOND = 1 / (365 * 86400)
CORNERS = [
    (100.0, SECOND, 10.0, -4.0, 0.3),
    (100.0001, SECOND, 10.0, -9.9, 0.3),
    (100.0, 60 * SECOND, 0.6, -0.45, 0.1),
    (99.0, SECOND, 3.0, 1.99, 0.2),
    (130.0, 50.0, 1e6, -1e3, 4e4),
    (1e4, 50.0, 0.6, -0.599, 2.0),
]


@pytest.mark.parametrize("corner", CORNERS)
@pytest.mark.slow
def test_corners_beyond_the_reference(corner):
    strike, maturity, *parameters = corner
    price = nj.price(
        nj.European(strike, maturity, strike >= 100), nj.NIG(*parameters), nj.Market(100)
    )
    expected = mixture_european(100, strike, maturity, *parameters, strike >= 100)
    assert abs(price - expected) < 1e-9 * expected + 1e-15 * max(strike, 100)


def test_implied_volatility_of_the_reference(reference):
    cases = reference[reference.family == "market"]
    option, _, market = arguments(cases)
    found = nj.implied_volatility(cases.european, option, market, errors="nan")
    total = np.asarray(found) * cases.maturity**0.5
    forward = cases.spot * np.exp((cases.rate - cases.dividend) * cases.maturity)
    prices = [
        ql.blackFormula(ql.Option.Call if is_call else ql.Option.Put, *terms)
        for is_call, *terms in zip(cases.is_call, cases.strike, forward, total, strict=True)
    ]
    error = prices * np.exp(-cases.rate * cases.maturity) - cases.european
    assert np.all(np.abs(error) <= 1e-13 * np.maximum(cases.spot, cases.strike))


@pytest.mark.slow
def test_a_mixture_of_one_law_is_that_law(reference):
    option, _, market = arguments(reference)
    twice = (np.stack([reference[name]] * 2, -1) for name in ("alpha", "beta", "delta"))
    greeks = nj.greeks(option, nj.Mixture([0.25, 0.75], 1.0, *twice), market)
    np.testing.assert_allclose(greeks.price, reference.european, rtol=1e-10)
    np.testing.assert_allclose(greeks.gamma, reference.gamma, rtol=1e-10)


@pytest.mark.slow
def test_a_users_gradient(reference):
    option, model, market = arguments(reference)
    by_model, by_market = jax.grad(lambda *x: nj.price(option, *x).sum(), (0, 1))(model, market)
    np.testing.assert_allclose(by_market.spot, reference.spot_delta, rtol=1e-10)
    for name in ("alpha", "beta", "delta"):
        expected = reference[f"d_{name}"]
        error = np.abs(np.asarray(getattr(by_model, name)) - expected)
        assert np.all(error <= 1e-8 * np.abs(expected) + 1e-13 * reference.spot), name
