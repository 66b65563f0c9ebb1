import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from oracles import density_integral

import nigjax as nj
from nigjax import distribution

MARKET, KNOTS = nj.Market(100.0, 0.03, 0.01), [0.25, 1.0]
FIELDS = {
    "weight": [[0.9, 0.1], [0.8, 0.2]],
    "forward_ratio": [[1.01, 0.91], [1.04, 0.84]],
    "alpha": [[30.0, 6.0], [16.0, 4.0]],
    "beta": [[-8.0, -3.0], [-5.0, -2.0]],
    "delta": [[0.6, 0.5], [0.35, 0.3]],
}
FIRST = {name: rows[0] for name, rows in FIELDS.items()}
SURFACE, MIXTURE = nj.MixtureSurface(KNOTS, **FIELDS), nj.Mixture(**FIRST)
# Now, before the first knot, on it, between the two, and past the last.
STRIKE, MATURITY = np.array([90.0, 99, 80, 110, 130]), np.array([0, 0.02, 0.25, 0.6, 3])


def by_density(payoff, breakpoints, maturity=0.25, fields=FIRST):
    return sum(
        weight
        * density_integral(
            payoff, breakpoints, maturity, nj.NIG(*nig), nj.Market(100 * ratio, 0.03, 0.01)
        )
        for weight, ratio, *nig in zip(*fields.values(), strict=True)
    )


@pytest.mark.parametrize(
    ("contract", "payoff"),
    [
        (nj.Gap(90, 105, 0.25), lambda s: (s - 90) * (s > 105)),
        (nj.LogOption(105, 0.25, False), lambda s: max(-np.log(float(s) / 105), 0)),
        (nj.PowerEuropean(105**1.5, 0.25, 1.5), lambda s: max(s**1.5 - 105**1.5, 0)),
        (nj.Payoff(lambda s: abs(s - 105), 0.25, [105]), lambda s: abs(s - 105)),
    ],
    ids=["gap", "log", "power", "straddle"],
)
def test_payoffs_match_the_density_integral(contract, payoff):
    assert nj.price(contract, MIXTURE, MARKET) == pytest.approx(by_density(payoff, [105]), rel=1e-9)


@pytest.mark.slow
def test_every_method_agrees():
    option, expected = nj.European(102, 1.0), by_density(lambda s: max(s - 102, 0), [102], 1.0)
    for method in (nj.Series(), nj.Lewis(), nj.CarrMadan(), nj.FFT()):
        assert nj.price(option, MIXTURE, MARKET, method) == pytest.approx(expected, rel=1e-5)
    low, high = nj.confidence_interval(option, MIXTURE, MARKET, level=0.999)
    assert low < expected < high < 1.05 * low


@pytest.mark.as_users_compile
def test_a_surface_prices_as_its_slices_do():
    prices, slices = nj.price(nj.European(STRIKE, MATURITY), SURFACE, MARKET), SURFACE.at(MATURITY)
    assert prices[0] == pytest.approx(10, rel=1e-14)
    for i in range(1, 5):
        fields = {name: np.asarray(getattr(slices, name))[i].tolist() for name in FIELDS}
        expected = by_density(
            lambda s, k=STRIKE[i]: max(s - k, 0), [STRIKE[i]], MATURITY[i], fields
        )
        assert prices[i] == pytest.approx(expected, rel=1e-9)
        nj.Mixture(**fields)  # which checks the sums
    for name, rows in FIELDS.items():
        np.testing.assert_allclose(np.asarray(getattr(slices, name))[[2, 4]], rows, rtol=1e-13)


def test_greeks_follow_the_surface():
    def price(spot=100.0, later=0.0, beta=0.0):
        model = nj.MixtureSurface(KNOTS, **FIELDS | {"beta": np.add(FIELDS["beta"], beta)})
        option = nj.European(STRIKE, np.maximum(MATURITY + later, 0))
        return np.asarray(nj.price(option, model, nj.Market(spot, 0.03, 0.01)))

    greeks, off_knots = nj.greeks(nj.European(STRIKE, MATURITY), SURFACE, MARKET), [1, 3, 4]
    assert np.isfinite(greeks).all()
    up, down = price(100.001), price(99.999)
    np.testing.assert_allclose(greeks.delta, (up - down) / 2e-3, rtol=1e-6)
    np.testing.assert_allclose(greeks.gamma, (up + down - 2 * price()) / 1e-6, 1e-4, 1e-7)
    theta = (price(later=-1e-6) - price(later=1e-6)) / 2e-6
    np.testing.assert_allclose(np.asarray(greeks.theta)[off_knots], theta[off_knots], rtol=1e-6)
    d_beta = (price(beta=1e-5) - price(beta=-1e-5)) / 2e-5
    np.testing.assert_allclose(greeks.d_beta[2::2], d_beta[2::2], rtol=1e-6)


