"""Building a `Bass` process on a timetable, and keeping the recent ones."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from nigjax._core import inputs, placement
from nigjax._core.trees import stop_gradient
from nigjax._engines.bass import step as steps
from nigjax._engines.bass import targets
from nigjax._engines.bass.induction import Grid
from nigjax._engines.bass.nodes import WIDEST_CORE, Nodes
from nigjax._engines.bass.step import Maps, Step
from nigjax._kernels.forms import by_platform
from nigjax._kernels.programs import program
from nigjax._pricing.paths import blocks
from nigjax._pricing.paths.faults import Failure
from nigjax._pricing.paths.timetable import LEAST_STEPS, PURPOSE, Timetable, option_prices

# At each resolution, the nodes of the chain that checks, and of the one that gives the result.
SIZES = ((194, 386), (290, 578), (386, 770))
_ARBITRAGE = 1e-6  # of the forward: an option that loses more with maturity is no rounding
_DIVERGED = 0.1  # a step that misses by more is far from any solution
_NUDGE, _ROUNDING = 1e-5, 1e-12
_KEPT_BLOCKS, _KEPT_FLOWS = 512, 400e6  # about 110 MB of maps; and bytes

Sizes = tuple[int, int]


class MarkovChain(NamedTuple):
    grid: Grid
    steps: Any  # by block
    maps: Any


class Solved(NamedTuple):
    maps: Maps
    miss: Array  # of the worst step


class BassProcess(NamedTuple):
    coarse: MarkovChain
    fine: MarkovChain
    dates: Any  # by block
    parts: Array
    miss: Array  # of the worst step
    fall: Array  # the most that an option loses with maturity

    def fault(self, is_exact: bool) -> Any:
        """Only the model itself has arbitrage. Laws that were scaled are mended."""
        xp = np if inputs.is_concrete(self.miss) else jnp
        miss, fall = (xp.asarray(x) for x in (self.miss, self.fall))
        is_wide = xp.asarray(self.fine.grid.nodes.core) > WIDEST_CORE
        fault = xp.where(is_wide, Failure.TOO_WIDE, Failure.UNSOLVED)
        fault = xp.where(miss <= steps.TOLERANCE, Failure.NONE, fault)
        return xp.where(is_exact & (fall > _ARBITRAGE), Failure.ARBITRAGE, fault)


def strike_count(sizes: Sizes) -> int:
    return sum(sizes) - 4


@program(purpose=PURPOSE, has_many_loops=True)
def _nodes(prices: Array) -> Nodes:
    """From the last calls at the forward and just over it."""
    first, second = prices[-1, :2]
    return Nodes.of(2 * ndtri((1 + first) / 2), (first - second) / _NUDGE - (1 - first) / 2)


@program("sizes", purpose=PURPOSE, has_many_loops=True)
def all_logs(nodes: Nodes, sizes: Sizes) -> Array:
    return jnp.concatenate([nodes.logs(size) for size in sizes])


class Reached(NamedTuple):
    grids: list[Grid]
    prices: list[Array]
    highest: Array  # of the model's own prices so far
    fall: Array

    @classmethod
    def today(cls, nodes: Nodes, sizes: Sizes) -> "Reached":
        grids = [Grid(nodes, np.zeros(size), np.zeros(size)) for size in sizes]  # type: ignore[arg-type]
        zeros: Any = (
            [np.zeros(size - 2) for size in sizes],
            np.zeros(strike_count(sizes)),
            np.zeros(()),
        )
        return cls(grids, *zeros)


@program(purpose=PURPOSE, has_many_loops=True)
def block_steps(
    reached: Reached, table: Timetable, start: Array, prices: Array
) -> tuple[Reached, Any]:
    """The block's steps on each grid, and their dates."""
    rows = table.rows(start)
    scale, ages = table.driver.scale[rows], table.times[rows[1:]] - table.times[0]
    spans = jnp.diff(scale)
    # The first step needs no maps: it draws from the law at its end.
    is_solved = (spans > 0) & (rows[:-1] > 0)
    driver = table.driver._replace(scale=jnp.where(is_solved, spans, 1))
    driver = jax.tree.map(lambda x: jnp.broadcast_to(x, spans.shape), driver)
    years = spans * (table.times[table.steps] - table.times[0]) / table.driver.scale[table.steps]

    def on_grid(grid: Grid, before: Array, own: Array) -> tuple[Grid, Array, Step]:
        values = grid.nodes.values(grid.size)
        after = targets.in_convex_order(values, before, own, ages, years)
        first = jnp.where(start == 0, targets.masses(values, after[0]), grid.first)
        step = Step(
            jnp.concatenate([before[None], after[:-1]]), after, driver, scale[1:], is_solved
        )
        return Grid(grid.nodes, first, targets.masses(values, after[-1])), after[-1], step

    own = jnp.split(prices, [reached.prices[0].size], axis=1)
    grids, last, found = zip(*map(on_grid, reached.grids, reached.prices, own), strict=True)
    highest = jnp.maximum(reached.highest, lax.cummax(lax.stop_gradient(prices)))
    fall = jnp.maximum(reached.fall, (highest - lax.stop_gradient(prices)).max())
    dates = jnp.where(jnp.diff(rows) > 0, table.dates[rows[1:]], 0)
    return Reached(list(grids), list(last), highest[-1], fall), (*found, dates)


