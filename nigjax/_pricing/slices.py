"""Exact prices and derivatives of options whose law at maturity has been found.

Each function takes vectors of NumPy's arrays or of JAX's. NumPy's go through programs of fixed
lengths. A short vector takes a few that serve every fit, and a long one has each function whole.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Contract, European
from nigjax._core import inputs, placement
from nigjax._core.trees import namespace, total, with_slope
from nigjax._engines.base import Setting
from nigjax._engines.contour import Contour
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.each import long_loop_for_each
from nigjax._kernels.programs import Program, program
from nigjax._kernels.stepwise import in_chunks, in_offloaded_chunks, is_long
from nigjax._kernels.transfers import Indexed, expanded
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.marginal import Component
from nigjax._models.market import AnyMarket, Market
from nigjax._models.padding import padded
from nigjax._models.scaled import Scaled
from nigjax._pricing import black, evaluation
from nigjax._pricing.black_chunks import nearest_total_volatility, total_volatility
from nigjax._pricing.estimates import mixed_price
from nigjax._pricing.evaluation import Part
from nigjax._pricing.expansion import Greeks, in_settings
from nigjax._pricing.size_classes import call_padded
from nigjax._pricing.spots import flat_prices

_LAWS = "the fit's laws"
_FEW_PRICES = 2048
_Function = TypeVar("_Function", bound=Callable[..., Any])
Direction = tuple[Component, ...]
"""The rates at which the fields of a law's components move."""

PARAMETERS = {"d_alpha": "alpha", "d_beta": "beta", "d_delta": "delta"}


class FlatTerms(NamedTuple):
    """The law and the flat rates at each of some maturities."""

    law: FrozenMarginal
    market: Market
    maturity: Any

    @property
    def forward(self) -> Any:
        return forward_of(self.market, self.maturity)

    @property
    def parts(self) -> list[Part]:
        return evaluation.parts_of(self.law._law_at(self.maturity), self.market)


class AtTheMoney(NamedTuple):
    """The volatility at the forward, and its derivative in a factor on the log return."""

    volatility: Any
    slope: Any
    skew: Any = None  # the volatility's derivative in the log of the strike, where it is known


def take(tree: Any, index: Any) -> Any:
    """Index each vector in a pytree. Numbers stay as they are, and so does all for None."""
    return tree if index is None else jax.tree.map(lambda x: x[index] if np.ndim(x) else x, tree)


def by_option(by_maturity: Any, place: np.ndarray | None) -> Any:
    """Stand for `take`, in a form that lets a device expand the rows that options share."""
    return by_maturity if place is None else Indexed(by_maturity, place)


def _whole_if_long(function: _Function) -> _Function:
    """Compile a function of vectors whole for long ones, where NumPy's share would be slow.

    Any argument but the first may come from `by_option`.
    """
    whole = program(purpose="a long book")(function)

    @functools.wraps(function)
    def call(*columns: Any) -> Any:
        first = jax.tree.leaves(columns)[0]
        if namespace(first) is not np or not is_long(first.size):
            return function(*expanded(columns))
        return in_offloaded_chunks(whole, *columns)

    return call  # type: ignore[return-value]


def as_columns(tree: Any, like: Array) -> Any:
    """Give every leaf the shape and the type of a vector."""
    return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x, like.dtype), like.shape), tree)


@program(purpose=_LAWS)
def _flat(curve: Model | AnyMarket, maturity: Array) -> Any:
    """Evaluate a model or a market. Apart, each is compiled once whatever it is paired with."""
    curve = inputs.cast(curve, maturity.dtype)
    flat = FrozenMarginal.of(curve, maturity) if isinstance(curve, Model) else curve.at(maturity)
    return as_columns(flat, maturity)


@program(purpose=_LAWS)
def _flat_slopes(curve: Model | AnyMarket, maturity: Array) -> Any:
    return with_slope(lambda x: _flat(curve, x), maturity)[1]


def _on_curve(function: Program, curve: Any, maturity: Any) -> Any:
    return in_chunks(
        function, maturity, shared=[padded(curve) if namespace(maturity) is np else curve]
    )


def terms_at(model: Model, market: AnyMarket, maturity: Any) -> FlatTerms:
    """Find the law and the flat rates at each maturity."""
    return FlatTerms(
        _on_curve(_flat, model, maturity), _on_curve(_flat, market, maturity), maturity
    )


def terms_by_option(model: Model, market: AnyMarket, maturity: np.ndarray) -> FlatTerms:
    """Find `terms_at` where each option may have parameters or a spot of its own."""
    law, flat = (jax.device_get(call_padded(_flat, padded(x), maturity)) for x in (model, market))
    return FlatTerms(law, flat, maturity)


def forward_of(market: Market, maturity: Any) -> Any:
    """Return the forward, from vectors of flat rates."""
    return market.spot * namespace(maturity).exp((market.rate - market.dividend) * maturity)


