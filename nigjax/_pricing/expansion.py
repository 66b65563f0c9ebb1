"""The Greeks of contracts that see only the price at maturity, by automatic differentiation."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import Contract
from nigjax._core.naming import public
from nigjax._core.trees import scaled, total, with_slope
from nigjax._engines import claims
from nigjax._engines.base import Method, Setting
from nigjax._engines.contour import Contour
from nigjax._kernels.blocks import in_blocks
from nigjax._kernels.each import for_each, kernel_for_each
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.kernel import kernel
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation
from nigjax._pricing.evaluation import Part

# The backward pass keeps some twenty arrays, which at this length stay in the cache.
_BLOCK_SIZE = 65_536
_TOLERANCE = {"float64": 1e-4, "float32": 1e-2}  # of a Greek that a witness checks


@public
class Greeks(NamedTuple):
    """A price and its sensitivities, each per unit of its input.

    price: in the strike's currency.
    delta, gamma: the first and second derivative in the spot.
    theta: minus the derivative in the maturity, per year.
    rho, dividend_rho: the derivatives in the rate and the dividend yield; divide by 10,000 for a
        basis point.
    d_alpha, d_beta, d_delta: the derivatives in the model's α, β and δ.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    rho: Array
    dividend_rho: Array
    d_alpha: Array
    d_beta: Array
    d_delta: Array


def _flat_greeks(
    contract: Contract, setting: Setting, method: Method, sums: list[Array] | None = None
) -> Greeks:
    """The Greeks of a setting whose parameters do not move with the maturity."""
    # With an input of its own for each option, one reverse pass gives every option's gradient.
    shape = jnp.broadcast_shapes(*(x.shape for x in jax.tree.leaves((contract, setting))))
    setting = Setting(*(jnp.broadcast_to(x, shape) for x in setting))

    def value_and_gradient(spot: Array) -> tuple[Array, Setting]:
        value, pull_back = jax.vjp(
            lambda inputs: evaluation.evaluate(contract, inputs, method, sums).value,
            setting._replace(spot=spot),
        )
        return value, pull_back(jnp.ones_like(value))[0]

    (value, gradient), (_, curvature) = jax.jvp(
        value_and_gradient, (setting.spot,), (jnp.ones_like(setting.spot),)
    )
    results = [gradient.spot, curvature.spot, -gradient.maturity, gradient.rate, gradient.dividend]
    results += [gradient.alpha, gradient.beta, gradient.delta]
    valid = evaluation.is_valid(contract, setting)
    return Greeks(value, *(nan_unless(valid, x) for x in results))


@kernel(Greeks, ahead=evaluation.node_sums)
def _by_contour(contract: Contract, setting: Setting, sums: list[Array] | None) -> Greeks:
    return _flat_greeks(contract, setting, Contour(), sums)


def _checked_greeks(contract: Contract, setting: Setting, method: Method) -> Greeks:
    """All NaN where one of them is not what the method's witness finds."""
    own = _flat_greeks(contract, setting, method)
    if (witness := method._witness()) is None:
        return own
    contract, setting = lax.stop_gradient((contract, setting))
    if evaluation.is_one_kernel(contract, witness):
        other = _by_contour(contract, setting, None)
    else:
        other = _flat_greeks(contract, setting, witness)
    spot = setting.spot
    sizes = [abs(other.price), abs(spot * other.delta)]
    size = total(sizes + [claim.size for _, claim in claims.decompose(contract, setting)])
    units = Greeks(*[size] * len(own))._replace(delta=size / spot, gamma=size / spot**2)
    tolerance = _TOLERANCE[size.dtype.name]
    is_off = [
        abs(x - y) > tolerance * (abs(y) + u) for x, y, u in zip(own, other, units, strict=True)
    ]
    return Greeks(*(nan_unless(~reduce(operator.or_, is_off), x) for x in own))


def _weighted(part: Part, flat: Greeks) -> Greeks:
    """A part's share of the Greeks, with delta and gamma in the market's spot."""
    ratio = part.forward_ratio
    return scaled(part.weight, flat._replace(delta=ratio * flat.delta, gamma=ratio**2 * flat.gamma))


class Expansion(NamedTuple):
    """An option's price near its inputs: each component of the law, and its own Greeks.

    The arrays may be NumPy's.
    """

    parts: list[Part]
    flats: list[Greeks]

    def slope(self, moves: list[Part]) -> Array:
        """The price's derivative, given those of the parts. Their maturity is held."""
        return total(map(_linear_price, self.parts, self.flats, moves))

    def greeks(self, slope: Array) -> Greeks:
        """Given the `slope` by which the parts move the price with the maturity."""
        greeks = total(map(_weighted, self.parts, self.flats))
        return greeks._replace(theta=greeks.theta - slope)


def _linear_price(part: Part, flat: Greeks, moved: Part) -> Array:
    """Up to a constant, a part's share of the price to first order in its parameters."""
    to = moved.setting
    by_model = flat.d_alpha * to.alpha + flat.d_beta * to.beta + flat.d_delta * to.delta
    by_market = flat.delta * to.spot + flat.rho * to.rate + flat.dividend_rho * to.dividend
    return flat.price * moved.weight + part.weight * (by_model + by_market)


def in_settings(contract: Contract, settings: list[Setting], method: Method) -> list[Greeks]:
    """Find the Greeks on each of some NIG laws. The arguments have one float type."""
    if evaluation.is_one_kernel(contract, method):
        return kernel_for_each(lambda terms, x: _by_contour(terms, x, None), settings, contract)
    shape = evaluation.shape_in(contract, *settings)
    size = method._block_size(math.prod(shape))
    if size is None and jax.device_count() == 1:  # blocks would gather spread arrays
        size = _BLOCK_SIZE
    function = partial(_checked_greeks, method=method)
    return for_each(lambda x: in_blocks(function, (contract, x), shape, size), settings)


def expansion(
    contract: Contract, parts_at: Callable[[Array], list[Part]], point: Array, method: Method
) -> tuple[Expansion, Array]:
    """At a point on a path of the flat parameters, and the price's slope along that path."""
    parts, moves = jax.linearize(parts_at, point)
    near = Expansion(parts, in_settings(contract, [part.setting for part in parts], method))
    # As a derivative again, it leaves out the parameters that do not move.
    return near, with_slope(lambda step: near.slope(moves(step)), point)[1]


def _greeks(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Greeks:
    contract, model, market = evaluation.to_one_type(contract, model, market)
    parts_at = partial(evaluation.parts_at, model=model, market=market)
    near, slope = expansion(contract, parts_at, contract.maturity, method)
    return near.greeks(slope)


@program(purpose="the Greeks")
def compiled_greeks(contract: Contract, model: Model, market: AnyMarket, method: Method) -> Greeks:
    return evaluation.by_method(_greeks, method, contract, model, market)
