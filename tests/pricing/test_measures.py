"""The measures of higher order and the shift in volatility, against repricing."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.stats import norm

import nigjax as nj

FIT = nj.load_fit(Path(__file__).parent.parent / "reference" / "fit_0.3.0.json")
HIGHER = ["vanna", "volga", "charm", "speed"]
MODEL, MARKET = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)


def repriced(contract, model, market, step, point):
    """From prices alone. `step` is a share of the spot, and of the maturity."""

    def price(spot=0, shift=0, time=0):
        moved = contract._with(maturity=contract.maturity * (1 + time * step))
        at = market._with(spot=market.spot * (1 + spot * step))
        return np.asarray(nj.price(moved, nj.shift_volatility(model, shift * point), at))

    def cross(name):
        return sum(x * y * price(spot=x, **{name: y}) for x in (1, -1) for y in (1, -1)) / 4 / move

    move = step * market.spot
    return {
        "vanna": cross("shift") / point,
        "volga": (price(shift=1) - 2 * price() + price(shift=-1)) / point**2,
        "charm": -cross("time") / (step * contract.maturity),
        "speed": (price(2) - 2 * price(1) + 2 * price(-1) - price(-2)) / 2 / move**3,
    }


def test_bad_arguments_name_their_remedy():
    with pytest.raises(ValueError, match=r"no measure is named 'vana': choose from price, .*vanna"):
        nj.measures(nj.European(100, 1), MODEL, MARKET, ["price", "vana"])
    with pytest.raises(ValueError, match=r"like 0\.02 for two points"):
        nj.shift_volatility(MODEL, 2)


def test_a_shifted_model_is_pickled_by_public_names():
    stored = pickle.dumps(shifted := nj.shift_volatility(MODEL, 0.02))
    assert b"nigjax._" not in stored
    assert jax.tree.flatten(pickle.loads(stored)) == jax.tree.flatten(shifted)


@pytest.mark.slow
def test_they_are_blacks_in_the_gaussian_limit():
    strike, years, volatility = np.linspace(60, 160, 11), 0.5, 0.25
    values = nj.European(strike, years), nj.NIG(1e5, -0.5, 1e5 * volatility**2), nj.Market(100.0)
    total = volatility * np.sqrt(years)
    d1 = np.log(100 / strike) / total + total / 2
    d2, density = d1 - total, norm.pdf(d1)
    wanted = {
        "vanna": -density * d2 / volatility,
        "volga": 100 * density * np.sqrt(years) * d1 * d2 / volatility,
        "charm": density * d2 / (2 * years),
        "speed": -density / (100**2 * total) * (d1 / total + 1),
    }
    found = jax.jit(lambda *x: nj.measures(*x, HIGHER))(*values)
    for name, x in wanted.items():
        np.testing.assert_allclose(found[name], x, 0, 1e-4 * abs(x).max(), err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [nj.European, nj.CashOrNothing])
def test_they_match_repricing_on_a_fit(kind):
    years = np.array([[4], [25], [150], [900]]) / 365 + 1e-3  # clear of the clock's steps
    contract = kind(FIT.spot * np.exp(0.15 * np.sqrt(years) * np.linspace(-3, 2, 21)), years)
    found = nj.measures(contract, FIT.model, FIT.market, HIGHER)
    for name, x in repriced(contract, FIT.model, FIT.market, 5e-5, 2e-4).items():
        size = abs(x).max(axis=1, keepdims=True)
        np.testing.assert_allclose(found[name] / size, x / size, 0, 1e-3, err_msg=name)


@pytest.mark.slow
def test_they_match_repricing_along_paths():
    barrier = nj.Barrier(100.0, 1.0, 4, lower=85.0)
    found = nj.measures(barrier, MODEL, MARKET, HIGHER)
    for name, x in repriced(barrier, MODEL, MARKET, 2e-3, 2e-3).items():
        assert found[name] == pytest.approx(x, rel=1e-3), name


@pytest.mark.slow
def test_a_difference_does_not_cross_a_barrier():
    near, free = (nj.Barrier(100.0, 1.0, 4, 99.99, include_spot=x) for x in (True, False))
    found, wanted = (nj.measures(x, MODEL, MARKET, ["vanna"])["vanna"] for x in (near, free))
    assert found == pytest.approx(float(wanted), rel=1e-3)
    touched = nj.Barrier(100.0, 1.0, 4, 100.0)
    assert nj.measures(touched, MODEL, MARKET, ["vanna"])["vanna"] == 0


@pytest.mark.slow
def test_a_shift_moves_the_volatility_at_every_forward():
    years = np.geomspace(1e-3, 5, 12)
    forward = FIT.market.forward(years)
    for shift in (0.02, -0.05):
        found = nj.volatility(forward, years, nj.shift_volatility(FIT.model, shift), FIT.market)
        np.testing.assert_allclose(found - FIT.volatility(forward, years), shift, atol=1e-9)
    with pytest.raises(ValueError, match="give a smaller shift"):
        nj.price(nj.European(100, 1), nj.shift_volatility(MODEL, -0.5), MARKET)


@pytest.mark.slow
def test_the_derivative_in_a_shift_is_vega():
    option = nj.European(110.0, 1.0)
    slope = jax.grad(lambda x: nj.price(option, nj.shift_volatility(MODEL, x), MARKET))(0.0)
    assert slope == pytest.approx(float(nj.vega(option, MODEL, MARKET)), rel=1e-8)
