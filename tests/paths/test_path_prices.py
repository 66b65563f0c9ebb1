"""Path contracts against published values, brute force, QuantLib and their own identities."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import scipy.stats
from oracles import reference_contract

import nigjax as nj

MODEL, MARKET = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)
SURFACE = nj.Surface([0.1, 0.5, 2], [26, 14, 7.5], [-14, -8, -4], [0.45, 0.32, 0.25])
FIRST = nj.Elements(resolution=1, tolerance=1e-4)  # which compiles no finer mesh
STRIKES, SIDES = np.array([85.0, 100, 112]), np.array([[True], [False]])


def price(contract, model=MODEL, market=MARKET):
    return np.asarray(nj.price(contract, model, market, FIRST))


def european(strike, maturity, is_call, model=MODEL, market=MARKET):
    return np.asarray(nj.price(nj.European(strike, maturity, is_call), model, market))


def test_the_reference_cases():
    for row in pd.read_csv(Path(__file__).parents[1] / "reference" / "paths.csv").itertuples():
        contract = reference_contract(row)
        model = SURFACE if row.model == "surface" else nj.NIG(row.alpha, row.beta, row.delta)
        found = nj.price(contract, model, nj.Market(row.spot, row.rate, row.dividend))
        assert float(found) == pytest.approx(row.price, abs=3e-6), row


# From fourier-option-pricer 0.23 and Kirkby's fypy, at 12, 52 and 252 dates.
PEERS = [
    (lambda n: nj.Barrier(100, 1, n, 80), 8.983106036, 8.972040564, 8.967052484),
    (lambda n: nj.Barrier(100, 1, n, 80, is_call=False), 2.139931117, 1.953950870, 1.881487528),
    (lambda n: nj.Barrier(100, 1, n, upper=120), 2.277861597, 2.034750893, 1.936613733),
    (lambda n: nj.Bermudan(100, 1, n, False), 6.45742974, 6.48338741, 6.48958100),
    (
        lambda n: nj.Asian(100, 1, min(n, 250), include_spot=True),
        4.92141019,
        4.97814842,
        4.99263861,
    ),
    (lambda n: nj.Lookback(1, n, is_call=False), 10.68501158, 11.78543298, 12.22241278),
    (lambda n: nj.Lookback(1, n, 100), 13.58193646, 14.68235786, 15.11933766),
]


def test_the_peers_values_and_the_published_ones():
    for make, *expected in PEERS:
        found = [nj.price(make(dates), MODEL, MARKET) for dates in (12, 52, 252)]
        np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)
    assert float(nj.price(nj.American(100, 1, False), MODEL, MARKET)) == pytest.approx(
        6.49119, abs=1e-5
    )
    # Chen, Feng and Lin (2011); Fusai and Meucci (2008).
    assert price(nj.Lookback(1, 8, is_call=False)) == pytest.approx(10.18611401, abs=1e-7)
    asian = nj.Asian([90, 100, 110], 1, 12, include_spot=True)
    found = nj.price(asian, nj.NIG(6.1882, -3.8941, 0.1622), nj.Market(100, 0.0367))
    np.testing.assert_allclose(found, [12.62243, 5.06060, 1.01355], atol=1e-5, rtol=0)


def after_one_date(value, low=1.0, high=2000.0, time=0.3):
    """Today's value of `value(price)` at `time` between two prices, by scipy's density."""
    drift = 0.03 * time + 0.5 * time * (np.sqrt(15**2 - 4**2) - np.sqrt(15**2 - 5**2))
    edges = np.linspace(*np.log([low / 100, high / 100]), 60_001)
    x = (edges[1:] + edges[:-1]) / 2
    density = scipy.stats.norminvgauss.pdf(x - drift, **MODEL.to_scipy(time))
    return np.exp(-0.05 * time) * np.sum(density * value(100 * np.exp(x)) * np.diff(edges))


@pytest.mark.parametrize("is_call", [True, False])
def test_given_dates_rebates_and_histories_against_brute_force(is_call):
    sign, close = 1 if is_call else -1, {"abs": 2e-6}

    def rest(spot, strike=102.0):
        return european(strike, 0.7, is_call, market=nj.Market(spot, 0.05, 0.02))

    alive, survival = (after_one_date(f, 88, 115) for f in (rest, np.ones_like))
    out, knocked_in = price(nj.Barrier(102, 1, [0.3], 88, 115, is_call, [False, True], rebate=3))
    assert out == pytest.approx(alive + 3 * (np.exp(-0.015) - survival), **close)
    assert knocked_in == pytest.approx(
        european(102, 1, is_call) - alive + 3 * np.exp(-0.035) * survival, **close
    )
    best = after_one_date(lambda s: np.maximum(rest(s), sign * (s - 102)))
    assert price(nj.Bermudan(102, 1, [0.3], is_call)) == pytest.approx(best, **close)

    def averaged(s):  # of three past fixings at 97, today's, s and the last
        strike = 6 * 99 - 3 * 97 - 100 - s
        owed = np.maximum(-strike, 0) * np.exp(-0.035) * is_call
        return (rest(s, np.maximum(strike, 1e-9)) + owed) / 6

    asian = nj.Asian(99, 1, [0.3, 1], is_call, include_spot=True, fixings=3, average=97)
    assert price(asian) == pytest.approx(after_one_date(averaged), **close)
    early = nj.Asian(99, 1, [0.3], is_call, geometric=True, fixings=1, average=94)
    paid = after_one_date(lambda s: np.maximum(sign * (np.sqrt(94 * s) - 99), 0))
    assert price(early) == pytest.approx(np.exp(-0.035) * paid, **close)

    def looked_back(s):
        extreme = sign * np.maximum(sign * s, sign * (100 + 6 * sign))
        return sign * (extreme - 101) * np.exp(-0.035) + rest(s, extreme)

    fixed = nj.Lookback(1, [0.3, 1], 101, is_call, extreme=100 + 6 * sign)
    assert price(fixed) == pytest.approx(after_one_date(looked_back), **close)
    floating = after_one_date(lambda s: rest(s, -sign * np.maximum(-sign * s, -sign * 100)))
    assert price(nj.Lookback(1, [0.3], is_call=is_call)) == pytest.approx(floating, **close)


@pytest.mark.parametrize("is_call", [True, False])
def test_the_gaussian_limit_is_quantlibs(is_call):
    model, market = nj.NIG(1e5, -0.5, 1e5 * 0.25**2), nj.Market(100, 0.05, 0.04)
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))
        for x in (0.05, 0.04)
    )
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        dividend,
        rate,
        ql.BlackVolTermStructureHandle(volatility),
    )
    for strike in STRIKES:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        american = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
        american.setPricingEngine(
            ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
        )
        found = price(nj.American(strike, 1, is_call), model, market)
        assert found == pytest.approx(american.NPV(), abs=2e-5)
    asian = ql.ContinuousAveragingAsianOption(
        ql.Average.Geometric, payoff, ql.EuropeanExercise(today + 365)
    )
    asian.setPricingEngine(ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process))
    found = price(nj.Asian(strike, 1, "continuous", is_call, geometric=True), model, market)
    assert found == pytest.approx(asian.NPV(), abs=1e-6)


def test_a_continuous_average_is_the_limit_of_its_dates():
    # Half a year is past, which weighs as much as 500 of 1,000 dates a year.
    limit, coarse, fine = (
        price(nj.Asian(100, 1, dates, fixings=past, average=104))
        for dates, past in [("continuous", 0.5), (500, 250), (1000, 500)]
    )
    assert limit == pytest.approx(2 * fine - coarse, abs=2e-6)


def seeded_case(seed):
    random = np.random.default_rng(seed)
    left, right, volatility = (
        random.uniform(3, 30),
        random.uniform(8, 60),
        random.uniform(0.12, 0.5),
    )
    alpha = (left + right) / 2
    model = nj.NIG(alpha, left - alpha, volatility**2 * (left * right) ** 1.5 / alpha**2)
    rates = random.uniform(-0.01, 0.07, (2, 3))
    market = (
        nj.MarketCurve(100, [0.2, 0.7, 1.5], *rates) if seed % 2 else nj.Market(100, *rates[:, 0])
    )
    return (
        SURFACE if seed % 3 == 0 else model,
        market,
        random.uniform(0.1, 2),
        int(random.integers(2, 30)),
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_identities(seed):
    *setting, maturity, dates = seeded_case(seed)
    plain, close = european(STRIKES, maturity, SIDES, *setting), {"atol": 1e-5, "rtol": 0}

    def of(kind, *terms, **options):
        return price(kind(STRIKES, maturity, *terms, is_call=SIDES, **options), *setting)

    out, knocked_in = (of(nj.Barrier, dates, 83, 125, knock_in=flag) for flag in (False, True))
    np.testing.assert_allclose(out + knocked_in, plain, atol=1e-9, rtol=0)
    assert (out >= 0).all()
    assert (out <= of(nj.Barrier, dates, 83) + 1e-6).all()
    np.testing.assert_allclose(of(nj.Barrier, dates), plain, atol=1e-9, rtol=0)
    np.testing.assert_allclose(of(nj.Barrier, 1, 80)[0], plain[0], **close)
    for once in (of(nj.Bermudan, 1), of(nj.Asian, 1), of(nj.Asian, 1, geometric=True)):
        np.testing.assert_allclose(once, plain, **close)
    once = price(nj.Lookback(maturity, 1, is_call=SIDES), *setting)
    np.testing.assert_allclose(once, plain[:, 1:2], **close)

    rising = [plain, of(nj.Bermudan, dates), of(nj.Bermudan, 2 * dates), of(nj.American)]
    assert np.diff(rising, axis=0).min() > -1e-6
    assert (rising[-1] >= np.where(SIDES, 1, -1) * (100 - STRIKES) - 1e-12).all()
    call, put = of(nj.Asian, dates) - of(nj.Asian, dates, geometric=True)
    assert call.min() > -1e-6
    assert put.max() < 1e-6
    given = np.linspace(0, maturity, dates + 1)[1:]
    np.testing.assert_allclose(of(nj.Bermudan, given), rising[1], atol=1e-9, rtol=0)


def test_contracts_that_are_decided():
    beyond = nj.Market([[70.0], [80], [130]], 0.05, 0.02)
    out, knocked_in = price(nj.Barrier(90, 1, 12, 80, 120, True, [False, True], 2), market=beyond).T
    assert out.tolist() == [2, 2, 2]
    np.testing.assert_allclose(knocked_in, european(90, 1, True, market=beyond)[:, 0], rtol=1e-9)
    certain = price(nj.Asian(40, 1, 1, [True, False], fixings=1, average=90))
    np.testing.assert_allclose(certain, [np.exp(-0.05) * (5 + 50 * np.exp(0.03)), 0], atol=1e-12)
    assert price(nj.American([150, 1e4], [[1e-4], [1]], False)).tolist() == [[50, 9900]] * 2
    expired = [
        (nj.Barrier(90, 0, 5, 80), 10),
        (nj.Barrier(90, 0, 5, 80, knock_in=True, rebate=1), 1),
        (nj.American(90, 0), 10),
        (nj.Asian(90, 0, 1, fixings=3, average=96), 7),
        (nj.Lookback(0, 3, 90, extreme=104), 14),
    ]
    assert [price(contract) for contract, _ in expired] == [paid for _, paid in expired]


def test_a_step_with_no_randomness():
    still = nj.Surface([0.5, 1], [15, 15], [-5, -5], [0.5, 0.25])
    market = nj.Market(100, 0.03, 0.03)
    whole = price(nj.Barrier(100, 1, 40, 85, 120), still, market)
    assert whole == pytest.approx(
        np.exp(-0.015) * price(nj.Barrier(100, 0.5, 20, 85, 120), still, market), abs=1e-5
    )
    paths = nj.distribution.sample_paths(still, jax.random.key(0), 5, [0.5, 1])
    np.testing.assert_allclose(paths[:, 0], paths[:, 1], atol=1e-12)


@pytest.mark.slow
def test_the_resolution_rises_until_the_error_is_small_and_else_it_refuses():
    model, option = nj.NIG(58, -55, 0.0096), nj.Lookback(0.02, 100, [100.1, 100.5])
    first, second = (nj.Elements(resolution, tolerance=1) for resolution in (1, 2))
    rough, fine = (nj.price(option, model, MARKET, method) for method in (first, second))
    estimate = np.max(nj.diagnostics.path_error(option, model, MARKET, first))
    assert 0.1 < estimate / np.abs(rough - fine).max() < 10
    refined = nj.price(option, model, MARKET, nj.Elements(tolerance=float(estimate) / 100))
    np.testing.assert_allclose(refined, fine, atol=estimate / 10, rtol=0)
    with pytest.raises(ValueError, match=r"cannot price .* two meshes disagree"):
        nj.price(option, model, MARKET, nj.Elements(1, float(estimate) / 200))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nj.Barrier(100, 1, [0.5, 0.2]), "must rise"),
        (lambda: nj.Barrier(100, 1, [0.5, 0.5]), "must rise"),
        (lambda: nj.Bermudan(100, [2, 1], [0.5, 1.5]), "at index 1 .* must not pass maturity"),
        (lambda: nj.Asian(100, 1, [0, 1]), "after today"),
        (lambda: nj.Asian(100, 1, [np.nan]), "after today"),
        (lambda: nj.Asian(100, 1, 10**9), "at most 4000"),
        (lambda: nj.Asian(100, 1, np.linspace(0.1, 1, 4001)), "1 to 4000 times"),
        (lambda: nj.Asian(100, 1, [[0.5, 1]]), "one list"),
        (lambda: nj.Asian(100, 1, 0), "at least 1"),
        (lambda: nj.Asian(100, 1, 0.5), "whole number"),
        (lambda: nj.Asian(100, 1, True), "whole number"),
        (lambda: nj.Asian(100, 1, 12, fixings=3), "go together"),
        (lambda: nj.Barrier(100, 1, "continuous"), "whole number"),
        (lambda: nj.Barrier(100, 1, 12, 120, 80), "must be above lower"),
        (lambda: nj.Lookback(1, 12, extreme=-1), "must be positive"),
        (lambda: nj.Elements(4), "at most 3"),
        (lambda: nj.price(nj.American(1, 1), MODEL, MARKET, nj.Contour()), "does not cover"),
        (lambda: nj.price(nj.American(1, 1), MODEL, MARKET, nj.MonteCarlo()), "does not cover"),
        (lambda: nj.price(nj.European(1, 1), MODEL, MARKET, nj.Elements()), "does not cover"),
        (lambda: nj.greeks(nj.Asian(1, 1, 2), MODEL, MARKET, nj.MonteCarlo()), "no derivatives"),
        (
            lambda: price(nj.Asian(1, 1, 2), nj.Surface([1, 2], [9, 9], [0, 0], [1, 0.2])),
            "calendar arbitrage.*structure surface",
        ),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
