"""The process with a mixture's laws: against the meshes, simulation, and the mixture itself."""

import dataclasses
import io
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import reference_contract

import nigjax as nj
from nigjax._calibration.refit import refit
from nigjax._models.scaled import Scaled
from nigjax._pricing.paths import process
from nigjax._pricing.paths.built import Built
from nigjax._pricing.paths.passes import concrete_passes

REFERENCE = Path(__file__).parents[1] / "reference"
NIG, MARKET = nj.NIG(9, -4.5, 0.4), nj.Market(100, 0.03, 0.01)
FIRST = nj.Elements(resolution=1, tolerance=1e-3)  # which compiles no finer chain
YEARS = 0.4


def slow_and_optimised(test):
    """Unoptimised, a step takes ten times as long to solve."""
    return pytest.mark.slow(pytest.mark.as_users_compile(test))


@pytest.fixture(scope="module")
def fit():
    """Stored by a release that had no such process."""
    return nj.load_fit(REFERENCE / "fit_format_2.json")


@pytest.mark.slow
def test_the_default_driver_is_the_nig_law_nearest_at_a_month(fit):
    driver = nj.Bass(nj.Mixture([0.2, 0.3, 0.5], 1, 9, -4.5, 0.4)).driver
    np.testing.assert_allclose([driver.alpha, driver.beta, driver.delta], [9, -4.5, 0.4])
    strikes = np.array([0.95, 1, 1.04])
    own, wanted = (
        nj.volatility(strikes, 1 / 12, x, nj.Market(1))
        for x in (nj.Bass(fit.model).driver, fit.model)
    )
    np.testing.assert_allclose(own, wanted, atol=0.005)
    narrow = nj.Bass(jax.tree.map(np.float32, fit.model)).driver
    assert narrow.beta == pytest.approx(nj.Bass(fit.model).driver.beta, rel=1e-3)
    with pytest.raises(TypeError, match="driver must be"):
        nj.Bass(fit.model, fit.model)


def test_the_process_is_a_martingale_with_the_mixtures_laws(fit):
    strikes = fit.spot * np.array([0.7, 1, 1.2])
    remote = nj.Barrier(strikes, YEARS, 8, lower=1e-3, is_call=strikes > fit.spot)
    european = nj.European(strikes, YEARS, strikes > fit.spot)
    np.testing.assert_allclose(fit.price(remote), fit.price(european), atol=1e-6 * fit.spot)

    _, one = next(concrete_passes(("strike", "is_call"), remote, nj.Bass(fit.model), fit.market))
    grid, steps, maps = Built.of([one], 1).process.fine
    values = np.asarray(grid.nodes.values(grid.size))
    for flows in np.asarray(process.block_flows(grid.nodes, steps[1], maps[1])):
        tails = flows + np.tri(grid.size, grid.size - 1, -1)
        chances = -np.diff(tails, prepend=1, append=0)
        assert chances.min() >= 0
        np.testing.assert_allclose(chances @ values, values, rtol=1e-6)


@slow_and_optimised
def test_an_nig_models_process_has_the_reference_prices():
    """Each case builds a process, so of those with many dates it takes only the first."""
    cases = pd.read_csv(REFERENCE / "paths.csv").query("model != 'surface'")
    for row in pd.concat([cases[cases.dates <= 13], cases[cases.dates == 252][:1]]).itertuples():
        contract = reference_contract(row)
        model = nj.NIG(row.alpha, row.beta, row.delta)
        found = nj.price(
            contract, nj.Bass(model, model), nj.Market(row.spot, row.rate, row.dividend)
        )
        assert float(found) == pytest.approx(row.price, abs=5e-5 * row.spot), row


def contracts(spot):
    """Of every kind, some of which have begun, and all on the same dates."""
    sides = np.array([True, False])
    return [
        nj.Barrier(spot, YEARS, 8, 0.9 * spot, 1.2 * spot, knock_in=sides, rebate=0.01 * spot),
        nj.Touch(YEARS, 8, 0.9 * spot, no_touch=sides),
        nj.Autocallable(8, 1.03 * spot, 0.01, spot, 0.85 * spot, "dates", 2, sides, YEARS),
        nj.Asian(spot, YEARS, 8, sides, geometric=sides, fixings=3, average=0.98 * spot),
        nj.Lookback(YEARS, 8, is_call=sides, extreme=spot * np.array([0.95, 1.05])),
    ]


@slow_and_optimised
def test_induction_is_inside_monte_carlos_interval(fit):
    for contract in contracts(fit.spot):
        low, high = nj.confidence_interval(contract, fit.model, fit.market, level=0.999)
        price = fit.price(contract)
        assert ((low < price) & (price < high)).all(), contract
        assert (nj.diagnostics.path_error(contract, fit.model, fit.market) < high - low).all()


@slow_and_optimised
def test_greeks_match_bumps_and_a_remote_barriers_are_the_europeans(fit):
    def at(spots):
        return dataclasses.replace(fit.market, spot=spots)

    spots, model = fit.spot * np.linspace(0.94, 1.1, 4), nj.Bass(fit.model)
    for option in (
        nj.Barrier(fit.spot, YEARS, 8, 0.9 * fit.spot),
        nj.Bermudan(fit.spot, YEARS, 8, False),
    ):
        found = nj.greeks(option, model, at(spots))
        low, high = (nj.price(option, model, at(spots * x)) for x in (0.999, 1.001))
        np.testing.assert_allclose(found.delta, (high - low) / (0.002 * spots), rtol=0.01)
        gamma = (high + low - 2 * found.price) / (0.001 * spots) ** 2
        np.testing.assert_allclose(found.gamma, gamma, atol=0.05 * abs(gamma).max())
        scaled = [nj.Bass(Scaled(fit.model, x)) for x in (0.99, 1.01)]
        low, high = (nj.price(option, x, at(spots)) for x in scaled)
        moved = np.diff([nj.volatility(1, YEARS, x, nj.Market(1)) for x in scaled])
        np.testing.assert_allclose(
            nj.vega(option, model, at(spots)), (high - low) / moved, rtol=0.01
        )
    remote = fit.greeks(nj.Barrier(fit.spot, YEARS, 8, lower=1e-3))
    np.testing.assert_allclose(remote, fit.greeks(nj.European(fit.spot, YEARS)), rtol=0.01)


