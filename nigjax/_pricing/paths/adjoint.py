"""The reverse pass through a kept `Bass` process, block by block.

`jax.grad` gives the same, but solves the process again and compiles for each number of dates.
"""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from nigjax._core import progress
from nigjax._core.trees import total
from nigjax._engines.base import Estimate
from nigjax._engines.bass.induction import Grid
from nigjax._engines.bass.nodes import Nodes
from nigjax._engines.bass.step import Maps, Step
from nigjax._engines.paths.course import Course
from nigjax._kernels import threads
from nigjax._kernels.programs import program
from nigjax._models import bass
from nigjax._models.law import Law
from nigjax._models.marginal import Component, Marginal
from nigjax._pricing.paths import blocks, differences, process
from nigjax._pricing.paths.built import Built, Route, masses_after
from nigjax._pricing.paths.columns import Columns, Stacks, in_columns, induced, through_block
from nigjax._pricing.paths.outcome import completed
from nigjax._pricing.paths.passes import Pass, fetched
from nigjax._pricing.paths.process import SIZES, MarkovChain, Reached
from nigjax._pricing.paths.schedule import STILL
from nigjax._pricing.paths.timetable import Timetable, option_prices

LawSlopes = tuple[tuple[Component, ...], np.ndarray]  # in the law at each of these maturities
_backward = program(purpose="the hedge", has_many_loops=True)


@_backward
def _value_slopes(size: Array, values: Array, course: Course, option: Any, spot: Array) -> Array:
    """In the engine's values, which an option that ends today does not use."""
    return jax.grad(lambda x: size @ completed(Estimate(x), course, option, spot)[0])(values)


@_backward
def _block_slopes(
    slopes: Any, state: Any, flows: Array, dates: Array, grid: Grid, *terms: Any
) -> Any:
    def block(state: Any, flows: Array, masses: tuple) -> Any:
        state, found = through_block(state, flows, dates, Grid(grid.nodes, *masses), *terms)
        return state, found.value

    return jax.vjp(block, state, flows, grid[1:])[1](slopes)


@_backward
def _step_slopes(slopes: Array, nodes: Nodes, step: Step, maps: Maps) -> Any:
    def flows(own: tuple) -> Array:
        return process.block_flows(nodes, Step._make((*own, *step[3:])), maps)

    return jax.vjp(flows, step[:3])[1](slopes)[0]


@_backward
def _target_slopes(
    slopes: Any, sums: Any, reached: Reached, table: Timetable, start: Array, logs: Array
) -> Any:
    """In the fine grid's state before a block; and in the timetable, added to its `sums`."""

    def block(fine: tuple, own: tuple) -> Any:
        (coarse, grid), moved = reached.grids, table._replace(laws=own[0], driver=own[1])
        before = reached._replace(
            grids=[coarse, Grid(grid.nodes, *fine[0])], prices=[reached.prices[0], fine[1]]
        )
        after, (_, step, _) = process.block_steps(
            before, moved, start, option_prices(moved, start, logs)
        )
        return (after.grids[1][1:], after.prices[1]), step[:3]

    fine, own = jax.vjp(block, (reached.grids[1][1:], reached.prices[1]), table[1:3])[1](slopes)
    return fine, total([sums, own])


@_backward
def _driver_slopes(slopes: Law, driver: Law, month: Marginal, time: Array) -> tuple[Component, ...]:
    """From those in a timetable's driver, those in the law at a month, which it matches."""

    def matched(components: tuple[Component, ...]) -> Law:
        alpha, beta, delta = bass.matched(month._replace(components=components), time)
        return Law(alpha, beta, driver.scale * (delta / lax.stop_gradient(delta)))

    return jax.vjp(matched, month.components)[1](slopes)[0]


def _zeros_like(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.zeros(x.shape), tree)


@_backward
def _mass_slopes(slopes: Array, nodes: Nodes, prices: Array, step: Array) -> Array:
    """Turn slopes in the chances after one step into those in a block's option prices."""
    return jax.vjp(lambda x: masses_after(nodes, x, step), prices)[1](slopes)[0]


@_backward
def _add(first: Array, second: Array) -> Array:
    return first + second


def _columns(one: Pass, route: Route, chain: MarkovChain, count: int) -> list[Columns]:
    terms = route.course, one.general_terms, one.spot, STILL.maturity
    course, option = differences.engine_inputs(*terms)
    options = jax.tree.map(lambda x: x[:count], (fetched(option), one.spot, one.spot))
    return in_columns(route, chain, course, *options)


