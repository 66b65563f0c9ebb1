"""A mixture's coordinates, which are nearly the same at every maturity, and their penalties.

With s an expiry's total volatility at the money, a component has five: −log(λ₋s), −log((λ₊ − 1)s),
log(variance / s²), the logit of its weight, and log(forward ratio) / s. An expiry's are one row.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration.losses import Targets
from nigjax._calibration.mixture.tiles import PURPOSE
from nigjax._calibration.mixture.tridiagonal import at_ends
from nigjax._core import inputs
from nigjax._core.trees import namespace
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_batches
from nigjax._models.base import Model
from nigjax._models.mixture.shape import Laws, Shape, laws_of, shape_of
from nigjax._models.padding import padded
from nigjax._pricing import black, evaluation
from nigjax._pricing.black_chunks import total_volatility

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
_FARTHEST = 12.0  # of a start, whose weights may be 0
_SHORTEST_SPAN = 0.02  # closer expiries, in log maturity, are tied no more tightly
ROWS_AT_A_TIME = 64


def usual(components: int) -> np.ndarray:
    """An equity index's coordinates: where every fit starts, and what thin expiries keep."""
    return np.array(_USUAL[components]).T.ravel()


def shape_at(row: Array, deviation: Array) -> Shape:
    left, right, variance, weight, ratio = row.reshape(5, -1)
    unit = jnp.log(deviation)
    return Shape(-left - unit, -right - unit, variance + 2 * unit, weight, ratio * deviation)


@program(purpose=PURPOSE, has_many_loops=True)
def components_of(rows: Array, deviation: Array, maturity: Array) -> Array:
    """By (row, component, field of `Component`), for a column of maturities."""
    fitted = jax.vmap(lambda *row: laws_of(shape_at(*row)))(rows, deviation)
    delta = fitted.scale / maturity
    return jnp.stack((fitted.weight, jnp.exp(fitted.log_ratio), *fitted[:2], delta), axis=-1)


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
    return in_batches(_start_shapes, ROWS_AT_A_TIME, unknown, maturity, shared=[padded(start)])


@program(purpose="the fit's start")
def _start_shapes(start: Model, unknown: Shape, maturity: Array) -> Shape:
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


def first_rows(start: Shape, deviation: Array) -> Array:
    """The inverse of `shape_at`, or else the usual rows with the start's variance."""
    xp, deviation = namespace(deviation), deviation[:, None]
    unit, centre = xp.log(deviation), usual(start.weight.shape[1]).reshape(5, -1)
    # Of the rows that give one mixture, this is the nearest to the usual.
    weight, ratio = (
        x - x.mean(axis=1, keepdims=True) + usual_x.mean()
        for x, usual_x in zip((start.weight, start.ratio / deviation), centre[3:], strict=True)
    )
    size = start.variance - 2 * unit
    known = xp.stack([-start.left_rate - unit, -start.right_rate - unit, size, weight, ratio], 1)
    guessed = centre + np.eye(5)[2, :, None] * xp.clip(xp.nan_to_num(size), -1, 1)[:, None]
    rows = xp.where(xp.isnan(start.weight)[:, None], guessed, known)
    return xp.clip(rows, -_FARTHEST, _FARTHEST).reshape(len(rows), -1)


def near_the_money(targets: Targets) -> tuple[Array, Array, Array]:
    """Each quote's total volatility, its share in its expiry's, and whether that is its own."""
    xp, distance = namespace(targets.value), black.distance_of(targets.log_moneyness)
    is_usable = (targets.value > 0) & (targets.value < 0.99 * xp.exp(-distance / 2))
    value = xp.where(is_usable, targets.value, 0.1 * xp.exp(-distance / 2))
    nearness = (1 + targets.log_moneyness**2 / (0.01 * targets.maturity)) ** -3
    weight = nearness * xp.where(is_usable & (targets.scale != 0), 1, 1e-30)
    share = weight / weight.sum(axis=1, keepdims=True)
    return total_volatility(distance, value), share, is_usable


def deviations(targets: Targets) -> Array:
    """Each expiry's total volatility near the money, as a smooth function of its quotes."""
    (total, share, _), xp = near_the_money(targets), namespace(targets.value)
    return xp.exp((share * xp.log(total)).sum(axis=1))


class Penalty(NamedTuple):
    value: Array
    gradient: Array
    within: Array  # the second derivative in any one coordinate of each row
    between: Array  # and in that coordinate of two neighbours


def penalty(rows: Array, span: Array, is_joined: Array) -> Penalty:
    """Half the squares of each row's distance from the usual, and from the row before."""
    xp = namespace(rows)
    tie = xp.where(is_joined, 1 / xp.maximum(span, _SHORTEST_SPAN), 0)
    distance, change = rows - usual(rows.shape[1] // 5), rows[1:] - rows[:-1]
    tension = tie[:, None] * change
    value = (_PRIOR**2 * (distance**2).sum() + (tension * change).sum()) / 2
    gradient = _PRIOR**2 * distance + at_ends(-tension, tension)
    return Penalty(value, gradient, _PRIOR**2 + at_ends(tie, tie), -tie)
