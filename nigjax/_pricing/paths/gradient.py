"""On meshes, the derivative of many options' total value in the model that they share."""

import jax
import numpy as np
from jax import Array

from nigjax._contracts import PathContract
from nigjax._core.trees import total
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing.paths.on_meshes import value_on
from nigjax._pricing.paths.passes import Pass, concrete_passes
from nigjax._pricing.paths.schedule import course_of


@program(purpose="the hedge")
def _of_pass(one: Pass, size: Array) -> Model:
    def value(model: Model) -> Array:
        course, _ = course_of(*one._replace(model=model).timing, is_american=one.is_american)
        return (size * value_on(1.0, course, one.terms, one.spot, 1).value).sum()

    return jax.grad(value)(one.model)


def model_slopes(
    contract: PathContract, size: np.ndarray, model: Model, market: AnyMarket
) -> Model:
    """At resolution 1, for a vector of options with `size` of each."""
    slopes = [
        _of_pass(one, np.pad(size[rows], (0, one.spot.size - rows.size)))
        for rows, one in concrete_passes(contract._shared, contract, model, market)
    ]
    return total(jax.device_get(slopes))