@slow_and_optimised
def test_an_american_is_the_meshs_and_deep_in_the_money_its_payoff():
    option = nj.American([100, 115, 190], YEARS, False)
    found = nj.price(option, nj.Bass(NIG, NIG), MARKET)
    np.testing.assert_allclose(found, nj.price(option, NIG, MARKET, FIRST), atol=5e-3)
    assert found[2] == 90


@slow_and_optimised
def test_sampled_paths_have_the_mixtures_laws(fit):
    times = np.array([0, 0.1, 0.1, 0.4])
    x = np.asarray(nj.distribution.sample_paths(fit.model, jax.random.key(1), 20_000, times))
    assert not x[:, 0].any()
    np.testing.assert_array_equal(x[:, 1], x[:, 2])
    chances = np.array([[0.02], [0.3], [0.9]])
    found = nj.distribution.cdf(fit.model, np.quantile(x[:, 2:], chances[:, 0], axis=0), times[2:])
    assert (abs(found - chances) < 3.3 * np.sqrt(chances * (1 - chances) / len(x))).all()


@slow_and_optimised
def test_what_has_no_process_is_an_error_and_under_jit_nan(fit, monkeypatch):
    option, falling = nj.Barrier(100, 2, 8, 80), nj.Surface([1, 2], [9, 9], [0, 0], [1, 0.2])
    with pytest.raises(ValueError, match="calendar arbitrage"):
        nj.price(option, nj.Bass(falling, NIG), MARKET)
    price = jax.jit(lambda x: nj.price(option, nj.Bass(x, NIG), MARKET))
    assert np.isnan(price(falling))
    rising = nj.Surface([1, 2], [9, 9], [0, 0], [1, 0.9])
    np.testing.assert_allclose(price(rising), nj.price(option, nj.Bass(rising, NIG), MARKET))
    with pytest.raises(ValueError, match="disagree by more than the tolerance"):
        nj.price(option, nj.Bass(rising, NIG), MARKET, nj.Elements(1, 1e-9))
    monkeypatch.setattr(process.BassProcess, "miss", property(lambda _: np.nan))
    with pytest.raises(ValueError, match="did not converge"):
        nj.price(option, nj.Bass(rising, NIG), MARKET)


BOOK = """payoff,type,strike,days,dates,barrier,quantity
down-and-out,put,4900,146,8,4400,10
down-and-out,call,5000,146,8,4600,-3
"""


@pytest.mark.slow
def test_a_books_rows_and_spots_share_a_process_through_which_the_hedge_goes(monkeypatch):
    fit, shares, built = nj.calibrate(nj.SAMPLE_CHAIN, structure="mixture"), [], []
    build = process._built
    monkeypatch.setattr(process, "_built", lambda *x: built.append(x) or build(*x))
    shocks = {"spot_shocks": [-0.2, -0.05], "volatility_shocks": []}
    risk = nj.book_risk(io.StringIO(BOOK), fit, progress=shares.append, **shocks)
    assert len(built) == 3  # today's, the horizon's, and that of the fit solved to its last digits
    assert "driver is NIG(alpha = " in risk._conventions[-1]
    assert shares == sorted(shares)
    assert np.diff([0, *shares]).max() < 0.4
    assert shares[-1] == 1

    def value(model, spot=fit.spot):
        option = nj.Barrier([4900, 5000], YEARS, 8, [4400, 4600], is_call=[False, True])
        prices = nj.price(option, model, dataclasses.replace(fit.market, spot=spot))
        return np.asarray(prices) @ [10, -3]

    assert risk.totals.value == pytest.approx(value(fit.model))
    expected = [-risk.totals.value, value(fit.model, 4750) - risk.totals.value, 0]
    np.testing.assert_allclose(risk.ladder[0], expected, rtol=1e-9)
    quotes = risk.hedge
    largest = quotes.vega.abs().idxmax()
    bump = np.where(quotes.index == largest, 0.02 * (quotes.ask - quotes.bid), 0)

    def refitted(bump):
        moved = {name: fit._quotes.columns[name] + bump for name in ("bid", "ask", "price")}
        return value(refit(dataclasses.replace(fit, _quotes=fit._quotes.assign(**moved))).model)

    slope = (refitted(bump) - refitted(-bump)) / (2 * bump.sum())
    assert quotes.sensitivity[largest] == pytest.approx(slope, rel=0.02)


@slow_and_optimised
def test_a_very_wide_law_is_priced_or_refused_for_its_width():
    wide = nj.Mixture([0.7, 0.3], [1.05, 0.265 / 0.3], [7, 1.2], [1.6, -0.58], [3.5, 1.0])
    found = nj.price(nj.Touch(10, 1, lower=30), wide, MARKET)
    digital = nj.price(nj.CashOrNothing(30, 10, False), wide, MARKET)
    np.testing.assert_allclose(found, digital, atol=1e-4)
    with pytest.raises(ValueError, match="too wide"):
        nj.price(nj.Touch(365, 1, lower=30), wide, MARKET)
