import json
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from compiling import compilations

import nigjax as nj

MARKET = nj.Market(100.0, 0.03, 0.01)
MODEL = nj.NIG(12.0, -5.0, 0.5)
ADAM = optax.adam(0.05)
MATURITIES = np.array([[0.25], [0.5], [1.0], [2.0]])


def chain_of(model, maturity=MATURITIES, count=25, noise=0.0, seed=0):
    """Synthetic options within 2.5 deviations of the money, with `noise` on their volatility."""
    deviation = np.sqrt(np.asarray(nj.distribution.cumulants(model, maturity)[1]))
    strike = 100 * np.exp(deviation * np.linspace(-2.5, 2.5, count))
    prices = nj.price(nj.European(strike, maturity), model, MARKET)
    if not np.any(noise):
        return nj.Chain.from_arrays(
            strike=strike, maturity=maturity, is_call=True, price=prices, market=MARKET
        )
    volatility = np.asarray(nj.implied_volatility(prices, nj.European(strike, maturity), MARKET))
    volatility = volatility + noise * np.random.default_rng(seed).normal(size=strike.shape)
    return nj.Chain.from_arrays(
        strike=strike, maturity=maturity, implied_volatility=volatility, market=MARKET
    )


def assert_recovers(fit, model, tolerance):
    assert fit.converged
    for name in ("alpha", "beta", "delta"):
        np.testing.assert_allclose(fit.to_frame()[name], getattr(model, name), rtol=tolerance)


@pytest.fixture(scope="module")
def sample():
    return nj.read_chain(nj.SAMPLE_CHAIN)


@pytest.fixture(scope="module")
def surface(sample):
    return nj.calibrate(sample)


@pytest.mark.parametrize("structure", ["single", "per-expiry", "surface"])
@pytest.mark.as_users_compile
@pytest.mark.slow
def test_noise_free_chains_give_back_the_parameters(structure):
    maturity, strike = np.geomspace(1 / 365, 2, 10)[:, None], np.linspace(60, 160, 200)
    for parameters in [
        (3, -2, 0.1),
        (3, 1.5, 0.3),
        (9, -4.5, 1.15),
        (20, 8, 0.5),
        (50, -35, 0.9),
        (50, 20, 2),
    ]:
        model = nj.NIG(*parameters)
        for is_call in (strike > 100, True):
            prices = nj.price(nj.European(strike, maturity, is_call), model, MARKET)
            chain = nj.Chain.from_arrays(
                strike=strike, maturity=maturity, is_call=is_call, price=prices, market=MARKET
            )
            assert_recovers(nj.calibrate(chain, structure=structure), model, 1e-7)


@pytest.mark.slow
def test_similar_chains_share_a_compilation():
    nj.calibrate(chain_of(MODEL), structure="surface")
    chain = chain_of(MODEL, MATURITIES[:3], 31)
    with compilations() as compiled:
        fit = nj.calibrate(chain, structure="surface")
    assert_recovers(fit, MODEL, 1e-9)
    assert compiled == []


@pytest.mark.parametrize("optimizer", [ADAM, optax.lbfgs()], ids=["adam", "lbfgs"])
@pytest.mark.slow
def test_any_optax_optimiser(optimizer):
    chain = chain_of(MODEL, noise=1e-3)
    best = nj.calibrate(chain, structure="single")
    with jax.numpy_dtype_promotion("standard"):  # optax's own optimisers mix types
        fit = nj.calibrate(chain, structure="single", optimizer=optimizer)
    assert_recovers(fit, best.model, 1e-4)


@pytest.mark.slow
def test_converged_is_honest():
    fit = nj.calibrate(chain_of(MODEL), structure="single", max_steps=2)
    assert not fit.converged
    assert "Not converged" in fit.message


