"""A user's own derivatives and maps, on a fitted mixture with its clock and its cash dividends."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nigjax as nj

STRIKE, MATURITY = np.array([4400.0, 5000, 5300]), np.array([0.012, 0.3, 3.0])


@pytest.fixture(scope="module")
def fit():
    return nj.load_fit(Path(__file__).parent.parent / "reference" / "fit_0.3.0.json")


def moved(verb, fit, x):
    """The verb's sum, with factors on the spot, the strike, the maturity and the model."""
    model = replace(fit.model, delta=fit.model.delta * x[3], beta=fit.model.beta * x[3])
    market = replace(fit.market, spot=fit.market.spot * x[0])
    return verb(STRIKE * x[1], MATURITY * x[2], model, market).sum()


def european(strike, maturity, *others):
    return nj.price(nj.European(strike, maturity), *others)


def gap(strike, maturity, *others):
    return nj.price(nj.Gap(strike, 1.01 * STRIKE, maturity), *others)


def assert_is_the_hessian(hessian, function, size):
    gradient, point, step = jax.jit(jax.grad(function)), np.ones(size), 1e-6
    steps = step * np.eye(size)
    differences = np.array([gradient(point + x) - gradient(point - x) for x in steps]) / (2 * step)
    np.testing.assert_allclose(hessian, differences, atol=1e-6 * abs(differences).max())
    values = jax.jit(function)
    slopes = np.array([values(point + x) - values(point - x) for x in steps]) / (2 * step)
    np.testing.assert_allclose(gradient(point), slopes, atol=1e-6 * abs(slopes).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("verb", "inner", "outer"),
    [
        (european, jax.jacfwd, jax.jacfwd),
        (european, jax.jacrev, jax.jacrev),
        (gap, jax.jacrev, jax.jacfwd),
        (nj.volatility, jax.jacrev, jax.jacfwd),
    ],
)
def test_hessians_are_differences_of_prices(fit, verb, inner, outer):
    function = partial(moved, verb, fit)
    assert_is_the_hessian(jax.jit(outer(inner(function)))(np.ones(4)), function, 4)


@pytest.mark.slow
@pytest.mark.as_users_compile
def test_a_hessian_is_a_few_loops(fit):
    function = partial(moved, european, fit)
    compiled = jax.jit(jax.hessian(function)).lower(np.ones(4)).compile()
    bodies = re.findall(r"^%fused_computation.*?^}", compiled.as_text(), re.MULTILINE | re.DOTALL)
    # Compiling takes as long as the loops are, and copies of loose derivatives would fill them.
    assert sum(body.count("\n") for body in bodies) < 30_000
    by_greeks = fit.greeks(nj.European(STRIKE, MATURITY)).gamma.sum() * fit.market.spot**2
    assert compiled(np.ones(4))[0, 0] == pytest.approx(float(by_greeks), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "verb",
    [
        lambda model, x: nj.price(nj.Gap(x, 1.01, 0.5), model, nj.Market(1.0)),
        lambda model, x: nj.distribution.quantile(model, x / 4, 0.5),
    ],
    ids=["gap", "quantile"],
)
def test_second_derivatives_inside_a_users_loop(verb):
    def function(x):
        model = nj.NIG(9.0, -4 * x[0], 0.5 * x[1])
        return jax.lax.map(partial(verb, model), jnp.array([0.9, 1.1]) * x[0]).sum()

    assert_is_the_hessian(jax.jit(jax.hessian(function))(np.ones(2)), function, 2)


@pytest.mark.slow
def test_a_volatility_has_its_derivative_where_the_price_underflows():
    def volatility(x):
        return nj.volatility(30 * x[0], 0.001, nj.NIG(600.0, -30.0, 20 * x[1]), nj.Market(100))

    assert nj.price(nj.European(30, 0.001, False), nj.NIG(600, -30, 20), nj.Market(100)) < 1e-250
    steps = 1e-6 * np.eye(2)
    expected = [(volatility(1 + x) - volatility(1 - x)) / 2e-6 for x in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(volatility))(np.ones(2)), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("models", "options"), [(200, 500), (6001, 3)])
def test_many_models_take_little_more_memory_than_their_own(fit, models, options):
    option = nj.European(np.linspace(4000, 6000, options), np.linspace(0.01, 2, options))
    deltas = np.linspace(0.8, 1.2, models)[:, None, None] * fit.model.delta

    def prices(delta):
        return nj.price(option, replace(fit.model, delta=delta), fit.market)

    compiled = jax.jit(jax.vmap(prices)).lower(deltas).compile()
    some = [0, models // 2, -1]
    np.testing.assert_allclose(
        np.asarray(compiled(deltas))[some], [prices(x) for x in deltas[some]], rtol=1e-10
    )
    # All at once, the laws alone would be 15 numbers for each price.
    assert compiled.memory_analysis().temp_size_in_bytes < 15 * 8 * models * options


@pytest.mark.slow
def test_export_with_a_symbolic_length(fit):
    strikes = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), float)

    def prices(strike):
        return fit.price(nj.European(strike, strike / 1e4))

    exported = jax.export.export(jax.jit(prices))(strikes)
    for strike in (STRIKE, np.linspace(4000, 6000, 301)):
        np.testing.assert_allclose(exported.call(strike), prices(strike), rtol=1e-10)
    with pytest.raises(ValueError, match=r"symbolic shape.*for a fixed shape"):
        jax.export.export(jax.jit(lambda x: fit.price(nj.Barrier(x, 1, 4, 3000))))(strikes)
