import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from oracles import mixture_tail

import nigjax as nj
from nigjax import approximations, distribution

MODEL, HORIZON = nj.NIG(9.0, -4.0, 0.5, mu=0.1), 0.7
SCIPY = scipy.stats.norminvgauss(**MODEL.to_scipy(HORIZON))
X = np.linspace(-1.5, 0.8, 7)


@pytest.mark.as_users_compile
def test_density_cdf_and_cumulants_match_scipy():
    np.testing.assert_allclose(distribution.density(MODEL, X, HORIZON), SCIPY.pdf(X), rtol=1e-12)
    np.testing.assert_allclose(distribution.cdf(MODEL, X, HORIZON), SCIPY.cdf(X), rtol=1e-6)
    mean, variance, third, fourth = distribution.cumulants(MODEL, HORIZON)
    moments = (mean, variance, third / variance**1.5, fourth / variance**2)
    np.testing.assert_allclose(moments, SCIPY.stats("mvsk"), rtol=1e-13)


@pytest.mark.parametrize(
    ("parameters", "x", "sign"),
    [
        ((9, -4, 0.5), -20, -1),
        ((9, -4, 0.5), 8, 1),
        ((1e5, 50, 4e3), 3.6, 1),
        ((1e5, 50, 4e3), 0.4, -1),
    ],
)
@pytest.mark.as_users_compile
def test_far_tails_match_mpmath(parameters, x, sign):
    with mp.workdps(30):
        expected = float(mixture_tail(mp.mpf(x), *map(mp.mpf, parameters), sign, panels=150))
    function = distribution.survival if sign > 0 else distribution.cdf
    assert expected < 1e-14
    assert function(nj.NIG(*parameters), x) == pytest.approx(expected, rel=1e-9, abs=0)


def test_infinite_arguments():
    ends = [-np.inf, np.inf]
    assert distribution.cdf(MODEL, ends).tolist() == [0, 1]
    assert distribution.density(MODEL, ends).tolist() == [0, 0]
    assert distribution.quantile(MODEL, [0, 1]).tolist() == ends
    assert distribution.log_density(MODEL, 1e3) == pytest.approx(-13_000, rel=1e-3)


@pytest.mark.as_users_compile
def test_quantile_inverts_the_cdf():
    model = nj.NIG([[9], [1e5], [0.7]], [[-4], [50], [-0.69]], [[0.5], [4e3], [1e-3]])
    probability = np.array([1e-250, 1e-9, 0.3, 0.5, 0.99])
    back = distribution.cdf(model, distribution.quantile(model, probability))
    np.testing.assert_allclose(back, np.broadcast_to(probability, (3, 5)), rtol=1e-10)