def test_an_optimiser_that_is_passed_again_does_not_compile_again():
    with jax.numpy_dtype_promotion("standard"):
        nj.calibrate(chain_of(MODEL), structure="single", optimizer=ADAM, max_steps=5)
        chain = chain_of(MODEL, count=23)
        with compilations() as compiled:
            nj.calibrate(chain, structure="single", optimizer=ADAM, max_steps=9)
    assert compiled == []


def test_a_poor_fit_warns_and_names_the_worst_quotes():
    chain = chain_of(MODEL, noise=1e-4)
    is_before_split = np.arange(100) % 25 > 21
    mixed = nj.Chain.from_arrays(
        strike=np.where(is_before_split, 4, 1) * chain.strike,
        maturity=chain.maturity,
        is_call=chain.is_call,
        price=np.where(is_before_split, 30, chain.price),
        market=MARKET,
    )
    with pytest.warns(nj.DataWarning, match="fit is poor.* call .*before a split.*chain.select"):
        assert "to a poor fit" in repr(nj.calibrate(mixed))
    assert nj.calibrate(mixed.select(max_moneyness=3)).message.count("poor") == 0


def test_a_fit_that_is_mostly_outside_the_spreads_points_to_the_mixture(sample, surface):
    assert "--structure mixture" in nj.calibrate(sample, structure="single").message
    assert "mixture" not in surface.message


@pytest.mark.parametrize("structure", ["single", "per-expiry", "surface"])
@pytest.mark.parametrize("maturity", [MATURITIES, [[0.02], [0.1], [0.5], [3]]])
@pytest.mark.slow
def test_black_scholes_converges(structure, maturity):
    flat = nj.Chain.from_arrays(
        strike=np.linspace(80, 120, 21),
        maturity=maturity,
        implied_volatility=0.2,
        market=MARKET,
    )
    fit = nj.calibrate(flat, structure=structure)
    assert fit.converged
    assert fit.steps < 150
    assert fit.rmse_volatility < 2e-7
    if structure != "surface":  # which matches the quotes before it reaches the boundary
        assert fit.at_boundary
        assert "boundary" in fit.message


@pytest.mark.slow
def test_series_calibrates_inside_its_radius_and_says_when_it_cannot():
    model = nj.NIG(20.0, -3.0, 1.5)
    inside = chain_of(model, MATURITIES + 1).select(min_moneyness=0.6, max_moneyness=1.7)
    assert_recovers(nj.calibrate(inside, structure="single", method=nj.Series()), model, 1e-7)
    with pytest.raises(
        ValueError, match=r"\d+ of 100 quotes lie outside the series' radius.*default"
    ):
        nj.calibrate(chain_of(MODEL, MATURITIES / 10), structure="single", method=nj.Series())


@pytest.mark.parametrize(
    ("structure", "fixed"),
    [
        ("single", {"alpha": 12.0}),
        ("per-expiry", {"beta": -5.0, "delta": 0.5}),
        ("surface", {"beta": -5.0}),
    ],
)
@pytest.mark.slow
def test_fixed_parameters(structure, fixed):
    assert_recovers(nj.calibrate(chain_of(MODEL), structure=structure, fixed=fixed), MODEL, 1e-8)
    moved = {name: 1.1 * value for name, value in fixed.items()}
    table = nj.calibrate(chain_of(MODEL), structure=structure, fixed=moved).to_frame()
    for name, value in moved.items():
        assert (table[name] == value).all()
        assert (table[f"{name}_error"] == 0).all()


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.slow
def test_robust_loss_and_weights_discount_corrupted_quotes(noise):
    clean = chain_of(MODEL, noise=noise)
    volatility, corrupted = clean.implied_volatility, np.isin(np.arange(100), [3, 71])
    volatility[corrupted] *= [2.5, 0.4]
    chain = nj.Chain.from_arrays(
        strike=clean.strike, maturity=clean.maturity, implied_volatility=volatility, market=MARKET
    )
    assert abs(nj.calibrate(chain, structure="single").model.alpha / 12 - 1) > 0.05
    assert_recovers(nj.calibrate(chain, structure="single", robust=True), MODEL, 0.01)
    weighted = nj.calibrate(chain, structure="single", weights=~corrupted)
    assert_recovers(weighted, MODEL, 0.01)
    assert weighted.dropped == {"zero weight": 2}


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.slow
def test_standard_errors_match_the_scatter_of_refits(robust):
    chains = (chain_of(MODEL, noise=2e-3, seed=seed) for seed in range(150))
    fits = [nj.calibrate(chain, structure="single", robust=robust).slices[0] for chain in chains]
    for name in ("alpha", "beta", "delta"):
        scatter = np.std([getattr(fit, name) for fit in fits])
        assert np.mean([getattr(fit, f"{name}_error") for fit in fits]) == pytest.approx(
            scatter, rel=0.12
        )


