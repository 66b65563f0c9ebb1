"""A fit as QuantLib's term structures.

QuantLib counts whole days, and a fit counts hours too. So each date gets the forward, the discount
factor and the total variance that the fit has for an option that expires on it.
"""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from nigjax._core import placement
from nigjax._core.trees import chunks
from nigjax._models.padding import padded
from nigjax._pricing import slices
from nigjax._pricing.volatilities import volatility
from nigjax._tables.dates import Stamp

_STRIKES, _REACH = 401, 8.0  # besides the quoted ones; and in deviations of the last expiry
_BLOCK = 16_384  # volatilities that are found together
_LEAST_YEARS = 1e-8


class TermStructures(NamedTuple):
    """QuantLib's `BlackVarianceSurface`, and its `DiscountCurve`s of the rate and of the yield."""

    volatility: Any
    rate: Any
    dividend: Any


def _strikes(fit: Any) -> np.ndarray:
    """Choose strikes that are densest at the money, where the first expiry's smile is narrow."""
    years = np.array(fit._by_slice("maturity")[0])[[0, -1]]
    terms = slices.terms_at(fit.model, fit.market, years)
    narrowest, widest = np.sort(slices.total_volatilities(terms, 0 * years))
    reach = _REACH * min(widest, 1) + abs(np.log(terms.forward[1] / fit.spot))
    logs = narrowest * np.sinh(np.arcsinh(reach / narrowest) * np.linspace(-1, 1, _STRIKES))
    return np.union1d(fit.spot * np.exp(logs), [] if fit._quotes is None else fit._quotes.strike)


@placement.on_cpu
def term_structures(fit: Any) -> TermStructures:
    try:
        import QuantLib as ql
    except ImportError as error:
        raise ImportError('to_quantlib needs QuantLib: pip install "nigjax[quantlib]"') from error

    last, timeline = fit.slices[-1].maturity, fit._timeline
    days = np.arange(1, int(365 * last) + 6)
    if timeline is None:
        today, years = ql.Settings.instance().evaluationDate, days / 365
    else:
        date = timeline.now.date
        today = ql.Date(date.day, date.month, date.year)
        years = np.array([timeline.years(Stamp(date + dt.timedelta(x))) for x in days.tolist()])
        years = np.maximum(years, _LEAST_YEARS)

    dates, clock = [today + x for x in days.tolist()], ql.Actual365Fixed()
    market = slices.terms_at(fit.model, fit.market, years).market
    curves = [
        ql.DiscountCurve([today, *dates], [1.0, *np.exp(-x * years).tolist()], clock)
        for x in (market.rate, market.dividend)
    ]

    strikes, model, curve = _strikes(fit), padded(fit.model), padded(fit.market)
    grid = [x.ravel() for x in np.broadcast_arrays(strikes[:, None], years)]
    parts = [
        volatility(strike, maturity, model, curve) for strike, maturity in chunks(grid, _BLOCK)
    ]
    found = np.concatenate(parts)[: grid[0].size].reshape(strikes.size, -1)
    matrix = ql.Matrix((found * np.sqrt(365 * years / days)).tolist())
    flat = ql.BlackVarianceSurface.ConstantExtrapolation
    axes = ql.NullCalendar(), dates, strikes.tolist()
    surface = ql.BlackVarianceSurface(today, *axes, matrix, clock, flat, flat)
    for structure in (surface, *curves):
        structure.enableExtrapolation()
    return TermStructures(surface, *curves)
