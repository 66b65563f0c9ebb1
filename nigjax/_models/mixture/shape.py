"""A mixture in coordinates that are free of constraints, and its rule in maturity.

Components are on the first axis of each array. No input is checked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._core.trees import total
from nigjax._kernels.elementary import divide, exp, log_ratio, sqrt
from nigjax._models import law as laws
from nigjax._models.law import Law
from nigjax._models.marginal import Component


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


def unnormalised(shape: Shape) -> Laws:
    """Each component by itself: the weights and the forward ratios lack their common factors."""
    left, right = exp(shape.left_rate), exp(shape.right_rate) + 1
    alpha = (left + right) / 2
    scale = exp(shape.variance) * divide(left * right * sqrt(left * right), alpha * alpha)
    return Laws(alpha, (left - right) / 2, scale, shape.ratio, exp(shape.weight))


def normalised(components: Sequence[Component]) -> tuple[Component, ...]:
    """With weights that sum to 1, and forward ratios whose mean is 1."""
    mass = total(c.weight for c in components)
    per_mean = divide(mass, total(c.weight * c.forward_ratio for c in components))
    per_mass = divide(1.0, mass)
    return tuple(
        c._replace(weight=c.weight * per_mass, forward_ratio=c.forward_ratio * per_mean)
        for c in components
    )


def laws_of(shape: Shape) -> Laws:
    mixture = unnormalised(shape)
    weight = mixture.weight / mixture.weight.sum(axis=0)
    log_mean = jnp.log(jnp.sum(weight * jnp.exp(shape.ratio), axis=0))
    return mixture._replace(log_ratio=shape.ratio - log_mean, weight=weight)


class Stretch(NamedTuple):
    """An interval of maturity, by its end and by the inverses of its lengths."""

    end: Array
    root_of_end: Array
    per_log: Array
    per_root: Array

    @classmethod
    def of(cls, start: Array, end: Array) -> "Stretch":
        root = jnp.sqrt(end)
        per_log, per_root = 1 / jnp.log1p((end - start) / start), (root + jnp.sqrt(start))
        return cls(end, root, per_log, per_root / (end - start))


def between(early: Shape, late: Shape, stretch: Stretch, maturity: Array) -> Shape:
    """The shape at a maturity in an interval, given those at its ends.

    Each number is a power of the maturity, but log(forward ratio), which is linear in its root.
    That reproduces both a constant mixture and one that only scales with √maturity.
    """
    by_log = log_ratio(stretch.end, maturity) * stretch.per_log
    by_root = (
        divide(stretch.end - maturity, stretch.root_of_end + sqrt(maturity)) * stretch.per_root
    )
    shares = Shape(by_log, by_log, by_log, by_log, by_root)
    return jax.tree.map(lambda a, b, share: b + share * (a - b), early, late, shares)


def along(early: Shape, late: Shape, span: Array, share: Array) -> Shape:
    """Likewise, a `share` of the way along an interval that is `span` long in log maturity."""
    stretch = Stretch.of(jnp.ones_like(span), jnp.exp(span))
    return between(early, late, stretch, jnp.exp(share * span))


def scaled_by(part: Laws, factor: Array) -> Laws:
    """A component whose log return is `factor` times this one's, for a factor under α − β.

    The forward ratios of a mixture must then be normalised.
    """
    law = part.law
    shift = factor * (part.log_ratio - law.convexity(1.0)) + law.convexity(factor)
    inverse = divide(1.0, factor)
    return Laws(law.alpha * inverse, law.beta * inverse, law.scale * factor, shift, part.weight)
