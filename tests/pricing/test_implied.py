import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from oracles import black

import nigjax as nj


@pytest.mark.as_users_compile
def test_out_of_the_money_prices_down_to_1e_200():
    rng, n = np.random.default_rng(0), 800
    total = 10 ** rng.uniform(-5, 0.7, n)
    deviations = np.where(rng.random(n) < 0.5, rng.uniform(0, 31, n), 10 ** rng.uniform(-6, 1, n))
    strike = 100 * np.exp(rng.choice([-1, 1], n) * np.minimum(deviations * total, 25))
    strike[:5] = 100
    prices = np.array([black(100, k, s, k >= 100) for k, s in zip(strike, total, strict=True)])
    assert prices.min() < 1e-200
    volatility = nj.implied_volatility(
        prices, nj.European(strike, 4, strike >= 100), nj.Market(100)
    )
    np.testing.assert_allclose(volatility, total / 2, rtol=1e-12)


def black_scholes(volatility, strike, maturity, spot, rate, dividend, sign):
    total = volatility * jnp.sqrt(maturity)
    d = (jnp.log(spot / strike) + (rate - dividend) * maturity) / total + total / 2
    asset = spot * jnp.exp(-dividend * maturity) * jax.scipy.special.ndtr(sign * d)
    cash = strike * jnp.exp(-rate * maturity) * jax.scipy.special.ndtr(sign * (d - total))
    return sign * (asset - cash)


def test_round_trip_has_the_derivatives_of_the_identity():
    def round_trip(x, sign):
        price = black_scholes(*x, sign)
        return nj.implied_volatility(price, nj.European(x[1], x[2], sign > 0), nj.Market(*x[3:]))

    gradient, hessian = jax.jit(jax.grad(round_trip)), jax.jit(jax.hessian(round_trip))
    for strike, sign in itertools.product((0.8, 1.0, 1.3), (1.0, -1.0)):
        point = jnp.array([0.3, strike, 0.5, 1.0, 0.02, 0.02])
        np.testing.assert_allclose(gradient(point, sign), np.eye(6)[0], atol=1e-11)
        np.testing.assert_allclose(hessian(point, sign), 0, atol=1e-9)


@pytest.mark.parametrize("price", [-1e-9, 9.99, 100.0, 120.0])
def test_price_outside_the_bounds_is_bad_input(price):
    option, market = nj.European(90, 1), nj.Market(100)
    with pytest.raises(ValueError, match=r"index 1: price must lie within .*\[10, 100\)"):
        nj.implied_volatility([15, price], option, market)
    traced = jax.jit(nj.implied_volatility)(jnp.array([15, price]), option, market)
    assert np.isnan(traced).tolist() == [False, True]


def test_edges():
    market = nj.Market(100)
    with pytest.warns(nj.DataWarning, match="index 0 is its intrinsic value"):
        assert nj.implied_volatility([10, 0], nj.European([90, 110], 1), market).tolist() == [0, 0]
    high = nj.implied_volatility(100 - 1e-9, nj.European(100, 1), market)
    assert high == pytest.approx(2 * scipy.stats.norm.isf(5e-12), rel=1e-5)
    with pytest.raises(ValueError, match="maturity must be positive"):
        nj.implied_volatility(1, nj.European(100, 0), market)


def test_a_time_value_that_is_lost_in_rounding_gives_0_also_under_jit():
    strike = np.linspace(20, 30, 50)
    price = np.asarray(black_scholes(0.5, strike, 0.05, 100.0, 0.03, 0.01, 1.0))
    option, market = nj.European(strike, 0.05), nj.Market(100, 0.03, 0.01)
    with pytest.warns(nj.DataWarning, match=r"within rounding \(50 in all\).*out of the money"):
        assert not nj.implied_volatility(price, option, market).any()
    assert not jax.jit(lambda x: nj.implied_volatility(x, option, market))(price).any()


def test_one_bad_price_can_spoil_only_itself():
    option, market = nj.European(100, [1, 1, 1, 0]), nj.Market(100)
    prices = [7.965567455406, 101, np.nan, 1]
    found = nj.implied_volatility(prices, option, market, errors="nan")
    np.testing.assert_allclose(found, [0.2, np.nan, np.nan, np.nan])
    with pytest.raises(ValueError, match="raise or nan"):
        nj.implied_volatility(prices, option, market, errors="coerce")