def test_jit_vmap_and_grad_and_an_invalid_model_spoils_no_other():
    def price(model):
        return nj.price(nj.European(95.0, 0.6), model, MARKET)

    models = jax.tree.map(lambda x: np.stack([x] * 4), SURFACE)
    models.delta[1:3, 1, 0] += [1e-6, -1e-6]
    models.weight[3] *= 2
    prices, slopes = jax.jit(jax.vmap(jax.value_and_grad(price)))(models)
    assert slopes.delta[0, 1, 0] == pytest.approx(float(prices[1] - prices[2]) / 2e-6, rel=1e-6)
    assert np.isnan(prices).tolist() == [False, False, False, True]


def test_batches_and_books():
    option = nj.European(STRIKE, MATURITY)
    expected = np.asarray(nj.price(option, SURFACE, MARKET))
    batch = nj.price_batch(option, SURFACE.at(MATURITY), MARKET, chunk_size=2)
    np.testing.assert_allclose(batch, expected, rtol=1e-12)
    book = pd.DataFrame({"strike": STRIKE, "maturity": MATURITY, "type": "call"})
    priced = nj.price_table(
        book, model=pickle.loads(pickle.dumps(SURFACE)), market=MARKET, float32=True
    )
    np.testing.assert_allclose(priced.price, expected, atol=1e-4)


def test_the_distribution_prices_digitals_and_inverts():
    maturity, levels = 0.02, np.array([1e-9, 0.01, 0.3, 0.9, 1 - 1e-6])
    x = distribution.quantile(SURFACE, levels, maturity)
    drift = (0.02 + distribution.martingale_adjustment(SURFACE, maturity)) * maturity
    puts = nj.price(nj.CashOrNothing(100 * np.exp(x + drift), maturity, False), SURFACE, MARKET)
    np.testing.assert_allclose(puts * np.exp(0.03 * maturity), levels, rtol=1e-9)
    draws = distribution.sample(SURFACE, jax.random.key(0), 20_000, maturity)
    assert scipy.stats.kstest(distribution.cdf(SURFACE, draws, maturity), "uniform").pvalue > 0.01


def test_is_arbitrage_free_agrees_with_a_dense_grid_of_prices():
    random, verdicts = np.random.default_rng(0), []
    strike, maturity = np.exp(np.sinh(np.linspace(-3, 3, 120))), np.geomspace(1e-3, 4, 90)[:, None]
    for _ in range(24):
        steep, wide = np.exp(random.normal(0, [[0.3], [0.7]], (2, 2)))[:, None] ** [[0], [1]]
        moved = {name: FIELDS[name] * steep for name in ("alpha", "beta")}
        surface = nj.MixtureSurface(KNOTS, **FIELDS | moved | {"delta": FIELDS["delta"] * wide})
        prices = nj.price(nj.European(strike, maturity, strike > 1), surface, nj.Market(1))
        worst = np.diff(prices, axis=0).min(axis=1)
        # The rules before the first knot and past the last hold for any surface.
        assert worst[(maturity[1:, 0] < 0.25) | (maturity[:-1, 0] > 1)].min() > -1e-15
        verdicts.append((bool(surface.is_arbitrage_free), bool(worst.min() > -1e-13)))
    assert set(verdicts) == {(True, True), (False, False)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weight": [1.1, -0.1]}, "weight = -0.1 at index 1"),
        ({"weight": [0.9, 0.2]}, "divide the weights by their sum"),
        ({"forward_ratio": [1.1, 0.9]}, "divide the ratios"),
        ({"forward_ratio": [1.2, -0.8]}, "forward_ratio = -0.8 at index 1"),
        ({"beta": [-8, 5.5]}, "alpha - 1"),
        ({"delta": [0.1, 0.2, 0.3]}, "shape"),
    ],
)
def test_bad_components(changes, message):
    with pytest.raises(ValueError, match=message):
        nj.Mixture(**FIRST | changes)


def test_bad_surfaces():
    with pytest.raises(ValueError, match="a row for each of the 2 maturities"):
        nj.MixtureSurface(KNOTS, **FIRST)
    with pytest.raises(ValueError, match="maturity"):
        nj.MixtureSurface(KNOTS[::-1], **FIELDS)
    with pytest.raises(ValueError, match="divide the weights"):
        nj.MixtureSurface(KNOTS, **FIELDS | {"weight": [[0.9, 0.1], [0.8, 0.3]]})
