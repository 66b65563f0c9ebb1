"""Seeded sweeps over the valid region and its edges."""

from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import nigjax as nj
from nigjax._engines import claims

COUNT = 20_000
SECOND = 1 / (365 * 86400)


def log_uniform(rng, low, high):
    values = np.exp(rng.uniform(np.log(low), np.log(high), COUNT))
    return np.where(rng.random(COUNT) < 0.05, rng.choice([low, high], COUNT), values)


@pytest.fixture(scope="module", params=[0, 1])
def sweep(request):
    rng = np.random.default_rng(request.param)
    alpha = log_uniform(rng, 0.6, 1e6)
    edge = log_uniform(rng, 1e-9, 0.5)
    share = np.choose(
        rng.integers(0, 4, COUNT), [edge, 1 - edge, rng.uniform(0.01, 0.99, COUNT), 0.5]
    )
    beta = -alpha + (2 * alpha - 1) * share
    delta = np.where(rng.random(COUNT) < 0.5, alpha, 1) * log_uniform(rng, 1e-3, 3)
    maturity, spot = log_uniform(rng, SECOND, 50), log_uniform(rng, 1e-8, 1e6)
    rate, dividend = rng.uniform(-0.05, 0.15, (2, COUNT))
    model, market = nj.NIG(alpha, beta, delta), nj.Market(spot, rate, dividend)
    drift = rate - dividend + np.asarray(nj.distribution.martingale_adjustment(model))
    k0_is_zero = np.exp(np.clip(drift * maturity, -13, 13))
    near = np.exp(rng.normal(size=COUNT) * log_uniform(rng, 1e-9, 1))
    ratio = np.choose(rng.integers(0, 4, COUNT), [log_uniform(rng, 1e-6, 1e6), near, 1, k0_is_zero])
    return spot * ratio, maturity, model, market


def both_sides(function, contract, sweep):
    strike, maturity, model, market = sweep
    return [
        jax.tree.map(np.asarray, function(contract(strike, maturity, side), model, market))
        for side in (True, False)
    ]


def legs(sweep):
    strike, maturity, _, market = sweep
    discount = np.exp(-market.rate * maturity)
    return market.spot * np.exp(-market.dividend * maturity), strike * discount, discount


class Unclamped(nj.Contour):
    """The default method without the clamp that makes its prices obey their bounds."""

    def _evaluate(self, contract, setting):
        with mock.patch.object(claims, "trim_rounding", lambda value, *_: value):
            return super()._evaluate(contract, setting)


def capped(strike, maturity, side):
    return nj.CappedCashOrNothing(strike, 1.1 * strike, maturity, side)


def power(strike, maturity, side):
    return nj.PowerEuropean(strike**0.7, maturity, 0.7, side)


@pytest.mark.parametrize(
    "contract", [nj.European, nj.CashOrNothing, nj.AssetOrNothing, nj.LogOption, capped, power]
)
@pytest.mark.slow
def test_the_clamp_removes_only_rounding(sweep, contract):
    """So the bounds in the tests below hold of the sums themselves."""
    asset, strike, discount = legs(sweep)
    sizes = {nj.European: np.maximum(asset, strike), nj.AssetOrNothing: asset}
    size = (sizes | {power: np.maximum(asset, strike) ** 0.7}).get(contract, discount)
    raw = both_sides(partial(nj.price, method=Unclamped()), contract, sweep)
    if contract is nj.LogOption:
        # Its only bound is 0. At the edge of the skew, a second compilation would round otherwise.
        clamped = np.maximum(raw, 0)
    else:
        clamped = both_sides(nj.price, contract, sweep)
    for before, after in zip(raw, clamped, strict=True):
        assert np.all(np.abs(before - after) <= 1e-14 * np.maximum(size, after))


@pytest.mark.as_users_compile
def test_european_bounds_and_parity(sweep):
    call, put = both_sides(nj.price, nj.European, sweep)
    asset, strike, _ = legs(sweep)
    size, slack = np.maximum(asset, strike), 1 + 1e-14
    assert np.all((call >= 0) & (call <= asset * slack) & (call >= asset - strike - 1e-14 * size))
    assert np.all((put >= 0) & (put <= strike * slack))
    assert np.all(np.abs(call - put - asset + strike) <= 1e-13 * size)


