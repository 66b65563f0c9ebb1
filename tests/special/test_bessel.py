import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import scipy.special

import nigjax as nj


def mp_scaled(order, x):
    with mp.workdps(40):
        return float(mp.besselk(order, x) * mp.exp(x))


@pytest.mark.as_users_compile
def test_scaled_matches_mpmath():
    rng = np.random.default_rng(0)
    orders = np.r_[rng.uniform(0, 30, 200), np.arange(31), np.arange(30) + 0.5, 1e-9, 1 - 1e-9]
    x = 10 ** rng.uniform(-6, 6, orders.size)
    x[:40], x[-4:] = rng.uniform(1, 4, 40), (1e-6, 1e6, 2.0, 1e-6)
    expected = [mp_scaled(*pair) for pair in zip(orders, x, strict=True)]
    np.testing.assert_allclose(nj.special.bessel_ke(orders, x), expected, rtol=1e-13)


@pytest.mark.parametrize("order", [0, 1, -1])
@pytest.mark.as_users_compile
def test_fast_low_orders_match_mpmath(order):
    x = np.r_[np.geomspace(1e-6, 1e6, 60), np.linspace(1.5, 2.5, 11)]
    expected = [mp_scaled(order, value) for value in x]
    np.testing.assert_allclose(nj.special.bessel_ke(order, x), expected, rtol=1e-14)


@pytest.mark.parametrize("order", [0.3, 39.6, 40.1, 123.4, 499.9])
@pytest.mark.as_users_compile
@pytest.mark.slow
def test_log_form_to_order_500(order):
    x = np.geomspace(1e-6, 1e6, 13)
    with mp.workdps(120):
        expected = [float(mp.log(mp.besselk(order, value))) for value in x]
    np.testing.assert_allclose(nj.special.log_bessel_k(order, x), expected, rtol=1e-13)


@pytest.mark.as_users_compile
def test_plain_form_and_its_limits():
    x = np.array([0, 1e-3, 1, 30, 600, np.inf])
    np.testing.assert_allclose(nj.special.bessel_k(-2.5, x), scipy.special.kv(2.5, x), rtol=2e-13)


@pytest.mark.as_users_compile
@pytest.mark.slow
def test_ladder_matches_single_orders():
    ladder = nj.special.bessel_ke_ladder(0.5, [0.1, 7.0], 20)
    expected = scipy.special.kve(0.5 + np.arange(20), [[0.1], [7.0]])
    np.testing.assert_allclose(ladder, expected, rtol=1e-12)


@pytest.mark.parametrize("order", [1, 2.3])
@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
@pytest.mark.slow
def test_derivatives_to_third_order(order, transform):
    x = np.array([0.05, 2.0, 9.0, 80.0])
    function = transform(transform(transform(lambda x: nj.special.bessel_k(order, x))))
    np.testing.assert_allclose(
        jax.jit(jax.vmap(function))(x), scipy.special.kvp(order, x, 3), rtol=1e-11
    )


@pytest.mark.as_users_compile
def test_scaled_derivative_does_not_cancel_for_large_x():
    with mp.workdps(50):
        expected = float(mp.diff(lambda x: mp.besselk(0.7, x) * mp.exp(x), mp.mpf(10) ** 6))
    assert jax.grad(nj.special.bessel_ke, 1)(0.7, 1e6) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("name", ["bessel_k", "bessel_ke", "log_bessel_k"])
def test_derivative_in_the_order_is_an_error(name):
    with pytest.raises(ValueError, match="no derivative in its order"):
        jax.jit(jax.grad(getattr(nj.special, name)))(1.0, 2.0)


def test_bad_argument():
    with pytest.raises(ValueError, match=r"x = -1\.0 at index 1"):
        nj.special.bessel_k(1, [1, -1])
    traced = jax.jit(nj.special.bessel_k)(0.5, jnp.array([1.0, -1.0]))
    assert np.isnan(traced).tolist() == [False, True]
