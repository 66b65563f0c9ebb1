"""Paths of a `Bass` process for the user's own analysis."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts.dates import MOST_DATES
from nigjax._core import inputs
from nigjax._engines.paths import simulation
from nigjax._engines.paths.course import LENGTH
from nigjax._kernels.guards import nan_unless, without_derivative
from nigjax._models.bass import Bass
from nigjax._models.marginal import NO_SAMPLE_DERIVATIVE
from nigjax._pricing import evaluation
from nigjax._pricing.paths import check_precision
from nigjax._pricing.paths.faults import REASONS, Failure
from nigjax._pricing.paths.process import SIZES, process_on, strike_count
from nigjax._pricing.paths.schedule import STILL
from nigjax._pricing.paths.timetable import timetable
from nigjax._pricing.paths.walks import NodeWalk


@jax.jit
def _course_times(times: Array) -> Array:
    """The first step must take time, so today stands in as the first date after it."""
    first = jnp.where(times > 0, times, jnp.where(times[-1] > 0, times[-1], 1)).min()
    live = jnp.where(times > 0, times, first).astype(float)
    live = nan_unless((jnp.diff(times, prepend=0) >= 0).all(), live)
    return jnp.pad(jnp.pad(live, (1, 0)), (0, LENGTH - 1 - times.size), "edge")


@partial(jax.jit, static_argnames="shape")
def _drawn(
    walk: NodeWalk, model: Bass, key: Array, times: Array, fault: Array, shape: tuple[int, ...]
) -> Array:
    watcher, steps = simulation.whole_path(times.size), jnp.asarray(times.size, "int32")
    kept, _ = simulation.watched(walk, watcher, jnp.zeros(LENGTH), steps, key, math.prod(shape))
    law = inputs.cast(model._law_at(jnp.where(times > 0, times, 1)), kept.dtype)
    x = jnp.where(times > 0, jnp.log(kept[1:-1].T) + law.log_growth(), 0)
    return nan_unless(fault == Failure.NONE, x).reshape(*shape, times.size).astype(times.dtype)


def sampled_paths(model: Bass, key: Array, shape: tuple[int, ...], times: Array) -> Array:
    check_precision(model)
    if evaluation.shape_of(model):
        raise ValueError("paths on a mixture or a Bass take one model: use jax.vmap for several")
    inputs.check_count("the number of times", times.size, 1, MOST_DATES)
    if not inputs.all_concrete((model, times)):
        model, times = jax.tree.map(
            lambda x: without_derivative(x, NO_SAMPLE_DERIVATIVE), (model, times)
        )
    table = timetable(
        model, _course_times(times), np.int32(times.size), STILL, strike_count(SIZES[0])
    )
    process = process_on(table, SIZES[0], times.size)
    if inputs.is_concrete(fault := process.fault(True)) and fault:
        raise ValueError(f"cannot draw paths: {REASONS[Failure(int(fault))]}")
    return _drawn(NodeWalk.of(process), model, key, times, fault, shape)
