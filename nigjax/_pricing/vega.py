"""Vega: the price's answer to a scaling of the log return, per unit of volatility at the money."""

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._contracts import Contract, PathContract
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._engines.base import Method
from nigjax._kernels.blocks import finished
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import black, evaluation, paths
from nigjax._pricing.greeks import Expansion, expansion
from nigjax._pricing.size_classes import at_a_usual_length
from nigjax._pricing.wings import unit_price


def at_the_money(model: Model, factor: Array, maturity: Array) -> tuple[Array, Array]:
    """The volatility at the forward of the model scaled by `factor`, and its slope in `factor`.

    At maturity 0, where no price depends on them, they are those of one year.
    """
    zero, maturity = jnp.zeros((), maturity.dtype), jnp.where(maturity > 0, maturity, 1)

    def volatility(factor: Array) -> Array:
        price = unit_price(Scaled(model, factor), zero, maturity)
        return black.total_volatility(jnp.zeros_like(price), price) / jnp.sqrt(maturity)

    return jax.jvp(volatility, (factor,), (jnp.ones_like(factor),))


def scale_slope(near: Expansion, maturity: Array, model: Model, market: AnyMarket) -> Array:
    """The price's derivative in the factor that scales the log return."""
    return near.slope(
        lambda factor: evaluation.parts_at(maturity, Scaled(model, factor), market),
        jnp.ones((), maturity.dtype),
    )


@program("method")
def _compiled_vega(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Array:
    contract, model, market = evaluation.to_one_type(contract, model, market)
    near = expansion(contract, model, market, method)
    slope = scale_slope(near, contract.maturity, model, market)
    return _per_volatility(*finished((slope, model, contract.maturity)))


@program()
def _per_volatility(slope: Array, model: Model, maturity: Array) -> Array:
    model, maturity = inputs.cast((model, maturity), slope.dtype)
    return slope / at_the_money(model, jnp.ones((), maturity.dtype), maturity)[1]


@public
def vega(contract: Contract, model: Model, market: AnyMarket) -> Array:
    """The price's derivative in the volatility at the forward, at the contract's own maturity.

    Volatility moves by scaling the log return by θ: (α, β, δ) becomes (α/θ, β/θ, θδ). The result
    is (∂price/∂θ) / (∂volatility/∂θ), per unit of volatility; divide by 100 for a point. In the
    Gaussian limit it is Black's vega.

    >>> round(float(nj.vega(nj.European(100, 1), nj.NIG(10, -4, 0.4), nj.Market(100))), 4)
    39.6675
    """
    contract = evaluation.admit(contract, model, market)
    method = evaluation.resolve_method(contract, None)
    if isinstance(contract, PathContract):
        slope = paths.answered("give the vega of", contract, model, market, method)[-1]
        return at_a_usual_length(_per_volatility, slope, model, contract.maturity)
    result = evaluation.run(_compiled_vega, method, contract, model, market)
    evaluation.raise_if_refused(result, method, contract, "give the vega of")
    return result