def test_warm_start(sample, surface):
    again = nj.calibrate(sample, start=surface)
    assert again.steps <= 2 < surface.steps
    np.testing.assert_allclose(again.model.alpha, surface.model.alpha, rtol=1e-4)


def test_surface_removes_calendar_arbitrage_from_its_quotes():
    crossing = nj.Surface(MATURITIES[:, 0], [12, 20, 6, 9], [-5, -9, -2, -6], [0.5, 0.3, 0.3, 0.1])
    assert not crossing.is_arbitrage_free
    fit = nj.calibrate(chain_of(crossing))
    assert fit.converged
    assert fit.model.is_arbitrage_free
    moneyness, maturity = np.linspace(0.2, 3, 300), np.geomspace(1e-3, 6, 200)[:, None]
    calls = np.asarray(nj.price(nj.European(moneyness, maturity), fit.model, nj.Market(1)))
    assert np.diff(calls, axis=0).min() > -1e-14
    assert np.diff(calls, 2, axis=1).min() > -1e-14


def test_one_expiry_prices_every_maturity():
    fit = nj.calibrate(chain_of(MODEL, np.array([[0.5]])))
    option = nj.Gap(95, 100, [0, 0.1, 0.5, 3])
    np.testing.assert_allclose(
        nj.price(option, fit.model, fit.market), nj.price(option, MODEL, MARKET), rtol=1e-9
    )


def test_surface_prices_its_own_quotes_and_has_greeks_between_them(surface):
    quotes = surface.residuals()
    prices = nj.price(
        nj.European(quotes.strike, quotes.maturity, quotes.is_call), surface.model, surface.market
    )
    np.testing.assert_allclose(prices, quotes.model_price, rtol=1e-10)
    maturity = np.array([0.01, 0.13, 0.6, 4])
    later, earlier = (
        nj.price(nj.European(5000, maturity + h), surface.model, surface.market)
        for h in (1e-6, -1e-6)
    )
    greeks = nj.greeks(nj.European(5000, [*maturity, 0]), surface.model, surface.market)
    np.testing.assert_allclose(greeks.theta[:4], (earlier - later) / 2e-6, rtol=1e-6)
    assert np.isfinite(greeks).all()


@pytest.mark.parametrize(
    ("structure", "robust"), [("surface", False), ("surface", True), ("per-expiry", True)]
)
@pytest.mark.slow
def test_quote_sensitivities_match_bump_and_refit(structure, robust):
    chain = chain_of(MODEL, noise=2e-3)
    grid = chain.to_grid()

    def exotic(prices):
        fit = nj.calibrate_arrays(grid._replace(price=prices), structure=structure, robust=robust)
        return nj.price(nj.CashOrNothing(104, 0.7), fit.model, chain.market)

    value_and_gradient = jax.jit(jax.value_and_grad(exotic))
    sensitivity = value_and_gradient(grid.price)[1]
    for place in [(1, 3), (1, 12), (2, 14), (2, 23)]:
        bump = np.zeros_like(grid.price)
        bump[place] = 1e-5
        refitted = (
            value_and_gradient(grid.price + bump)[0] - value_and_gradient(grid.price - bump)[0]
        ) / 2e-5
        assert sensitivity[place] == pytest.approx(float(refitted), rel=1e-4)


