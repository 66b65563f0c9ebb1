"""Tables against the exact prices of their own models, and against the reference cases."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nigjax as nj
from nigjax._kernels.forms import Form, forced
from nigjax._pricing.tabulated import directory

FIT = nj.load_fit(Path(__file__).parent.parent / "reference" / "fit_0.3.0.json")
YEARS = np.array([1 / 365, 20 / 365, 0.25, 2.0])
MODEL, MARKET = nj.NIG(10, -4, 0.4), nj.Market(100, 0.03, 0.01)


@pytest.fixture(scope="module")
def table():
    return nj.Tabulated(FIT.model, YEARS[[2, 0, 3, 1, 0]])


def options(kind=nj.European, count=512, dtype=float):
    random = np.random.default_rng(0)
    years = random.choice(YEARS, count)
    strike = FIT.spot * np.exp(0.2 * np.sqrt(years) * random.standard_t(4, count).clip(-12, 12))
    return kind(strike.astype(dtype), years.astype(dtype), random.random(count) < 0.5)


def assert_near(found, wanted, share, name=""):
    np.testing.assert_allclose(found, wanted, 0, share * np.abs(wanted).max(), False, name)


def test_every_maturity_finds_its_table():
    for seed in range(5):
        years = np.unique(np.random.default_rng(seed).integers(1, 10**6, 3000)) / 2e5
        slots = jnp.asarray(directory.directory_of(years))
        found = jax.jit(directory.find)(slots, years[:2900], np.append(years[:2900], [0, 7.0]))
        np.testing.assert_array_equal(found, [*range(2900), -1, -1])


def test_bad_arguments_name_their_remedy():
    with pytest.raises(ValueError, match=r"maturities = -1\.0"):
        nj.Tabulated(MODEL, [1, -1])
    with pytest.raises(ValueError, match="0 distinct maturities"):
        nj.Tabulated(MODEL, [])
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        nj.Tabulated(nj.NIG([9, 10], -4, 0.4), 1)
    with pytest.raises(TypeError, match=r"fit\.model"):
        nj.Tabulated(FIT, 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [nj.European, nj.CashOrNothing, nj.AssetOrNothing])
def test_prices_and_greeks_are_the_models(table, kind):
    option = options(kind)
    exact, found = FIT.greeks(option), jax.jit(nj.greeks)(option, table, FIT.market)
    assert_near(jax.jit(nj.price)(option, table, FIT.market), exact.price, 1e-10)
    for name, own, wanted in zip(exact._fields, found, exact, strict=True):
        assert_near(
            own, wanted, 1e-4 if name == "gamma" and kind is not nj.European else 1e-6, name
        )


@pytest.mark.slow
def test_vega_volatilities_and_batches(table):
    option = options()
    assert_near(nj.vega(option, table, FIT.market), nj.vega(option, FIT.model, FIT.market), 1e-9)
    found = jax.jit(nj.volatility)(option.strike, option.maturity, table, FIT.market)
    np.testing.assert_allclose(found, FIT.volatility(option.strike, option.maturity), 1e-8)
    stored = pickle.loads(pickle.dumps(table))
    batch = nj.price_batch(option, stored, FIT.market, chunk_size=200)
    assert_near(batch, FIT.price(option), 1e-12)
    own_rates = nj.Market(FIT.spot, np.linspace(0, 0.05, 512), 0.01)
    wanted = nj.greeks(option, FIT.model, own_rates).theta
    assert_near(nj.greeks(option, table, own_rates).theta, wanted, 1e-8)


@pytest.mark.slow
def test_what_a_table_lacks_is_exact_or_nan(table):
    option = nj.European([5000, 5000, 4000, 1e-30], [0.25, 0.3, 0, 0.25])
    wanted = FIT.greeks(option)
    np.testing.assert_allclose(nj.price(option, table, FIT.market), wanted.price, 1e-11)
    np.testing.assert_allclose(nj.price_batch(option, table, FIT.market), wanted.price, 1e-11)
    np.testing.assert_allclose(nj.greeks(option, table, FIT.market), wanted, 1e-6)
    assert nj.price(nj.European(5000, 0.3), table, FIT.market) == pytest.approx(wanted.price[1])
    traced = jax.jit(nj.price)(option, table, FIT.market)
    assert np.isnan(traced).tolist() == [False, True, True, True]
    far = nj.volatility([1, 5000], [1 / 365, 0.3], table, FIT.market)
    np.testing.assert_allclose(far, FIT.volatility([1, 5000], [1 / 365, 0.3]), 1e-9)
    gap = nj.Gap(5000, 5100, 0.3)
    assert nj.price(gap, table, FIT.market) == FIT.price(gap)


@pytest.mark.slow
def test_a_spike_between_the_nodes_is_never_priced_wrongly():
    spiked = nj.Mixture([0.3, 0.3, 0.4], [0.85, 1.15, 1], [3e3, 3e3, 10], 0, [1e-4, 1e-4, 0.4])
    option = nj.European(np.linspace(80, 120, 2001), 1.0)
    table, market = nj.Tabulated(spiked, 1.0), nj.Market(100)
    wanted, traced = nj.price(option, spiked, market), jax.jit(nj.price)(option, table, market)
    assert 0 < np.isnan(traced).mean() < 0.5
    assert np.nanmax(abs(traced - wanted)) < 1e-9
    np.testing.assert_allclose(nj.price(option, table, market), wanted, 0, 1e-9)


@pytest.mark.slow
def test_derivatives_pass_through_a_table_that_is_built_in_jax():
    strikes = np.linspace(60, 150, 16)[:, None]

    def total(model, spot, years, is_tabulated):
        model = nj.Tabulated(model, years) if is_tabulated else model
        return nj.price(nj.European(strikes, years), model, nj.Market(spot, 0.03, 0.01)).sum()

    gradient = jax.jit(jax.grad(total, (0, 1, 2)), static_argnums=3)
    found, wanted = (gradient(MODEL, 100.0, jnp.array([1.0, 0.1]), x) for x in (True, False))
    for own, exact in zip(*map(jax.tree.leaves, (found, wanted)), strict=True):
        np.testing.assert_allclose(own, exact, 1e-8, 1e-12)


@pytest.mark.slow
def test_a_derivative_in_the_maturity_that_it_lacks_is_refused(table):
    def price(spot, years):
        return nj.price(nj.European(5000, years), table, FIT.market._with(spot=spot))

    gamma = FIT.greeks(nj.European(5000, 0.25)).gamma
    assert jax.jit(jax.hessian(price))(FIT.spot, 0.25) == pytest.approx(float(gamma), rel=1e-6)
    for first in (0, 1):
        with pytest.raises(ValueError, match=r"table\.model"):
            jax.make_jaxpr(jax.grad(jax.grad(price, first), 1))(FIT.spot, 0.25)


@pytest.mark.slow
def test_float32_stays_float32():
    option = options(dtype=np.float32)
    table, market = nj.Tabulated(MODEL, YEARS), nj.Market(FIT.spot, 0.03, 0.01)
    found, wanted = jax.jit(nj.greeks)(option, table, market), nj.greeks(options(), MODEL, market)
    assert {x.dtype for x in found} == {np.dtype(np.float32)}
    assert_near(found.price, wanted.price, 1e-6)
    assert_near(found.gamma, wanted.gamma, 1e-3)
    with jax.enable_x64(False):
        built = jax.jit(lambda x: nj.price(option, nj.Tabulated(x, YEARS), market))(MODEL)
    assert_near(built, wanted.price, 1e-6)


@pytest.mark.slow
@pytest.mark.as_users_compile
@pytest.mark.parametrize("form", [None, Form.GPU], ids=["cpu", "gpu"])
def test_the_reference_cases(reference, form):
    """They are European calls and puts at 70 digits, some of them minutes from expiry."""
    refused = 0
    for row in reference[:: 1 if form is None else 10].itertuples():
        with forced(form):
            table = nj.Tabulated(nj.NIG(row.alpha, row.beta, row.delta), row.maturity)
            market = nj.Market(row.spot, row.rate, row.dividend)
            found = _greeks(nj.European(row.strike, row.maturity, row.is_call != 0), table, market)
        if np.isnan(found.price):
            refused += 1
            continue
        assert found.price == pytest.approx(row.european, abs=1e-11 * max(row.spot, row.strike))
        width = float(table._smiles.grid.inverse_width[0])
        assert found.gamma == pytest.approx(row.gamma, abs=1e-6 * width / row.spot)
    assert refused <= 5


_greeks = jax.jit(nj.greeks)
