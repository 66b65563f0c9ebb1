from functools import cache

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from oracles import density_integral

import nigjax as nj

MODEL, MARKET, MATURITY = nj.NIG(9.0, -4.5, 1.1), nj.Market(100.0, 0.03, 0.01), 0.7
SIDES = np.array([True, False])
POWER_STRIKE = 105**1.5
# Each contract as a call and a put, its breakpoints, and its payoff for sign = ±1.
CASES = {
    "european": (nj.European(105, MATURITY, SIDES), [105], lambda s, w: max(w * (s - 105), 0)),
    "cash": (nj.CashOrNothing(105, MATURITY, SIDES), [105], lambda s, w: w * (s - 105) > 0),
    "asset": (nj.AssetOrNothing(105, MATURITY, SIDES), [105], lambda s, w: s * (w * (s - 105) > 0)),
    "log": (nj.LogOption(105, MATURITY, SIDES), [105], lambda s, w: max(w * mp.log(s / 105), 0)),
    "gap": (
        nj.Gap(90, 105, MATURITY, SIDES),
        [105],
        lambda s, w: w * (s - 90) * (w * (s - 105) > 0),
    ),
    "power": (
        nj.PowerEuropean(POWER_STRIKE, MATURITY, 1.5, SIDES),
        [105],
        lambda s, w: max(w * (s**1.5 - POWER_STRIKE), 0),
    ),
    "power cash": (
        nj.PowerCashOrNothing(POWER_STRIKE, MATURITY, 1.5, SIDES),
        [105],
        lambda s, w: w * (s - 105) > 0,
    ),
    "power asset": (
        nj.PowerAssetOrNothing(POWER_STRIKE, MATURITY, 1.5, SIDES),
        [105],
        lambda s, w: s**1.5 * (w * (s - 105) > 0),
    ),
    "capped": (
        nj.CappedCashOrNothing(95, 120, MATURITY, SIDES),
        [95, 120],
        lambda s, w: (95 < s < 120) == (w > 0),
    ),
    "log contract": (nj.LogContract([105, 105], MATURITY), [], lambda s, w: mp.log(s / 105)),
}


@cache
def integrals(name):
    _, breakpoints, payoff = CASES[name]
    return [
        density_integral(lambda s, w=w: payoff(s, w), breakpoints, MATURITY, MODEL, MARKET)
        for w in (1, -1)
    ]