def _for_each(function: Any, items: Any) -> Any:
    """One step fills a CPU's cache, and no GPU."""
    return by_platform(items, cpu=partial(lax.map, function), gpu=jax.vmap(function))


@program(purpose=PURPOSE, has_many_loops=True)
def solved_block(nodes: Nodes, block: Step, guess: Maps | None, earlier: Array) -> Solved:
    """Solve a block's steps, unless an `earlier` miss has shown that there is no process."""
    values = nodes.values(block.after.shape[1] + 2)

    def solve(worst: Array, row: tuple[Step, Maps | None]) -> tuple[Array, Maps]:
        # A step that diverges takes a hundred times as long as one that does not.
        step = row[0]._replace(is_solved=row[0].is_solved & (worst <= _DIVERGED))
        maps, miss = steps.solved(values, step, row[1])
        return jnp.maximum(worst, miss), maps

    def in_turn(worst: Array, rows: Any) -> tuple[Array, Maps]:
        return lax.scan(solve, worst, rows)

    def at_once(worst: Array, rows: Any) -> tuple[Array, Maps]:
        misses, maps = jax.vmap(solve, (None, 0))(worst, rows)
        return misses.max(), maps

    worst = jnp.where(earlier <= _DIVERGED, 0, earlier)
    miss, maps = by_platform(*lax.stop_gradient((worst, (block, guess))), cpu=in_turn, gpu=at_once)
    return Solved(maps, miss)


@program(purpose=PURPOSE, has_many_loops=True)
def block_flows(nodes: Nodes, block: Step, maps: Maps) -> Array:
    values = nodes.values(block.after.shape[1] + 2)
    return _for_each(lambda x: steps.flows(values, *x), (block, maps))


def _targets(table: Timetable, sizes: Sizes, starts: Any, nodes: Nodes) -> tuple[Reached, Any]:
    logs = all_logs(nodes, sizes=sizes)

    def block(reached: Reached, start: Array) -> tuple[Reached, Any]:
        return block_steps(reached, table, start, option_prices(table, start, logs))

    return blocks.in_turn(block, Reached.today(nodes, sizes), starts)


def _worst(misses: Any) -> Any:
    return np.max(jax.device_get(misses)) if isinstance(misses, list) else misses.max()


def _each_block(solve: Callable[[Any, Any], Any], found: Any) -> Any:
    """Solve the blocks side by side. An eager call tells each the worst miss so far."""
    misses = [np.zeros(())]

    def told(block: Any) -> Any:
        result = solve(block, np.asarray(np.max(misses)))
        if isinstance(found, list):
            misses.append(jax.device_get(result[-1]))
        return result

    return blocks.side_by_side(told, found)


