"""Volatilities, vega and Black's Greeks, against QuantLib, mpmath and Dupire's equation."""

import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from oracles import scaled
from scipy.linalg import solve_banded

import nigjax as nj

SIGMA, MARKET, UNIT = 0.2, nj.Market(100.0, 0.03, 0.01), nj.Market(1.0)
GAUSSIAN = nj.NIG(1e5, 0.0, 1e5 * SIGMA**2)
MIXTURE = nj.MixtureSurface(
    [0.25, 1.0],
    weight=[[0.9, 0.1], [0.8, 0.2]],
    forward_ratio=[[1.01, 0.91], [1.04, 0.84]],
    alpha=[[30, 6], [16, 4]],
    beta=[[-8, -3], [-5, -2]],
    delta=[[0.6, 0.5], [0.35, 0.3]],
)


def seeded_options(count=40):
    random = np.random.default_rng(5)
    maturity = np.exp(random.uniform(-3, 1, count))
    strike = 100 * np.exp(SIGMA * np.sqrt(maturity) * random.uniform(-2.5, 2.5, count))
    return nj.European(strike, maturity, random.random(count) < 0.5)


@pytest.mark.slow
def test_the_gaussian_limit_is_black_and_scholes():
    options, expected = seeded_options(), []
    for strike, maturity, is_call in zip(*jax.tree.leaves(options), strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        terms = 100 * np.exp(0.02 * maturity), SIGMA * maturity**0.5, np.exp(-0.03 * maturity)
        black = ql.BlackCalculator(payoff, *terms)
        greeks = black.delta(100), black.gamma(100), black.vega(maturity)
        expected.append([SIGMA, *greeks, black.theta(100, maturity)])
    expected = nj.BlackGreeks(*np.transpose(expected))
    np.testing.assert_allclose(nj.black_greeks(options, GAUSSIAN, MARKET), expected, rtol=1e-4)
    np.testing.assert_allclose(nj.vega(options, GAUSSIAN, MARKET), expected.vega, rtol=1e-4)
    strikes = np.geomspace(40, 250, 40)  # the shortest of these options underflow
    for function in (nj.volatility, nj.local_volatility):
        flat = function(strikes, options.maturity, GAUSSIAN, MARKET)
        np.testing.assert_allclose(flat, SIGMA, rtol=1e-4)


def exact_volatility(strike, maturity, alpha, beta, delta):
    """For a forward of 100, by integrating the density."""
    k, scale, sign = mp.log(mp.mpf(strike) / 100), delta * maturity, 1 if strike > 100 else -1
    gamma, tilted = (mp.sqrt(alpha**2 - (beta + tilt) ** 2) for tilt in (0, 1))

    def density(y):
        x = y + scale * (gamma - tilted)
        r = mp.hypot(x, scale)
        return (
            alpha * scale / mp.pi / r * mp.besselk(1, alpha * r) * mp.exp(beta * x + gamma * scale)
        )

    height, steps = density(k), np.array([0, 3, 12, 60]) / (alpha - sign * beta - 1) * 2
    value = height * mp.quad(
        lambda u: sign * mp.expm1(sign * u) * density(k + sign * u) / height,
        steps,
        method="gauss-legendre",
        maxdegree=3,
    )

    def miss(s):
        d2 = -k / s - s / 2
        return mp.log(sign * (mp.ncdf(sign * (d2 + s)) / mp.exp(k) - mp.ncdf(sign * d2)) / value)

    guess = abs(k) / mp.sqrt(-2 * mp.log(value))
    return float(mp.findroot(miss, (guess, 1.01 * guess)) / mp.sqrt(maturity))


def test_volatility_keeps_its_digits_in_the_wings_and_past_underflow():
    cases = [(30, 0.02, 60, -30, 2), (1, 0.02, 400, -100, 2), (500, 0.02, 400, -100, 2)]
    strike, maturity, *parameters = np.array(cases, float).T
    found = nj.volatility(strike, maturity, nj.NIG(*parameters), nj.Market(100.0))
    np.testing.assert_allclose(found, [exact_volatility(*case) for case in cases], rtol=1e-9)
    assert round(float(found[0]), 3) == 0.984


def test_volatility_gives_the_price_back():
    options = seeded_options()
    prices = nj.price(options, MIXTURE, MARKET)
    found = nj.volatility(options.strike, options.maturity, MIXTURE, MARKET)
    np.testing.assert_allclose(found, nj.implied_volatility(prices, options, MARKET), rtol=1e-9)


@pytest.mark.parametrize("function", [nj.volatility, nj.local_volatility, nj.vega])
@pytest.mark.slow
def test_gradients_match_finite_differences_also_past_underflow(function):
    terms = np.array([2.0, 99.0]), 0.02
    terms = [nj.European(*terms)] if function is nj.vega else terms

    def total(delta):
        return function(*terms, nj.NIG(400.0, -100.0, delta), MARKET).sum()

    both = jax.jit(jax.value_and_grad(total))
    expected = (both(2.00001)[0] - both(1.99999)[0]) / 2e-5
    assert both(2.0)[1] == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.slow
def test_vega_is_a_scaling_of_the_log_return():
    digital = nj.CashOrNothing(np.array([80.0, 100, 115]), 0.5)
    models = [scaled(MIXTURE.at(0.5), 0.5, factor) for factor in (1.0001, 0.9999)]
    up, down = (nj.price(digital, model, MARKET) for model in models)
    high, low = (nj.volatility(MARKET.forward(0.5), 0.5, model, MARKET) for model in models)
    digital = nj.CashOrNothing(np.tile(digital.strike, 2), np.repeat([0.5, 0], 3))
    expected = [*(up - down) / (high - low), 0, 0, 0]
    np.testing.assert_allclose(nj.vega(digital, MIXTURE, MARKET), expected, rtol=1e-6)


@pytest.mark.slow
def test_local_volatility_is_taken_at_the_forward():
    strike, maturity = np.linspace(70, 130, 40), np.linspace(0.1, 2, 40)
    found = nj.local_volatility(strike, maturity, MIXTURE, MARKET)
    moneyness = strike / MARKET.forward(maturity)
    np.testing.assert_allclose(found, nj.local_volatility(moneyness, maturity, MIXTURE, UNIT))


def test_calendar_arbitrage_and_expiry_are_refused():
    surface = nj.Surface([1.0, 2.0], [9.0, 9.0], [-4.0, -4.0], [0.5, 0.2])
    with pytest.raises(ValueError, match=r"index 1 \(strike = 100.0, maturity = 1.5\).*arbitrage"):
        nj.local_volatility(100, [0.5, 1.5], surface, MARKET)
    still = nj.Surface([1.0, 2.0], [9.0, 9.0], [-4.0, -4.0], [0.5, 0.25])
    assert nj.local_volatility(100, [0.5, 1.5], still, MARKET)[1] == 0
    with pytest.raises(ValueError, match="maturity must be positive"):
        nj.volatility(100, 0, surface, MARKET)
    with pytest.raises(ValueError, match=r"nj\.greeks"):
        nj.black_greeks(nj.CashOrNothing(100, 1), surface, MARKET)


def delta_grid(fit, maturity):
    """Strikes over the forward, and the forward delta of the call at each."""
    strike = np.exp(np.sqrt(maturity) * np.linspace(-2.5, 1, 700))
    return strike, np.asarray(nj.black_greeks(nj.European(strike, maturity), fit.model, UNIT).delta)


def dupire_errors(fit, steps=16, points=2001):
    """The largest miss in volatility at each later expiry, by Crank and Nicolson's method."""
    model, expiries = fit.model, [one.maturity for one in fit.slices]
    core = 0.2 * np.sqrt(expiries[0])
    x = np.exp(core * np.sinh(np.linspace(np.arcsinh(-7 / core), np.arcsinh(3 / core), points)))
    calls = np.array(nj.price(nj.European(x, expiries[0]), model, UNIT))
    left, right = np.diff(x)[:-1], np.diff(x)[1:]
    errors = []
    for start, end in itertools.pairwise(expiries):
        # Local volatility jumps where the trading clock changes its pace.
        knots = [] if model.clock is None else [x for x in model.clock[0] if start < x < end]
        times = np.union1d(np.geomspace(start, end, steps + 1), knots)
        for time, step in zip((times[1:] + times[:-1]) / 2, np.diff(times), strict=True):
            local = np.asarray(nj.local_volatility(x[1:-1], time, model, UNIT))
            rate = (local * x[1:-1]) ** 2 * step / 2 / (left + right)
            bands = np.zeros((3, points))
            bands[0, 2:], bands[2, :-2] = -rate / right, -rate / left
            bands[1] = 1 + np.pad(rate / left + rate / right, 1)
            calls = 2 * solve_banded((1, 1), bands, calls) - calls
        exact = nj.black_greeks(nj.European(x, end), model, UNIT)
        found = nj.implied_volatility(calls, nj.European(x, end), UNIT, errors="nan")
        errors.append(np.abs(found - exact.volatility)[abs(exact.delta - 0.5) <= 0.4].max())
    return np.array(errors)


@pytest.mark.parametrize(
    "name", ["sample", pytest.param("cboe_2022_spx.csv", marks=pytest.mark.as_users_compile)]
)
@pytest.mark.slow
def test_dupires_equation_gives_a_fitted_mixture_back(name, request):
    path = nj.SAMPLE_CHAIN if name == "sample" else request.getfixturevalue("real_chains") / name
    fit = nj.calibrate(nj.read_chain(path), structure="mixture")
    expiries = np.array([one.maturity for one in fit.slices])
    between = np.geomspace(expiries[0] / 10, 2 * expiries[-1], 60)
    for maturity in [*expiries, *(expiries * (1 + 1e-9)), *between]:
        strike, delta = delta_grid(fit, maturity)
        assert delta[0] > 0.99
        assert delta[-1] < 0.01
        inside = strike[abs(delta - 0.5) <= 0.495]
        local = nj.local_volatility(np.resize(inside, 700), maturity, fit.model, UNIT)
        assert 0 < local.min() <= local.max() < np.inf
    assert dupire_errors(fit).max() < 0.05 / 100