@pytest.mark.as_users_compile
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_main_engines_match_the_density_integral(name):
    for method in (None, nj.Series()):
        prices = nj.price(CASES[name][0], MODEL, MARKET, method=method)
        np.testing.assert_allclose(prices, integrals(name), rtol=1e-9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_papers_sums_and_monte_carlo_match_it_too(name):
    contract, expected = CASES[name][0], integrals(name)
    prices = nj.price(contract, MODEL, MARKET, method=nj.Series(terms=50))
    np.testing.assert_allclose(prices, expected, rtol=1e-9)
    low, high = nj.confidence_interval(contract, MODEL, MARKET, level=0.999)
    assert np.all((np.asarray(low) < expected) & (expected < np.asarray(high)))
    assert np.all(high - low < 0.2 * np.abs(expected))


def finite_difference_greeks(contract):
    inputs = np.array([100.0, MATURITY, 0.03, 0.01, 9.0, -4.5, 1.1])

    def price(spot, maturity, rate, dividend, *parameters):
        moved = type(contract)(**{**contract._fields(), "maturity": maturity})
        return np.asarray(nj.price(moved, nj.NIG(*parameters), nj.Market(spot, rate, dividend)))

    steps = np.diag([1e-2, *[1e-5] * 6])
    slopes = [(price(*inputs + h) - price(*inputs - h)) / (2 * h.sum()) for h in steps]
    gamma = (price(*inputs + steps[0]) - 2 * price(*inputs) + price(*inputs - steps[0])) / 1e-4
    return [price(*inputs), slopes[0], gamma, -slopes[1], *slopes[2:]]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_greeks_match_finite_differences(name):
    contract = CASES[name][0]
    expected = finite_difference_greeks(contract)
    for method in [None] + [nj.Series()] * (name in ("log", "power", "capped", "asset")):
        np.testing.assert_allclose(
            nj.greeks(contract, MODEL, MARKET, method=method), expected, rtol=2e-5
        )


@pytest.mark.parametrize("name", CASES)
def test_maturity_zero_gives_the_payoff_and_finite_greeks(name):
    contract, _, payoff = CASES[name]
    contract = type(contract)(**{**contract._fields(), "maturity": 0})
    for spot in (100, 110):
        expected = [float(payoff(mp.mpf(spot), w)) for w in (1, -1)]
        np.testing.assert_allclose(
            nj.price(contract, MODEL, nj.Market(spot, 0.03)), expected, rtol=1e-13
        )
    assert np.isfinite(nj.greeks(contract, MODEL, nj.Market(105, 0.03))).all()


@pytest.mark.slow
def test_series_prices_an_expired_option_outside_its_radius():
    greeks = nj.greeks(nj.European(1.0, 0), MODEL, MARKET, method=nj.Series())
    assert (greeks.price, greeks.delta, greeks.gamma) == (99, 1, 0)
    assert np.isfinite(greeks).all()


def test_power_without_a_moment_is_bad_input():
    with pytest.raises(ValueError, match=r"power = 14\.0 at index 1.*moment"):
        nj.price(nj.PowerEuropean(100, 1, [2, 14]), MODEL, MARKET)
    traced = jax.jit(nj.price)(nj.PowerEuropean(100, 1, [2, 14]), MODEL, MARKET)
    assert np.isnan(traced).tolist() == [False, True]


def call_at_105(s):
    return jnp.maximum(s - 105, 0)


@pytest.mark.as_users_compile
@pytest.mark.slow
def test_payoff_matches_the_european_across_the_reference(reference):
    maturity, model = reference.maturity, nj.NIG(reference.alpha, reference.beta, reference.delta)
    market = nj.Market(105 * reference.spot / reference.strike, reference.rate, reference.dividend)
    expected = np.asarray(nj.price(nj.European(105, maturity), model, market))
    prices = nj.price(nj.Payoff(call_at_105, maturity, [105]), model, market)
    np.testing.assert_allclose(prices, expected, rtol=1e-9, atol=1e-100)


@pytest.mark.slow
def test_payoff_greeks_are_right_across_a_jump():
    maturities = np.array([0.002, 0.7, 5])
    payoff = nj.Payoff(lambda s: jnp.where(s > 105, s - 90, 0), maturities, [105])
    expected = nj.greeks(nj.Gap(90, 105, maturities), MODEL, MARKET)
    np.testing.assert_allclose(nj.greeks(payoff, MODEL, MARKET), expected, rtol=1e-8)


@pytest.mark.slow
def test_payoff_greeks_ignore_the_payoffs_own_slope_at_the_spot():
    payoff = nj.Payoff(lambda s: jnp.sqrt(jnp.maximum(s - 105, 0)) ** 2, 0.7, [105])
    expected = nj.greeks(nj.European(105, 0.7), MODEL, MARKET)
    np.testing.assert_allclose(nj.greeks(payoff, MODEL, MARKET), expected, rtol=1e-8)


def test_payoff_is_differentiable_in_its_own_jump():
    def price(strike):
        return nj.price(nj.Payoff(lambda s: s > strike, 0.5, [strike]), MODEL, MARKET)

    expected = jax.grad(lambda k: nj.price(nj.CashOrNothing(k, 0.5), MODEL, MARKET))(105.0)
    assert jax.grad(price)(105.0) == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize(
    ("function", "contract"),
    [(lambda s: s**5, nj.PowerAssetOrNothing(1e-300, 1, 5)), (jnp.log, nj.LogContract(1, 1))],
)
def test_smooth_payoffs_need_no_breakpoints(function, contract):
    for model in (MODEL, nj.NIG(4, -3.99, 0.2)):
        expected = float(nj.price(contract, model, MARKET))
        assert nj.price(nj.Payoff(function, 1), model, MARKET) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (call_at_105, "breakpoints"),
        (lambda s: s**14, "grows"),
        (jnp.exp, "grows"),
        (lambda s: max(s, 1), "written in JAX"),
        (lambda s: s * jnp.ones(2), "one number"),
    ],
)
def test_payoff_that_cannot_be_integrated_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        nj.price(nj.Payoff(function, 1), MODEL, MARKET)


@pytest.mark.as_users_compile
@pytest.mark.slow
def test_a_payoff_may_call_the_arctangent():
    model, market = nj.NIG(9, -4, 0.5), nj.Market(100)
    expected = density_integral(lambda s: np.arctan(float(s) / 100), [100], 1.0, model, market)
    payoff = nj.Payoff(lambda s: jnp.arctan(s / 100), 1.0)
    assert nj.price(payoff, model, market) == pytest.approx(expected, rel=1e-8)
