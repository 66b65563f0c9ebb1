"""Prices on stored fits, against those that the release which stored them gave."""

import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import nigjax as nj
from nigjax._kernels.forms import Form, forced

REFERENCE = Path(__file__).parent.parent / "reference"
LONG = 40_001  # under jit, three blocks, of which two overlap
FORMATS = pytest.mark.parametrize("number", [1, 2], ids=["surface", "mixture"])


def stored(number, count=None):
    """The options are at 0, on the knots, between them and on either side."""
    fit = nj.load_fit(REFERENCE / f"fit_format_{number}.json")
    rows = pd.read_csv(REFERENCE / "fit_prices_0.2.0.csv", dtype=str).map(float)
    rows = rows[rows.format == number]
    rows = rows.iloc[np.random.default_rng(0).integers(len(rows), size=count)] if count else rows
    return (nj.European(rows.strike, rows.maturity), fit.model, fit.market), rows


def assert_same(actual, expected, market):
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-12 * market.spot)


@pytest.mark.as_users_compile
@FORMATS
@pytest.mark.parametrize("form", [None, Form.GPU], ids=["cpu", "gpu"])
@pytest.mark.slow
def test_a_long_batch_under_a_users_jit(number, form):
    values, rows = stored(number, LONG)
    with forced(form):
        prices = jax.jit(nj.price)(*values)
    np.testing.assert_allclose(prices, rows.price, rtol=0, atol=1e-12 * values[2].spot)


@pytest.mark.as_users_compile
@FORMATS
@pytest.mark.parametrize("form", [None, Form.GPU], ids=["cpu", "gpu"])
@pytest.mark.slow
def test_theta_and_vega(number, form):
    values, rows = stored(number)
    with forced(form):
        greeks, vega = nj.greeks(*values), nj.vega(*values)
    assert_same([greeks.price, greeks.theta, vega], rows[["price", "theta", "vega"]].T, values[2])


@pytest.mark.slow
def test_blocks_keep_each_options_own_spot_and_derivatives():
    (option, model, market), rows = stored(2, LONG)
    scale = np.random.default_rng(1).uniform(0.5, 2, LONG)

    def total(maturity):
        moved = nj.European(option.strike * scale, maturity)
        prices = nj.price(moved, model, market._with(spot=market.spot * scale))
        return prices.sum(), prices

    slopes, prices = jax.jit(jax.grad(total, has_aux=True))(option.maturity)
    is_live = rows.maturity > 0
    assert_same(prices, rows.price * scale, market)
    assert_same(-slopes[is_live.to_numpy()], (rows.theta * scale)[is_live], market)


@pytest.mark.as_users_compile
def test_a_components_law_is_one_loop_that_llvm_can_vectorise():
    (option, model, _), _ = stored(2, 4096)
    text = jax.jit(lambda x, t: x.at(t)).lower(model, option.maturity).compile().as_text()
    bodies = re.findall(r"^%fused_computation.*?^}", text, re.MULTILINE | re.DOTALL)
    laws = [body for body in bodies if body.count(" gather(") > 10]
    assert len(laws) == model.weight.shape[1]
    # Were the columns' numbers read from memory, each column would repeat the work.
    assert all(" iota(" in body and body.count("\n") < 2000 for body in laws)
