"""The prices of contracts that see only the price at maturity, by any engine."""

import math
from functools import partial

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import Contract
from nigjax._core.trees import scaled, total
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._engines.contour import Contour
from nigjax._kernels.blocks import in_blocks
from nigjax._kernels.each import for_each, kernel_average, stacked_for_derivatives
from nigjax._kernels.kernel import kernel
from nigjax._kernels.programs import program
from nigjax._kernels.user_functions import jit_by_payoff
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation


@kernel(ahead=evaluation.node_sums)
def _by_contour(contract: Contract, setting: Setting, sums: list[Array] | None) -> Array:
    return evaluation.evaluate(contract, setting, Contour(), sums).value


def flat_price(contract: Contract, setting: Setting) -> Array:
    """Price on one NIG law by the default method. The arguments have one float type."""
    if evaluation.is_one_kernel(contract, Contour()):
        return _by_contour(contract, setting, None)
    return _in_setting(contract, setting, Contour()).value


def _in_setting(contract: Contract, setting: Setting, method: Method) -> Estimate:
    law_count = math.prod(jnp.broadcast_shapes(*(x.shape for x in setting.law)))
    function, shape = (
        partial(evaluation.evaluate, method=method),
        evaluation.shape_in(contract, setting),
    )
    return in_blocks(function, (contract, setting), shape, method._block_size(law_count))


def mixed_price(contract: Contract, parts: list[evaluation.Part], method: Method) -> Estimate:
    """Price on each component of a law, and weigh the results."""
    weights, _, settings = zip(*parts, strict=True)
    if evaluation.is_one_kernel(contract, method):
        return Estimate(kernel_average(flat_price, settings, contract, weights))
    function = partial(_in_setting, method=method)
    if type(method) is Contour:
        estimates = stacked_for_derivatives(function, settings, contract)
    else:
        estimates = for_each(partial(function, contract), settings)
    return total(map(scaled, weights, estimates))


@jit_by_payoff
def estimate(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Estimate:
    """Prices and the method's error estimate, NaN where the input is invalid."""
    evaluation.shape_of(contract, model, market)  # which names the fields that do not fit
    contract, model, market = evaluation.to_one_type(contract, model, market)
    return mixed_price(contract, evaluation.parts_at(contract.maturity, model, market), method)


@program()
def compiled_price(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Array:
    return evaluation.by_method(estimate, method, contract, model, market).value
