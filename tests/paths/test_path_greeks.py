"""The derivatives of path contracts, and their prices under JAX's transformations."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import compilations, dirty_memory

import nigjax as nj
from nigjax._kernels.forms import Form, forced

KNOTS, FIRST = np.array([0.1, 0.5, 2]), nj.Elements(resolution=1, tolerance=1e-4)
MODEL, MARKET = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)
STRIKES = np.array([93.0, 104])
CONTRACTS = {
    "barrier": lambda t: nj.Barrier(STRIKES, 0.8 + t, 20, 85, 130, True, [False, True], 2),
    "bermudan": lambda t: nj.Bermudan(STRIKES, 0.8 + t, np.array([0.2, 0.3, 0.7]) + t, False),
    "american": lambda t: nj.American(STRIKES, 0.8 + t, False),
    "asian": lambda t: nj.Asian(STRIKES, 0.8 + t, 20, fixings=5, average=97),
    "geometric": lambda t: nj.Asian(STRIKES, 0.8 + t, 9, False, True, True),
    "lookback": lambda t: nj.Lookback(0.8 + t, 20, STRIKES),
}


def setting(spot=0.0, rate=0.0, dividend=0.0, alpha=0.0, beta=0.0, delta=0.0, scale=0.0):
    """A surface and a curve, on which the moves of α, β and δ are not quite the same everywhere."""
    parameters = np.array([[26, 14, 7.5], [-14, -8, -4], [0.45, 0.32, 0.25]])
    moved = parameters * np.array([[1 / (1 + scale)]] * 2 + [[1 + scale]])
    rates = np.array([0.03, 0.05, 0.04]) + rate, np.array([0.02, 0.01, 0.015]) + dividend
    model = nj.Surface(KNOTS, *moved)
    if alpha or beta or delta:
        model = nj.NIG(15 + alpha, -5 + beta, 0.5 + delta)
    return model, nj.MarketCurve(100 + spot, KNOTS, *rates)


@pytest.mark.parametrize("name", CONTRACTS)
@pytest.mark.slow
def test_greeks_and_vega_are_the_prices_differences(name):
    make = CONTRACTS[name]

    def value(delay=0.0, **moves):
        return np.asarray(nj.price(make(delay), *setting(**moves), FIRST))

    def slope(move, step):
        return (value(**{move: step}) - value(**{move: -step})) / (2 * step)

    model, market = setting()
    on_surface, flat = (nj.greeks(make(0), x, market, FIRST) for x in (model, MODEL))
    pairs = [
        (on_surface.price, value()),
        (on_surface.delta, slope("spot", 0.02)),
        (on_surface.gamma, (value(spot=0.02) + value(spot=-0.02) - 2 * value()) / 0.02**2),
        (on_surface.theta, -slope("delay", 1e-4)),
        (on_surface.rho, slope("rate", 1e-4)),
        (on_surface.dividend_rho, slope("dividend", 1e-4)),
        (flat.d_alpha, slope("alpha", 1e-2)),
        (flat.d_beta, slope("beta", 1e-2)),
        (flat.d_delta, slope("delta", 1e-3)),
    ]
    forward = market.forward(0.8)
    high, low = (nj.volatility(forward, 0.8, *setting(scale=x)) for x in (1e-3, -1e-3))
    pairs.append((nj.vega(make(0), model, market), slope("scale", 1e-3) * 2e-3 / float(high - low)))
    for index, (found, expected) in enumerate(pairs):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-10, err_msg=str(index))


@pytest.mark.slow
def test_one_date_has_the_europeans_greeks():
    for model, market in (setting(), (nj.NIG(1e4, -3e3, 300), MARKET)):
        found = nj.greeks(nj.Bermudan(STRIKES, 0.8, 1), model, market, FIRST)
        np.testing.assert_allclose(found, nj.greeks(nj.European(STRIKES, 0.8), model, market), 1e-7)


@pytest.mark.slow
def test_gamma_is_smooth_next_to_a_barrier():
    # A day's return is a spike about 0.16 wide here, so this resolves gamma's own shape.
    spot = 80 + np.linspace(1e-6, 0.1, 21)
    greeks = nj.greeks(nj.Barrier(90, 0.25, 63, 80), MODEL, nj.Market(spot, 0.05, 0.02), FIRST)
    gamma, delta = np.asarray(greeks.gamma), np.asarray(greeks.delta)
    assert np.abs(np.diff(gamma, 6)).max() < 1e-5 * np.abs(gamma).max()
    simpson = (gamma[:-2] + 4 * gamma[1:-1] + gamma[2:]) * (spot[1] - spot[0]) / 3
    np.testing.assert_allclose(delta[2:] - delta[:-2], simpson, atol=1e-6)


@pytest.mark.slow
def test_an_exercised_american_is_its_payoff():
    greeks = nj.greeks(nj.American([140, 200], 1, False), MODEL, MARKET, FIRST)
    np.testing.assert_allclose(
        np.array(greeks).T, [[x, -1, *[0] * 7] for x in (40, 100)], atol=1e-12
    )


@pytest.mark.parametrize("name", ["barrier", "bermudan", "asian", "lookback"])
@pytest.mark.slow
def test_grad_under_jit(name):
    contract = CONTRACTS[name](0.0)
    if name == "barrier":  # whose rebate still has a derivative
        contract = dataclasses.replace(contract, rebate=0.0, knock_in=False)
    total = jax.jit(jax.grad(lambda *values: nj.price(*values).sum(), argnums=(0, 1, 2)))
    by_terms, by_model, by_market = total(contract, MODEL, MARKET)
    greeks = nj.greeks(contract, MODEL, MARKET, FIRST)
    found = by_market.spot, by_market.rate, by_model.alpha, by_model.beta, by_model.delta
    expected = greeks.delta, greeks.rho, greeks.d_alpha, greeks.d_beta, greeks.d_delta
    np.testing.assert_allclose(found, np.sum(expected, axis=1), rtol=2e-5)
    for term in {"strike", "lower", "upper", "average", "rebate"} & vars(contract).keys():
        high, low = (
            nj.price(
                dataclasses.replace(contract, **{term: vars(contract)[term] + x}),
                MODEL,
                MARKET,
                FIRST,
            )
            for x in ((1, 0) if term == "rebate" else (0.01, -0.01))
        )
        slope = float((high - low).sum()) / (1 if term == "rebate" else 0.02)
        assert float(getattr(by_terms, term).sum()) == pytest.approx(slope, rel=1e-4), term


@pytest.mark.slow
def test_a_second_derivative_counts_the_exercise_boundarys_move():
    def value(delta):
        return nj.price(nj.Bermudan(100, 1, 6, False), nj.NIG(15, -5, delta), MARKET, FIRST)

    differences = (value(0.502) + value(0.498) - 2 * value(0.5)) / 0.002**2
    found = jax.jit(jax.jacfwd(jax.jacfwd(value)))(0.5)
    assert float(found) == pytest.approx(float(differences), rel=2e-3)


@pytest.mark.slow
def test_vmap_broadcasts_and_bad_input_is_nan_in_its_own_place():
    def value(dates, strike, maturity, delta):
        return nj.price(nj.Lookback(maturity, dates, strike), nj.NIG(15, -5, delta), MARKET)

    dates = jnp.array([[0.2, 0.5], [0.2, 0.5], [0.5, 0.2], [0.2, 0.6]])
    strike, maturity = jnp.array([[95.0], [-1], [105]]), jnp.array([0.5, 0.7])
    found = jax.jit(jax.vmap(value, (0, None, None, 0)))(
        dates, strike, maturity, jnp.array([0.5, -1, 0.5, 0.5])
    )
    expected = np.full((4, 3, 2), np.nan)
    expected[0, ::2] = value([0.2, 0.5], strike[::2], maturity, 0.5)
    expected[3, ::2, 1] = value([0.2, 0.6], strike[::2, 0], 0.7, 0.5)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.slow
def test_other_dates_and_batches_compile_nothing():
    nj.price(nj.Asian(100, 1, 3), MODEL, MARKET, FIRST)
    with compilations() as names:
        for strike, dates in [(np.linspace(80, 120, 200), 40), ([[90], [95]], [0.1, 0.2])]:
            option = nj.Asian(strike, [[[0.5]], [[1]]], dates)
            prices = nj.price(option, MODEL, MARKET, FIRST)
    assert not [name for name in names if "prices" in name or "course" in name]
    assert prices[1, 1, 0] == nj.price(nj.Asian(95, 1, dates), MODEL, MARKET, FIRST)
    np.testing.assert_array_equal(nj.price_batch(option, MODEL, MARKET), prices)
    assert nj.price(nj.Asian([], 1, 3), MODEL, MARKET).shape == (0,)
    assert nj.price(nj.Asian(np.float32([100]), 1, 3), MODEL, MARKET).dtype == np.float32


def test_a_gpus_passes_side_by_side():
    option = nj.Lookback([0.5, 0.7, 1], [0.2, 0.5], 105)
    with forced(Form.GPU):
        found = nj.price(option, MODEL, MARKET, FIRST)
    np.testing.assert_allclose(found, nj.price(option, MODEL, MARKET, FIRST), rtol=1e-11)


@pytest.mark.as_users_compile
@pytest.mark.slow
def test_optimised_code_reads_no_unset_memory():
    with dirty_memory():
        found = nj.price(nj.Bermudan(100, 1, 12, False), MODEL, MARKET)
    assert float(found) == pytest.approx(6.45742974, abs=1e-6)
