"""Prices at several spots, against pricing at each spot afresh."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nigjax as nj
from nigjax._pricing import evaluation, spots

KINDS = [nj.CashOrNothing, nj.AssetOrNothing, nj.LogOption]


@pytest.mark.parametrize(
    "kind", [nj.European, *(pytest.param(x, marks=pytest.mark.slow) for x in KINDS)]
)
def test_a_moved_spot_gives_that_spots_price(kind):
    random, multiples = np.random.default_rng(0), np.array([0.02, 0.8, 1, 1.001, 2])
    maturity = random.choice([0, 1e-5, 0.02, 1, 10], 64)
    option = kind(100 * np.exp(0.2 * random.normal(size=64)), maturity, random.random(64) < 0.5)
    model, market = nj.NIG(9, -4, 0.5), nj.Market(100, 0.03, 0.01)

    @jax.jit
    def moved(*values):
        option, model, market = evaluation.to_one_type(*values)
        ((*_, setting),) = evaluation.parts_at(option.maturity, model, market)
        setting = setting._replace(alpha=jnp.full(64, setting.alpha).at[0].set(1))  # under |β|
        return spots.flat_prices(multiples, option, setting)

    found = np.asarray(moved(option, model, market))
    expected = nj.price(option, model, nj.Market(100 * multiples[:, None], 0.03, 0.01))
    assert np.isnan(found[:, 0]).all()
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-11, atol=1e-13)
