"""A model that answers `_law_at` and nothing else goes through every verb."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import nigjax as nj
from nigjax import distribution
from nigjax._core.value import value
from nigjax._models.base import Model
from nigjax._models.marginal import Component, Marginal

CALM, CRASH, MARKET = (20.0, -3.0, 0.4), (5.0, -2.0, 0.3), nj.Market(100.0, 0.03, 0.01)
STRIKE, MATURITY, RATE = np.array([70.0, 100.0, 120.0]), 0.7, 0.3


def shares(rate, maturity):
    """The weights and the forward ratios, both of which move with the maturity."""
    weight, ratio = 1 - jnp.exp(-rate * maturity), jnp.exp(-0.2 * maturity)
    return (1 - weight, weight), ((1 - weight * ratio) / (1 - weight), ratio)


@value
class TwoRegimes(Model):
    crash_rate: float

    def _law_at(self, maturity):
        columns = zip((CALM, CRASH), *shares(self.crash_rate, maturity), strict=True)
        return Marginal(tuple(Component(w, f, *nig) for nig, w, f in columns), maturity)


MODEL = TwoRegimes(RATE)


def by_hand(spot=100.0, maturity=MATURITY, rate=0.03, dividend=0.01, *moves):
    option, total = nj.European(STRIKE, maturity), 0
    for nig, weight, ratio in zip((CALM, CRASH), *np.array(shares(RATE, maturity)), strict=True):
        model = nj.NIG(*np.add(nig, moves or 0))
        total += weight * np.asarray(
            nj.price(option, model, nj.Market(spot * ratio, rate, dividend))
        )
    return total


def scipy_laws():
    """Each component's weight, and its law of log(price / forward)."""
    for nig, weight, ratio in zip((CALM, CRASH), *np.array(shares(RATE, MATURITY)), strict=True):
        alpha, beta, scale = *nig[:2], nig[2] * MATURITY
        drift = scale * (np.sqrt(alpha**2 - (beta + 1) ** 2) - np.sqrt(alpha**2 - beta**2))
        yield (
            weight,
            scipy.stats.norminvgauss(alpha * scale, beta * scale, np.log(ratio) + drift, scale),
        )


def test_prices_and_greeks():
    point, steps = np.array([100, MATURITY, 0.03, 0.01, 0, 0, 0]), np.diag([1e-2, *[1e-5] * 6])
    slopes = [(by_hand(*point + h) - by_hand(*point - h)) / (2 * h.sum()) for h in steps]
    gamma = (by_hand(100.01) - 2 * by_hand() + by_hand(99.99)) / 1e-4
    option = nj.European(STRIKE, MATURITY)
    np.testing.assert_allclose(nj.price(option, MODEL, MARKET), by_hand(), rtol=1e-13)
    expected = [by_hand(), slopes[0], gamma, -slopes[1], *slopes[2:]]
    np.testing.assert_allclose(nj.greeks(option, MODEL, MARKET), expected, rtol=2e-6)


def test_books():
    book = pd.DataFrame({"strike": [*STRIKE, 100], "maturity": MATURITY, "type": "call"})
    book = book.assign(payoff=["", "", "", "power"], power=8)
    priced = nj.price_table(book, model=MODEL, market=MARKET)
    np.testing.assert_allclose(priced.price[:3], by_hand(), rtol=1e-12)
    assert "alpha = 5.0" in priced.error[3]


def test_distribution():
    y = np.linspace(-1.5, 0.5, 7)
    shift = -float(distribution.martingale_adjustment(MODEL, MATURITY)) * MATURITY
    density = sum(weight * law.pdf(y) for weight, law in scipy_laws())
    cdf = sum(weight * law.cdf(y) for weight, law in scipy_laws())
    np.testing.assert_allclose(
        distribution.density(MODEL, y + shift, MATURITY), density, rtol=1e-12
    )
    ours = distribution.cdf(MODEL, y + shift, MATURITY)
    np.testing.assert_allclose(ours, cdf, rtol=1e-6)
    np.testing.assert_allclose(distribution.quantile(MODEL, ours, MATURITY), y + shift, atol=1e-11)

    draws = distribution.sample(MODEL, jax.random.key(0), 50_000, MATURITY)
    assert scipy.stats.kstest(distribution.cdf(MODEL, draws, MATURITY), "uniform").pvalue > 0.01

    grid = np.linspace(-16, 8, 24_001)
    mass = sum(weight * law.pdf(grid) for weight, law in scipy_laws()) * 1e-3
    mean = mass @ grid
    second, third, fourth = (mass @ (grid - mean) ** n for n in (2, 3, 4))
    expected = (mean + shift, second, third, fourth - 3 * second**2)
    np.testing.assert_allclose(distribution.cumulants(MODEL, MATURITY), expected, rtol=1e-9)
    transform = distribution.characteristic_function(MODEL, 2.5, MATURITY)
    assert complex(transform) == pytest.approx(mass @ np.exp(2.5j * (grid + shift)))


def test_what_a_model_cannot_answer_is_an_error():
    with pytest.raises(ValueError, match="none between two dates"):
        distribution.sample_paths(MODEL, jax.random.key(0), 5, [0.5, 1])
    with pytest.raises(ValueError, match="one NIG law at each maturity, and a TwoRegimes has 2"):
        nj.approximations.atmf_call(MODEL, 100, 1)
    surface = nj.Surface([0.5, 1], [12, 9], [-5, -4], [0.5, 0.1])
    with pytest.raises(ValueError, match="calendar arbitrage"):
        distribution.sample_paths(surface, jax.random.key(0), 5, [0.5, 1])


@pytest.mark.parametrize(
    "model", [nj.NIG(9, -4, 0.5, 0.1), nj.Surface([0.5, 1], [12, 9], [-5, -4], [0.5, 0.5])]
)
def test_a_return_carries_one_law_to_the_next(model):
    @jax.jit
    def transforms(start, end, u):
        early, late = (distribution.characteristic_function(model, u, t) for t in (start, end))
        return early * model._return_between(start, end).characteristic_function(u), late

    np.testing.assert_allclose(*transforms(0.3, 0.8, np.linspace(-20, 20, 9)), rtol=1e-12)
