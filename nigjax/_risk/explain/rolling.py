"""A fit some time later, if nothing but time has changed."""

from typing import Any

import numpy as np

from nigjax._calibration.result import Result
from nigjax._models import aging, broken_line
from nigjax._models.marginal import Component
from nigjax._pricing import slices
from nigjax._pricing.slices import forward_of
from nigjax._quotes.carry.curve import market_curve
from nigjax._quotes.carry.dividends import NONE
from nigjax._valuation.state import Shock, Slices, UnderlyingMarket

_LEAST_TIME = 1e-9


def _rolled_clock(clock: np.ndarray, years: float) -> np.ndarray:
    """Return the clock from then on, with as many columns."""
    left = clock[:, clock[0] > years] - np.array([[years], [broken_line.on_host(clock, years)]])
    slope = np.divide(*np.diff(clock[::-1, -2:]).ravel())
    knots, values = np.pad(left, [(0, 0), (1, 0)])[:, : clock.shape[1] - 1]
    return broken_line.table_of(knots, values, slope, clock.shape[1])


def _at_trading_times(fit: Result, times: np.ndarray) -> Slices:
    """Find the laws that the fit gives to so much trading time."""
    model: Any = fit.model
    own, times = np.asarray(model.maturity), np.maximum(times, _LEAST_TIME)
    known = broken_line.on_host(model.clock, own)
    # Between expiries, the surface's path is a power of trading time; outside, it is proportional.
    inside = np.clip(times, known[0], known[-1])
    paced = np.exp(np.interp(np.log(inside), np.log(known), np.log(own))) * times / inside
    return Slices(slices.terms_at(model._with(clock=model.clock[[0, 0]]), fit.market, paced))


def _variance(laws: Slices) -> np.ndarray:
    return laws.at_the_money.volatility**2 * laws.terms.maturity


def _less_events(fit: Result, left: np.ndarray, events: np.ndarray) -> Slices:
    """Find the laws for the trading time that is `left`, once some events have passed.

    An event is a step in the clock, and `events` has the trading times before and after each. It
    takes its own variance off every maturity. Rolled down the term structure as ordinary time is,
    it would take that of the maturity's last weeks.
    """
    laws = _at_trading_times(fit, left)
    if not events.size:
        return laws
    spent = np.diff(_variance(_at_trading_times(fit, events.ravel())).reshape(2, -1), axis=0).sum()
    with_them = _variance(_at_trading_times(fit, left + np.diff(events, axis=0).sum()))
    wanted = np.sqrt(with_them * aging.share_left(with_them, spent) / laws.terms.maturity)
    factor = laws.factors_for(wanted - laws.at_the_money.volatility)
    return laws.moved(Shock(scale=np.nan_to_num(factor, nan=1.0)))


def _rolled_model(fit: Result, years: float, knots: np.ndarray) -> Any:
    """Give each date the law that the fit gives to as much trading time as is left until it."""
    model: Any = fit.model
    if (clock := getattr(model, "clock", None)) is None:
        return model
    rolled = _rolled_clock(clock, years)
    steps = broken_line.steps_of(clock)
    steps = steps[clock[0, steps] < years]
    events = clock[1][np.array([steps, steps + 1])]
    law, _, paced = _less_events(fit, broken_line.on_host(rolled, knots), events).terms
    fields = dict(zip(Component._fields, np.transpose(law.components, (1, 2, 0)), strict=True))
    fields["delta"] = fields["delta"] * (paced / knots)[:, None]
    return model._with(maturity=knots, **fields, clock=rolled)


def rolled(fit: Result, years: float) -> UnderlyingMarket:
    """Return the market then, with the spot held. Rates and dividends keep their dates."""
    own = np.array(fit._by_slice("maturity")[0])
    knots = own[aging.outlives(own, years)] - years
    # As many knots as the fit has, which then share its compiled code.
    knots = np.append(knots, knots.max(initial=0) + 1 + np.arange(own.size - knots.size))
    _, market, times = slices.terms_at(fit.model, fit.market, np.append(0, knots) + years)
    forward, discount = forward_of(market, times), np.exp(-market.rate * times)
    carries = knots, fit.spot * forward[1:] / forward[0], discount[1:] / discount[0]
    steps = fit._dividends.after(years) if fit._has_steps else NONE
    return UnderlyingMarket(
        _rolled_model(fit, years, knots),
        market_curve(fit.spot, fit._stated_spot, steps, *carries),
        fit._dividend_shares.after(years) if fit._takes_premiums else None,
    )
