"""Prices and slopes of options whose law has been found, on NumPy's arrays.

A short book is put together from a few kernels, which serve every fit and compile soon. For a long
one, the same functions are each compiled whole.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Contract, European
from nigjax._core import inputs
from nigjax._core.trees import chunks, namespace, total, with_slope
from nigjax._engines.base import Setting
from nigjax._engines.contour import Contour
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.programs import Program, program
from nigjax._kernels.stepwise import in_batches
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.marginal import Component
from nigjax._models.market import AnyMarket, Market
from nigjax._models.padding import padded
from nigjax._models.scaled import Scaled
from nigjax._pricing import evaluation, expansion
from nigjax._pricing.estimates import flat_price
from nigjax._pricing.evaluation import Part
from nigjax._pricing.expansion import Expansion, Greeks
from nigjax._pricing.spots import flat_prices
from nigjax._quotes.volatility import black_vega, total_volatility

_SHORT, _LONG = 1024, 8192  # every call has one of these lengths
_LONGEST_SHORT_BOOK = 16_384
_LAWS = "the fit's laws"


class FlatTerms(NamedTuple):
    """The flat parameters at each of some maturities."""

    law: FrozenMarginal
    market: Market
    maturity: Any

    @property
    def parts(self) -> list[Part]:
        return evaluation.parts_of(self.law._law_at(self.maturity), self.market)


def _length(columns: Any) -> int:
    return _SHORT if len(jax.tree.leaves(columns)[-1]) <= _LONGEST_SHORT_BOOK else _LONG


def _in_chunks(function: Program, *columns: Any, shared: Any = ()) -> Any:
    return in_batches(function, _length(columns), *columns, shared=shared)


def _whole_if_long(purpose: str, shared: int = 0) -> Callable[[Any], Callable[..., Any]]:
    """For a function of columns, after `shared` other arguments."""

    def decorate(function: Any) -> Callable[..., Any]:
        whole = program(purpose=purpose)(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            if _length(arguments) == _SHORT:
                return function(*arguments)
            return _in_chunks(whole, *arguments[shared:], shared=arguments[:shared])

        return call

    return decorate


def _columns(tree: Any, like: Array) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x, like.dtype), like.shape), tree)


@program(purpose=_LAWS)
def _terms(model: Model, market: AnyMarket, maturity: Array) -> FlatTerms:
    model, market = inputs.cast((model, market), maturity.dtype)
    return _columns(
        FlatTerms(FrozenMarginal.of(model, maturity), market.at(maturity), maturity), maturity
    )


def terms_at(model: Model, market: AnyMarket, maturity: np.ndarray) -> FlatTerms:
    return _in_chunks(_terms, maturity, shared=[padded(model), padded(market)])


@program(purpose=_LAWS)
def _term_slopes(model: Model, market: AnyMarket, maturity: Array) -> FlatTerms:
    return with_slope(lambda x: _terms(model, market, x), maturity)[1]


def term_slopes_at(model: Model, market: AnyMarket, maturity: np.ndarray) -> FlatTerms:
    """The derivatives of `terms_at` in the maturity."""
    return _in_chunks(_term_slopes, maturity, shared=[padded(model), padded(market)])


@program(purpose=_LAWS)
def _scaled(
    law: FrozenMarginal, maturity: Array, factor: Array
) -> tuple[FrozenMarginal, FrozenMarginal]:
    return _columns(
        with_slope(lambda x: FrozenMarginal.of(Scaled(law, x), maturity), factor), maturity
    )


def scaled(law: FrozenMarginal, maturity: Any, factor: Any) -> FrozenMarginal:
    """With a factor on each log return."""
    if namespace(factor) is np:  # the slopes come with the program that a short book already has
        return _in_chunks(_scaled, law, maturity, factor)[0]
    return FrozenMarginal.of(Scaled(law, factor), maturity)


@program(purpose="the Greeks")
def _flat_greeks(contract: Contract, setting: Setting) -> Greeks:
    return expansion.in_settings(contract, [setting], Contour())[0]


def _expansion(contract: Contract, terms: FlatTerms) -> Expansion:
    parts = terms.parts
    return Expansion(parts, [_in_chunks(_flat_greeks, contract, x.setting) for x in parts])


def _scale_slope(near: Expansion, terms: FlatTerms, moved: FrozenMarginal) -> Array:
    still = jax.tree.map(lambda x: 0 * x, terms.market)._with(spot=terms.market.spot)
    return near.slope(FlatTerms(moved, still, terms.maturity).parts)


@_whole_if_long("the Greeks")
def slopes(contract: Contract, terms: FlatTerms) -> tuple[Array, ...]:
    """Price, delta, gamma, the slope in the log return's scale, and rho."""
    near, one = _expansion(contract, terms), namespace(terms.maturity).ones_like(terms.maturity)
    _, moved = _in_chunks(_scaled, terms.law, terms.maturity, one)
    found = near.greeks(0 * one)
    return *found[:3], _scale_slope(near, terms, moved), found.rho


