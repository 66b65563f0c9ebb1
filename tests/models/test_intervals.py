"""The search among knots, and the curves that rest on it, against NumPy."""

import jax
import numpy as np
import pytest

import nigjax as nj
from nigjax._kernels.forms import Form, forced
from nigjax._models.intervals import count_below


def seeded_knots(count):
    random = np.random.default_rng(count)
    knots = np.cumsum(10 ** random.uniform(-7, -1, count))
    around = [knots, np.nextafter(knots, 0), np.nextafter(knots, 9), [1e-300, 1e3]]
    return knots, np.concatenate([*around, random.uniform(0, 1.1 * knots[-1], 100)]), random


@pytest.mark.parametrize("count", [1, 2, 31, 32, 33, 127, 128, 129, 1000, 2049])
def test_the_search_matches_numpys(count):
    knots, maturity, _ = seeded_knots(count)
    np.testing.assert_array_equal(count_below(knots, maturity), np.searchsorted(knots, maturity))
    with forced(Form.GPU):
        on_a_gpu = count_below(knots, maturity)
    np.testing.assert_array_equal(on_a_gpu, np.searchsorted(knots, maturity))


@pytest.mark.parametrize("count", [1, 1000])
def test_discount_factors_are_log_linear_between_any_knots(count):
    knots, maturity, random = seeded_knots(count)
    rate = random.uniform(-0.02, 0.1, count)
    inside = np.clip(maturity, knots[0], knots[-1])
    expected = np.interp(inside, knots, rate * knots) / inside
    found = nj.MarketCurve(100, knots, rate, 0 * rate).at(maturity).rate
    np.testing.assert_allclose(found, expected, atol=1e-15)


def test_a_traced_curve_with_one_bad_knot_gives_nan_everywhere():
    def rates(knots):
        return nj.MarketCurve(100, knots, [0.1] * 3, [0] * 3).at(np.array([0.5, 5])).rate

    knots = np.array([[1, 2, 3], [1, 3, 2], [0, 2, 3], [1, 1, 3], [1, 2, np.inf]])
    np.testing.assert_array_equal(jax.jit(jax.vmap(rates))(knots), [[0.1] * 2] + [[np.nan] * 2] * 4)
