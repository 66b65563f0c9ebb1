"""Vega: the price's answer to a scaling of the log return, per unit of volatility at the money."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import Contract, PathContract
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._core.trees import with_slope
from nigjax._engines.base import Method
from nigjax._engines.contour import Contour
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.programs import program
from nigjax._kernels.transforms import differentiated_as
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import evaluation, paths
from nigjax._pricing.estimates import estimate
from nigjax._pricing.evaluation import Part
from nigjax._pricing.expansion import expansion
from nigjax._pricing.shifts import traced_at_the_money
from nigjax._pricing.size_classes import call_padded
from nigjax._pricing.tabulated import verbs as tabulated


def _by_greeks(method: Method, contract: Contract, law: FrozenMarginal, market: AnyMarket) -> Array:
    """Find the price's slope in the scaling, in the way that runs fastest."""

    def parts_at(factor: Array) -> list[Part]:
        return evaluation.parts_at(contract.maturity, Scaled(law, factor), market)

    return expansion(contract, parts_at, jnp.ones((), contract.maturity.dtype), method)[1]


def _by_price(method: Method, contract: Contract, law: FrozenMarginal, market: AnyMarket) -> Array:
    """Find the same without gamma, whose derivatives would take long to compile."""

    def price(factor: Array) -> Array:
        return estimate(contract, Scaled(law, factor), market, method).value

    return with_slope(price, jnp.ones((), contract.maturity.dtype))[1]


def _vega(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Array:
    contract, model, market = evaluation.to_one_type(contract, model, market)
    maturity, one = contract.maturity, jnp.ones((), contract.maturity.dtype)
    law = FrozenMarginal.of(model, maturity)
    slope_of: Callable[..., Array] = partial(_by_greeks, method)
    if type(method) is Contour:
        slope_of = differentiated_as(slope_of, partial(_by_price, method))
    slope, law, maturity = fusion_barrier((slope_of(contract, law, market), law, maturity))
    return slope / traced_at_the_money(law, maturity, one).slope


@program(purpose="vega")
def _compiled_vega(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Array:
    return evaluation.by_method(_vega, method, contract, model, market)


@program(purpose="vega")
def _per_volatility(slope: Array, model: Model, maturity: Array) -> Array:
    model, maturity = inputs.cast((model, maturity), slope.dtype)
    return slope / traced_at_the_money(model, maturity, jnp.ones((), slope.dtype)).slope


@public
def vega(contract: Contract, model: Model, market: AnyMarket) -> Array:
    """Find the price's derivative in the volatility at the forward, at the contract's own maturity.

    Volatility moves by scaling the log return by θ: (α, β, δ) becomes (α/θ, β/θ, θδ). The result
    is (∂price/∂θ) / (∂volatility/∂θ). In the Gaussian limit it is Black's vega.

    contract, model, market: as in `nj.price`.

    Returns an array, per unit of volatility; divide by 100 for a point.

    >>> round(float(nj.vega(nj.European(100, 1), nj.NIG(10, -4, 0.4), nj.Market(100))), 4)
    39.6675
    """
    contract = evaluation.admit(contract, model, market)
    if tabulated.serves(contract, model):
        return tabulated.run(tabulated.vega, vega, contract, model, market)
    model = model._without_tables()
    method = evaluation.resolve_method(contract, None)
    if isinstance(contract, PathContract):
        rows = paths.answered("give the vega of", contract, model, market, method, paths.VEGA)
        (slope,) = paths.as_arrays(rows[-1:])
        return call_padded(_per_volatility, slope, model, contract.maturity)
    result = evaluation.run(_compiled_vega, method, contract, model, market)
    evaluation.raise_if_lawless(result, model, contract)
    evaluation.raise_if_refused(result, method, contract, "give the vega of")
    return result
