"""Mixture fits to synthetic quotes."""

import functools
import json

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from compiling import compilations, dirty_memory
from oracles import black, worst_calendar_spread
from scipy.optimize import brentq
from scipy.stats import norm

import nigjax as nj
from nigjax._calibration import losses
from nigjax._calibration.grids import filled
from nigjax._calibration.mixture import coordinates, objective, quotes, solve, spikes, tiles
from nigjax._calibration.mixture.tridiagonal import Tridiagonal
from nigjax._calibration.mixture.walls import Walls

MARKET, MATURITY = nj.Market(100.0, 0.03, 0.01), np.array([[0.1], [0.25], [0.5], [1.0]])
DISTANCE = np.linspace(-2.5, 2, 21)
STRIKE = 100 * np.exp(0.2 * np.sqrt(MATURITY) * DISTANCE)
SMILE = 0.2 - 0.02 * DISTANCE + 0.006 * DISTANCE**2


def quoted(volatility=SMILE, strike=STRIKE, maturity=MATURITY):
    """Out-of-the-money quotes whose spread is 0.4 volatility points."""
    forward = 100 * np.exp(0.02 * maturity)
    bid, ask = (
        np.exp(-0.03 * maturity)
        * np.vectorize(black)(forward, strike, v * np.sqrt(maturity), strike > forward)
        for v in (volatility - 0.002, volatility + 0.002)
    )
    return nj.Chain.from_arrays(
        strike=strike, maturity=maturity, is_call=strike > forward, bid=bid, ask=ask, market=MARKET
    )


def mixture(chain, **options):
    return nj.calibrate(chain, structure="mixture", **options)


def assert_sound(fit):
    assert fit.converged
    assert fit.model.is_arbitrage_free
    assert worst_calendar_spread(fit.model) > -1e-12


@pytest.fixture(scope="module")
def sample():
    return nj.read_chain(nj.SAMPLE_CHAIN)


@pytest.fixture(scope="module")
def fit(sample):
    return mixture(sample)


def test_the_sample_is_fitted_inside_its_spreads(sample, fit):
    assert_sound(fit)
    option = nj.European(sample.strike, sample.maturity, sample.is_call)
    prices = np.asarray(nj.price(option, fit.model, fit.market))
    assert np.all((sample.bid <= prices) & (prices <= sample.ask))
    np.testing.assert_allclose(fit.residuals().model_price, prices, rtol=1e-10)
    assert (fit.inside_spread, len(fit.missed_quotes())) == (1, 0)
    assert fit.to_frame().filter(like="weight_").sum(axis=1).tolist() == pytest.approx([1] * 8)


def test_a_chain_of_another_size_compiles_nothing(fit):
    maturity = np.linspace(0.1, 2, 70)[:, None]
    chain = quoted(SMILE[::4], 100 * np.exp(0.2 * np.sqrt(maturity) * DISTANCE[::4]), maturity)
    with compilations() as compiled:
        assert mixture(chain).inside_spread == 1
    assert compiled == []


@pytest.mark.parametrize("part", [np.s_[:1, :], np.s_[:, ::5]], ids=["one expiry", "five strikes"])
def test_thin_chains(part):
    fit = mixture(quoted(SMILE[part[1]], STRIKE[part], MATURITY[part[0]]))
    assert_sound(fit)
    assert fit.inside_spread == 1


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_noisy_quotes_give_no_arbitrage_and_no_spike(seed):
    random = np.random.default_rng(seed)
    maturity, level = np.sort(np.exp(random.uniform(-5, 1, (4, 1))), axis=0), [1, 3][seed % 2]
    noise = 1 + 0.1 * random.normal(size=(4, 1)) + 0.02 * random.normal(size=(4, 21))
    strike = 100 * np.exp(0.2 * level * np.sqrt(maturity) * DISTANCE)
    fit = mixture(quoted(level * SMILE * noise, strike, maturity))
    assert_sound(fit)
    deviation = 0.2 * level * np.sqrt(maturity)
    density = nj.distribution.density(fit.model, deviation * np.linspace(-4, 4, 2000), maturity)
    assert (density * deviation).max() < 1.2  # a normal law's is 0.4


def test_quotes_that_hold_an_arbitrage_are_given_up_by_name():
    with pytest.warns(nj.DataWarning, match=r"Gave up \d+ of 84 quotes.*: 0.(25|5)-year"):
        fit = mixture(quoted(SMILE * np.array([[1], [1.5], [0.9], [1]])))
    assert_sound(fit)
    assert fit.term_structure().inside_spread[[0, 3]].min() > 0.9
    assert len(fit.missed_quotes()) == round(84 * (1 - fit.inside_spread))


