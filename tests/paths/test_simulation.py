"""A surface's paths, and Monte Carlo as a check on the mesh."""

import jax
import numpy as np
import pytest
import scipy.stats

import nigjax as nj
from nigjax._models.increment import _LOG_ODDS, quantiles
from nigjax._models.law import Law

SURFACE = nj.Surface([0.1, 0.5, 2], [26, 14, 7.5], [-14, -8, -4], [0.45, 0.32, 0.25])
MARKET = nj.Market(100, 0.05, 0.02)


def test_a_surfaces_paths_have_its_laws():
    times = [0.05, 0.3, 0.3, 0.31, 1.0, 2.5]
    paths = np.asarray(nj.distribution.sample_paths(SURFACE, jax.random.key(3), 50_000, times))
    for draws, time in zip(paths.T, times, strict=True):
        assert (
            scipy.stats.kstest(nj.distribution.cdf(SURFACE, draws, time), "uniform").pvalue > 0.01
        )
    assert abs(scipy.stats.spearmanr(paths[:, 1], paths[:, 4] - paths[:, 1]).statistic) < 0.02


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ((16.4, -13.3, 0.1457), (16.26, -13.43, 0.14633)),  # a spike, much narrower than its drift
        ((15, -5, 0.0), (15, -5, 0.002)),
        ((1e3, -400, 10), (900, -390, 30)),  # nearly normal, and far from 0
        ((3.5, -2.75, 0.3), (2.7, -2.1, 0.36)),
    ],
)
def test_a_steps_table_has_its_characteristic_function(early, late):
    table = np.asarray(jax.jit(quantiles)(*(Law(*map(np.float64, x)) for x in (early, late))))
    odds = np.linspace(-_LOG_ODDS, _LOG_ODDS, table.size)
    weights = scipy.stats.logistic.pdf(odds) * (odds[1] - odds[0])
    u = np.array([0.3, 1, 3, 10, 30, 100])

    def exponent(alpha, beta, scale):
        return scale * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + 1j * u) ** 2))

    found = np.exp(1j * np.outer(u, table)) @ weights
    np.testing.assert_allclose(found, np.exp(exponent(*late) - exponent(*early)), atol=1e-5)


def check_inside(contracts, model, market, paths):
    for contract in contracts:
        method = nj.MonteCarlo(paths, seed=1)
        low, high = nj.confidence_interval(contract, model, market, method=method, level=0.999)
        price = nj.price(contract, model, market)
        assert ((low < price) & (price < high)).all(), (contract, low, price, high)
        assert (high - low < 0.01 * market.spot).all()


@pytest.mark.slow
def test_prices_lie_in_monte_carlos_interval():
    sides = np.array([[True], [False]])
    contracts = [
        nj.Barrier(100, 1, [0.2, 0.3, 0.8], 85, 125, sides, [False, True], rebate=4),
        nj.Asian(99, 1, 6, sides, [False, True], include_spot=True, fixings=2, average=95),
        nj.Lookback(1, [0.2, 0.3, 0.8], is_call=sides),
    ]
    check_inside(contracts, nj.NIG(15, -5, 0.5), MARKET, 100_000)


@pytest.mark.slow
def test_daily_contracts_on_a_real_surface(real_chains):
    fit = nj.calibrate(real_chains / "cboe_2022_spx.csv")
    strikes = fit.spot * np.array([0.95, 1.02])
    contracts = [
        nj.Barrier(strikes, 0.25, 63, 0.85 * fit.spot, is_call=False),
        nj.Barrier(strikes, 0.25, 63, upper=1.12 * fit.spot),
        nj.Asian(strikes, 0.25, 63),
    ]
    check_inside(contracts, fit.model, fit.market, 100_000)
