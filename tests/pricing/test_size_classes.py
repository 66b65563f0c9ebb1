"""Eager calls at a few lengths."""

import jax
import numpy as np
import pytest
from compiling import compilations

import nigjax as nj

MODEL, MARKET = nj.NIG(9, -4, 0.5), nj.Market(100, 0.02)


@pytest.mark.slow
def test_twenty_lengths_compile_at_most_six_times():
    jax.clear_caches()
    rng, counts = np.random.default_rng(0), []
    for length in np.geomspace(10, 5000, 20).astype(int):
        with compilations() as compiled:
            prices = nj.price(nj.European(rng.uniform(80, 120, length), 1), MODEL, MARKET)
        assert isinstance(prices, jax.Array)
        assert prices.shape == (length,)
        counts.append(len(compiled))
    assert 1 <= sum(counts) <= 6


@pytest.mark.parametrize(
    "function",
    [
        lambda k: nj.greeks(nj.European(k, 1), MODEL, MARKET),
        lambda k: nj.price(nj.European(k, 1), nj.NIG(9, -4, 2), MARKET, nj.Series()),
        lambda k: nj.implied_volatility(30, nj.European(k, 1), MARKET),
        lambda k: nj.distribution.density(MODEL, k),
    ],
    ids=["greeks", "series", "volatility", "density"],
)
def test_41_options_after_37_do_not_wait(function):
    function(np.linspace(80, 120, 37))
    with compilations() as compiled:
        function(jax.device_put(np.linspace(80, 120, 41)))
    assert compiled == []


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_grid_keeps_its_shape_its_type_and_its_prices(dtype):
    alpha = np.array([[[9, 6]], [[12, 7]], [[20, 8]]], dtype)
    model = nj.Mixture(np.array([0.5, 0.5], dtype), 1, alpha, -3, 0.5)
    option = nj.European(np.linspace(80, 120, 5, dtype=dtype), 1, np.array([[[True]], [[False]]]))
    prices = nj.price(option, model, MARKET)
    assert (prices.shape, prices.dtype) == ((2, 3, 5), dtype)
    traced = jax.jit(nj.price)(option, model, MARKET)
    np.testing.assert_allclose(prices, traced, rtol=100 * np.finfo(dtype).eps)


def test_a_shape_that_comes_often_keeps_its_prices():
    option = nj.European(np.linspace(80, 120, 7), np.array([[0.5], [1]]))
    first, *_, last = (nj.price(option, MODEL, MARKET) for _ in range(110))
    np.testing.assert_array_equal(last, first, strict=True)


def test_a_refusal_counts_the_users_options_and_not_the_padding():
    with pytest.raises(ValueError, match="1 of 3 options, first at index 2"):
        nj.price(nj.European([100, 101, 1e4], 1), nj.NIG(9, -4, 2), MARKET, nj.Series())