@pytest.mark.as_users_compile
def test_digital_bounds_parity_and_agreement(sweep):
    asset, strike, discount = legs(sweep)
    cash = both_sides(nj.price, nj.CashOrNothing, sweep)
    share = both_sides(nj.price, nj.AssetOrNothing, sweep)
    for (call, put), whole in ((cash, discount), (share, asset)):
        assert np.all((call >= 0) & (put >= 0))
        np.testing.assert_allclose(call + put, whole, rtol=1e-13)
    european = both_sides(nj.price, nj.European, sweep)[0]
    assert np.all(
        np.abs(share[0] - sweep[0] * cash[0] - european) <= 1e-11 * np.maximum(asset, strike)
    )


@pytest.mark.as_users_compile
def test_european_greeks_keep_their_bounds(sweep):
    asset, strike, _ = legs(sweep)
    _, maturity, _, market = sweep
    for greeks, sign in zip(both_sides(nj.greeks, nj.European, sweep), (1, -1), strict=True):
        assert np.isfinite(greeks).all()
        assert np.all(sign * greeks.delta >= 0)
        assert np.all(sign * greeks.delta <= asset / market.spot * (1 + 1e-14))
        assert np.all(greeks.gamma >= 0)
        assert np.all(
            (sign * greeks.rho >= 0) & (sign * greeks.rho <= maturity * strike * (1 + 1e-14))
        )
        assert np.all(sign * greeks.dividend_rho <= 0)
        assert np.all(greeks.d_delta >= -1e-300)  # its terms underflow one at a time


@pytest.mark.parametrize(
    "contract", [nj.CashOrNothing, nj.AssetOrNothing, nj.LogOption, power, capped]
)
@pytest.mark.slow
def test_other_contracts_have_finite_greeks(sweep, contract):
    for greeks in both_sides(nj.greeks, contract, sweep):
        assert np.isfinite(greeks).all()
        assert np.all(greeks.price >= 0)


@pytest.mark.as_users_compile
def test_calls_fall_and_are_convex_in_strike(sweep):
    strike, maturity, model, market = sweep
    low, middle, high = (
        np.asarray(nj.price(nj.European(strike * step, maturity), model, market))
        for step in (0.99, 1, 1.01)
    )
    slack = 1e-13 * np.maximum(*legs(sweep)[:2])
    assert np.all((low >= middle - slack) & (middle >= high - slack))
    assert np.all(low - 2 * middle + high >= -slack)


def test_prices_do_not_depend_on_mu():
    option, market = nj.European([80, 120], 1), nj.Market(100, 0.02)
    prices = nj.price(option, nj.NIG(9, -4, 0.5, mu=np.array([[0], [3.0]])), market)
    np.testing.assert_array_equal(prices[0], prices[1])


@pytest.mark.as_users_compile
def test_black_scholes_limit():
    strike, volatility = np.linspace(60, 160, 11), 0.25
    d = (np.log(100 / strike) + 0.03) / volatility + volatility / 2
    normal = scipy.stats.norm.cdf
    expected = 100 * normal(d) - strike * np.exp(-0.03) * normal(d - volatility)
    prices = nj.price(
        nj.European(strike, 1), nj.NIG(1e6, 0, 1e6 * volatility**2), nj.Market(100, 0.03)
    )
    np.testing.assert_allclose(prices, expected, rtol=1e-9)


@pytest.mark.parametrize("contract", [nj.European, nj.AssetOrNothing, nj.LogOption])
@pytest.mark.slow
def test_hessian_in_every_input_matches_finite_differences(contract):
    def price(x):
        return nj.price(contract(x[0], x[1], False), nj.NIG(*x[2:5]), nj.Market(*x[5:]))

    point = jnp.array([1.05, 0.4, 7.0, -3.0, 0.4, 1.0, 0.03, 0.01])
    gradient, steps = jax.jit(jax.grad(price)), 1e-5 * np.eye(8)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(price))(point), gradient(point), rtol=1e-12)
    slopes = [(price(point + h) - price(point - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient(point), slopes, rtol=1e-6)
    expected = [(gradient(point + h) - gradient(point - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(jax.jit(jax.hessian(price))(point), expected, rtol=1e-6, atol=1e-9)
