"""A mixture in coordinates that are free of constraints, and its rule in maturity.

Components are on the first axis of each array. No input is checked.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._models import law as laws
from nigjax._models.law import Law


class Laws(NamedTuple):
    """The components at one maturity."""

    alpha: Array
    beta: Array
    scale: Array  # δ × maturity
    log_ratio: Array  # of the component's forward to the market's
    weight: Array

    @property
    def law(self) -> Law:
        return Law(self.alpha, self.beta, self.scale)


class Shape(NamedTuple):
    """The logarithms of each component's five numbers. Any values give a valid mixture."""

    left_rate: Array  # α + β
    right_rate: Array  # α − β − 1
    variance: Array
    weight: Array  # up to a common factor
    ratio: Array  # likewise


def shape_of(mixture: Laws) -> Shape:
    alpha, beta, _, log_ratio, weight = mixture
    # The floor lets a component of weight 0 be interpolated.
    weight = weight + float(jnp.finfo(weight.dtype).tiny) ** 0.5
    numbers = (alpha + beta, (alpha - 1) - beta, laws.cumulants(mixture.law)[1], weight)
    left, right, variance, weight = map(jnp.log, numbers)
    return Shape(left, right, variance, weight, log_ratio)


def _centred(log_ratio: Array, weight: Array) -> Array:
    """The forward ratios scaled to a mean of 1."""
    return log_ratio - jnp.log(jnp.sum(weight * jnp.exp(log_ratio), axis=0))


def laws_of(shape: Shape) -> Laws:
    left, right = jnp.exp(shape.left_rate), jnp.exp(shape.right_rate) + 1
    alpha, weight = (left + right) / 2, jax.nn.softmax(shape.weight, axis=0)
    scale = jnp.exp(shape.variance) * (left * right) ** 1.5 / alpha**2
    return Laws(alpha, (left - right) / 2, scale, _centred(shape.ratio, weight), weight)


def between(early: Shape, late: Shape, span: Array, share: Array) -> Shape:
    """The shape a `share` of the way in log maturity, between two that are `span` apart in it.

    Each number is a power of the maturity, but log(forward ratio), which is linear in its root.
    That reproduces both a constant mixture and one that only scales with √maturity.
    """
    shares = Shape(share, share, share, share, jnp.expm1(share * span / 2) / jnp.expm1(span / 2))
    return jax.tree.map(lambda a, b, t: a + t * (b - a), early, late, shares)


def scaled_by(mixture: Laws, factor: Array) -> Laws:
    """The mixture whose log return is `factor` times this one's, for a factor under α − β."""
    law = mixture.law
    log_ratio = factor * (mixture.log_ratio - law.convexity(1.0)) + law.convexity(factor)
    return Laws(
        law.alpha / factor,
        law.beta / factor,
        law.scale * factor,
        _centred(log_ratio, mixture.weight),
        mixture.weight,
    )