def test_quantile_derivatives():
    def quantile(x):
        return distribution.quantile(nj.NIG(*x[:3]), x[3])

    point = np.array([9, -4, 0.5, 0.9])
    expected = [(quantile(point + h) - quantile(point - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(quantile)(point), expected, rtol=1e-6)


def test_transforms_match_integrals_of_the_density():
    x = np.linspace(-12, 6, 3601)
    expected = scipy.integrate.trapezoid(np.exp(2.5j * x) * SCIPY.pdf(x), x)
    assert complex(distribution.characteristic_function(MODEL, 2.5, HORIZON)) == pytest.approx(
        expected
    )
    growth = scipy.integrate.trapezoid(np.exp(x) * SCIPY.pdf(x), x)
    assert distribution.martingale_adjustment(MODEL) == pytest.approx(-np.log(growth) / HORIZON)


def test_levy_density_is_the_short_time_density():
    short = distribution.density(MODEL, X, 1e-9) / 1e-9
    np.testing.assert_allclose(distribution.levy_density(MODEL, X), short, rtol=1e-6)


@pytest.mark.parametrize("horizon", [1e-5, 0.7, 40])
def test_samples_have_the_law(horizon):
    draws = distribution.sample(MODEL, jax.random.key(0), 50_000, horizon)
    assert scipy.stats.kstest(distribution.cdf(MODEL, draws, horizon), "uniform").pvalue > 0.01


def test_paths_have_independent_nig_increments():
    paths = np.asarray(distribution.sample_paths(MODEL, jax.random.key(1), 20_000, [0, 0.2, 1.0]))
    assert not paths[:, 0].any()
    assert scipy.stats.kstest(distribution.cdf(MODEL, paths[:, 2], 1), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(paths[:, 1], paths[:, 2] - paths[:, 1])[0, 1]) < 0.03
    with pytest.raises(ValueError, match="times must rise"):
        distribution.sample_paths(MODEL, jax.random.key(1), 1, [1, 0.5])


MIXTURE = nj.Mixture([0.9, 0.1], [1.01, 0.91], alpha=[30, 6], beta=[-8, -3], delta=[0.6, 0.5])


@pytest.mark.parametrize("model", [MODEL, MIXTURE], ids=["nig", "mixture"])
def test_the_martingales_quantile_is_the_digitals_strike(model):
    chance, market = np.array([1e-6, 0.01, 0.5, 0.99]), nj.Market(100, 0.03, 0.01)
    x = distribution.quantile(model, chance, HORIZON, martingale=True)
    put = nj.CashOrNothing(market.forward(HORIZON) * np.exp(x), HORIZON, is_call=False)
    np.testing.assert_allclose(
        nj.price(put, model, market) / market.discount(HORIZON), chance, rtol=1e-9
    )


@pytest.mark.slow
def test_every_function_takes_the_martingale():
    key, shift = jax.random.key(0), HORIZON * distribution.martingale_adjustment(MIXTURE, HORIZON)
    for name in ("log_density", "density", "cdf", "survival"):
        function = getattr(distribution, name)
        found = function(MIXTURE, X + shift, HORIZON, martingale=True)
        np.testing.assert_allclose(found, function(MIXTURE, X, HORIZON), rtol=1e-11)
    pairs = [
        lambda **x: distribution.cumulants(MIXTURE, HORIZON, **x)[0],
        lambda **x: distribution.sample(MIXTURE, key, 5, HORIZON, **x),
        lambda **x: np.angle(distribution.characteristic_function(MIXTURE, 1.0, HORIZON, **x)),
        lambda **x: -HORIZON * distribution.martingale_adjustment(MIXTURE, HORIZON, **x),
    ]
    for function in pairs:
        np.testing.assert_allclose(function(martingale=True) - function(), shift, rtol=1e-11)
    paths = distribution.sample_paths(MODEL, key, 100_000, [0, 0.2, 1], martingale=True)
    np.testing.assert_allclose(np.exp(paths).mean(axis=0), 1, atol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nig", "paths", "mixture"])
def test_gradients_of_draws_match_those_of_the_moments(kind):
    def model_at(x):
        if kind != "mixture":
            return nj.NIG(*x[:4])
        return nj.Mixture([x[3], 1 - x[3]], 1.0, [x[0], 30], [x[1], -8], [x[2], 0.3])

    def powers(x):
        model, key = model_at(x), jax.random.key(0)
        if kind == "paths":
            draws = distribution.sample_paths(model, key, 50_000, [x[4] / 2, x[4]])[:, 1]
        else:
            draws = distribution.sample(model, key, 50_000, x[4])
        return jax.numpy.stack([draws, draws**2])

    def moments(x):
        mean, variance, *_ = distribution.cumulants(model_at(x), x[4])
        return jax.numpy.stack([mean, variance + mean**2])

    point = np.array([9, -4, 0.5, 0.3, 0.7])
    slopes = np.asarray(jax.jit(jax.jacfwd(powers))(point))
    miss = slopes.mean(axis=1) - jax.jit(jax.jacfwd(moments))(point)
    assert (abs(miss) < 4 * slopes.std(axis=1) / 50_000**0.5 + 1e-12).all()


def test_conversions_round_trip():
    for back in (
        nj.NIG.from_scipy(**MODEL.to_scipy()),
        nj.NIG.from_subordination(*MODEL.to_subordination()),
        nj.NIG.from_heston(*MODEL.to_heston()),
    ):
        np.testing.assert_allclose([back.alpha, back.beta, back.delta], [9, -4, 0.5], rtol=1e-13)


def test_subordination_form_has_the_moments_of_its_clock():
    mean, variance, *_ = distribution.cumulants(nj.NIG.from_subordination(0.2, 0.3, -0.1))
    np.testing.assert_allclose([mean, variance], [-0.1, 0.2**2 + 0.3 * 0.1**2])


def test_heston_limit_matches_hestons_characteristic_function():
    sigma, gamma, rho, reversion, u = 0.2, 0.8, -0.6, 1e7, 1.7
    noise = reversion * gamma * sigma
    b = reversion - 1j * rho * noise * u
    root = np.sqrt(b**2 + noise**2 * (1j * u + u**2))
    expected = np.exp(reversion * sigma**2 * (b - root) / noise**2)
    model = nj.NIG.from_heston(sigma, gamma, rho)
    assert complex(distribution.characteristic_function(model, u)) == pytest.approx(expected)


def test_hestons_wrong_branch_is_refused():
    with pytest.raises(ValueError, match=r"rho \* sigma \* gamma must be under 1"):
        nj.NIG.from_heston(0.5, 4, 0.8)
    assert np.isnan(jax.jit(nj.NIG.from_heston)(0.5, 4.0, 0.8).delta)
    np.testing.assert_allclose(nj.NIG.from_heston(0.3, 4, 0.8).to_heston(), [0.3, 4, 0.8])


def test_at_the_money_forward_approximations():
    model, market = nj.NIG(60, 0, 2.4), nj.Market(100, 0.02)
    price = float(nj.price(nj.European(market.forward(0.25), 0.25), model, market))
    assert approximations.atmf_call(model, 100, 0.25) == pytest.approx(price, rel=1e-3)
    assert approximations.atmf_delta(price, 100, 0.25, 60) == pytest.approx(2.4, rel=2e-3)


def test_variance_swap_multiplier():
    symmetric = approximations.variance_swap_multiplier(nj.NIG(9, 0, 1))
    assert symmetric == pytest.approx(1 / (9 * (9 - np.sqrt(80))))
    log_contract = nj.price(nj.LogContract(1, HORIZON), MODEL, nj.Market(1))
    multiplier = approximations.variance_swap_multiplier(MODEL)
    assert -multiplier * log_contract == pytest.approx(SCIPY.var())
