"""Prices and Greeks on a `Tabulated`, and the exact results for what its tables lack."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from nigjax._contracts import Contract, European
from nigjax._core import inputs, placement
from nigjax._core.trees import with_slope
from nigjax._engines.base import Method
from nigjax._kernels.guards import nan_unless, without_derivative
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket, Market
from nigjax._pricing import evaluation, slices
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.size_classes import call_padded
from nigjax._pricing.tabulated import directory, lookup
from nigjax._pricing.tabulated.fitting import Smiles
from nigjax._pricing.tabulated.lookup import Carry, Options, Tables
from nigjax._pricing.tabulated.model import Tabulated, smiles_of

_ONLY_THETA = (
    "a Tabulated has one derivative in the maturity, which is that of the price. For any other, "
    "use the model itself, as table.model"
)


def serves(contract: Contract, model: Model, method: Method | None = None) -> bool:
    """Say whether the model has tables for this contract, and no other method is asked for."""
    return isinstance(model, Tabulated) and type(contract) in lookup.CONTRACTS and method is None


def index_of(table: Tabulated, maturity: Any) -> Array:
    """Find each maturity's table to within rounding in its own float type, or else give −1."""
    is_narrow = inputs.float_type(table.maturities) == np.float32
    dtype = inputs.float_type(table.maturities if is_narrow else maturity)
    maturity = without_derivative(jnp.asarray(maturity, dtype), _ONLY_THETA)
    slots, known = map(jnp.asarray, jax.lax.stop_gradient((table._directory, table.maturities)))
    return directory.find(slots, known, maturity)


class _Call(NamedTuple):
    """A call's arguments, in the float type of its results."""

    smiles: Smiles
    carry: Carry | None
    options: Options
    market: AnyMarket
    years: Array  # at which the market's rates are taken: the table's, or else each option's

    @classmethod
    def of(cls, contract: Any, table: Tabulated, market: AnyMarket, *slopes: str) -> "_Call":
        evaluation.shape_of(contract, market)  # which names the fields that do not fit
        smiles, index = table._smiles, index_of(table, contract.maturity)
        if slopes and not smiles.slopes:  # a traced model's are built only if they are needed
            smiles = smiles_of(table.model, table.maturities, True)
        smiles = smiles._replace(slopes={name: smiles.slopes[name] for name in slopes})
        dtype = evaluation.float_type(contract, table.model, market)
        contract, market, smiles, knots = inputs.cast(
            (contract, market, smiles, jax.lax.stop_gradient(table.maturities)), dtype
        )
        is_own = isinstance(market, Market) and bool(market.rate.ndim or market.dividend.ndim)
        years = contract.maturity if is_own else knots
        flat = market._with(spot=jnp.ones((), dtype)).at(years)
        carry = Carry.of(flat, nan_unless(flat._valid(), years))
        options = Options(contract, market.spot, index, carry if is_own else None)
        return cls(smiles, None if is_own else carry, options, market, years)

    def price(self, slopes: Array | None = None) -> Array:
        tables = Tables.of(self.smiles, self.carry)._replace(slopes=slopes)
        return lookup.price(tables, self.options)

    def forward_rates(self) -> Market:
        unit = self.market._with(spot=jnp.ones((), self.years.dtype))
        rates = slices.forward_rates(*with_slope(unit.at, self.years), self.years)
        if self.carry:
            rates = jax.tree.map(lambda x: jnp.broadcast_to(x, self.years.shape), rates)
            rates = lookup.of_options(rates, self.options.table_index)
        return rates._with(spot=self.market.spot)


@program(purpose="the Greeks")
def greeks(contract: Any, table: Tabulated, market: AnyMarket) -> Greeks:
    """Look up each option's price and Greeks."""
    call = _Call.of(contract, table, market, "time", *slices.PARAMETERS)
    found = lookup.derivatives(call.smiles, call.carry, call.options)
    value, delta, own = found["price"], found["delta"], call.options
    theta = slices.theta(value, delta, found.pop("time"), call.forward_rates())
    rates = slices.rate_greeks(value, delta, own.spot, own.contract.maturity)
    return Greeks(**found, theta=theta, **rates)


@jax.custom_jvp
def _price(contract: Any, table: Tabulated, market: AnyMarket) -> Array:
    return _Call.of(contract, table, market).price()


def _price_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Take the derivative in the maturity from theta, since a table holds its maturity fixed."""
    (contract, *others), (moved, *_) = primals, tangents
    layout: Any
    leaves, layout = jax.tree.flatten(primals)
    steps = jax.tree.leaves(tangents, lambda x: isinstance(x, SymbolicZero))
    # The contract's leaves come first, and its maturity is the second of them.
    moving = [i for i, x in enumerate(steps) if i != 1 and not isinstance(x, SymbolicZero)]

    def at_one_maturity(*values: Array) -> Array:
        changes = dict(zip(moving, values, strict=True))
        return _price.fun(*layout.unflatten([changes.get(i, x) for i, x in enumerate(leaves)]))

    value, step = jax.jvp(at_one_maturity, [leaves[i] for i in moving], [steps[i] for i in moving])
    if not isinstance(moved.maturity, SymbolicZero):
        step -= greeks(contract, *others).theta * moved.maturity.astype(step.dtype)
    return value, step


_price.defjvp(_price_jvp, symbolic_zeros=True)


@program()
def price(contract: Any, table: Tabulated, market: AnyMarket) -> Array:
    """Look up each option's price."""
    return _price(contract, table, market)


@program(purpose="vega")
def vega(contract: Any, table: Tabulated, market: AnyMarket) -> Array:
    """Look up each option's vega."""
    call = _Call.of(contract, table, market, "scale")
    smiles, one = call.smiles, jnp.ones((), call.years.dtype)
    index = jnp.arange(smiles.grid.centre.size, dtype=np.int32)
    option = European._unchecked(strike=one, maturity=one, is_call=one > 0)
    at_the_forward = Options(option, one, index, Carry(0 * one, one, one))
    found = lookup.derivatives(smiles, None, at_the_forward)
    years = jax.lax.stop_gradient(jnp.asarray(table.maturities, one.dtype))
    slope = slices.implied_at_the_money(found["price"], found["scale"], years).slope
    return call.price(smiles.slopes["scale"]) / lookup.of_options(slope, call.options.table_index)


def with_exact_rest(
    results: Any, exact: Callable[..., Any], contract: Contract, table: Any, market: AnyMarket
) -> Any:
    """Replace the NaN in concrete results by what `exact` gives on the table's own model."""
    first = jax.tree.leaves(results)[0]
    if not (inputs.is_concrete(first) and placement.has_nan(first)):
        return results
    is_missing = np.isnan(placement.on_host(first))

    def missing(x: Any) -> Any:
        return np.broadcast_to(placement.on_host(x), first.shape)[is_missing] if np.ndim(x) else x

    def filled(whole: Any, part: Any) -> Any:
        copy = np.array(placement.on_host(whole))
        copy[is_missing] = placement.on_host(part)
        if isinstance(whole, np.ndarray):
            return copy
        return jax.device_put(copy, None if placement.is_on_host(whole) else whole.sharding)

    rest = exact(contract._map_options(missing), table.model, market._map_options(missing))
    with placement.uploading():
        return jax.tree.map(filled, results, rest)


def run(function: Callable[..., Any], exact: Callable[..., Any], *values: Any) -> Any:
    """Call one of this module's programs on a contract, a table and a market."""
    return with_exact_rest(call_padded(function, *values), exact, *values)
