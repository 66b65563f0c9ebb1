"""A mixture's coordinates, which are nearly the same at every maturity, and their penalties.

With s an expiry's total volatility at the money, a component has five: −log(λ₋s), −log((λ₊ − 1)s),
log(variance / s²), the logit of its weight, and log(forward ratio) / s. An expiry's are one row.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration.losses import Targets
from nigjax._core import inputs
from nigjax._models.base import Model
from nigjax._models.mixture.shape import Laws, Shape, laws_of, shape_of
from nigjax._pricing import black, evaluation

_CALM = (-1.2, -1.8, -1.0, 0.0, 0.4)
_FALLING = (-0.6, -1.2, 0.0, -0.3, -0.4)
_CRASH = (1.0, -0.5, 2.0, -3.0, -1.5)
_RALLY = (-0.8, -0.3, 0.3, -2.5, 0.9)
_SLUMP = (0.1, -1.0, 0.8, -1.8, -1.2)
_USUAL = {
    2: (_CALM, (0.3, -0.8, 0.8, -0.8, -0.6)),
    3: (_CALM, _FALLING, _CRASH),
    4: (_CALM, _FALLING, _CRASH, _RALLY),
    5: (_CALM, _FALLING, _CRASH, _RALLY, _SLUMP),
}
_PRIOR = 0.15  # in half spreads, for each unit of distance from the usual
_NARROWEST = 0.25  # of s: a component with a narrower peak would be a spike in the density
_FARTHEST = 12.0  # of a start, whose weights may be 0
_SHORTEST_SPAN = 0.02  # closer expiries, in log maturity, are tied no more tightly


def usual(components: int) -> np.ndarray:
    """An equity index's coordinates: where every fit starts, and what thin expiries keep."""
    return np.array(_USUAL[components]).T.ravel()


def shape_at(row: Array, deviation: Array) -> Shape:
    left, right, variance, weight, ratio = row.reshape(5, -1)
    unit = jnp.log(deviation)
    return Shape(-left - unit, -right - unit, variance + 2 * unit, weight, ratio * deviation)


def start_shapes(start: Model | None, maturity: Array, components: int) -> Shape:
    """A model's shape at each maturity, with NaN for whatever it does not tell.

    A model with another number of components tells only the size of the variance.
    """
    unknown = Shape(*np.full((5, np.size(maturity), components), np.nan))
    if start is None:
        return unknown
    evaluation.check_values(model=start)
    if evaluation.shape_of(start):
        raise ValueError("start must be one model, and not an array of them")
    return _start_shapes(start, maturity, unknown)


@jax.jit
def _start_shapes(start: Model, maturity: Array, unknown: Shape) -> Shape:
    law = inputs.cast(start._law_at(maturity), np.dtype(float))
    if len(law.components) != unknown.weight.shape[1]:
        return unknown._replace(
            variance=jnp.log(law.cumulants()[1])[:, None] + jnp.zeros_like(unknown.weight)
        )
    weight, ratio, alpha, beta, delta = (
        jnp.stack([jnp.broadcast_to(x, maturity.shape) for x in field], axis=1)
        for field in zip(*law.components, strict=True)
    )
    return shape_of(Laws(alpha, beta, delta * maturity[:, None], jnp.log(ratio), weight))


def first_row(start: Shape, deviation: Array) -> Array:
    """The inverse of `shape_at`, or else the usual row with the start's variance."""
    unit, centre = jnp.log(deviation), usual(start.weight.size).reshape(5, -1)
    # Of the rows that give one mixture, this is the nearest to the usual.
    weight, ratio = (
        x - x.mean() + usual_x.mean()
        for x, usual_x in zip((start.weight, start.ratio / deviation), centre[3:], strict=True)
    )
    size = start.variance - 2 * unit
    known = jnp.stack([-start.left_rate - unit, -start.right_rate - unit, size, weight, ratio])
    guessed = jnp.asarray(centre).at[2].add(jnp.clip(jnp.nan_to_num(size), -1, 1))
    return jnp.clip(
        jnp.where(jnp.isnan(start.weight), guessed, known), -_FARTHEST, _FARTHEST
    ).ravel()


def deviations(targets: Targets) -> Array:
    """Each expiry's total volatility near the money, as a smooth function of its quotes."""
    distance = black.distance_of(targets.log_moneyness)
    is_usable = (targets.value > 0) & (targets.value < 0.99 * jnp.exp(-distance / 2))
    value = jnp.where(is_usable, targets.value, 0.1 * jnp.exp(-distance / 2))
    nearness = (1 + targets.log_moneyness**2 / (0.01 * targets.maturity)) ** -3.0
    weight = nearness * jnp.where(is_usable & (targets.scale != 0), 1, 1e-30)
    logs = jnp.log(black.total_volatility(distance, value))
    return jnp.exp(jnp.sum(weight * logs, axis=1) / weight.sum(axis=1))


def penalty(rows: Array, span: Array, is_joined: Array) -> tuple[Array, Array, Array]:
    """Half the squares of each row's distance from the usual, and from the row before.

    Also the second derivatives in any one coordinate: in each row, and between neighbours.
    """
    tie = jnp.where(is_joined, 1 / jnp.maximum(span, _SHORTEST_SPAN), 0)
    prior = _PRIOR**2 * jnp.sum((rows - usual(rows.shape[1] // 5)) ** 2)
    smoothness = jnp.sum(tie[:, None] * jnp.diff(rows, axis=0) ** 2)
    return (prior + smoothness) / 2, _PRIOR**2 + jnp.pad(tie, (1, 0)) + jnp.pad(tie, (0, 1)), -tie


def narrowness(row: Array, deviation: Array) -> Array:
    """By how much each component's peak is too narrow, in logarithms; 0 if it is not.

    A width is the deviation of a normal law as tall. An NIG runs from that law to Cauchy's.
    """
    shape = shape_at(row, deviation)
    sharpness = jnp.exp(-shape.variance) + 2 / np.pi / laws_of(shape).scale ** 2
    excess = jnp.log(sharpness * (_NARROWEST * deviation) ** 2) / 2
    return jnp.where(excess > 0, excess, 0)
