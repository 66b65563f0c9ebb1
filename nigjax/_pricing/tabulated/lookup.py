"""Reads prices and their derivatives from tables. The result is NaN where a table cannot answer."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._contracts import AssetOrNothing, CashOrNothing, European, sign_of
from nigjax._core.trees import namespace, with_slope
from nigjax._kernels.elementary import exp, log_ratio, looked_up, looked_up_row
from nigjax._kernels.guards import nan_unless, trim_rounding
from nigjax._kernels.kernel import table_kernel
from nigjax._kernels.polynomial import horner, split_horner
from nigjax._models.market import Market
from nigjax._pricing.tabulated.cells import CELLS, Grid, Place, locate
from nigjax._pricing.tabulated.fitting import TERMS, Smiles

CONTRACTS = (European, CashOrNothing, AssetOrNothing)
_WING_TOLERANCE = 1e-9  # of the logarithm of a price from which a volatility is taken


class Carry(NamedTuple):
    """What the rates come to by a maturity."""

    log_growth: Any  # log(forward / spot)
    discount: Any
    prepaid: Any  # today's value of the asset then, over the spot

    @classmethod
    def of(cls, market: Market, maturity: Array) -> "Carry":
        interest, dividends = market.rate * maturity, market.dividend * maturity
        xp = namespace(interest)
        return cls(interest - dividends, xp.exp(-interest), xp.exp(-dividends))


class Tables(NamedTuple):
    """What the kernels look up."""

    rows: Array  # each maturity's `Grid` and `Carry`, side by side
    logs: Array
    slopes: Array | None = None

    @classmethod
    def of(cls, smiles: Smiles, carry: Carry | None = None) -> "Tables":
        """`carry` is by maturity, unless each option has its own."""
        columns = jnp.broadcast_arrays(*smiles.grid, *(carry or smiles.grid))
        return cls(jnp.stack(columns, axis=-1).ravel(), smiles.logs)


class Options(NamedTuple):
    """What the kernels take for each option."""

    contract: Any
    spot: Array
    table_index: Any  # of its maturity, or −1
    carry: Carry | None = None


class SpotGreeks(NamedTuple):
    price: Array
    delta: Array
    gamma: Array


def _cell(index: Array, place: Place) -> Array:
    return jnp.maximum(index, 0) * CELLS + place.cell


def of_options(by_maturity: Any, index: Array) -> Any:
    """Give each option its maturity's numbers."""
    return jax.tree.map(lambda x: looked_up(x, jnp.maximum(index, 0)), by_maturity)


def _price(tables: Tables, options: Options) -> Array:
    contract, spot, index, carry = options
    own = looked_up_row(tables.rows, jnp.maximum(index, 0), len(Grid._fields + Carry._fields))
    strike, carry = contract.strike, carry or Carry(*own[3:])
    k = log_ratio(strike, spot) - carry.log_growth
    place = locate(Grid(*own[:3]), k)
    row, sign = (
        looked_up_row(tables.logs, _cell(index, place), TERMS),
        sign_of(contract.is_call, spot.dtype),
    )
    cash, asset = carry.discount * strike, carry.prepaid * spot

    def from_coefficients(row: list[Array]) -> Array:
        """Price the option of the table's own side, and add what parity has for the other."""
        value = exp(split_horner(row, place.offset))
        if isinstance(contract, European):
            return cash * value + jnp.where(sign == place.side, 0, sign * (asset - cash))
        slope = place.per_k * horner([n * x for n, x in enumerate(row)][1:], place.offset)
        if isinstance(contract, CashOrNothing):
            whole, fall = carry.discount, carry.discount * value * (1 + slope)
        else:
            whole, fall = asset, cash * value * slope
        return jnp.where(sign == place.side, 0, whole) - sign * fall

    if tables.slopes is None:
        price = from_coefficients(row)
        price = trim_rounding(price, jnp.zeros_like(price), jnp.full_like(price, jnp.inf))
    else:
        moved = looked_up_row(tables.slopes, _cell(index, place), TERMS)
        price = jax.jvp(from_coefficients, (row,), (moved,))[1]
    is_valid = contract._valid() & (spot > 0) & (spot < jnp.inf)
    return nan_unless(is_valid & place.is_inside & (index >= 0), price)


@table_kernel(None, is_paired=True)
def price(tables: Tables, options: Options) -> Array:
    """Price each option; or, given `slopes`, differentiate its price in their direction."""
    return _price(tables, options)


@table_kernel(SpotGreeks, is_paired=True)
def spot_greeks(tables: Tables, options: Options) -> SpotGreeks:
    """Return each option's price, delta and gamma."""

    def with_delta(spot: Array) -> tuple[Array, Array]:
        return with_slope(lambda x: _price(tables, options._replace(spot=x)), spot)

    (value, delta), (_, gamma) = with_slope(with_delta, options.spot)
    return SpotGreeks(value, delta, gamma)


def derivatives(smiles: Smiles, carry: Carry | None, options: Options) -> dict[str, Array]:
    """Return `price`, `delta`, `gamma`, and the derivative in each direction that is tabulated."""
    tables = Tables.of(smiles, carry)
    slopes = {name: price(tables._replace(slopes=x), options) for name, x in smiles.slopes.items()}
    return spot_greeks(tables, options)._asdict() | slopes


def out_of_the_money(smiles: Smiles, index: Array, k: Array) -> Array:
    """Return the price in Black's units, where it has the relative accuracy for a volatility."""
    place = locate(of_options(smiles.grid, index), k)
    log = split_horner(looked_up_row(smiles.logs, _cell(index, place), TERMS), place.offset)
    own = exp(log + k / 2)
    value = own + jnp.where((place.side > 0) == (k >= 0), 0, 2 * place.side * jnp.sinh(k / 2))
    error = looked_up(smiles.error, _cell(index, place))
    error += 4 * jnp.finfo(k.dtype).eps
    tolerance = max(_WING_TOLERANCE, 100 * float(jnp.finfo(k.dtype).eps))
    is_accurate = error * own < tolerance * value * jnp.maximum(-log, 1)
    is_accurate &= value > float(jnp.finfo(k.dtype).tiny) ** 0.3
    return nan_unless(is_accurate & place.is_inside & (index >= 0), value)
