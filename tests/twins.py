"""Synthetic fits that differ from a given one in stated ways, and need no calibration."""

import dataclasses
import datetime as dt

import numpy as np

import nigjax as nj

_IN_CURRENCY = ("strike", "bid", "ask", "price", "model_price", "width")
_NIG = ("alpha", "beta", "delta")
_HOLIDAYS = ["2025-01-20", "2025-02-17", "2025-04-18"]


def with_slices(fit, change, **fields):
    slices = tuple(one._replace(**change(one)) for one in fit.slices)
    return dataclasses.replace(fit, slices=slices, **fields)


def renamed(fit, name, scale=1.0, exchange=None):
    """Another underlying, at a multiple of the price."""
    quotes = fit._quotes.assign(**{x: scale * fit._quotes.columns[x] for x in _IN_CURRENCY})
    fields = {"underlying": name, "spot": scale * fit.spot, "_quotes": quotes}
    fields["_clock"] = fit._clock | {"exchange": exchange}
    return with_slices(fit, lambda one: {"forward": scale * one.forward}, **fields)


def with_carry(fit, spot=5000.0, rate=0.04, dividend=0.01):
    def carry(one):
        forward = spot * np.exp((rate - dividend) * one.maturity)
        return {"forward": forward, "discount": np.exp(-rate * one.maturity)}

    return with_slices(fit, carry, spot=spot, _stated_spot=None)


def days_later(fit, days):
    """Each tenor keeps its law and its rates."""

    def moved(date):
        return str(dt.date.fromisoformat(date) + dt.timedelta(days))

    return with_slices(fit, lambda x: {"expiry": moved(x.expiry)}, quote_date=moved(fit.quote_date))


def following_the_spot(fit, stickiness, count, noise=0.005, seed=0):
    """A surface on `count` sessions, whose volatility at each forward moves by the stickiness."""
    # The shortest expiries' skews are so steep that a few days would use their volatility up.
    fit = dataclasses.replace(fit, slices=tuple(x for x in fit.slices if x.maturity > 0.07))
    fit = dataclasses.replace(fit, _quotes=fit._quotes[fit._quotes.maturity > 0.07])
    random, fits = np.random.default_rng(seed), [with_carry(renamed(fit, "AAA", exchange="US"))]
    years = np.array([one.maturity for one in fit.slices])

    def volatility(own, factor=1.0, strike=1.0):
        alpha, beta, delta = (np.array([getattr(x, n) for x in own.slices]) for n in _NIG)
        model = nj.NIG(alpha / factor, beta / factor, delta * factor)
        return np.asarray(nj.volatility(strike + 0 * years, years, model, nj.Market(1.0)))

    def scaled(own, factor):
        by_years = dict(zip(years, factor, strict=True))
        powers = dict(zip(_NIG, (-1, -1, 1), strict=True))
        return with_slices(
            own, lambda x: {n: getattr(x, n) * by_years[x.maturity] ** p for n, p in powers.items()}
        )

    while len(fits) < count:
        last, move, factor = fits[-1], 0.007 * random.normal(), np.ones_like(years)
        move -= 0.2 * np.log(last.spot / 5000)
        now, (low, high) = volatility(last), (volatility(last, strike=x) for x in (0.9999, 1.0001))
        wanted = (now + stickiness * (high - low) / 2e-4 * move) * (1 + noise * random.normal())
        for _ in range(5):
            factor = factor * wanted / volatility(last, factor)
        date = np.busday_offset(last.quote_date, 1, holidays=_HOLIDAYS)
        moved = with_carry(scaled(last, factor), last.spot * np.exp(move))
        fits.append(days_later(moved, int((date - np.datetime64(last.quote_date)).astype(int))))
    return fits