def term_slopes_at(model: Model, market: AnyMarket, maturity: Any) -> FlatTerms:
    """Differentiate `terms_at` in the maturity."""
    law, rates = (_on_curve(_flat_slopes, x, maturity) for x in (model, market))
    return FlatTerms(law, rates, 1 + 0 * maturity)


@program(purpose=_LAWS)
def _scaled(law: FrozenMarginal, maturity: Array, factor: Array) -> tuple[Any, Any]:
    def scaled_by(factor: Array) -> FrozenMarginal:
        return FrozenMarginal.of(Scaled(law, factor), maturity)

    return as_columns(with_slope(scaled_by, factor), maturity)


def _with_direction(terms: FlatTerms, factor: Any) -> tuple[FlatTerms, Direction]:
    """Multiply each log return by a factor, and say how the law moves with that factor."""
    law, moved = in_chunks(_scaled, terms.law, terms.maturity, factor)
    return terms._replace(law=law), moved.components


@placement.on_cpu  # it is too little work for its bytes
@_whole_if_long
def _scaled_components(law: FrozenMarginal, maturity: Any, factor: Any) -> tuple[Component, ...]:
    if namespace(maturity) is np:  # a short vector, which compiles nothing more
        return in_chunks(_scaled, law, maturity, factor)[0].components
    own = FrozenMarginal.of(Scaled(law, factor), maturity)
    return as_columns(own.components, maturity)


def scaled(terms: FlatTerms, factor: Any) -> FlatTerms:
    """Multiply each log return by a factor."""
    components = _scaled_components(terms.law, terms.maturity, factor)
    return terms._replace(law=terms.law._with(components=components))


def scale_direction(terms: FlatTerms) -> Direction:
    """Say how the law moves with a factor on the log return, from 1."""
    return _with_direction(terms, namespace(terms.maturity).ones_like(terms.maturity))[1]


def parameter_direction(terms: FlatTerms, name: str) -> Direction:
    """Move one parameter alike in every component."""
    return (Component(0.0, 0.0, 0.0, 0.0, 0.0)._replace(**{name: 1.0}),) * len(terms.law.components)


def time_direction(terms: FlatTerms, slopes: FlatTerms) -> Direction:
    """Say how the law moves with the maturity, given `term_slopes_at`."""
    years = namespace(terms.maturity).where(terms.maturity > 0, terms.maturity, 1)
    pairs = zip(terms.law.components, slopes.law.components, strict=True)
    # A price sees only δ × maturity, so the maturity's own growth is put on δ.
    return tuple(moved._replace(delta=moved.delta + own.delta / years) for own, moved in pairs)


@program(purpose="the Greeks")
def _flat_greeks(contract: Contract, setting: Setting) -> Greeks:
    return in_settings(contract, [setting], Contour())[0]


def _by_component(contract: Contract, terms: FlatTerms) -> list[tuple[Part, Greeks]]:
    parts, count = terms.parts, terms.maturity.size
    if namespace(terms.maturity) is not np:
        settings = fusion_barrier([part.setting for part in parts])
        return list(
            zip(parts, fusion_barrier(in_settings(contract, settings, Contour())), strict=True)
        )
    if len(parts) * count > _FEW_PRICES:
        return [(part, in_chunks(_flat_greeks, contract, part.setting)) for part in parts]
    # A call costs more than a few options do, so all the components share one.
    joined = jax.tree.map(lambda *x: np.concatenate(x), *((contract, x.setting) for x in parts))
    found = np.reshape(in_chunks(_flat_greeks, *joined), (-1, len(parts), count))
    return [(part, Greeks(*found[:, index])) for index, part in enumerate(parts)]


def _field_slopes(part: Part, own: Greeks, spot: Any) -> Component:
    by_field = own.delta * spot, own.d_alpha, own.d_beta, own.d_delta
    return Component(own.price, *(part.weight * x for x in by_field))


@_whole_if_long
def law_slopes(contract: Contract, terms: FlatTerms) -> tuple[Component, ...]:
    """Differentiate each price in the fields of each component."""
    return tuple(_field_slopes(*x, terms.market.spot) for x in _by_component(contract, terms))


@_whole_if_long
def derivatives(
    contract: Contract, terms: FlatTerms, directions: Mapping[str, Direction]
) -> dict[str, Any]:
    """Return `price`, `delta`, `gamma`, and the price's derivative in each named direction."""
    pairs = _by_component(contract, terms)
    found = {
        "price": total(part.weight * own.price for part, own in pairs),
        "delta": total(part.weight * part.forward_ratio * own.delta for part, own in pairs),
        "gamma": total(part.weight * part.forward_ratio**2 * own.gamma for part, own in pairs),
    }
    slopes = [x for pair in pairs for x in _field_slopes(*pair, terms.market.spot)]
    for name, direction in directions.items():
        rates = (rate for component in direction for rate in component)
        found[name] = total(x * rate for x, rate in zip(slopes, rates, strict=True))
    return found


