"""The series' limits and diagnostics, the default's choice, and the comparison methods."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

import nigjax as nj
from nigjax import diagnostics
from nigjax._pricing import prices as pricing

MODEL, MARKET = nj.NIG(8.9932, -4.5176, 1.1528), nj.Market(4000.0, 0.01)
SYMMETRIC = nj.NIG(8.9932, 0, 1.1528)


@pytest.mark.parametrize("method", [nj.Series(), nj.Series(terms=20)])
def test_series_refuses_outside_its_radius(method):
    option = nj.European([4000, 6000], 0.1)
    with pytest.raises(ValueError, match=r"index 1 \(strike = 6000.0.*default method"):
        nj.price(option, MODEL, MARKET, method=method)
    traced = jax.jit(partial(nj.price, method=method))(option, MODEL, MARKET)
    assert np.isnan(traced).tolist() == [False, True]


def test_regrouping_removes_the_divergence_in_beta():
    arguments = nj.European(100, 0.25), nj.NIG(4, -3.4, 0.3), nj.Market(92, 0.01)
    assert nj.price(*arguments, method=nj.Series()) == pytest.approx(2.36425, abs=5e-6)
    with pytest.raises(ValueError, match="diverges"):
        nj.price(*arguments, method=nj.Series(terms=40))


@pytest.mark.slow
def test_series_error_estimate_covers_the_error():
    rng, n = np.random.default_rng(0), 4000
    alpha = 10 ** rng.uniform(0, 3, n)
    beta = -alpha + (2 * alpha - 1) * rng.uniform(0.01, 0.99, n)
    model, maturity = (
        nj.NIG(alpha, beta, 10 ** rng.uniform(-1.5, 0.5, n)),
        10 ** rng.uniform(-3, 0.7, n),
    )
    low, high = np.asarray(diagnostics.accessible_strikes(maturity, model, MARKET))
    strike = np.clip(low * (high / low) ** rng.uniform(0, 1, n), 1e-3, 1e9)
    for contract in (nj.European, nj.CashOrNothing, nj.AssetOrNothing, nj.LogOption):
        option = contract(strike, maturity, rng.random(n) < 0.5)
        series, estimate = np.asarray(pricing.estimate(option, model, MARKET, nj.Series()))
        answered = ~np.isnan(series)
        size = np.maximum(strike, 4000) if contract in (nj.European, nj.AssetOrNothing) else 1
        error = np.abs(series - np.asarray(nj.price(option, model, MARKET)))
        assert answered.mean() > 0.4
        assert np.all((error <= 3 * estimate + 2e-14 * size)[answered])
        np.testing.assert_array_equal(diagnostics.series_error(option, model, MARKET), estimate)


@pytest.mark.parametrize("method", [nj.Series(), nj.Series(terms=25)])
@pytest.mark.slow
def test_series_derivatives_at_zero_beta_and_zero_k0(method):
    def price(inputs, method):
        alpha, beta, delta, strike = inputs
        return nj.price(
            nj.European(strike, 1.0), nj.NIG(alpha, beta, delta), nj.Market(1.0), method=method
        )

    inputs = jnp.array([9.0, 0.0, 0.5, np.exp(0.5 * (np.sqrt(80) - 9))])

    def gradient_and_hessian(method):
        gradient = jax.grad(partial(price, method=method))
        return jax.jit(jax.jacfwd(lambda x: (gradient(x),) * 2, has_aux=True))(inputs)

    actual, expected = (np.vstack(gradient_and_hessian(m)) for m in (method, None))
    np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-13)


def test_default_takes_the_series_only_where_it_is_accurate():
    inside = nj.European(np.linspace(4000, 9000, 60_000), 1.0)
    outside = nj.European(np.linspace(500, 6000, 60_000), 1.0)
    assert pricing._series_is_promising(inside, MODEL, MARKET)
    assert not pricing._series_is_promising(outside, MODEL, MARKET)
    for option in (inside, outside):
        expected = nj.price(option, MODEL, MARKET, method=nj.Contour())
        np.testing.assert_allclose(nj.price(option, MODEL, MARKET), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ((8.9932, -4.5176, 1.1528), (0.077, 0.208)),
        ((20.7408, -11.7308, 0.2483), (0.319, 1.504)),
        ((16.1975, -3.1804, 1.0867), (0.104, 0.131)),
        ((18.4815, -4.8412, 0.4685), (0.226, 0.341)),
    ],
)
def test_accessible_maturities_match_the_paper(parameters, expected):
    model, market = nj.NIG(*parameters), nj.Market([3500, 4500], 0.01)
    shortest, longest = diagnostics.accessible_maturities(4000, model, market)
    np.testing.assert_allclose(shortest, expected, atol=1e-3)
    assert np.isinf(longest).all()
    np.testing.assert_allclose(
        diagnostics.series_ratio(nj.European(4000, shortest), model, market), 1
    )


def test_accessible_maturities_can_end_or_be_empty():
    model, market = nj.NIG(5, -4.5, 0.2), nj.Market(100)
    shortest, longest = diagnostics.accessible_maturities([120, 80], model, market)
    ratio = diagnostics.series_ratio(nj.European(120, [shortest[0], longest[0]]), model, market)
    np.testing.assert_allclose(ratio, 1)
    assert np.isinf(shortest[1])


def test_truncation_table_matches_the_paper():
    market, epsilon = nj.Market(3800, 0.01), np.array([1e-5, 1e-10, 1e-15, 1e-20])
    option, digital = nj.European(4000, 1), nj.CashOrNothing(4000, 1)
    assert diagnostics.truncation_rank(option, SYMMETRIC, market, epsilon).tolist() == [
        5,
        11,
        15,
        21,
    ]
    for contract, printed in ((option, 0.0639064), (digital, 0.0000159766)):
        error = diagnostics.truncation_error(contract, SYMMETRIC, market, 1e-10)
        assert error == pytest.approx(printed, rel=1e-5)


def test_single_terms_follow_the_papers_formula():
    table = diagnostics.series_terms(
        nj.European(4000, 1), nj.NIG(10, 0, 2), nj.Market(3800, 0.01), 10
    )
    n1, n2 = np.indices((11, 11))
    k0 = np.log(0.95) + 0.01 + 2 * (np.sqrt(99) - 10)
    expected = k0**n1 / scipy.special.factorial(n1) * scipy.special.rgamma(1 + (n2 - n1) / 2)
    expected *= scipy.special.kv((n1 - n2 + 1) / 2, 20) * 0.1 ** ((n2 - n1 + 1) / 2)
    np.testing.assert_allclose(table, expected * 4e4 * np.exp(19.99) / np.sqrt(np.pi), rtol=1e-11)


def test_fft_agrees_with_the_series_on_the_papers_example():
    arguments = (
        nj.European(np.linspace(2000, 5000, 31), 1 / 12),
        nj.NIG(40, 0, 25),
        nj.Market(3000, 0.01),
    )
    series = nj.price(*arguments, method=nj.Series())
    np.testing.assert_allclose(nj.price(*arguments, method=nj.Series(terms=30)), series, atol=1e-4)
    np.testing.assert_allclose(nj.price(*arguments, method=nj.FFT()), series, atol=1e-6)
    np.testing.assert_allclose(nj.price(*arguments, method=nj.FFT(points=500)), series, atol=1e-2)


@pytest.mark.parametrize(
    ("method", "tolerance"), [(nj.Lewis(), 1e-9), (nj.CarrMadan(), 1e-9), (nj.FFT(), 1e-5)]
)
@pytest.mark.slow
def test_fourier_methods_are_right_or_refuse(reference, method, tolerance):
    cases = reference
    prices = jax.jit(partial(nj.price, method=method))(
        nj.European(cases.strike, cases.maturity, cases.is_call),
        nj.NIG(cases.alpha, cases.beta, cases.delta),
        nj.Market(cases.spot, cases.rate, cases.dividend),
    )
    error = np.abs(np.asarray(prices) - cases.european) / np.maximum(cases.spot, cases.strike)
    assert error[cases.family == "series"].notna().mean() > 0.8
    assert error.max() < tolerance


@pytest.mark.parametrize(
    ("method", "tolerance"), [(nj.Lewis(), 1e-8), (nj.FFT(), 1e-6), (nj.MonteCarlo(400_000), 0.05)]
)
@pytest.mark.slow
def test_comparison_methods_have_greeks(method, tolerance):
    option = nj.European(4100, 0.5)
    expected = nj.greeks(option, MODEL, MARKET)
    np.testing.assert_allclose(
        nj.greeks(option, MODEL, MARKET, method=method), expected, rtol=tolerance
    )


@pytest.mark.slow
def test_monte_carlo_intervals_cover_at_their_level():
    option = nj.European(4000, np.geomspace(0.01, 3, 40))
    exact = nj.price(option, MODEL, MARKET)
    intervals = [
        nj.confidence_interval(option, MODEL, MARKET, method=nj.MonteCarlo(5000, s))
        for s in range(6)
    ]
    assert np.mean([(low < exact) & (exact < high) for low, high in intervals]) > 0.8


def test_monte_carlo_has_no_silent_zero_derivative():
    def price(strike):
        return nj.price(nj.CashOrNothing(strike, 1), MODEL, MARKET, method=nj.MonteCarlo(100))

    with pytest.raises(ValueError, match="no derivative"):
        jax.grad(price)(4000.0)


@pytest.mark.parametrize(
    ("method", "contract"),
    [
        (nj.Lewis(), nj.LogOption(1, 1)),
        (nj.CarrMadan(), nj.CashOrNothing(1, 1)),
        (nj.FFT(), nj.Gap(1, 1, 1)),
        (nj.Series(), nj.Payoff(jnp.sqrt, 1)),
    ],
)
def test_uncovered_contract_is_an_error(method, contract):
    with pytest.raises(ValueError, match=f"does not cover {type(contract).__name__}"):
        nj.price(contract, MODEL, MARKET, method=method)


@pytest.mark.slow
def test_a_method_checks_its_greeks_as_it_does_its_price():
    model, market = nj.NIG(9, -4.5, 0.4), nj.Market(100, 0.03, 0.01)
    option = nj.European(100, [1.0, 1 / 365])
    with pytest.raises(ValueError, match=r"Greeks of 1 of 2 options, first at index 1.*points="):
        nj.greeks(option, model, market, nj.FFT())
    assert np.isfinite(nj.price(option, model, market, nj.FFT())).all()


def test_a_narrow_feature_of_a_payoff_is_refused_until_it_is_named():
    model, market = nj.NIG(9, -4.5, 0.4), nj.Market(100, 0.03, 0.01)

    def price(centre, width, named):
        def butterfly(s):
            return jnp.maximum(1 - jnp.abs(s - centre) / width, 0)

        points = [centre + width * named * side for side in (-1, 0, 1)]
        return nj.price(nj.Payoff(butterfly, 1.0, points), model, market)

    price = jax.jit(price)
    assert price(107.0, 0.02, 1.0) == pytest.approx(3.2207e-4, rel=1e-4)
    for centre in [107.0, *np.random.default_rng(0).uniform(60, 150, 30)]:
        assert np.isnan(price(centre, 1e-4 * centre, 500.0))
