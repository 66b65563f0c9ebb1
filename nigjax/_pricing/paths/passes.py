"""Sorting options into passes over the dates, each of which serves all that can share it."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import American, Barrier, Bermudan, PathContract
from nigjax._core import inputs, placement, progress
from nigjax._engines.paths.barrier import SingleBarrier
from nigjax._engines.paths.course import Course
from nigjax._kernels import devices
from nigjax._kernels.offload import offloaded
from nigjax._models.base import Model
from nigjax._models.bass import Bass
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation
from nigjax._pricing.paths.schedule import STILL, Moves, Schedule, compiled_course

_WIDTHS = (128, 8192)  # the options in an eager pass, so that few lengths are compiled
_MANY_PASSES = 16  # from which a book sends them to an accelerator

Shared = tuple[str, ...]  # the fields in which the options of a pass may differ


class Pass(NamedTuple):
    """Vectors of options and spots, under a model and a market of single numbers."""

    option: Any  # without its dates
    spot: Any
    schedule: Schedule
    model: Model
    market: AnyMarket
    used: Any  # the count of the options; the rest is padding

    @property
    def is_american(self) -> bool:
        return isinstance(self.option, American)

    @property
    def timing(self) -> tuple[Schedule, Any, Model, AnyMarket]:
        """The arguments of `course_of`."""
        return self.schedule, self.option.maturity[0], self.model, self.market

    def course(self, moves: Moves = STILL) -> tuple[Course, Array]:
        return compiled_course(moves, *self.timing, is_american=self.is_american)

    @property
    def general_terms(self) -> Any:
        """To the engines, an American option is a Bermudan on a continuous course."""
        option = self.option
        return Bermudan._unchecked(**option._fields(), dates=None) if self.is_american else option

    @property
    def terms(self) -> PathContract:
        """For the meshes."""
        option = self.general_terms
        is_known = isinstance(option, Barrier) and inputs.all_concrete(option)
        if is_known and (option.lower[0] == 0 or option.upper[0] == np.inf):
            return SingleBarrier._unchecked(**option._fields(), dates=None)
        return option


def fetched(results: Any) -> Any:
    """An eager call's as NumPy's arrays, on which a small step compiles nothing."""
    return results if placement.is_staged() else jax.device_get(results)


def _apart(shared: Shared, contract: PathContract, model: Model, market: AnyMarket) -> list[Any]:
    """The arrays in which options must agree to share a pass."""
    fields = {**contract._fields(), **market._fields()}
    own = [x for name, x in fields.items() if name not in shared]
    return [x for x in (*own, *model._fields().values()) if np.ndim(x)]


def _pass_of(
    options: Callable[[Any], Any],
    first: Callable[[Any], Any],
    schedule: Schedule,
    count: int,
    *values: Any,
) -> Pass:
    contract, model, market = values
    option = contract._map_options(options)
    flat = market._map_options(first)._with(spot=np.float64(1))
    return Pass(
        option, options(market.spot), schedule, model._map_options(first), flat, np.int32(count)
    )


def concrete_passes(
    shared: Shared, contract: PathContract, model: Model, market: AnyMarket, elapsed: float = 0.0
) -> Iterator[tuple[np.ndarray, Pass]]:
    """The passes, with each one's places in the flattened options."""
    schedule, shape = (
        Schedule.of(contract, model, elapsed),
        evaluation.shape_of(contract, model, market),
    )
    values = jax.tree.map(
        lambda x: np.asarray(placement.on_host(x), float),
        (contract._with(dates=None), model, market),
    )
    values = [
        x._map_options(lambda x: np.broadcast_to(x, shape) if np.ndim(x) else x) for x in values
    ]
    groups = [np.arange(math.prod(shape))]
    if columns := [x.ravel() for x in _apart(shared, *values)]:
        order = np.lexsort(columns)
        stacked = np.stack(columns)[:, order]
        groups = np.split(
            order, 1 + np.flatnonzero((stacked[:, 1:] != stacked[:, :-1]).any(axis=0))
        )
    for group in groups:
        width = _WIDTHS[group.size > 8 * _WIDTHS[0]]
        for start in range(0, group.size, width):
            rows = group[start : start + width]
            padded = np.resize(rows, width)

            def options(x: Any, padded: np.ndarray = padded) -> np.ndarray:
                return np.asarray(x, float).flat[padded if np.ndim(x) else 0 * padded]

            yield rows, _pass_of(options, lambda x: options(x)[0], schedule, rows.size, *values)


def each_result(function: Callable[[Pass], Any], passes: list[Pass], can_stack: bool) -> list[Any]:
    """`function` of each concrete pass, as NumPy's arrays. Equal functions share a compilation."""
    work = partial(_stacked_results, function, passes, can_stack)
    if can_stack and len(passes) >= _MANY_PASSES:
        return offloaded(work, "the path contracts")
    return work(0)


def _stacked_results(
    function: Callable[[Pass], Any], passes: list[Pass], can_stack: bool, halvings: int
) -> list[Any]:
    if (lanes := devices.passes_at_once() >> halvings) == 1 or len(passes) == 1 or not can_stack:
        return jax.device_get(progress.each(function, passes))
    results: dict[int, Any] = {}
    for width in _WIDTHS:
        places = [i for i, one in enumerate(passes) if one.spot.size == width]
        for start in range(0, len(places), lanes):
            own = places[start : start + lanes]
            stacked = jax.tree.map(
                lambda *x: np.stack(x), *(passes[i] for i in np.resize(own, lanes))
            )
            done = jax.device_get(_side_by_side(stacked, function=function))
            results |= {i: jax.tree.map(itemgetter(lane), done) for lane, i in enumerate(own)}
    return [results[i] for i in range(len(passes))]


@partial(jax.jit, static_argnames="function")
def _side_by_side(passes: Pass, function: Callable[[Pass], Any]) -> Any:
    return jax.vmap(function)(passes)


def traced_results(
    function: Callable[[Pass], Any],
    shared: Shared,
    contract: PathContract,
    model: Model,
    market: AnyMarket,
) -> Any:
    """`function`'s results, whose last axis becomes the options' shape.

    Values cannot be compared here, so options share a pass along the axes where only strikes and
    the like have a length.
    """
    schedule, shape = Schedule.of(contract, model), evaluation.shape_of(contract, model, market)
    values = inputs.cast((contract._with(dates=None), model, market), jnp.result_type(float))
    apart = np.broadcast_shapes((1,) * len(shape), *(x.shape for x in _apart(shared, *values)))
    axes = sorted(range(len(shape)), key=lambda axis: apart[axis] == 1)
    count = math.prod(apart)

    def one(index: Array | int) -> Any:
        def options(x: Any) -> Array:
            return jnp.broadcast_to(x, shape).transpose(axes).reshape(count, -1)[index]

        def first(x: Any) -> Array:
            return options(x)[0] if np.ndim(x) else x

        return function(_pass_of(options, first, schedule, math.prod(shape) // count, *values))

    def restored(x: Array) -> Array:
        lead = x.shape[1:-1]
        x = jnp.moveaxis(x, 0, -2).reshape(*lead, *(shape[axis] for axis in axes))
        return x.transpose(*range(len(lead)), *(len(lead) + np.argsort(axes)))

    lanes = 1 if isinstance(model, Bass) else min(devices.passes_at_once(), count)
    if count == 1:
        return jax.tree.map(lambda x: restored(x[None]), one(0))
    done = lax.map(jax.checkpoint(one), jnp.arange(count), batch_size=lanes if lanes > 1 else None)
    return jax.tree.map(restored, done)
