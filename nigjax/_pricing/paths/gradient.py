"""The derivative of many options' total value in the parameters of the model that they share."""

from typing import Any

import jax
import numpy as np
from jax import Array

from nigjax._contracts import PathContract
from nigjax._core import progress
from nigjax._core.trees import total
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.law import Law
from nigjax._models.market import AnyMarket
from nigjax._pricing.paths import differences
from nigjax._pricing.paths.on_meshes import value_on
from nigjax._pricing.paths.on_nodes import Built, in_groups, induced, shared_fields
from nigjax._pricing.paths.outcome import completed
from nigjax._pricing.paths.passes import Pass, concrete_passes, fetched
from nigjax._pricing.paths.process import retargeted
from nigjax._pricing.paths.schedule import STILL, course_of
from nigjax._pricing.paths.timetable import timetable


@program(purpose="the hedge")
def _of_pass(one: Pass, size: Array) -> Model:
    def value(model: Model) -> Array:
        course, _ = course_of(*one._replace(model=model).timing, is_american=one.is_american)
        return (size * value_on(1.0, course, one.terms, one.spot, 1).value).sum()

    return jax.grad(value)(one.model)


def _on_meshes(one: Pass, size: np.ndarray) -> Model:
    return _of_pass(one, np.pad(size, (0, one.spot.size - size.size)))


@program(purpose="the hedge")
def _engine_slopes(size: Array, values: Array, course: Course, option: Any, spot: Array) -> Array:
    """The total's slopes in the engine's values, which an option that ends today does not use."""
    return jax.grad(lambda x: size @ completed(Estimate(x), course, option, spot)[0])(values)


def _on_nodes(one: Pass, size: np.ndarray) -> Model:
    """The maps are not solved again: they move by the implicit function theorem."""
    found, option, count = Built.of(one, 1), one.general_terms, size.size
    course, own = fetched(differences.engine_inputs(found.course, option, one.spot, STILL.maturity))
    groups = in_groups(jax.tree.map(lambda x: x[:count], (own, one.spot, one.spot)))

    def values(laws: Any, driver: Law) -> list[Array]:
        process = retargeted(found.process, found.table._replace(laws=laws, driver=driver))
        return [x.value for x in induced(process, process.fine, course, groups)]

    parts, pull_back = jax.vjp(values, found.table.laws, found.table.driver)
    whole = np.concatenate(fetched(parts))
    padded = (np.pad(x[:count], (0, one.spot.size - count)) for x in (size, whole))
    slopes = fetched(_engine_slopes(*padded, found.course, option, one.spot))[:count]
    slopes = pull_back(np.split(np.pad(slopes, (0, whole.size - count)), len(parts)))
    assert isinstance(one.model, Bass)
    return _through_the_timetable(one.model.model, found.times, found.course.steps, slopes)


@program(purpose="the hedge", has_many_loops=True)
def _through_the_timetable(model: Model, times: Array, steps: Array, slopes: Any) -> Model:
    """Also through the driver, which is the model's default."""

    def table(model: Model) -> Any:
        return timetable(Bass(model), times, steps, STILL, 0)[1:3]

    with forced(Form.QUICK):  # it has many short loops, which would not repay tuning
        return jax.vjp(table, model)[1](slopes)[0]


def model_slopes(
    contract: PathContract, size: np.ndarray, model: Model, market: AnyMarket
) -> Model:
    """At resolution 1, for a vector of options with `size` of each."""
    process = with_paths(model)
    is_on_nodes = isinstance(process, Bass)
    shared, of_pass = (
        (shared_fields(contract), _on_nodes) if is_on_nodes else (contract._shared, _on_meshes)
    )
    passes = list(concrete_passes(shared, contract, process, market))
    return total(jax.device_get(progress.each(lambda x: of_pass(x[1], size[x[0]]), passes)))
