"""Exact prices and derivatives of options whose law at maturity has been found.

Each function takes vectors of NumPy's arrays or of JAX's. NumPy's go through a few programs of
fixed lengths, each for one NIG law, which then serve every model and every book.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Contract, European
from nigjax._core import inputs
from nigjax._core.trees import namespace, total, with_slope
from nigjax._engines.base import Setting
from nigjax._engines.contour import Contour
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_chunks, is_long
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.marginal import Component
from nigjax._models.market import AnyMarket, Market
from nigjax._models.padding import padded
from nigjax._models.scaled import Scaled
from nigjax._pricing import evaluation
from nigjax._pricing.black_chunks import black_vega, total_volatility
from nigjax._pricing.estimates import flat_price
from nigjax._pricing.evaluation import Part
from nigjax._pricing.expansion import Greeks, in_settings
from nigjax._pricing.spots import flat_prices

_LAWS = "the fit's laws"
Direction = tuple[Component, ...]
"""The rates at which the fields of a law's components move."""

PARAMETERS = {"d_alpha": "alpha", "d_beta": "beta", "d_delta": "delta"}


class FlatTerms(NamedTuple):
    """The law and the flat rates at each of some maturities."""

    law: FrozenMarginal
    market: Market
    maturity: Any

    @property
    def parts(self) -> list[Part]:
        return evaluation.parts_of(self.law._law_at(self.maturity), self.market)


class AtTheMoney(NamedTuple):
    """The volatility at the forward, and its derivative in a factor on the log return."""

    volatility: Any
    slope: Any


def take(tree: Any, index: Any) -> Any:
    """Index each vector in a pytree. Numbers stay as they are, and so does all for None."""
    return tree if index is None else jax.tree.map(lambda x: x[index] if np.ndim(x) else x, tree)


def as_columns(tree: Any, like: Array) -> Any:
    """Give every leaf the shape and the type of a vector."""
    return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x, like.dtype), like.shape), tree)


@program(purpose=_LAWS)
def _terms(model: Model, market: AnyMarket, maturity: Array) -> FlatTerms:
    model, market = inputs.cast((model, market), maturity.dtype)
    law = FrozenMarginal.of(model, maturity)
    return as_columns(FlatTerms(law, market.at(maturity), maturity), maturity)


@program(purpose=_LAWS)
def _term_slopes(model: Model, market: AnyMarket, maturity: Array) -> FlatTerms:
    return with_slope(lambda x: _terms(model, market, x), maturity)[1]


def _shared(model: Model, market: AnyMarket, maturity: Any) -> list[Any]:
    return [padded(model), padded(market)] if namespace(maturity) is np else [model, market]


def terms_at(model: Model, market: AnyMarket, maturity: Any) -> FlatTerms:
    """Find the law and the flat rates at each maturity."""
    return in_chunks(_terms, maturity, shared=_shared(model, market, maturity))


def term_slopes_at(model: Model, market: AnyMarket, maturity: Any) -> FlatTerms:
    """Differentiate `terms_at` in the maturity."""
    return in_chunks(_term_slopes, maturity, shared=_shared(model, market, maturity))


@program(purpose=_LAWS)
def _scaled(law: FrozenMarginal, maturity: Array, factor: Array) -> tuple[Any, Any]:
    def scaled_by(factor: Array) -> FrozenMarginal:
        return FrozenMarginal.of(Scaled(law, factor), maturity)

    return as_columns(with_slope(scaled_by, factor), maturity)


def scaled(terms: FlatTerms, factor: Any) -> tuple[FlatTerms, Direction]:
    """Multiply each log return by a factor, and say how the law moves with that factor."""
    law, moved = in_chunks(_scaled, terms.law, terms.maturity, factor)
    return terms._replace(law=law), moved.components


def scale_direction(terms: FlatTerms) -> Direction:
    """Say how the law moves with a factor on the log return, from 1."""
    return scaled(terms, namespace(terms.maturity).ones_like(terms.maturity))[1]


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
    return fusion_barrier(in_settings(contract, [setting], Contour())[0])


def _by_component(contract: Contract, terms: FlatTerms) -> list[tuple[Part, Greeks]]:
    return [(part, in_chunks(_flat_greeks, contract, part.setting)) for part in terms.parts]


def _field_slopes(part: Part, own: Greeks, spot: Any) -> Component:
    by_field = own.delta * spot, own.d_alpha, own.d_beta, own.d_delta
    return Component(own.price, *(part.weight * x for x in by_field))


def law_slopes(contract: Contract, terms: FlatTerms) -> tuple[Component, ...]:
    """Differentiate each price in the fields of each component."""
    return tuple(_field_slopes(*x, terms.market.spot) for x in _by_component(contract, terms))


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


@program()
def _flat_price(contract: Contract, setting: Setting) -> Array:
    return fusion_barrier(flat_price(contract, setting))


def prices(contract: Contract, terms: FlatTerms) -> Any:
    """Price each option."""
    if namespace(terms.maturity) is np and not is_long(terms.maturity.size):
        return derivatives(contract, terms, {})["price"]  # which saves a compilation
    return total(x.weight * in_chunks(_flat_price, contract, x.setting) for x in terms.parts)


@program(purpose="the ladder")
def _at_spots(multiples: Array, contract: Contract, setting: Setting) -> list[Array]:
    return list(flat_prices(multiples, contract, setting))


def prices_at_spots(contract: Contract, terms: FlatTerms, multiples: np.ndarray) -> np.ndarray:
    """Price each option at each multiple of its spot, as (multiples, options)."""
    return total(
        part.weight * np.stack(in_chunks(_at_spots, contract, part.setting, shared=[multiples]))
        for part in terms.parts
    )


def _at_the_forward(terms: FlatTerms) -> tuple[European, FlatTerms]:
    """Make a call on a forward of 1. Maturity 0, where no price depends on it, becomes a year."""
    xp = namespace(terms.maturity)
    maturity = xp.where(terms.maturity > 0, terms.maturity, 1)
    zero, one = xp.zeros_like(maturity), xp.ones_like(maturity)
    call = European._unchecked(strike=one, maturity=maturity, is_call=one > 0)
    market = Market._unchecked(spot=one, rate=zero, dividend=zero)
    return call, FlatTerms(terms.law, market, maturity)


def implied_at_the_money(price: Any, slope: Any, maturity: Any) -> AtTheMoney:
    """Turn a price at a forward of 1, and its derivative, into a volatility and its own."""
    zero, root = 0 * maturity, namespace(maturity).sqrt(maturity)
    deviation = total_volatility(zero, price)
    return AtTheMoney(deviation / root, slope / black_vega(zero, deviation) / root)


def at_the_money(terms: FlatTerms, factor: Any) -> AtTheMoney:
    """Find the volatility at the forward, with a factor on each log return."""
    call, terms = _at_the_forward(terms)
    terms, direction = scaled(terms, factor)
    found = derivatives(call, terms, {"scale": direction})
    return implied_at_the_money(found["price"], found["scale"], terms.maturity)


def volatility_at_the_money(terms: FlatTerms, factor: Any) -> Any:
    """Find the volatility of `at_the_money` alone, in half the time."""
    call, terms = _at_the_forward(terms)
    price = prices(call, scaled(terms, factor)[0])
    return total_volatility(0 * price, price) / namespace(price).sqrt(terms.maturity)
