"""Black-Scholes implied volatility."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import European
from nigjax._core import inputs, notices, placement
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._kernels.elementary import exp, log_ratio
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.market import AnyMarket
from nigjax._pricing import black, evaluation
from nigjax._pricing.size_classes import call_padded

_ROUNDING_UNITS = 8  # how far from its intrinsic value rounding alone can put a price


@program(purpose="the volatilities")
def _invert(price: Any, option: European, market: AnyMarket) -> tuple[Array, ...]:
    """The volatility, and the lower and upper bound on the price."""
    inputs.common_shape({"price": price, **option._fields(), **market._fields()})
    option, price, market = evaluation.to_one_type(option, price, market)
    maturity, flat = option.maturity, market.at(option.maturity)
    asset = flat.spot * exp(-flat.dividend * maturity)
    strike = option.strike * exp(-flat.rate * maturity)
    log_moneyness = log_ratio(option.strike, flat.spot) - (flat.rate - flat.dividend) * maturity
    is_call = jnp.asarray(option.is_call, bool)
    distance, lowest, unit, highest = black.units(strike, asset, 1.0, is_call, log_moneyness)

    info = np.finfo(price.dtype)
    slack = jnp.where(
        is_call == (log_moneyness >= 0), 0, _ROUNDING_UNITS * float(info.eps) * highest
    )
    valid = option._valid() & flat._valid() & (maturity > 0)
    valid &= (price >= lowest - slack) & (price < highest)
    distance, time_value = jnp.broadcast_arrays(distance, (price - lowest) / unit)
    ceiling = exp(-distance / 2) * (1 - float(info.eps))
    # Within the slack, the time value is the rounding of the intrinsic value, and tells nothing.
    has_time_value = price > lowest + slack
    inner = jnp.where(has_time_value, time_value, ceiling / 2)
    inner = jnp.clip(inner, float(info.tiny) * 1e3, ceiling)
    volatility = black.total_volatility(distance, inner) / jnp.sqrt(maturity)
    volatility = nan_unless(valid, jnp.where(has_time_value, volatility, 0))
    return volatility, *(jnp.broadcast_to(x, volatility.shape) for x in (lowest, highest))


def _is_positive(x: Any) -> Any:
    return x > 0


def _has_time_value(volatility: Any, intrinsic: Any) -> Any:
    return (volatility > 0) | (intrinsic == 0)


def _warn_of_lost_time_value(volatility: Array, intrinsic: Array) -> None:
    if inputs.is_cleared_on_device(_has_time_value, volatility, intrinsic):
        return
    if not (holds := _has_time_value(*map(placement.on_host, (volatility, intrinsic)))).all():
        notices.warn(
            f"the price{inputs.first_failure(holds)[1]} is its intrinsic value to within rounding "
            f"({np.sum(~holds):,} in all), so it tells no volatility and gives 0. Invert the "
            "option that is out of the money, or use nj.volatility"
        )


@public
def implied_volatility(
    price: Numeric, option: European, market: AnyMarket, *, errors: str = "raise"
) -> Array:
    """Find the Black-Scholes volatility at which an option has a given price.

    A price that is the discounted intrinsic value, to within rounding, gives 0. Deep in the money,
    a whole range of volatilities rounds to that price, so an eager call also warns. The option that
    is out of the money keeps its digits.

    price: in the strike's currency. It broadcasts with the other two.
    option: a `European`.
    market: a `Market` or a `MarketCurve`.
    errors: with "raise", a price outside the no-arbitrage bounds, or a maturity of 0, raises
        `ValueError`. With "nan", and when traced, it gives NaN in that element alone.

    Returns the yearly volatility, as a decimal.

    >>> round(float(nj.implied_volatility(7.965567455406, nj.European(100, 1), nj.Market(100))), 9)
    0.2
    """
    if not isinstance(option, European):
        raise ValueError(f"implied volatility is for nj.European, not {type(option).__name__}")
    if errors not in ("raise", "nan"):
        raise ValueError(f"errors = {errors!r}: errors must be raise or nan")
    evaluation.check_values(contract=option, market=market)
    price = inputs.as_numbers("price", price)
    volatility, lowest, highest = call_padded(_invert, price, option, market)
    is_known = inputs.is_concrete(volatility)
    # This rules out both NaN and 0, with one read from a device.
    if errors == "nan" or (is_known and placement.holds_everywhere(_is_positive, volatility)):
        return volatility
    if is_known and not placement.has_nan(volatility):
        _warn_of_lost_time_value(volatility, lowest)
        return volatility
    # Every fault gives NaN, so only now is there a need to look for it.
    inputs.check([inputs.positive("maturity")], option._fields())
    inputs.check([inputs.finite("price")], {"price": price})
    if is_known:
        price, lowest, highest = jax.device_get((price, lowest, highest))
        solved = ~np.isnan(jax.device_get(volatility))
        index, place = inputs.first_failure(solved)
        given, low, high = (
            np.broadcast_to(x, solved.shape)[index].item() for x in (price, lowest, highest)
        )
        raise ValueError(
            f"price = {given!r}{place}: price must lie within the no-arbitrage bounds "
            f"[{low:.10g}, {high:.10g}). Check the option's type, the spot and the rates, or "
            'pass errors="nan"'
        )
    return volatility
