"""Laws of synthetic returns."""

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.stats

import nigjax as nj
from nigjax import distribution

DAY, COUNT = 1 / 252, 600
SCIPY = scipy.stats.norminvgauss(0.8, -0.1, 0.001, 0.01)
RETURNS = SCIPY.rvs(COUNT, random_state=0)


def log_likelihood(returns, **parameters):
    return scipy.stats.norminvgauss.logpdf(returns, **parameters).sum()


@pytest.mark.parametrize(
    "returns",
    [RETURNS, 0.007 * scipy.stats.t.rvs(3, size=COUNT, random_state=1), np.r_[RETURNS[1:], -0.3]],
    ids=["nig", "student", "crash"],
)
def test_the_likelihood_is_scipys_or_more(returns):
    theirs = dict(
        zip(["a", "b", "loc", "scale"], scipy.stats.norminvgauss.fit(returns), strict=True)
    )
    ours = distribution.fit(returns, DAY).to_scipy(DAY)
    assert log_likelihood(returns, **ours) >= log_likelihood(returns, **theirs) - 1e-9
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-2, atol=1e-5)


@pytest.mark.slow
def test_horizons_of_their_own_and_the_derivative():
    horizon = np.resize([1, 1, 1, 1, 30], COUNT) * DAY
    returns = distribution.sample(nj.NIG(60, -5, 2, 0.2), jax.random.key(0), (), horizon)

    def likelihood(model):
        return log_likelihood(returns, **model.to_scipy(horizon))

    best = distribution.fit(returns, horizon)
    for factors in 1 + 0.01 * np.r_[np.eye(4), -np.eye(4)]:
        assert likelihood(nj.NIG(*factors * jax.tree.leaves(best))) < likelihood(best)

    def alpha(factor):
        return distribution.fit(returns * factor, horizon).alpha

    assert jax.grad(alpha)(1.0) == pytest.approx(-best.alpha, rel=1e-5)


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        (100 * RETURNS, "in percent, divide them by 100"),
        (100 * np.exp(RETURNS.cumsum()), "look like prices"),
        (np.r_[np.nan, RETURNS[1:]], "at index 0.*dropna"),
        (RETURNS * (RETURNS > 0.002), "are equal"),
        (RETURNS[:5], "at least 10"),
    ],
)
def test_bad_returns(returns, words):
    with pytest.raises(ValueError, match=words):
        distribution.fit(returns, DAY)


def test_a_tail_that_vanishes_is_warned_of():
    with pytest.warns(nj.DataWarning, match="the right tail vanishes"):
        distribution.fit(-0.01 * np.random.default_rng(0).exponential(size=COUNT))


def test_scipys_daily_law_as_a_yearly_model():
    model = nj.NIG.from_scipy(*SCIPY.args, horizon=DAY)
    np.testing.assert_allclose(distribution.cumulants(model)[:2], 252 * np.array(SCIPY.stats()))
    with pytest.warns(nj.DataWarning, match=r"1.1%.*horizon=1 / 252"):
        nj.NIG.from_scipy(*SCIPY.args)
    with pytest.raises(ValueError, match="in percent"):
        nj.NIG.from_scipy(0.8, -0.1, 0.1, 1.0, horizon=DAY)


def test_the_esscher_transform_is_the_tilt_that_earns_the_carry():
    past, market = nj.NIG(12, -3, 0.5, mu=0.25), nj.Market(100, 0.04, 0.01)
    tilted = distribution.esscher(past, market)
    x = np.linspace(-6, 6, 4001)
    density = scipy.stats.norminvgauss.pdf(x, **past.to_scipy())
    density *= np.exp(float(tilted.beta - past.beta) * x)
    density /= scipy.integrate.trapezoid(density, x)
    np.testing.assert_allclose(distribution.density(tilted, x), density, rtol=1e-9)
    assert scipy.integrate.trapezoid(np.exp(x) * density, x) == pytest.approx(np.exp(0.03))
    with pytest.raises(ValueError, match="no Esscher transform"):
        distribution.esscher(past, nj.Market(100, 4.0))