def test_outliers_and_weights():
    is_stale = np.isin(np.arange(84), [10, 50])
    chain = quoted(SMILE + 0.03 * is_stale.reshape(4, 21))
    with pytest.warns(nj.DataWarning, match="Gave up 2 of 84"):
        robust = mixture(chain, robust=True)
    assert sorted(robust.missed_quotes().strike) == sorted(chain.strike[is_stale])
    weighted = mixture(chain, weights=~is_stale)
    assert (weighted.inside_spread, weighted.dropped) == (1, {"zero weight": 2})
    with pytest.warns(nj.DataWarning):
        heavy = mixture(chain, weights=1 + 1e3 * is_stale)
    errors = [abs(f.residuals().eval("model_price - price")[is_stale]) for f in (heavy, robust)]
    assert errors[0].sum() < errors[1].sum()


def test_starts(sample, fit):
    again = mixture(sample, start=fit)
    assert again.steps <= 3 < fit.steps
    assert mixture(sample, start=nj.NIG(9, -4, 0.3)).inside_spread == 1
    assert nj.calibrate(sample, start=fit).converged
    stopped = mixture(quoted(), max_steps=5)
    assert (stopped.steps, stopped.converged) == (5, False)


def test_term_structure_is_read_off_the_smile():
    row = mixture(quoted()).term_structure().iloc[2]
    root, smile = np.sqrt(0.5), np.poly1d([0.006, -0.02, 0.2])

    def volatility(k):
        return smile((k + 0.01) / (0.2 * root))

    def at_delta(delta):
        def excess(k):
            return norm.cdf(volatility(k) * root / 2 - k / (volatility(k) * root)) - delta

        return volatility(brentq(excess, -0.3, 0.3))

    call, put, middle = at_delta(0.25), at_delta(0.75), volatility(0)
    assert [row.atm_volatility, row.risk_reversal, row.butterfly] == pytest.approx(
        [middle, call - put, (call + put) / 2 - middle], abs=1e-4
    )
    assert (row.forward, row.inside_spread) == pytest.approx((100 * np.exp(0.01), 1))


