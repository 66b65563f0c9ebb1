"""The primitive behind every kernel, and the loops that a CPU's compiler makes of it."""

import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nigjax as nj
from nigjax._kernels import programs
from nigjax._kernels.each import for_each, long_loop_for_each
from nigjax._kernels.elementary import divide, exp, looked_up
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.kernel import kernel, table_kernel

pytestmark = pytest.mark.as_users_compile


class Pair(NamedTuple):
    first: jax.Array
    second: jax.Array


def plain(x, y):
    return Pair(jnp.exp(x) / y, x * y)


pair = kernel(Pair)(lambda x, y: Pair(divide(exp(x), y), x * y))
single = kernel()(lambda x, y: divide(exp(x), y))


def arrays(*shapes):
    rng = np.random.default_rng(0)
    return [jnp.asarray(rng.uniform(0.5, 2, shape)) for shape in shapes]


@pytest.mark.parametrize(
    "shapes", [((), ()), ((0,), ()), ((1009,), ()), ((300, 1), (2,)), ((1, 512), (1, 1))]
)
def test_any_shapes_that_broadcast(shapes):
    np.testing.assert_allclose(pair(*arrays(*shapes)), plain(*arrays(*shapes)), rtol=1e-14)


@pytest.mark.parametrize(
    ("shapes", "axes"), [(((3,), (5, 4)), (0, None)), (((4, 3), (3, 2, 1)), (1, 0))]
)
def test_vmap(shapes, axes):
    results = (jax.vmap(function, axes)(*arrays(*shapes)) for function in (pair, plain))
    np.testing.assert_allclose(*results, rtol=1e-14)


def test_derivatives_of_the_first_two_orders():
    x, y = arrays((3,), ())
    for derivative in (jax.jacfwd, jax.jacrev, jax.hessian):
        actual, expected = (
            jax.tree.leaves(jax.jit(derivative(function, (0, 1)))(x, y))
            for function in (single, lambda x, y: plain(x, y).first)
        )
        for one, other in zip(actual, expected, strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-13)


@pytest.mark.slow
def test_several_results_have_derivatives_in_every_mode():
    x, y = arrays((3,), ())
    forward, reverse = jax.jacfwd, jax.jacrev

    def nested(function, modes):
        def of(z):
            return function(x * z[0], y * z[1]).first + function(z[0], y * z[1]).second

        for mode in modes:
            of = mode(of)
        return jax.jit(of)(jnp.ones(2))

    for modes in ([reverse], [reverse, forward], [forward, reverse], [reverse] * 3):
        np.testing.assert_allclose(nested(pair, modes), nested(plain, modes), rtol=1e-13)


@pytest.mark.slow
def test_a_kernel_with_tables_under_vmap_and_derivatives():
    index, (tables, y) = np.array([2, 0, 2], np.int32), arrays((2, 4), (3,))
    by_kernel = table_kernel(Pair)(lambda table, i, y: pair(looked_up(table, i), y))
    changes = [
        lambda f: jax.vmap(f, (0, None))(tables, y),
        lambda f: jax.vmap(f, (None, 0))(tables[0], tables[:, :3]),
        lambda f: jax.jacrev(f, 1)(tables[0], y),
        lambda f: jax.hessian(f, 1)(tables[0], y),
        lambda f: jax.jacrev(f)(tables[0], y),
    ]
    for change in changes:
        actual = change(jax.jit(lambda table, y: by_kernel(table, index, y)))
        np.testing.assert_allclose(actual, change(lambda x, y: plain(x[index], y)), rtol=1e-13)


def test_without_jit():
    with jax.disable_jit():
        np.testing.assert_allclose(pair(*arrays((3,), ())), plain(*arrays((3,), ())), rtol=1e-14)


def gradient(contract, *others):
    return jax.grad(lambda others: nj.price(contract, *others).sum())(others)


@pytest.mark.parametrize(
    ("verb", "kind", "loops"),
    [
        (nj.price, nj.European, 1),
        (nj.greeks, nj.European, 2),
        (nj.greeks, nj.AssetOrNothing, 2),
        (gradient, nj.European, 2),
    ],
)
def test_the_sums_stay_in_whole_loops(verb, kind, loops):
    def work(spot, strike, maturity, rate, dividend, *parameters):
        return verb(kind(strike, maturity), nj.NIG(*parameters), nj.Market(spot, rate, dividend))

    compiled = jax.jit(work).lower(*arrays(*[(4096,)] * 8)).compile()
    bodies = re.findall(r"^%fused_computation.*?^}", compiled.as_text(), re.MULTILINE | re.DOTALL)
    sizes = [size for body in bodies if (size := body.count("\n")) > 50]
    assert len(sizes) == loops
    # Past this, XLA cuts a loop's body into functions, and one with several results is scalar.
    assert loops == 1 or max(sizes) < 2000
    assert compiled.memory_analysis().temp_size_in_bytes < 200 * 4096


def test_a_program_does_without_an_option_that_xla_has_dropped(monkeypatch):
    monkeypatch.setattr(programs, "OPTIONS", {"xla_cpu_long_gone": True})
    assert programs.program()(lambda x: x + 1)(1.0) == 2


@pytest.mark.parametrize("each", [for_each, long_loop_for_each])
def test_a_map_over_components_can_be_differentiated_and_mapped(each):
    def cubes(x):
        return sum(each(lambda y: y**3, [x, 2 * x]))

    (x,) = arrays((3,))
    for form in (None, Form.GPU):
        with forced(form):
            np.testing.assert_allclose(jax.jit(jax.vmap(jax.hessian(cubes)))(x), 54 * x, rtol=1e-14)
