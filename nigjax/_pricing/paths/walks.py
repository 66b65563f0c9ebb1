"""Each model's way of drawing the next date's X = price / forward, for many paths at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._engines.bass import step as steps
from nigjax._engines.bass.induction import Grid
from nigjax._engines.bass.step import Maps, Step
from nigjax._engines.paths.course import LENGTH, Stage
from nigjax._engines.paths.simulation import Walk
from nigjax._kernels.blocks import computed_once
from nigjax._kernels.elementary import looked_up
from nigjax._kernels.guards import nan_unless
from nigjax._models import increment
from nigjax._models import law as laws
from nigjax._models.bass import Bass
from nigjax._models.scaled import Scaled
from nigjax._pricing.paths import blocks
from nigjax._pricing.paths.process import SIZES, BassProcess, process_on, strike_count
from nigjax._pricing.paths.schedule import STILL
from nigjax._pricing.paths.timetable import timetable


@jax.jit
def course_times(times: Array) -> Array:
    """Pad times to a course. The first step must take time, so 0 stands in as the next."""
    first = jnp.where(times > 0, times, jnp.where(times[-1] > 0, times[-1], 1)).min()
    live = jnp.where(times > 0, times, first).astype(float)
    live = nan_unless((jnp.diff(times, prepend=0) >= 0).all(), live)
    return jnp.pad(jnp.pad(live, (1, 0)), (0, LENGTH - 1 - times.size), "edge")


def walked(walk: Walk, key: Array, paths: int, dates: int) -> Array:
    """Draw X on the first dates, as (paths, dates)."""

    def step(state: Any, date: Array) -> tuple[Any, Array]:
        return walk.advance(state, jax.random.fold_in(key, date), date)

    start = walk.start(jax.random.fold_in(key, 0), paths)
    return lax.scan(step, start, jnp.arange(1, dates + 1, dtype="int32"))[1].T


class ExactWalk(NamedTuple):
    """For one NIG law at all dates."""

    stages: Stage

    def start(self, key: Array, paths: int) -> Array:
        return jnp.ones(paths)

    def advance(self, x: Array, key: Array, date: Array) -> tuple[Array, Array]:
        late = self.stages.take(date).law
        law = late._replace(scale=late.scale - self.stages.scale[date - 1])
        draws = laws.draw(law, *laws.noise(key, x.shape, x.dtype)).offset
        x *= jnp.where(law.scale > 0, jnp.exp(draws - law.convexity(1.0)), 1)
        return x, x


@jax.jit  # and no `program`, whose vector width breaks the arctangent
def _quantile_block(stages: Stage, start: Array) -> Array:
    def table(date: Array) -> Array:
        step = increment.Increment(stages.take(date - 1).law, stages.take(date).law)
        return increment.quantiles(*step) - step.log_growth()

    return lax.map(
        table, jnp.minimum(start + jnp.arange(1, blocks.BLOCK + 1, dtype="int32"), LENGTH - 1)
    )


class TabledWalk(NamedTuple):
    """For independent returns, by the quantiles of each."""

    tables: Array

    @classmethod
    def of(cls, stages: Stage, starts: Any) -> "TabledWalk":
        return cls(blocks.joined(blocks.side_by_side(lambda x: _quantile_block(stages, x), starts)))

    def start(self, key: Array, paths: int) -> Array:
        # Under `shard_map`, it must vary by device as the key does.
        return jnp.ones_like(jax.random.uniform(key, (paths,), float))

    def advance(self, x: Array, key: Array, date: Array) -> tuple[Array, Array]:
        x *= jnp.exp(increment.draws_from(self.tables[date - 1], key, x.shape))
        return x, x


def _count_over(tails: Array, row: Array, chance: Array) -> Array:
    """How many of a row's falling tails are over the chance, by bisection."""
    width, count = tails.shape[1], jnp.zeros_like(row)
    for power in reversed(range(width.bit_length())):
        trial = jnp.minimum(count + 2**power, width)
        count = jnp.where(looked_up(tails.ravel(), row * width + trial - 1) > chance, trial, count)
    return count


class NodeWalk(NamedTuple):
    """For a `Bass` process. Each path keeps a place within the cells, so no level is a node's."""

    grid: Grid
    steps: Step
    maps: Maps
    parts: Array

    @classmethod
    def of(cls, process: BassProcess) -> "NodeWalk":
        grid, own, maps = process.fine
        return cls(grid, blocks.joined(own), blocks.joined(maps), process.parts)

    @classmethod
    def on(cls, model: Bass, times: Any) -> tuple["NodeWalk", Any]:
        """Build the walk for some rising times, and return it with its process's fault."""
        count, sizes = times.size, SIZES[0]
        table = timetable(model, course_times(times), np.int32(count), STILL, strike_count(sizes))
        process = process_on(table, sizes, count)
        return cls.of(process), process.fault(not isinstance(model.model, Scaled))

    def start(self, key: Array, paths: int) -> tuple[Array, Array]:
        chance, place = jax.random.uniform(key, (2, paths), float)
        tails = lax.cumsum(self.grid.first[1:], reverse=True)[None]
        return _count_over(tails, jnp.zeros(paths, "int32"), chance), place - 0.5

    def advance(self, state: tuple[Array, Array], key: Array, date: Array) -> tuple[Any, Array]:
        (node, place), size = state, self.grid.size
        values = self.grid.nodes.values(size)

        def step(part: Array, node: Array) -> Array:
            own = jax.tree.map(lambda x: x[(date - 1) * self.parts + part], (self.steps, self.maps))
            tails = computed_once(steps.flows(values, *own) + jnp.tri(size, size - 1, -1, float))
            return _count_over(
                tails, node, jax.random.uniform(jax.random.fold_in(key, part), node.shape, float)
            )

        node = lax.fori_loop(0 * self.parts, self.parts, step, node)
        widths = jnp.pad(jnp.minimum(jnp.diff(values)[1:], jnp.diff(values)[:-1]), 1)
        seen = self.grid.nodes.positive_values(size)  # a payoff may take its logarithm
        return (node, place), looked_up(seen, node) + place * looked_up(widths, node)