def _built(table: Timetable, sizes: Sizes, starts: Any) -> BassProcess:
    near = np.pad([0, _NUDGE], (0, strike_count(sizes) - 2))
    nodes = _nodes(option_prices(stop_gradient(table), table.steps, near))
    reached, found = _targets(table, sizes, starts, nodes)

    def solved(block: tuple[Step, Step, Array], earlier: Array) -> tuple[Maps, Maps, Array]:
        coarse = solved_block(nodes, block[0], None, earlier)
        return coarse.maps, *solved_block(nodes, block[1], *coarse)

    maps = _each_block(solved, found)
    coarse, fine = (
        MarkovChain(grid, blocks.part_of(found, i), blocks.part_of(maps, i))
        for i, grid in enumerate(reached.grids)
    )
    return BassProcess(
        coarse,
        fine,
        blocks.part_of(found, 2),
        table.parts,
        _worst(blocks.part_of(maps, 2)),
        reached.fall,
    )


def _moved(table: Timetable, near: BassProcess) -> BassProcess:
    """On the same nodes, and from the same maps. Only the fine chain is moved."""
    nodes, sizes = near.fine.grid.nodes, (near.coarse.grid.size, near.fine.grid.size)
    starts = blocks.starts(blocks.BLOCK * len(near.dates), isinstance(near.dates, list))
    reached, found = _targets(table, sizes, starts, nodes)
    own = blocks.part_of(found, 1)
    maps = _each_block(
        lambda x, earlier: solved_block(nodes, *x, earlier), blocks.zipped(own, near.fine.maps)
    )
    fine = MarkovChain(reached.grids[1], own, blocks.part_of(maps, 0))
    return near._replace(fine=fine, miss=_worst(blocks.part_of(maps, 1)), fall=reached.fall)


class _Key(NamedTuple):
    sizes: Sizes
    numbers: np.ndarray  # of the timetable, and of that which lent the nodes

    @classmethod
    def of(cls, sizes: Sizes, *tables: Timetable) -> "_Key":
        count, leaves = int(tables[0].steps) + 1, jax.device_get(jax.tree.leaves(tables))
        return cls(sizes, np.concatenate([np.atleast_1d(x)[:count] for x in leaves]))

    def matches(self, other: "_Key") -> bool:
        """The same dates differ by rounding as a count and as a list."""
        is_alike = self.sizes == other.sizes and self.numbers.size == other.numbers.size
        return is_alike and np.allclose(self.numbers, other.numbers, rtol=_ROUNDING, atol=0)


class _Store:
    """The processes used last, and the first flows of one of them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.clear()

    def clear(self) -> None:
        self._kept: list[tuple[_Key, BassProcess]] = []  # the latest first
        self.flows: tuple[BassProcess | None, dict[int, Array]] = None, {}

    def find(self, key: _Key) -> BassProcess | None:
        with self._lock:
            for index, (own, process) in enumerate(self._kept):
                if own.matches(key):
                    self._kept.insert(0, self._kept.pop(index))
                    return process
        return None

    def keep(self, key: _Key, process: BassProcess) -> BassProcess:
        with self._lock:
            self._kept.insert(0, (key, process))
            while sum(len(x.dates) for _, x in self._kept) > _KEPT_BLOCKS:
                self._kept.pop()
        return process


store = _Store()


def process_on(
    table: Timetable,
    sizes: Sizes,
    most_dates: int,
    near: tuple[Timetable, BassProcess] | None = None,
) -> BassProcess:
    """`near` has nearly the same timetable, and lends its nodes and a start."""
    if placement.is_staged() or not inputs.all_concrete(table):
        starts = blocks.starts(max(most_dates, 2 * LEAST_STEPS), False)
        return _moved(table, near[1]) if near else _built(table, sizes, starts)
    key = _Key.of(sizes, table, near[0] if near else table)
    if (found := store.find(key)) is None:
        starts = blocks.starts(int(table.steps), True)
        found = store.keep(key, _moved(table, near[1]) if near else _built(table, sizes, starts))
    if not near and store.flows[0] is not found:
        store.flows = found, {}
    return found


def flows_of(process: BassProcess, chain: MarkovChain, block: Step, maps: Maps) -> Array:
    """They cost more than a few options do, and too much memory to keep them all."""
    owner, kept = store.flows
    if owner is not process or placement.is_staged():
        return block_flows(chain.grid.nodes, block, maps)
    if (found := kept.get(id(maps))) is None:
        found = block_flows(chain.grid.nodes, block, maps)
        if sum(x.nbytes for x in [found, *kept.values()]) < _KEPT_FLOWS:
            kept[id(maps)] = found
    return found