def test_saving_and_loading_gives_identical_prices(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    loaded, option = nj.load_fit(path), nj.European([4000, 5000, 5600], [[0.001], [0.3], [5]])
    np.testing.assert_array_equal(
        nj.price(option, loaded.model, loaded.market), nj.price(option, fit.model, fit.market)
    )
    assert loaded.slices == fit.slices
    stored = json.loads(path.read_text())
    assert stored["format"] == 2
    for damage in ({"weight": 0.9}, {"alpha": None}, {"delta": "x"}):
        stored["slices"][1]["components"][0] |= damage
        path.write_text(json.dumps(stored))
        with pytest.raises(ValueError, match="damaged fit"):
            nj.load_fit(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 1}, "at least 2"),
        ({"components": 6}, "at most 5"),
        ({"components": 2.5}, "whole number"),
        ({"components": 3, "structure": "surface"}, "--structure mixture"),
        ({"fixed": {"beta": 0}}, "cannot take fixed"),
        ({"method": nj.Series()}, "cannot take the series"),
        ({"optimizer": optax.adam(0.1)}, "cannot take optimizer"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(ValueError, match=message):
        nj.calibrate(sample, **{"structure": "mixture"} | options)


def test_block_elimination_matches_a_dense_solution():
    random = np.random.default_rng(0)
    halves, vector = random.normal(size=(4, 6, 6)), random.normal(size=(5, 3))
    pairs, dense = halves @ halves.mT, np.eye(15)
    for index, block in enumerate(pairs):
        dense[3 * index : 3 * index + 6, 3 * index : 3 * index + 6] += block
    identity = Tridiagonal(np.tile(np.eye(3), (5, 1, 1)), np.zeros((4, 3, 3)))
    expected = np.linalg.solve(dense, vector.ravel())
    for solved in (Tridiagonal.solve, jax.jit(Tridiagonal.solve)):
        np.testing.assert_allclose(
            solved(identity.plus_pairs(pairs), vector).ravel(), expected, 1e-11
        )
        assert np.isnan(solved(identity.plus_pairs(-pairs), vector)).any()


def test_the_exact_curvature_matches_differences_whatever_memory_holds(sample):
    def linearised(grid, rows):
        targets = losses.targets_of(filled(grid), "spread")
        own, row = quotes.in_tiles(targets, tiles.WIDTH)
        one = np.ones((row.size, 1))
        some = quotes.QuoteTile(
            own, coordinates.deviations(targets)[row], one / 2, one < 0, "spread"
        )
        some = jax.tree.map(lambda x: x[np.zeros(len(rows), int)], some)
        result = tiles.linearise(some, rows, True)
        return result, some.force(result.residual)[0]

    steps = 1e-6 * np.concatenate([np.zeros((2, 15)), np.eye(15), -np.eye(15)])
    arguments = sample.to_grid(), coordinates.usual(3) + steps
    compiled = jax.jit(linearised).lower(*arguments).compile()
    with dirty_memory():
        result, force = jax.device_get(compiled(*arguments))
    expected = force @ (result.jacobian[2:17] - result.jacobian[17:]) / 2e-6
    np.testing.assert_allclose(result.bend[0], expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("loss", ["spread", "volatility"])
@pytest.mark.slow
def test_the_expansion_in_numpy_matches_autodiff_of_the_loss(loss):
    """The rows are far from any fit, so that walls push and a peak is too narrow."""
    grid, random = quoted().to_grid(), np.random.default_rng(0)
    rows = coordinates.usual(3) + 0.3 * random.normal(size=(4, 15)) - 2 * np.eye(15)[6]
    market = solve.inputs_of(grid, False, loss)
    goal, step = (
        market.objective(Walls.first(market.span), False, loss),
        random.normal(size=(4, 15)),
    )
    local = objective.expand(rows, goal, True)
    gradient, hessian = local.with_walls(local.wall_residual > 0)
    assert (local.wall_residual > 0).any()
    assert spikes.expand(rows, goal.deviation, goal.quote_count, False)[0].any()

    def by_autodiff(rows, goal):
        return jax.jvp(jax.value_and_grad(lambda x: objective.loss(x, goal)), (rows,), (step,))

    (value, slope), (_, turn) = jax.jit(by_autodiff)(rows, goal)
    assert local.value == pytest.approx(float(value), rel=1e-10)
    np.testing.assert_allclose(gradient, slope, atol=1e-10 * abs(slope).max())
    np.testing.assert_allclose(hessian.times(step), turn, atol=1e-7 * abs(turn).max())


@pytest.mark.slow
def test_two_components_and_no_bid_or_ask():
    known = nj.Mixture([0.9, 0.1], [1.01, 0.91], [30, 6], [-8, -3], [0.6, 0.5])
    prices = nj.price(nj.European(STRIKE[1:], MATURITY[1:]), known, MARKET)
    chain = nj.Chain.from_arrays(
        strike=STRIKE[1:], maturity=MATURITY[1:], is_call=True, price=prices, market=MARKET
    )
    fit = mixture(chain, components=2)
    assert (fit.converged, fit.loss, fit.model.weight.shape) == (True, "volatility", (3, 2))
    assert fit.rmse_volatility < 3e-4 < nj.calibrate(chain).rmse_volatility


@functools.partial(jax.jit, static_argnames="loss")
def through_the_fit(grid, start, loss):
    """A call's value with its fit, and its gradient in the quotes. Two tests share this program."""

    def value(prices):
        moved = grid._replace(price=prices)
        fit = nj.calibrate_arrays(moved, structure="mixture", loss=loss, start=start)
        return nj.price(nj.European(104, 0.7), fit.model, MARKET), fit

    return jax.value_and_grad(value, has_aux=True)(grid.price)


WITH_ARBITRAGE = SMILE * np.array([[1], [1], [1], [0.7]])  # so that a wall pushes


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.parametrize("loss", ["volatility", "spread"])
@pytest.mark.slow
def test_the_hedge_is_the_gradient_through_calibrate_arrays(loss):
    fit = mixture(chain := quoted(WITH_ARBITRAGE), loss=loss)
    book = pd.DataFrame({"strike": [104], "maturity": 0.7, "type": "call", "quantity": 1})
    hedge = nj.book_risk(book, fit, ladder=False).hedge
    _, expected = through_the_fit(chain.to_grid(), jax.tree.map(np.asarray, fit.model), loss)
    np.testing.assert_allclose(hedge.sensitivity, expected.ravel(), atol=1e-4 * abs(expected).max())


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.slow
def test_quote_sensitivities_match_bump_and_refit():
    """The second expiry has weight 0. A start of NaN is no start."""
    grid = (chain := quoted(WITH_ARBITRAGE)).to_grid()
    grid.weight[1] = 0
    unknown = jax.tree.map(lambda x: np.nan * np.asarray(x), mixture(chain).model)

    def refit(prices):
        return through_the_fit(grid._replace(price=prices), unknown, "spread")

    (_, fit), sensitivity = refit(grid.price)
    assert fit.converged
    assert fit.model.is_arbitrage_free
    assert not sensitivity[1].any()
    for place in [(0, 10), (2, 3), (2, 12), (3, 14)]:
        bump = np.zeros_like(grid.price)
        bump[place] = 1e-3 * grid.spread[place]
        up, down = (refit(grid.price + b)[0][0] for b in (bump, -bump))
        assert sensitivity[place] == pytest.approx(float(up - down) / (2 * bump[place]), rel=1e-3)
    (value, spoiled), _ = refit(np.where(bump > 0, np.nan, grid.price))
    assert np.isnan(value)
    assert not spoiled.converged