def rate_greeks(price: Any, delta: Any, spot: Any, maturity: Any) -> dict[str, Any]:
    """Return `rho` and `dividend_rho`. The rates act only on the forward and the discount."""
    return {"rho": maturity * (spot * delta - price), "dividend_rho": -maturity * spot * delta}


def forward_rates(market: Market, slopes: Market, maturity: Any) -> Market:
    """Return the rates at an instant, from the flat ones and their derivatives in maturity."""
    rate, dividend = market.rate + maturity * slopes.rate, market.dividend
    return market._with(rate=rate, dividend=dividend + maturity * slopes.dividend)


def theta(price: Any, delta: Any, by_law: Any, instant: Market) -> Any:
    """Return theta, from the derivative in the `time_direction` and from the `forward_rates`."""
    return instant.rate * price - (instant.rate - instant.dividend) * instant.spot * delta - by_law


@_whole_if_long
def prices(contract: Contract, terms: FlatTerms) -> Any:
    """Price each option."""
    if namespace(terms.maturity) is np:  # a short vector, which compiles nothing more
        return derivatives(contract, terms, {})["price"]
    return fusion_barrier(mixed_price(contract, fusion_barrier(terms.parts), Contour()).value)


@program(purpose="the ladder")
def _at_spots(multiples: Array, contract: Contract, terms: FlatTerms) -> list[Array]:
    parts = terms.parts
    each = long_loop_for_each(lambda x: flat_prices(multiples, contract, x.setting), parts)
    return list(total(part.weight * x for part, x in zip(parts, each, strict=True)))


def prices_at_spots(contract: Contract, terms: FlatTerms, multiples: np.ndarray) -> np.ndarray:
    """Price each option at each multiple of its spot, as (multiples, options)."""
    count = np.size(contract.maturity)
    if multiples.size * count <= _FEW_PRICES:  # which saves a compilation
        rows = np.tile(np.arange(count), multiples.size)
        contract, terms = take((contract, expanded(terms)), rows)
        market = terms.market._with(spot=terms.market.spot * np.repeat(multiples, count))
        return prices(contract, terms._replace(market=market)).reshape(-1, count)
    return np.stack(in_offloaded_chunks(_at_spots, contract, terms, shared=[multiples]))


def _at_the_forward(terms: FlatTerms) -> tuple[European, FlatTerms]:
    """Make a call on a forward of 1. Maturity 0, where no price depends on it, becomes a year."""
    xp = namespace(terms.maturity)
    maturity = xp.where(terms.maturity > 0, terms.maturity, 1)
    zero, one = xp.zeros_like(maturity), xp.ones_like(maturity)
    call = European._unchecked(strike=one, maturity=maturity, is_call=one > 0)
    market = Market._unchecked(spot=one, rate=zero, dividend=zero)
    return call, FlatTerms(terms.law, market, maturity)


def out_of_the_money(terms: FlatTerms, logs: Any) -> tuple[Any, Any]:
    """Price the options at these logs of strike / forward, on a forward of 1.

    Returns the prices, and volatility × √maturity.
    """
    xp, (call, terms) = namespace(logs), _at_the_forward(terms)
    price = prices(call._with(strike=xp.exp(logs), is_call=logs >= 0), terms)
    return price, nearest_total_volatility(black.distance_of(logs), price * xp.exp(-logs / 2))


def total_volatilities(terms: FlatTerms, logs: np.ndarray) -> np.ndarray:
    """Find volatility × √maturity at these logs of strike / forward."""
    return out_of_the_money(terms, logs)[1] if logs.size else logs


def implied_at_the_money(price: Any, slope: Any, maturity: Any, delta: Any = None) -> AtTheMoney:
    """Turn a call's price at a forward of 1, and its derivatives, into a volatility and its own."""
    xp, deviation = namespace(maturity), total_volatility(0 * maturity, price)
    root, vega = xp.sqrt(maturity), xp.exp(-(deviation**2) / 8) / math.sqrt(2 * math.pi)
    skew = None if delta is None else ((1 + price) / 2 - delta) / vega / root
    return AtTheMoney(deviation / root, slope / vega / root, skew)


@_whole_if_long
def at_the_money(terms: FlatTerms, factor: Any) -> AtTheMoney:
    """Find the volatility at the forward, with a factor on each log return."""
    call, terms = _at_the_forward(terms)
    terms, direction = _with_direction(terms, factor)
    found = derivatives(call, terms, {"scale": direction})
    return implied_at_the_money(found["price"], found["scale"], terms.maturity, found["delta"])


@_whole_if_long
def volatility_at_the_money(terms: FlatTerms, factor: Any) -> Any:
    """Find the volatility of `at_the_money` alone, in half the time."""
    call, terms = _at_the_forward(terms)
    price = prices(call, scaled(terms, factor))
    return total_volatility(0 * price, price) / namespace(price).sqrt(terms.maturity)
