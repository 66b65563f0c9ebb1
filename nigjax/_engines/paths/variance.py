"""Variance swaps on independent returns, in closed form."""

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import VarianceSwap
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import LENGTH, Course
from nigjax._engines.paths.mesh import GradedMesh
from nigjax._models import law as laws


def price(
    mesh: GradedMesh, stretch: Array, course: Course, swap: VarianceSwap, spot: Array
) -> Estimate:
    """Add up each return's variance and squared mean. It needs no mesh."""
    means, variances = map(jnp.diff, (course.stages.mean, laws.cumulants(course.stages.law)[1]))
    is_date = jnp.arange(LENGTH - 1, dtype=course.dates.dtype) < course.dates
    squares = jnp.where(is_date, variances + means * means, 0).sum()
    paid = swap._mean_payment(spot, means[0], squares, course.dates)
    return Estimate(jnp.exp(-course.final.interest) * paid)
