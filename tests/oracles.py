"""Independent values, from mpmath, scipy and brute force."""

import dataclasses
import math

import mpmath as mp
import numpy as np
import QuantLib as ql
import scipy.special
from scipy.optimize import brentq

import nigjax as nj


def density_integral(payoff, breakpoints, maturity, model, market):
    """The discounted integral of payoff(S) against the NIG density."""
    with mp.workdps(20):
        alpha, beta, delta = (mp.mpf(x) for x in (model.alpha, model.beta, model.delta))
        scale, gamma = delta * maturity, mp.sqrt(alpha**2 - beta**2)
        drift = (market.rate - market.dividend) * maturity
        start = mp.log(market.spot) + drift + scale * (mp.sqrt(alpha**2 - (beta + 1) ** 2) - gamma)

        def integrand(s):
            x = scale * mp.sinh(s)
            paid = payoff(mp.exp(start + x))
            if not paid:
                return paid
            z = alpha * scale * mp.cosh(s)
            bessel = scipy.special.k1e(float(z)) * mp.exp(-z)
            return paid * alpha * scale / mp.pi * mp.exp(gamma * scale + beta * x) * bessel

        reach = mp.asinh(60 / (scale * min(alpha + beta, (alpha - beta) / 3)) + 4)
        edges = [mp.asinh((mp.log(b) - start) / scale) for b in breakpoints]
        edges = sorted([*edges, *mp.linspace(-reach, reach, 9)])
        integral = mp.quad(integrand, edges, method="gauss-legendre", maxdegree=4)
        return float(mp.exp(-market.rate * maturity) * integral)


def mixture_tail(x, alpha, beta, scale, sign, panels=60):
    """P(sign × X > sign × x), from the normal mixture over the inverse Gaussian time."""
    gamma = mp.sqrt(alpha**2 - beta**2)
    shape = gamma * scale

    def integrand(v):
        time = scale / gamma * mp.exp(v)
        weight = mp.sqrt(shape / (2 * mp.pi)) * mp.exp(-v / 2 - shape * (mp.cosh(v) - 1))
        return weight * mp.ncdf(sign * (beta * time - x) / mp.sqrt(time))

    reach = mp.acosh(1 + (120 + abs(x - scale * beta / gamma) * alpha * (shape < 100)) / shape)
    return mp.quad(
        integrand, mp.linspace(-reach, reach, panels + 1), method="gauss-legendre", maxdegree=3
    )


def mixture_european(spot, strike, maturity, alpha, beta, delta, is_call):
    """A European with no rates, as a difference of two tails at 40 digits."""
    with mp.workdps(40):
        alpha, beta, scale = mp.mpf(alpha), mp.mpf(beta), mp.mpf(delta) * maturity
        shift = scale * (mp.sqrt(alpha**2 - beta**2) - mp.sqrt(alpha**2 - (beta + 1) ** 2))
        x, sign = mp.log(mp.mpf(strike) / spot) + shift, 1 if is_call else -1
        asset, cash = (mixture_tail(x, alpha, beta + tilt, scale, sign) for tilt in (1, 0))
        return float(sign * (spot * asset - strike * cash))


def black(forward, strike, total_volatility, is_call):
    with mp.workdps(60):
        sign, s = 1 if is_call else -1, mp.mpf(total_volatility)
        d = mp.log(mp.mpf(forward) / strike) / s + s / 2
        return float(sign * (forward * mp.ncdf(sign * d) - strike * mp.ncdf(sign * (d - s))))


def worst_calendar_spread(model, maturities=200, strikes=250):
    """Over the forward, from a fiftieth of a surface's first expiry to three times its last."""
    maturity = np.geomspace(model.maturity[0] / 50, 3 * model.maturity[-1], maturities)[:, None]
    strike = np.exp(np.linspace(-4, 1.5, strikes))
    prices = nj.price(nj.European(strike, maturity, strike > 1), model, nj.Market(1))
    return np.diff(prices, axis=0).min()


def scaled(mixture, maturity, factor):
    """The mixture of `factor` times the log return, from its definition."""
    alpha, beta, delta = (np.asarray(getattr(mixture, n)) for n in ("alpha", "beta", "delta"))

    def log_moment(power):
        return (
            delta
            * maturity
            * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + power) ** 2))
        )

    ratio = np.exp(factor * (np.log(mixture.forward_ratio) - log_moment(1)) + log_moment(factor))
    ratio /= np.sum(mixture.weight * ratio)
    return nj.Mixture(mixture.weight, ratio, alpha / factor, beta / factor, delta * factor)


def escrowed_american(fit, paid, strike, years, is_call, spot, grid=(1000, 800)):
    """QuantLib's premium at the fit's volatility, on top of the fit's European price.

    `paid` is (years, cash) at the fit's spot. The smile, forward and dividends move with the spot.
    """
    market, days = dataclasses.replace(fit.market, spot=spot), 3650  # the life, stretched
    paid = [(t / years, cash * spot / fit.spot) for t, cash in paid if t <= years]
    forward, interest = float(market.forward(years)), -math.log(market.discount(years))

    def miss(growth):
        return (spot - sum(x * math.exp(-growth * t) for t, x in paid)) * math.exp(growth) - forward

    deviation = float(nj.volatility(strike, years, fit.model, market)) * math.sqrt(years)
    today, clock = ql.Date(1, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x / 10, clock))
        for x in (interest - brentq(miss, -1, 1, xtol=1e-15), interest)
    )
    smile = ql.BlackConstantVol(today, ql.NullCalendar(), deviation / math.sqrt(10), clock)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(smile)
    )
    engines = ql.QdFpAmericanEngine(process), ql.AnalyticEuropeanEngine(process)
    if paid:
        dates = [today + min(round(days * t), days - 1) for t, _ in paid]
        kind, cash = ql.FdBlackScholesVanillaEngine, ql.DividendVector(dates, [x for _, x in paid])
        scheme = 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), kind.Escrowed
        engines = [kind(process, cash, *grid, *scheme)] * 2
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    rights = ql.AmericanExercise(today, today + days), ql.EuropeanExercise(today + days)
    options = [ql.VanillaOption(payoff, right) for right in rights]
    for option, engine in zip(options, engines, strict=True):
        option.setPricingEngine(engine)
    european = float(nj.price(nj.European(strike, years, is_call), fit.model, market))
    held = european + options[0].NPV() - options[1].NPV()
    return max(held, spot - strike if is_call else strike - spot)


def quantlib_prices(structures, spot, dates, strikes, are_calls):
    """Of Europeans, on the term structures of `Fit.to_quantlib`."""
    ql.Settings.instance().evaluationDate = structures.volatility.referenceDate()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *map(ql.YieldTermStructureHandle, (structures.dividend, structures.rate)),
        ql.BlackVolTermStructureHandle(structures.volatility),
    )
    engine, prices = ql.AnalyticEuropeanEngine(process), []
    for date, strike, is_call in zip(dates, strikes, are_calls, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(ql.Date(date, "%Y-%m-%d")))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def reference_contract(row):
    """That of a row of reference/paths.csv."""
    terms, is_call = (row.strike, row.maturity, row.dates), bool(row.is_call)
    return {
        "barrier": nj.Barrier(*terms, row.lower, row.upper, is_call),
        "bermudan": nj.Bermudan(*terms, is_call),
        "asian": nj.Asian(*terms, is_call, include_spot=bool(row.include_spot)),
    }[row.contract]
