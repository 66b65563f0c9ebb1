"""American prices and Greeks, from the European ones and from differences of the premium."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from nigjax._contracts import American
from nigjax._core.trees import namespace, stop_gradient
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.slices import FlatTerms
from nigjax._valuation.premiums.options import Held

# Gamma jumps where exercise begins, so it is taken over a move: so many deviations, or at most 1%.
_SPOT_STEP, _LONGEST_SPOT_STEP = 0.15, 0.01


class Premiums(Protocol):
    """What `Americans` and their `PremiumTables` both answer."""

    @property
    def has_premium(self) -> Any: ...

    def held(self, spot_factors: Any) -> Held: ...

    def slopes(self, names: Sequence[str]) -> Any: ...


class Rows(NamedTuple):
    """The terms of each option that the formulas here need."""

    sign: Any
    strike: Any
    spot: Any
    forward: Any
    discount: Any
    maturity: Any

    @classmethod
    def of(cls, option: American, terms: FlatTerms) -> "Rows":
        xp, (_, market, maturity) = namespace(option.strike), terms
        sign = xp.where(option.is_call, 1, -1).astype(maturity.dtype)
        discount = xp.exp(-market.rate * maturity)
        return cls(sign, option.strike, market.spot, terms.forward, discount, maturity)


class AmericanGreeks(NamedTuple):
    greeks: Greeks
    model_factor: Any  # by which the premium changes the derivatives in the model
    is_exercised: Any


def _prices(rows: Rows, held: Held, european: Any, spot_factors: Any) -> Any:
    xp, gain = namespace(rows.strike), rows.sign * (spot_factors * rows.spot - rows.strike)
    if_held = xp.where(held.is_by_time_value, gain + held.time_value, european + held.premium)
    return xp.maximum(if_held, xp.where(rows.maturity > 0, xp.maximum(gain, european), european))


def prices_at(rows: Rows, premiums: Premiums, european: Any, spot_factors: Any) -> Any:
    """Price the options at multiples of the spot, given the Europeans as (multiples, options)."""
    return _prices(rows, premiums.held(spot_factors[:, None]), european, spot_factors[:, None])


def _black_vega(rows: Rows, deviation: Any) -> Any:
    """Return the derivative of Black's price in the log of the volatility."""
    xp = namespace(deviation)
    d1 = xp.log(rows.forward / rows.strike) / deviation + deviation / 2
    return rows.discount * rows.forward * deviation * xp.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)


def greeks(rows: Rows, premiums: Premiums, european: Greeks, is_whole: bool) -> AmericanGreeks:
    """Find the Greeks. Unless `is_whole`, theta and the dividend's rho stay the European's."""
    xp, sign, spot = namespace(rows.strike), rows.sign, rows.spot
    one = xp.ones((1, 1), spot.dtype)
    now = premiums.held(one)
    deviation = now.deviation[0]
    step = stop_gradient(xp.minimum(_SPOT_STEP * deviation, _LONGEST_SPOT_STEP))
    factors = xp.exp(xp.stack([-step, step]))
    moved = premiums.held(factors)

    def exercised(held: Held, factor: Any) -> tuple[Any, Any]:
        """Return the premium where exercise is allowed today too, and whether it is taken."""
        is_in_the_money = sign * (factor * spot - rows.strike) > 0
        is_taken = premiums.has_premium & is_in_the_money & (held.time_value < 0)
        return held.premium - xp.where(is_taken, held.time_value, 0), is_taken

    ((middle,), (is_exercised,)), ((low, high), ends) = exercised(now, 1), exercised(moved, factors)
    by_log, bend = (high - low) / (2 * step), (high + low - 2 * middle) / step**2
    gamma = xp.maximum(european.gamma + (bend - by_log) / spot**2, 0)
    gamma = xp.where(ends[0] & ends[1], 0, gamma)

    names = ("volatility", "rate", *(("maturity", "dividend") if is_whole else ()))
    slopes = dict(zip(names, premiums.slopes(names), strict=True))
    least = 1e-9 * spot * deviation / xp.sqrt(xp.where(rows.maturity > 0, rows.maturity, 1))
    own_share = slopes["volatility"] / xp.maximum(_black_vega(rows, deviation), least)
    factor = xp.where(is_exercised, 0, xp.maximum(1 + own_share, 0))

    def unless_exercised(held: Any, otherwise: Any = 0) -> Any:
        return xp.where(is_exercised, otherwise, held)

    found = Greeks(
        price=unless_exercised(
            _prices(rows, now, european.price, 1)[0], sign * (spot - rows.strike)
        ),
        delta=unless_exercised(european.delta + by_log / spot, sign),
        gamma=gamma,
        theta=unless_exercised(european.theta - slopes.get("maturity", 0)),
        rho=unless_exercised(european.rho + slopes["rate"]),
        dividend_rho=unless_exercised(european.dividend_rho + slopes.get("dividend", 0)),
        d_alpha=factor * european.d_alpha + 0.0,
        d_beta=factor * european.d_beta + 0.0,
        d_delta=factor * european.d_delta + 0.0,
    )
    return AmericanGreeks(found, factor, is_exercised)
