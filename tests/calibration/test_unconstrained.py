"""Models as arrays in which any values are valid."""

import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import nigjax as nj

REFERENCE = Path(__file__).parent.parent / "reference"
MIXTURE = nj.Mixture([0.9, 0.1, 0], [1.01, 0.91, 1], [30, 6, 9], [-8, -3, 0], [0.6, 0.5, 1])
MODELS = {
    "nig": lambda: nj.NIG([[9], [3e6], [0.7]], [[-4], [50], [-0.699999]], [[0.5], [1e5], [0.01]]),
    "surface": lambda: nj.load_fit(REFERENCE / "fit_format_1.json").model,
    "mixture": lambda: MIXTURE,
    "mixture surface": lambda: nj.load_fit(REFERENCE / "fit_0.3.0.json").model,
}
OPTION, MARKET = nj.European(np.linspace(70, 130, 9), np.geomspace(0.003, 4, 9)), nj.Market(100)


@pytest.mark.parametrize("name", MODELS)
def test_the_round_trip_keeps_prices_and_any_values_are_valid(name):
    model, random = MODELS[name](), np.random.default_rng(0)
    free, to_model = nj.unconstrained(model)
    np.testing.assert_allclose(
        *(nj.price(OPTION, x, MARKET) for x in (to_model(free), model)), rtol=1e-12, atol=1e-12
    )
    for size in np.repeat([0.1, 1, 5, 30, 1e3, 1e300], 10):
        found = to_model(size * random.normal(size=free.shape))
        found = dataclasses.replace(found)  # whose constructor checks it
        assert np.isfinite(nj.price(OPTION, found, MARKET)).all()
        assert name != "surface" or found.is_arbitrage_free


@pytest.mark.parametrize("name", ["surface", "mixture"])
@pytest.mark.slow
def test_float32_stays_valid(name):
    model = jax.tree.map(np.float32, MODELS[name]())
    free, to_model = nj.unconstrained(model)
    for values in 20 * np.random.default_rng(0).normal(size=(30, *free.shape)):
        found = dataclasses.replace(to_model(np.float32(values)))
        assert found.delta.dtype == np.float32
        assert found.is_arbitrage_free


@pytest.mark.slow
def test_wrappers_are_made_again():
    model, driver = nj.NIG(10, -4, 0.4), nj.NIG(35, -22, 1.2)
    free, plain = nj.unconstrained(model)
    for wrap in (lambda x: nj.Bass(x, driver), lambda x: nj.shift_volatility(x, 0.01)):
        found = nj.unconstrained(wrap(model))[1](free + 0.1)
        assert jax.tree.flatten(found) == jax.tree.flatten(wrap(plain(free + 0.1)))
    table = nj.unconstrained(nj.Tabulated(model, OPTION.maturity))[1](free + 0.1)
    prices = (nj.price(OPTION, x, MARKET) for x in (table, plain(free + 0.1)))
    np.testing.assert_allclose(*prices, atol=1e-9)


def test_bad_input():
    with pytest.raises(ValueError, match="may have calendar arbitrage"):
        nj.unconstrained(nj.Surface([0.5, 1], [8, 16], [-4, -9], [0.2, 0.01]))
    _, to_model = nj.unconstrained(nj.NIG(10, -4, 0.4))
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        to_model(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="free must be a finite number"):
        to_model([0, np.nan, 0])


@pytest.mark.slow
def test_adam_lowers_the_loss_of_a_real_chain(real_chains):
    chain = nj.read_chain(real_chains / "cboe_2011_spx.csv")
    fit = nj.calibrate(chain, structure="mixture")
    quotes = nj.European(chain.strike, chain.maturity, chain.is_call)
    (free, to_model), adam = nj.unconstrained(fit.model), optax.adam(1e-3)

    def loss(free):
        miss = nj.price(quotes, to_model(free), fit.market) - chain.price
        return jnp.mean((miss / (chain.ask - chain.bid + 0.05)) ** 2)

    def step(now, _):
        value, gradient = jax.value_and_grad(loss)(now[0])
        updates, state = adam.update(gradient, now[1])
        return (now[0] + updates, state), value

    with jax.numpy_dtype_promotion("standard"):
        _, losses = jax.lax.scan(step, (free, adam.init(free)), length=500)
    assert np.isfinite(losses).all()
    assert losses[-1] < losses[100] < losses[0]
