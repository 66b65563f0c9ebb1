"""The penalty on a component whose peak is so narrow that it would be a spike in the density."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration.mixture import coordinates, tiles
from nigjax._calibration.mixture.quotes import FEWEST_QUOTES
from nigjax._core.trees import namespace
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_batches
from nigjax._models.mixture.shape import unnormalised

_NARROWEST = 0.25  # of the total volatility at the money
_COST = 4.0  # for each quote of its expiry, times the square of its narrowness


def residuals(row: Array, deviation: Array, quote_count: Array) -> Array:
    """By how much each peak is too narrow, in logarithms. Only a positive residual is penalised.

    A width is the deviation of a normal law as tall. An NIG runs from that law to Cauchy's. The
    residuals weigh as much against many quotes as against few.
    """
    shape = coordinates.shape_at(row, deviation)
    sharpness = jnp.exp(-shape.variance) + 2 / np.pi / unnormalised(shape).scale ** 2
    excess = jnp.log(sharpness * (_NARROWEST * deviation) ** 2) / 2
    count = jnp.where(quote_count > 0, jnp.maximum(quote_count, FEWEST_QUOTES), 0)
    return jnp.sqrt(2 * _COST * count) * excess


@program(purpose=tiles.PURPOSE, has_many_loops=True)
def _linearised(*by_row: Array) -> tuple[Array, Array]:
    return jax.vmap(residuals)(*by_row), jax.vmap(jax.jacrev(residuals))(*by_row)


def expand(
    rows: Array, deviation: Array, quote_count: Array, is_exact: bool
) -> tuple[Array, Array, Array]:
    """The penalty of each row, its gradient and its curvature."""
    linearised = partial(in_batches, _linearised, coordinates.ROWS_AT_A_TIME)
    residual, jacobian = linearised(rows, deviation, quote_count)
    force = tiles.pushing(residual)
    jacobian = namespace(rows).where(residual[..., None] > 0, jacobian, 0)
    curvature = jacobian.mT @ jacobian
    if is_exact:
        curvature += tiles.bend(
            lambda own, x: linearised(x, *own)[1], (deviation, quote_count), rows, force
        )
    return (force**2).sum(axis=1) / 2, tiles.pulled(force, jacobian), curvature