@pytest.mark.slow
def test_many_chains_in_one_call_and_a_bad_one_spoils_no_other():
    other = nj.NIG(6.0, 2.0, 0.2)
    grids = [chain_of(MODEL).to_grid(), chain_of(other, MATURITIES[:2], 9).to_grid()]
    stacked = nj.QuoteGrid.stack([*grids, grids[0]._replace(price=-grids[0].price)])
    fits = jax.jit(jax.vmap(nj.calibrate_arrays))(stacked)
    assert fits.converged.tolist() == [True, True, False]
    np.testing.assert_allclose(fits.model.beta, [[-5] * 4, [2] * 4, [np.nan] * 4], rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "flat"}, "one of surface, per-expiry, single"),
        ({"loss": "huber"}, "one of spread, volatility, price"),
        ({"fixed": {"alpha": 3, "beta": 2.5}}, r"beta = 2\.5"),
        ({"fixed": {"delta": 1}}, "per-expiry"),
        ({"method": nj.Lewis()}, "Contour"),
        ({"optimizer": "adam"}, "optax"),
        ({"weights": [1, 2]}, "one for each"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(ValueError, match=message):
        nj.calibrate(sample, **options)


def test_too_few_quotes():
    with pytest.raises(ValueError, match="too few quotes"):
        nj.calibrate(chain_of(MODEL, MATURITIES[:1], 2), structure="single")


def test_saving_and_loading_gives_identical_prices(surface, tmp_path):
    option = nj.European([4000, 5000, 5600], [[0.001], [0.3], [5]])
    for fit in (surface, nj.calibrate(chain_of(MODEL), structure="single")):
        fit.save(tmp_path / "fit.json")
        loaded = nj.load_fit(tmp_path / "fit.json")
        np.testing.assert_array_equal(
            nj.price(option, loaded.model, loaded.market), nj.price(option, fit.model, fit.market)
        )
        assert (loaded.slices, loaded.dropped, repr(loaded)) == (fit.slices, fit.dropped, repr(fit))
        assert loaded.residuals().equals(fit.residuals())


def test_damaged_and_newer_files(surface, tmp_path):
    path = tmp_path / "fit.json"
    surface.save(path)
    text = path.read_text()
    stored = json.loads(text)
    quotes = stored["quotes"]
    for content, message in [
        (text[:500], "truncated"),
        (json.dumps(stored | {"format": 3}), "Upgrade nigjax"),
        (json.dumps(stored | {"format": 2}), "damaged.*format 2"),
        (json.dumps(stored | {"quotes": [1, 2]}), "damaged.*quotes"),
        (json.dumps(stored | {"quotes": quotes | {"strike": [1.0]}}), "damaged"),
        (json.dumps(stored | {"quotes": quotes | {"bid": "none"}}), "damaged"),
        *(
            (json.dumps(stored | {"quotes": {n: quotes[n] for n in quotes if n != lost}}), lost)
            for lost in quotes
        ),
        (json.dumps(stored | {"ticks": [0.05]}), "damaged.*ticks"),
        (json.dumps(stored | {"clock": stored["clock"] | {"time": "noon"}}), "damaged"),
        ("[1]", "not a nigjax fit"),
        (json.dumps(stored | {"slices": []}), "damaged"),
        (json.dumps(stored | {"slices": [stored["slices"][0] | {"beta": 1e9}]}), "damaged.*beta"),
    ]:
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            nj.load_fit(path)


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_opens_whole(version, tmp_path):
    path = Path(__file__).parent.parent / "reference" / f"fit_format_{version}.json"
    fit, stored = nj.load_fit(path), json.loads(path.read_text())
    quotes = fit.residuals()
    prices = nj.price(
        nj.European(quotes.strike, quotes.maturity, quotes.is_call), fit.model, fit.market
    )
    np.testing.assert_allclose(prices, stored["quotes"]["model_price"], rtol=1e-10)
    fit.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()).items() >= stored.items()
