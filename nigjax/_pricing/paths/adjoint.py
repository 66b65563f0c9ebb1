"""The reverse pass through a kept `Bass` process, block by block.

`jax.grad` gives the same, but solves the process again and compiles for each number of dates.
"""

from typing import Any

import jax
import numpy as np
from jax import Array, lax

from nigjax._contracts import PathContract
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
from nigjax._models.bass import Bass
from nigjax._models.law import Law
from nigjax._models.marginal import Component, Marginal
from nigjax._models.market import AnyMarket
from nigjax._pricing.paths import blocks, differences, process
from nigjax._pricing.paths.on_nodes import Built, in_groups, induced, shared_fields, through_block
from nigjax._pricing.paths.outcome import completed
from nigjax._pricing.paths.passes import Pass, concrete_passes, fetched
from nigjax._pricing.paths.process import SIZES, Reached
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


def _through_the_induction(one: Pass, size: np.ndarray, built: Built) -> tuple[list, Any]:
    """The slopes in each block's steps, and in the grid's masses."""
    option, count, chain = one.general_terms, size.size, built.process.fine
    course, own = fetched(differences.engine_inputs(built.course, option, one.spot, STILL.maturity))
    groups = in_groups(jax.tree.map(lambda x: x[:count], (own, one.spot, one.spot)))
    each = induced(built.process, chain, course, groups, keeps_states=True)
    values = np.concatenate([x.value for x in each[0][1]])
    padded = (np.pad(x[:count], (0, one.spot.size - count)) for x in (size, values))
    by_value = fetched(_value_slopes(*padded, built.course, option, one.spot))[:count]
    by_value = np.split(np.pad(by_value, (0, values.size - count)), len(groups))
    slopes, by_mass = list(zip(_zeros_like(each[0][0]), by_value, strict=True)), []

    def block(index: int) -> Any:
        step, maps, dates = chain.steps[index], chain.maps[index], built.process.dates[index]
        flows, by_flows = process.flows_of(built.process, chain, step, maps), np.zeros(())
        for place, (state, group) in enumerate(zip(each[index][0], groups, strict=True)):
            by_state, own, masses = _block_slopes(
                slopes[place], state, flows, dates, chain.grid, course, *group
            )
            slopes[place], by_flows = (by_state, 0 * by_value[place]), by_flows + np.asarray(own)
            by_mass.append(fetched(masses))
        return fetched(_step_slopes(by_flows, chain.grid.nodes, step, maps))

    with threads.lapack_on_one_thread():
        return progress.each(block, range(len(each))), total(by_mass)


def _of_pass(one: Pass, size: np.ndarray) -> LawSlopes:
    assert isinstance(one.model, Bass)
    built = Built.of(one, 1)
    by_step, by_mass = _through_the_induction(one, size, built)
    table, nodes = built.table, built.process.fine.grid.nodes
    logs, starts = process.all_logs(nodes, sizes=SIZES[0]), blocks.starts(int(table.steps), True)
    before = [Reached.today(nodes, SIZES[0])]
    for start in starts[:-1]:
        before.append(
            process.block_steps(before[-1], table, start, option_prices(table, start, logs))[0]
        )
    fine, sums = (by_mass, _zeros_like(before[0].prices[1])), _zeros_like(table[1:3])
    for reached, start, own in zip(before[::-1], starts[::-1], by_step[::-1], strict=True):
        fine, sums = _target_slopes((fine, own), sums, reached, table, start, logs)
    (laws, driver), own = fetched(sums), np.s_[1 : int(table.steps) + 1]
    month, time = bass.at_a_month(one.model.model)
    by_month = fetched(_driver_slopes(driver, table.driver, month, time))
    parts = (laws.components, fetched(table.times)), (by_month, fetched(month.maturity))
    return jax.tree.map(lambda x, last: np.append(x[own], last), *parts)


def law_slopes(
    contract: PathContract, size: np.ndarray, model: Bass, market: AnyMarket
) -> LawSlopes:
    """Of the total for `size` of each option, where the driver is the model's default."""
    passes = list(concrete_passes(shared_fields(contract), contract, model, market))
    found = progress.each(lambda x: _of_pass(x[1], size[x[0]]), passes)
    return jax.tree.map(lambda *x: np.concatenate(x), *found)
