"""Residuals between a model and its quotes, and the loss that sums them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._core.trees import namespace
from nigjax._engines.claims import Claim, ClaimMethod
from nigjax._engines.contour import Contour, node_sums
from nigjax._kernels.elementary import exp
from nigjax._kernels.kernel import kernel
from nigjax._models import law as laws
from nigjax._pricing import black
from nigjax._pricing.black_chunks import total_volatility
from nigjax._quotes.grid import QuoteGrid

LOSSES = ("spread", "volatility", "price")
# The robust loss is the likelihood of Student's t, which ignores up to 1/(ν + 1) of the quotes.
_DEGREES_OF_FREEDOM = 2.0
_SMALLEST_VALUE = 1e-280


class Targets(NamedTuple):
    """Each quote as the out-of-the-money option at its strike, in Black's units."""

    log_moneyness: Array
    value: Array
    quoted: Array  # what residuals are measured from: the value, or its total volatility
    scale: Array  # turns a difference from `quoted` into a residual; 0 for padding
    maturity: Array

    @property
    def quote_count(self) -> Array:
        return (self.scale != 0).sum().astype(self.scale.dtype)

    @property
    def mean_square(self) -> Array:
        """Of the quotes themselves, in the units of the residuals."""
        return jnp.sum((self.scale * self.quoted) ** 2) / self.quote_count


def _log_moneyness(grid: QuoteGrid) -> Array:
    return namespace(grid.price).log(grid.strike / grid.forward)


def units_of(grid: QuoteGrid) -> black.Units:
    return black.units(grid.strike, grid.forward, grid.discount, grid.is_call, _log_moneyness(grid))


def targets_of(grid: QuoteGrid, loss: str) -> Targets:
    """From a grid whose fields all have two axes. An invalid quote gives NaN."""
    maturity, xp = grid.maturity, namespace(grid.price)
    distance, intrinsic, unit, _ = units_of(grid)
    value = (grid.price - intrinsic) / unit
    if loss == "volatility":
        is_valid = (value > 0) & (value < xp.exp(-distance / 2))
        quoted = total_volatility(distance, value)
        scale = 1 / xp.sqrt(maturity)
    else:
        is_valid = grid.price >= 0
        quoted, scale = value, unit / grid.spread if loss == "spread" else unit
    is_used = grid.weight != 0
    scale = xp.where(
        is_valid & (maturity > 0), scale * xp.sqrt(xp.where(is_used, grid.weight, 1)), xp.nan
    )
    return Targets(_log_moneyness(grid), value, quoted, xp.where(is_used, scale, 0), maturity)


def model_values(model: Array, targets: Targets, method: ClaimMethod) -> Array:
    """The model's price for each target, given α, β and δ for each row."""
    alpha, beta, delta = model.T[..., None]
    law = laws.Law(alpha, beta, delta * targets.maturity)
    if type(method) is Contour:
        return _by_contour(law, targets.log_moneyness, None)
    return method._price_claim(_claim(law, targets.log_moneyness)).value


def _claim(law: laws.Law, log_moneyness: Array) -> Claim:
    one = jnp.ones((), log_moneyness.dtype)
    sign = jnp.where(log_moneyness >= 0, one, -one)
    legs = exp(-log_moneyness / 2), exp(log_moneyness / 2)
    return Claim("vanilla", law, laws.at_log_moneyness(law, log_moneyness), sign, one, one, *legs)


@kernel(ahead=lambda *arguments: node_sums(_claim(*arguments)))
def _by_contour(law: laws.Law, log_moneyness: Array, sums: list[Array] | None) -> Array:
    return Contour()._price_claim(_claim(law, log_moneyness)._replace(sums=sums)).value


def residuals(values: Array, targets: Targets, loss: str) -> Array:
    if loss == "volatility":
        distance = black.distance_of(targets.log_moneyness)
        highest = exp(-distance / 2) * (1 - 1e-12)
        values = jnp.where(values < _SMALLEST_VALUE, _SMALLEST_VALUE, values)
        values = black.total_volatility(distance, jnp.where(values > highest, highest, values))
    return jnp.where(targets.scale != 0, targets.scale * (values - targets.quoted), 0)


def total(residual: Array, targets: Targets, robust: bool) -> tuple[Array, Array]:
    """The loss, and weights w such that its differential is Σ w × residual × d(residual).

    Both losses scale as a mean square. The robust one is exp(2 × mean negative log likelihood)
    of Student's t, at the scale that maximises the likelihood.
    """
    square, count = residual * residual, targets.quote_count
    if not robust:
        return square.sum() / count, 2 / count
    nu = _DEGREES_OF_FREEDOM
    # The floor keeps the scale above rounding noise when most quotes are fitted exactly.
    square += lax.stop_gradient(1e-24 * targets.mean_square)
    square = jnp.where(targets.scale != 0, square, 0)
    variance = _student_variance(square, count)
    value = variance * jnp.exp((nu + 1) * jnp.log1p(square / (nu * variance)).sum() / count)
    return value, 2 * value / count * (nu + 1) / (nu * variance + square)


def scatter(residual: Array, targets: Targets, robust: bool) -> Array:
    """The parameters' covariance is this over the spare quotes and over the weighted curvature.

    This is Huber's formula, which holds for any law of the noise. With ψ = weight × residual, the
    covariance goes as Σψ² over the squared mean of ψ′.
    """
    weight, count = total(residual, targets, robust)[1], targets.quote_count
    if not robust:
        return jnp.sum(weight * residual * residual)
    weight = jnp.where(targets.scale != 0, weight, 0)
    # The weight is c / (ν × variance + residual²), and weighted squares average c/(ν + 1).
    c = jnp.sum(weight * residual * residual) * (_DEGREES_OF_FREEDOM + 1) / count
    slope = weight * (1 - 2 * weight * residual * residual / (c + 1e-300))
    return jnp.sum((weight * residual) ** 2) * weight.sum() * count / slope.sum() ** 2


def _student_variance(square: Array, count: Array) -> Array:
    nu = _DEGREES_OF_FREEDOM

    def excess(log_variance: Array, square: Array) -> Array:
        return jnp.log((nu + 1) * jnp.sum(square / (nu * jnp.exp(log_variance) + square)) / count)

    def newton(log_variance: Array, square: Array) -> Array:
        miss, slope = jax.value_and_grad(excess)(log_variance, square)
        return log_variance - jnp.clip(miss / slope, -3, 3)

    still = lax.stop_gradient(square)
    start = jnp.sum(jnp.log(jnp.where(still > 0, still, 1))) / count
    # One more step on the live values gives the root its derivative.
    return jnp.exp(newton(lax.fori_loop(0, 16, lambda _, x: newton(x, still), start), square))