def _by_value(one: Pass, route: Route, size: np.ndarray, found: list[Estimate]) -> list[np.ndarray]:
    """Find the total's slopes in the values of each of a pass's groups of columns."""
    values, count = np.concatenate([x.value for x in found]), size.size
    padded = (np.pad(x[:count], (0, one.spot.size - count)) for x in (size, values))
    slopes = fetched(_value_slopes(*padded, route.course, one.general_terms, one.spot))[:count]
    return np.split(np.pad(slopes, (0, values.size - count)), len(found))


def _through_the_induction(
    passes: Sequence[Pass], sizes: Sequence[np.ndarray], built: Built
) -> tuple[list, np.ndarray]:
    """Find the slopes in each block's steps, and in the chances after the first step."""
    chain, each_pass = built.process.fine, list(zip(passes, built.routes, sizes, strict=True))
    by_pass = [_columns(one, route, chain, size.size) for one, route, size in each_pass]
    stacks = Stacks.of(every := [x for own in by_pass for x in own])
    ends = [route.last_step for route, own in zip(built.routes, by_pass, strict=True) for _ in own]
    each = induced(built.process, chain, groups := stacks.columns(every), keeps_states=True)
    found, by_value = iter(stacks.unstacked(fetched(each[0][1]))), []
    for terms, own in zip(each_pass, by_pass, strict=True):
        by_value += _by_value(*terms, list(itertools.islice(found, len(own))))
    by_value = stacks.stacked(by_value, np.zeros_like)
    slopes = list(zip(_zeros_like(each[0][0]), by_value, strict=True))
    # In the chances after the first step and at maturity, which only the first block reads.
    by_mass: list[Any] = [None] * len(groups)

    def block(index: int) -> Any:
        step, maps = chain.steps[index], chain.maps[index]
        flows = process.flows_of(built.process, chain, step, maps)

        def through(place: int) -> Array:
            dates, *terms = groups[place]
            by_state, by_flows, masses = _block_slopes(
                slopes[place], each[index][0][place], flows, dates[index], *terms
            )
            slopes[place] = by_state, 0 * by_value[place]
            by_mass[place] = by_mass[place] or fetched(masses)
            return by_flows

        live = [place for place, x in enumerate(groups) if index < len(x.dates)]
        by_flows = threads.in_lanes(lambda x: reduce(_add, map(through, x)), threads.dealt(live))
        by_step = _step_slopes(reduce(_add, by_flows), chain.grid.nodes, step, maps)
        before, after, driver = fetched(by_step)
        for (_, last), (end, within) in zip(stacks.unstacked(by_mass), ends, strict=True):
            if end == index:
                after = after + fetched(_mass_slopes(last, chain.grid.nodes, step.after, within))
        return before, after, driver

    with threads.lapack_on_one_thread():
        by_step = progress.each(block, range(len(each)))
    return by_step, total(first for first, _ in stacks.unstacked(by_mass))


def _on_process(passes: Sequence[Pass], sizes: Sequence[np.ndarray], built: Built) -> LawSlopes:
    model: Any = passes[0].model
    by_step, by_first = _through_the_induction(passes, sizes, built)
    table, nodes = built.table, built.process.fine.grid.nodes
    logs, starts = process.all_logs(nodes, sizes=SIZES[0]), blocks.starts(int(table.steps), True)
    before = [Reached.today(nodes, SIZES[0])]
    for start in starts[:-1]:
        before.append(
            process.block_steps(before[-1], table, start, option_prices(table, start, logs))[0]
        )
    fine = (by_first, 0 * by_first), _zeros_like(before[0].prices[1])
    sums = _zeros_like(table[1:3])
    for reached, start, own in zip(before[::-1], starts[::-1], by_step[::-1], strict=True):
        fine, sums = _target_slopes((fine, own), sums, reached, table, start, logs)
    (laws, driver), own = fetched(sums), np.s_[1 : int(table.steps) + 1]
    month, time = bass.at_a_month(model.model)
    by_month = fetched(_driver_slopes(driver, table.driver, month, time))
    parts = (laws.components, fetched(table.times)), (by_month, fetched(month.maturity))
    return jax.tree.map(lambda x, last: np.append(x[own], last), *parts)


def law_slopes(
    passes: list[tuple[np.ndarray, Pass]], size: np.ndarray, is_shared: bool
) -> LawSlopes:
    """Differentiate the total for `size` of each option, where the driver is the model's default.

    The passes come with their options' places, and take one process if they share it.
    """
    every, sizes = [one for _, one in passes], [size[places] for places, _ in passes]
    if is_shared and not (built := Built.of(every, 1)).fault(every[0]):
        return _on_process(every, sizes, built)

    def alone(index: int) -> LawSlopes:
        return _on_process([every[index]], [sizes[index]], Built.of([every[index]], 1))

    return jax.tree.map(lambda *x: np.concatenate(x), *progress.each(alone, range(len(every))))
