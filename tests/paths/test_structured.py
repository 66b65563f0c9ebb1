"""Touches, autocallables and simulated payoffs, on models with independent returns."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import nigjax as nj
from nigjax._pricing import paths

MODEL, MARKET = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)
SURFACE = nj.Surface([0.1, 0.5, 2], [26, 14, 7.5], [-14, -8, -4], [0.45, 0.32, 0.25])
FIRST = nj.Elements(resolution=1, tolerance=1e-4)
DATES = [0.25, 0.5, 0.75, 1.0]
NOTE = {"dates": DATES, "trigger": 103, "coupon": 0.02, "strike": 100, "knock_in": 80}


def scipys_paths(count=200_000):
    law = scipy.stats.norminvgauss(**MODEL.to_scipy(0.25))
    drift = 0.25 * (0.03 + 0.5 * (np.sqrt(15**2 - 4**2) - np.sqrt(15**2 - 5**2)))
    return 100 * np.exp(np.cumsum(law.rvs((count, 4), random_state=1) + drift, axis=1))


def assert_is_the_mean(price, paid):
    assert abs(price - paid.mean()) < 3.3 * scipy.stats.sem(paid)


def test_an_autocallable_is_its_payoff_on_scipys_paths():
    prices = scipys_paths()
    is_called, first = (prices >= 103).any(axis=1), (prices >= 103).argmax(axis=1) + 1
    note = nj.Autocallable(**NOTE, knock_in_dates="dates", periods=[0, 3], knocked_in=[False, True])
    for price, periods in zip(nj.price(note, MODEL, MARKET, FIRST), (0, 3), strict=True):
        is_knocked = (prices <= 80).any(axis=1) | (periods > 0)
        held = np.where(is_knocked, np.minimum(prices[:, -1] / 100, 1), 1) * np.exp(-0.05)
        called = (1 + 0.02 * (periods + first)) * np.exp(-0.05 * first / 4)
        assert_is_the_mean(price, np.where(is_called, called, held))


@pytest.mark.slow
def test_a_note_at_a_horizon_sees_the_held_spot():
    def later(spot, elapsed, **terms):
        note = nj.Autocallable(**NOTE, knock_in_dates="dates", **terms)
        note = note._with(knocked_in=np.bool_(note.knocked_in))
        return paths.evaluate(
            note, MODEL, nj.Market(spot, 0.05, 0.02), FIRST, elapsed=elapsed
        ).rows[0]

    np.testing.assert_allclose(later([104, 104], 0.3, periods=[0, 2]), [1.02, 1.06])
    np.testing.assert_allclose(later([104, 90, 70], 2.0), [1.02, 1, 0.7])
    left = {"dates": np.subtract(DATES[1:], 0.3), "periods": 1, "knocked_in": [False, True]}
    expected = nj.price(
        nj.Autocallable(**NOTE | left, knock_in_dates="dates"),
        MODEL,
        nj.Market([90, 75], 0.05, 0.02),
        FIRST,
    )
    np.testing.assert_allclose(later([90, 75], 0.3), expected, rtol=1e-7)


@pytest.mark.slow
def test_a_touch_is_a_knock_ins_rebate_and_a_note_is_inside_its_interval():
    levels = {"lower": [85, 0, 90, 100], "upper": [np.inf, 110, 115, np.inf]}
    touch = nj.Touch(1, 12, **levels, no_touch=np.array([[True], [False]]))
    never = nj.price(
        nj.Barrier(1e-9, 1, 12, **levels, is_call=False, knock_in=True, rebate=1),
        MODEL,
        MARKET,
        FIRST,
    )
    np.testing.assert_allclose(
        nj.price(touch, MODEL, MARKET, FIRST), [never, np.exp(-0.05) - never], atol=2e-6
    )
    note = nj.Autocallable(**NOTE | {"dates": [0.04, 0.08], "knock_in": 95})
    low, high = nj.confidence_interval(note, SURFACE, MARKET, level=0.999)
    assert low < nj.price(note, SURFACE, MARKET, FIRST) < high


def average_call(prices):
    return jnp.maximum(prices.mean(axis=-1) - 100, 0)


@pytest.mark.slow
def test_a_simulated_payoff_has_the_meshs_price_and_greeks():
    payoff, method = nj.PathPayoff(average_call, DATES), nj.MonteCarlo(70_000, seed=3)
    low, high = nj.confidence_interval(payoff, MODEL, MARKET, method=method, level=0.999)
    paid = np.exp(-0.05) * np.asarray(average_call(scipys_paths(70_000)))
    assert (high - low) / 2 == pytest.approx(3.29 * scipy.stats.sem(paid), rel=0.05)
    assert low < nj.price(nj.Asian(100, 1, DATES), MODEL, MARKET, FIRST) < high
    # From `nj.greeks` of that Asian, which test_path_greeks.py checks.
    expected = [5.7485, 0.5765, 0.0303, -6.5153, 30.81, -36.559, -0.2101, -0.1638, 5.256]
    np.testing.assert_allclose(
        nj.greeks(payoff, MODEL, nj.Market(100, 0.03, 0.01), method), expected, rtol=0.06
    )


def test_a_payoff_that_fails_is_an_error_or_nan():
    payoff = nj.PathPayoff(lambda prices: jnp.log(prices[..., -1] - 100), DATES)
    with pytest.raises(ValueError, match="returned NaN"):
        nj.price(payoff, MODEL, MARKET, nj.MonteCarlo(100))
    assert np.isnan(jax.jit(lambda x: nj.price(payoff, x, MARKET, nj.MonteCarlo(100)))(MODEL))


def simulated(function):
    return nj.price(nj.PathPayoff(function, DATES), MODEL, MARKET, nj.MonteCarlo(100))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: simulated(lambda prices: prices), "one real number for each path"),
        (lambda: simulated(lambda prices: prices.mean()), "one real number for each path"),
        (lambda: simulated(lambda prices: np.asarray(prices)[:, 0]), "written in JAX"),
        (lambda: simulated(None), "must be callable"),
        (lambda: nj.PathPayoff(average_call, 12), "a count and a maturity"),
        (lambda: nj.price(nj.PathPayoff(average_call, DATES), MODEL, MARKET, FIRST), "not cover"),
        (
            lambda: jax.grad(lambda x: nj.price(nj.PathPayoff(average_call, DATES), x, MARKET))(
                MODEL
            ),
            "nj.greeks",
        ),
        (lambda: nj.Touch(1, 12, 120, 80), "must be above lower"),
        (lambda: nj.Autocallable(**NOTE | {"knock_in": 110}), "under trigger"),
        (lambda: nj.Autocallable(**NOTE | {"dates": [1, 0.5]}), "must rise"),
        (lambda: nj.Autocallable(**NOTE | {"dates": [20]}), "4000 is the most"),
        (lambda: nj.Autocallable(**NOTE, knock_in_dates="hourly"), "one of daily"),
        (lambda: nj.Autocallable(**NOTE, maturity=[1, 2]), "one maturity"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_new_values_survive_pickling():
    values = nj.Autocallable(**NOTE), nj.Touch(1, 4, 80), nj.PathPayoff(average_call, DATES)
    for value in (*values, nj.Bass(SURFACE, MODEL)):
        assert repr(pickle.loads(pickle.dumps(value))) == repr(value)
