"""What the values accept, and what they say about bad input."""

import dataclasses
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from compiling import compilations

import nigjax as nj

OPTION, MODEL, MARKET = nj.European(100, 1), nj.NIG(9, -4, 0.5), nj.Market(100, 0.02)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nj.NIG(9, [-4, 8], 1), r"beta = 8\.0 at index 1 \(with alpha = 9\.0\).*alpha - 1"),
        (lambda: nj.NIG(9, -9, 1), r"beta = -9\.0"),
        (lambda: nj.NIG(np.nan, 0, 1), "alpha = nan"),
        (lambda: nj.NIG(9, 0, 0), r"delta = 0\.0: delta must be positive"),
        (lambda: nj.European([[1.0, 2.0], [3.0, -4.0]], 1), r"strike = -4\.0 at index \(1, 1\)"),
        (lambda: nj.European(1, -1), "maturity must be finite and not negative"),
        (lambda: nj.European(1, 1, -1), "is_call must be True or False"),
        (lambda: nj.European(1, 1, "put"), "is_call must hold real numbers"),
        (lambda: nj.European(None, 1), "strike must hold real numbers"),
        (lambda: nj.European([1, [2]], 1), "rectangular"),
        (lambda: nj.European(pd.Series([1, None], dtype="Float64"), 1), "strike = nan at index 1"),
        (lambda: nj.European([1, 2], [1, 2, 3]), r"strike \(2,\), maturity \(3,\)"),
        (lambda: nj.Market(100, np.inf), "rate = inf"),
        (lambda: nj.CappedCashOrNothing(2, 1, 1), "upper must not be below lower"),
        (lambda: nj.Payoff(jnp.sqrt, 1, [-1]), r"breakpoints\[0\] = -1"),
        (lambda: nj.Surface([2, 1], [9, 9], [0, 0], [1, 1]), "maturities must rise"),
        (lambda: nj.MarketCurve(1, [1, 2], [0], [0, 0]), "one value per maturity"),
        (lambda: nj.Series(terms=0), "at least 1"),
        (lambda: nj.price(nj.European([1, 2], 1), MODEL, nj.Market([1, 2, 3])), r"spot \(3,\)"),
        (lambda: nj.price(OPTION, jax.tree.map(lambda x: -x, MODEL), MARKET), r"alpha = -9\.0"),
    ],
)
def test_bad_input_names_field_value_index_and_rule(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_arguments_in_the_wrong_order():
    with pytest.raises(TypeError, match="model must be like"):
        nj.price(OPTION, MARKET, MODEL)
    with pytest.raises(TypeError, match="method must be like"):
        nj.price(OPTION, MODEL, MARKET, method="series")


def test_traced_bad_input_is_nan_in_that_element_alone():
    def price(strike, beta):
        return nj.price(nj.European(strike, 1), nj.NIG(9, beta, 0.5), MARKET)

    strike, beta = jnp.array([100.0, -1, 100, np.nan]), jnp.array([-4, -4, 8.5, -4])
    greeks = jax.jit(lambda k, b: nj.greeks(nj.European(k, 1), nj.NIG(9, b, 0.5), MARKET))
    for result in (
        jax.jit(price)(strike, beta),
        jax.vmap(jax.grad(price))(strike, beta),
        *greeks(strike, beta),
    ):
        assert np.isnan(result).tolist() == [False, True, True, True]


@pytest.mark.parametrize("container", [list, tuple, np.array, jnp.array, pd.Series])
def test_containers_and_integers(container):
    expected = nj.price(nj.European(np.array([90.0, 110.0]), 1.0), MODEL, MARKET)
    prices = nj.price(nj.European(container([90, 110]), 1, container([1, 1])), MODEL, MARKET)
    assert prices.dtype == np.float64
    np.testing.assert_allclose(prices, expected, rtol=1e-14)


def test_float32_arrays_give_float32_beside_plain_numbers():
    option = nj.European(np.float32([90, 110]), 1)
    for method in (None, nj.Series()):
        assert nj.price(option, MODEL, MARKET, method=method).dtype == np.float32
    assert nj.price(option, MODEL, nj.Market(np.array([100.0]))).dtype == np.float64


@pytest.mark.parametrize(
    "method", [None, nj.Series(), nj.Series(terms=3), nj.Lewis(), nj.MonteCarlo(10)]
)
def test_empty_arrays_give_empty_arrays(method):
    assert nj.price(nj.European([], 1), MODEL, MARKET, method=method).shape == (0,)


def test_empty_greeks_and_volatilities():
    assert nj.greeks(nj.European([], 1), MODEL, MARKET).gamma.shape == (0,)
    assert nj.implied_volatility([], nj.European([], 1), MARKET).shape == (0,)


def test_values_are_immutable_and_own_their_data():
    strikes = np.array([90.0, 110.0])
    option = nj.European(strikes, 1)
    strikes[0] = -1
    assert option.strike[0] == 90
    with pytest.raises(dataclasses.FrozenInstanceError):
        option.strike = 1


def test_gradient_with_respect_to_whole_values():
    option, model, market = jax.grad(nj.price, argnums=(0, 1, 2))(OPTION, MODEL, MARKET)
    greeks = nj.greeks(OPTION, MODEL, MARKET)
    actual = (option.maturity, model.beta, market.spot, model.mu)
    np.testing.assert_allclose(actual, (-greeks.theta, greeks.d_beta, greeks.delta, 0), rtol=1e-12)


def test_new_numbers_do_not_compile_again():
    nj.price(OPTION, MODEL, MARKET)
    with compilations() as compiled:
        nj.price(nj.European(np.float64(90), 2, False), nj.NIG(5.0, 1, 2), nj.Market(np.int64(3)))
    assert compiled == []


def run_python(code, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_X64"} | variables
    result = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.mark.slow
def test_import_turns_on_64_bits_unless_told_otherwise():
    show = "print(jax.numpy.ones(1).dtype)"
    assert run_python(f"import nigjax, jax; {show}") == ["float64"]
    assert run_python(f"import jax, nigjax; {show}") == ["float64"]
    price = "print(nj.price(nj.European(1, 1), nj.NIG(9, 0, 1), nj.Market(1)).dtype)"
    assert run_python(f"import nigjax as nj; {price}", JAX_ENABLE_X64="0") == ["float32"]


@pytest.mark.slow
def test_a_child_process_does_not_inherit_64_bits():
    code = """
import importlib.util, subprocess, sys, nigjax
importlib.util.find_spec("jax")  # only a look, after which the import must still be noticed
subprocess.run([sys.executable, "-c", "import jax; print(jax.config.jax_enable_x64)"])
import jax
print(jax.config.jax_enable_x64)
"""
    assert run_python(code) == ["False", "True"]


def test_pricing_loads_only_jax_and_numpy():
    code = "import sys, nigjax as nj; nj.price, nj.greeks, nj.Series; print(*sys.modules)"
    assert not {"pandas", "optax", "matplotlib", "scipy.stats", "typer"} & set(run_python(code))
