"""Loops that Python runs on NumPy's arrays, against the same traced by JAX."""

import jax
import numpy as np
import pytest
from compiling import compilations

from nigjax._kernels import stepwise, threads
from nigjax._kernels.programs import program


@program()
def scaled(factor, x):
    return factor * x, x.sum(axis=1)


def test_batches_of_any_count_share_one_program():
    for count in (3, 1, 8, 9, 100):
        x = np.random.default_rng(count).normal(size=(count, 2))
        with compilations() as compiled:
            product, sums = stepwise.in_batches(scaled, 8, x, shared=[2.0])
        assert (type(product), len(compiled)) == (np.ndarray, count == 3)
        np.testing.assert_allclose(product, 2 * x)
        np.testing.assert_allclose(sums, x.sum(axis=1))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_sums_are_the_same_either_way(share):
    random = np.random.default_rng(0)
    x, place = random.normal(size=(30, 2)), np.sort(random.choice([0, 1, 3], 30))
    is_used = random.uniform(size=30) < share

    def sums(x, is_used, place):
        return stepwise.accumulate(lambda x: (x * x, x[:, 0]), (x,), is_used, place, 5, 4)

    weights = is_used * (place == np.arange(5)[:, None])
    for squares, firsts in (sums(x, is_used, place), jax.jit(sums)(x, is_used, place)):
        np.testing.assert_allclose(squares, weights @ (x * x))
        np.testing.assert_allclose(firsts, weights @ x[:, 0])


def test_other_threads_get_the_callers_settings_and_their_errors_come_back():
    with jax.enable_x64(False), np.errstate(divide="raise"):
        assert threads.in_lanes(lambda _: jax.config.jax_enable_x64, "ab") == [False, False]
        with pytest.raises(FloatingPointError):
            threads.in_lanes(np.reciprocal, [1.0, 0.0])
