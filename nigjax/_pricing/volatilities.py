"""A model's volatilities: Black's, Dupire's, and the Greeks that a screen shows beside Black's."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from nigjax._contracts import European, sign_of
from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._kernels.elementary import log_ratio
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket, Market
from nigjax._pricing import black, evaluation, wings
from nigjax._pricing.size_classes import call_padded
from nigjax._pricing.tabulated import lookup
from nigjax._pricing.tabulated import verbs as tabulated
from nigjax._pricing.tabulated.model import Tabulated

# Rounding in d log(price) / d log(maturity); and, of the forward, a loss that fits put up with.
_NEGLIGIBLE = 1e-9
_TOO_EXTREME = "the option's price is at a limit of floating point. Check the units of the inputs"
_ARBITRAGE = (
    "the option loses value with maturity there, which is a calendar arbitrage. Calibrate with "
    "the structure surface or mixture, and check model.is_arbitrage_free"
)


@public
class BlackGreeks(NamedTuple):
    """Black and Scholes's Greeks at the model's volatility, which they hold fixed.

    volatility: per year, as a decimal.
    delta, gamma: the first and second derivative in the spot.
    vega: per unit of volatility; divide by 100 for a point.
    theta: minus the derivative in the maturity, per year.
    """

    volatility: Array
    delta: Array
    gamma: Array
    vega: Array
    theta: Array


class _Place(NamedTuple):
    """An option in the widest float, since a far wing needs every digit."""

    option: European
    model: Model
    flat: Market
    log_moneyness: Array  # in the shape of the results
    is_valid: Array
    dtype: Any  # of the results
    table_index: Any  # on a `Tabulated`

    @classmethod
    def of(cls, option: European, model: Model, market: AnyMarket) -> "_Place":
        shape = evaluation.shape_of(option, model, market)
        dtype = evaluation.float_type(option, model._without_tables(), market)
        index = tabulated.index_of(model, option.maturity) if isinstance(model, Tabulated) else None
        option, model, market = inputs.cast((option, model, market), jnp.result_type(float))
        flat = market.at(option.maturity)
        k = log_ratio(option.strike, flat.spot) - (flat.rate - flat.dividend) * option.maturity
        is_valid = option._valid() & flat._valid() & (option.maturity > 0)
        return cls(option, model, flat, jnp.broadcast_to(k, shape), is_valid, dtype, index)

    def total_volatility(self) -> Array:
        k, model = self.log_moneyness, self.model
        if isinstance(model, Tabulated):
            value = lookup.out_of_the_money(model._smiles, self.table_index, k)
            return black.total_volatility(black.distance_of(k), value) + 0 * value
        return wings.total_volatility(wings.wing(self.model, k, self.option.maturity), k)

    def result(self, values: Array) -> Array:
        return nan_unless(self.is_valid, values).astype(self.dtype)


def _blockwise(function: Callable[..., Any]) -> Callable[..., Any]:
    in_blocks = functools.wraps(function)(functools.partial(evaluation.blockwise, function))
    return program(purpose="the volatilities")(in_blocks)


@_blockwise
def compiled_volatility(option: European, model: Model, market: AnyMarket) -> Array:
    place = _Place.of(option, model, market)
    return place.result(place.total_volatility() / jnp.sqrt(place.option.maturity))


@_blockwise
def _local_volatility(option: European, model: Model, market: AnyMarket) -> Array:
    place = _Place.of(option, model, market)
    k, maturity = place.log_moneyness, place.option.maturity
    log_value, growth = jax.jvp(
        lambda maturity: wings.wing(place.model, k, maturity).log_value, (maturity,), (maturity,)
    )
    # K² ∂²C/∂K² is the strike times the density of the log price.
    ratio = jnp.exp(log_value - k / 2 - wings.log_density(place.model, k, maturity))
    is_still = (growth < _NEGLIGIBLE) & (growth * jnp.exp(log_value + k / 2) > -_NEGLIGIBLE)
    variance = jnp.where(is_still, 1, 2 * growth / maturity * ratio)
    return place.result(jnp.where(is_still, 0, jnp.sqrt(variance)))


@_blockwise
def _black_greeks(option: European, model: Model, market: AnyMarket) -> BlackGreeks:
    place = _Place.of(option, model, market)
    total, flat, maturity = place.total_volatility(), place.flat, place.option.maturity
    sign, kept = sign_of(option.is_call, total.dtype), jnp.exp(-flat.dividend * maturity)
    d1 = total / 2 - place.log_moneyness / total
    delta = sign * kept * ndtr(sign * d1)
    owed = sign * place.option.strike * jnp.exp(-flat.rate * maturity) * ndtr(sign * (d1 - total))
    density = kept * jnp.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)
    decay = flat.spot * density * total / (2 * maturity)
    greeks = BlackGreeks(
        volatility=total / jnp.sqrt(maturity),
        delta=delta,
        gamma=density / (flat.spot * total),
        vega=flat.spot * density * jnp.sqrt(maturity),
        theta=flat.dividend * flat.spot * delta - flat.rate * owed - decay,
    )
    return jax.tree.map(place.result, greeks)


def _run(
    function: Callable[..., Any], option: European, model: Model, market: AnyMarket, fault: str
) -> Any:
    option = evaluation.admit(option, model, market)  # type: ignore[assignment]
    inputs.check([inputs.positive("maturity")], option._fields())
    results = call_padded(function, option, model, market)
    if isinstance(model, Tabulated):
        exact = functools.partial(call_padded, function)
        results = tabulated.with_exact_rest(results, exact, option, model, market)
    first = jax.tree.leaves(results)[0]
    if inputs.is_concrete(first) and placement.has_nan(first):
        is_found = ~np.isnan(jax.device_get(first))
        raise ValueError(f"no volatility for {evaluation.describe(option, is_found)}: {fault}")
    return results


@public
def volatility(strike: Numeric, maturity: Numeric, model: Model, market: AnyMarket) -> Array:
    """Find the Black-Scholes volatility that gives the model's price.

    It comes from the out-of-the-money option, and so keeps its digits at any strike.

    strike: in the underlying's currency.
    maturity: in years from today.
    model, market: as in `nj.price`.

    Returns an array of decimals, per year.

    >>> round(float(nj.volatility(30, 0.02, nj.NIG(60, -30, 2), nj.Market(100))), 3)
    0.984
    """
    return _run(compiled_volatility, European(strike, maturity), model, market, _TOO_EXTREME)


@public
def local_volatility(strike: Numeric, maturity: Numeric, model: Model, market: AnyMarket) -> Array:
    """Find Dupire's volatility, at which a diffusion gives the model's European prices.

    Its square is 2 (∂c/∂τ) / (x² ∂²c/∂x²), where c is a call on a forward of 1 and x is strike /
    forward. On an expiry of a surface it is that of the interval before. Calendar arbitrage raises
    `ValueError` (NaN when traced).

    strike: in the underlying's currency.
    maturity: in years from today.
    model, market: as in `nj.price`.

    Returns an array of decimals, per year.

    >>> round(float(nj.local_volatility(90, 1, nj.NIG(10, -4, 0.4), nj.Market(100))), 4)
    0.227
    """
    model = model._without_tables()
    return _run(_local_volatility, European(strike, maturity), model, market, _ARBITRAGE)


@public
def black_greeks(option: European, model: Model, market: AnyMarket) -> BlackGreeks:
    """Find the model's volatility for each option, and Black and Scholes's Greeks at it.

    They are what a broker's screen shows. `nj.greeks` gives the model's own, in which the smile
    moves with the spot. Units are as there: theta per year, and vega per unit of volatility.

    option: a `European`.
    model, market: as in `nj.price`.

    Returns `BlackGreeks`.

    >>> screen = nj.black_greeks(nj.European(100, 1), nj.NIG(10, -4, 0.4), nj.Market(100))
    >>> round(float(screen.volatility), 4), round(float(screen.delta), 4)
    (0.2135, 0.5425)
    """
    if not isinstance(option, European):
        raise ValueError(
            f"Black's Greeks are for nj.European, not {type(option).__name__}: use nj.greeks and "
            "nj.vega"
        )
    return _run(_black_greeks, option, model, market, _TOO_EXTREME)