@_whole_if_long("the Greeks")
def all_greeks(contract: Contract, terms: FlatTerms, moved: FlatTerms) -> Greeks:
    """`moved` has the slopes of the terms in the maturity."""
    near, market = _expansion(contract, terms), moved.market._with(spot=terms.market.spot)
    return near.greeks(near.slope(FlatTerms(moved.law, market, terms.maturity).parts))


@_whole_if_long("the prices")
def prices(contract: Contract, terms: FlatTerms) -> Array:
    if namespace(terms.maturity) is np:  # a short book compiles nothing more
        return _expansion(contract, terms).greeks(0 * terms.maturity).price
    return total(weight * flat_price(contract, setting) for weight, _, setting in terms.parts)


def _at_the_forward(law: FrozenMarginal, maturity: Array) -> tuple[European, FlatTerms]:
    """A call on a forward of 1. Maturity 0, where no price depends on it, becomes a year."""
    xp = namespace(maturity)
    maturity, zero, one = xp.where(maturity > 0, maturity, 1), 0 * maturity, xp.ones_like(maturity)
    call = European._unchecked(strike=one, maturity=maturity, is_call=one > 0)
    return call, FlatTerms(law, Market._unchecked(spot=one, rate=zero, dividend=zero), maturity)


@_whole_if_long("the Greeks")
def at_the_money(law: FrozenMarginal, maturity: Array, factor: Array) -> tuple[Array, Array]:
    """The volatility at the forward, and its slope in the factor that scales the log return."""
    call, terms = _at_the_forward(law, maturity)
    law, moved = _in_chunks(_scaled, law, terms.maturity, factor)
    near, zero = _expansion(call, terms := terms._replace(law=law)), 0 * maturity
    deviation = total_volatility(zero, near.greeks(zero).price)
    slope = _scale_slope(near, terms, moved) / black_vega(zero, deviation)
    root = namespace(maturity).sqrt(terms.maturity)
    return deviation / root, slope / root


@_whole_if_long("the ladder")
def volatility_at_the_money(law: FrozenMarginal, maturity: Array, factor: Array) -> Array:
    """The first of `at_the_money`, in half the time."""
    call, terms = _at_the_forward(law, maturity)
    (price,) = prices_at(np.ones(1), call, terms, factor)
    return total_volatility(0 * maturity, price) / namespace(maturity).sqrt(terms.maturity)


@program(purpose="the ladder")
def _at_spots(spots: Array, contract: Contract, setting: Setting) -> list[Array]:
    return list(flat_prices(spots, contract, setting))


@_whole_if_long("the ladder", shared=1)
def prices_at(spots: Array, contract: Contract, terms: FlatTerms, factor: Array) -> list[Array]:
    """At each multiple of the spot, with a factor on each option's log return."""
    parts = terms._replace(law=scaled(terms.law, terms.maturity, factor)).parts
    return total(
        [weight * x for x in _in_chunks(_at_spots, contract, setting, shared=[spots])]
        for weight, _, setting in parts
    )


@_whole_if_long("the hedge")
def law_slopes(contract: Contract, terms: FlatTerms, size: Array) -> tuple[Component, ...]:
    """Of each position, in the fields of each component."""
    return tuple(
        Component(
            size * flat.price,
            *(size * part.weight * x for x in (flat.delta * terms.market.spot, *flat[-3:])),
        )
        for part, flat in zip(*_expansion(contract, terms), strict=True)
    )


@program(purpose="the hedge", has_many_loops=True)
def _through_the_law(model: Model, slopes: tuple[Component, ...], maturity: Array) -> Model:
    def components(model: Model) -> tuple[Component, ...]:
        return _columns(FrozenMarginal.of(model, maturity).components, maturity)

    with forced(Form.QUICK):  # it has many short loops, which would not repay tuning
        return jax.vjp(components, model)[1](slopes)[0]


def model_slopes(model: Model, slopes: tuple[Component, ...], maturity: np.ndarray) -> Model:
    """Slopes in the law at each maturity, as one gradient in the model."""
    length, running = _length(maturity), []
    room = -maturity.size % length  # repeated slopes would be counted again
    slopes = jax.tree.map(lambda x: np.pad(x, (0, room)), slopes)
    for own, years in zip(chunks(slopes, length), chunks(maturity, length), strict=True):
        running.append(_through_the_law(model, own, years))
    return total(jax.device_get(running))
