"""Models and markets as JAX's users expect pytrees to be."""

import dataclasses
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import nigjax as nj

OPTION, MARKET = nj.European([90, 110], 0.5), nj.Market(100)


@pytest.fixture(scope="module")
def fit():
    return nj.load_fit(Path(__file__).parent.parent / "reference" / "fit_0.3.0.json")


def test_a_fits_model_and_market_are_all_in_their_public_fields(fit):
    def rebuilt(x):
        fields = {f.name: getattr(x, f.name) for f in dataclasses.fields(x)}
        assert all(f"{name}=" in repr(x) and name[0] != "_" for name in fields)
        return type(x)(**fields)

    option = nj.European(5000, [2 / 365, 36 / 365])
    prices = fit.price(option)
    np.testing.assert_array_equal(nj.price(option, *map(rebuilt, (fit.model, fit.market))), prices)
    without = dataclasses.replace(fit.model, clock=None)
    assert "clock=None" in repr(without)
    assert abs(nj.price(option, without, fit.market) - prices).max() > 0.1


def test_the_private_names_in_released_pickles_are_renamed(fit):
    for value, names in (
        (fit.model, {"clock": "_clock"}),
        (fit.market, {"steps": "_steps", "stated_spot_ratio": "_stated"}),
    ):
        released = value._unchecked(**{names.get(n, n): x for n, x in vars(value).items()})
        loaded = pickle.loads(pickle.dumps(released))
        assert len(jax.tree.leaves(loaded)) == len(jax.tree.leaves(value))
        np.testing.assert_equal(vars(loaded), vars(value))


def test_a_users_own_clock_and_steps():
    surface = nj.MixtureSurface([1.0], [[1.0]], [[1.0]], [[10]], [[-4]], [[0.4]])
    with_event = dataclasses.replace(surface, clock=[[0, 0.5, 0.5, 1], [0, 0.25, 0.75, 1]])
    variance = nj.distribution.cumulants(with_event, [0.5, 0.500001, 1])[1]
    np.testing.assert_allclose(variance / variance[-1], [0.25, 0.75, 1], rtol=1e-5)
    curve = nj.MarketCurve(100, [1], [0], [0.02], steps=[[0, 0.5, 0.5, 1], [0, 0, 0.02, 0.02]])
    np.testing.assert_allclose(curve.forward([0.4, 0.6]), [100, 100 * np.exp(-0.02)])


@pytest.mark.parametrize("table", [[0, 1], [[0, 1, 2], [0, 2, 1]], [[1, 2], [1, 2]]])
def test_a_bad_table_is_refused(fit, table):
    with pytest.raises(ValueError, match="clock must have two rows"):
        dataclasses.replace(fit.model, clock=table)
    with pytest.raises(ValueError, match="steps must have two rows"):
        dataclasses.replace(fit.market, steps=table)


def test_key_paths_have_the_fields_names(fit):
    leaves = jax.tree.leaves_with_path({"model": fit.model, "option": OPTION})
    names = [jax.tree_util.keystr(path) for path, _ in leaves]
    assert {"['model'].alpha", "['model'].clock", "['option'].strike"} <= set(names)


def test_a_model_is_its_own_in_axes(fit):
    model = nj.NIG([9, 12, 15], -4, [0.4, 0.5, 0.6])
    prices = jax.vmap(nj.price, (None, nj.NIG(0, None, 0), None))(OPTION, model, MARKET)
    np.testing.assert_allclose(prices[2], nj.price(OPTION, nj.NIG(15, -4, 0.6), MARKET))
    axes = nj.MixtureSurface(None, None, None, None, None, delta=0)
    stacked = jax.tree.map(
        lambda a, x: x if a is None else np.stack([x, 2 * x]),
        axes,
        fit.model,
        is_leaf=lambda x: x is None,
    )
    assert jax.vmap(lambda x: x.delta.sum() + x.clock[0, 0], (axes,))(stacked).shape == (2,)
    with pytest.raises(ValueError, match="beta is None, which suits only in_axes"):
        nj.price(OPTION, nj.NIG(1, None, 1), MARKET)
    with pytest.raises(ValueError, match="beta must hold real numbers"):
        nj.NIG(9, None, 0.5)


def test_lists_keep_a_float32_model_in_float32():
    model = nj.NIG(*np.float32([9, -4, 0.5]))
    assert nj.price(OPTION, model, MARKET).dtype == np.float32
    assert nj.volatility([90, 110], 0.5, model, MARKET).dtype == np.float32
    assert nj.distribution.cdf(model, [0, 0.1]).dtype == np.float32
    assert nj.price(nj.European(np.array([90.0, 110]), 0.5), model, MARKET).dtype == np.float64
    # Beside a float64 array, a list keeps its digits.
    wide = [nj.European(x, np.array([0.5])) for x in ([90.1], np.array([90.1]))]
    assert nj.price(wide[0], model, MARKET) == nj.price(wide[1], model, MARKET)
