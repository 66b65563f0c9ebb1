"""Many mixtures in one call, for an accelerator, which one chain's small steps would leave idle.

The host prepares each chain and finishes its fit. The device takes only the optimiser's steps.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._calibration.chains import Posed
from nigjax._calibration.loop import Solution
from nigjax._calibration.mixture import solve
from nigjax._calibration.mixture.solve import Round, Start, TiledInputs
from nigjax._core import placement
from nigjax._core.trees import chunk
from nigjax._kernels import devices
from nigjax._kernels.offload import offloaded
from nigjax._kernels.programs import program
from nigjax._quotes.grid import with_padding

STACK_LENGTHS = (64, 32, 16)  # fewer chains are quicker on the host, one by one
WIDTH = 16  # quotes in a tile. A thin chain has about as many in an expiry
_MOST_CELLS = 2  # for each quote in a stack
# For each chain and component: once, and by row and tile. An H100's scratch is 3 to 7 times less.
_CHAIN_BYTES, _ROW_BYTES, _TILE_BYTES = 3_000_000, 300_000, 2_000


class Size(NamedTuple):
    """The shape of a stack, for which its program is compiled."""

    chains: int
    rows: int
    tiles: int

    @property
    def cells(self) -> int:
        return self.chains * self.tiles * WIDTH

    def bytes(self, components: int) -> int:
        each = _CHAIN_BYTES + self.rows * _ROW_BYTES + self.tiles * _TILE_BYTES
        return self.chains * components * each


class Stack(NamedTuple):
    members: list[int]
    size: Size


_sizes_used: dict[Size, None] = {}  # in order, so that a second run finds the same programs on disk


@program("loss", purpose="the fits", has_many_loops=True)
def solve_stack(markets: TiledInputs, starts: Start, max_steps: Any, loss: str) -> Round:
    """Fit the chains on a first axis."""
    fit = partial(solve.fit_rounds, max_steps=max_steps, loss=loss, is_exact=False)
    return jax.vmap(fit)(markets, starts)


def _rounded_up(count: int) -> int:
    """Return the next of 2, 3, 4, 6, 8, 12 and so on."""
    power = 1 << max(int(count) - 1, 1).bit_length()
    return 3 * power // 4 if 2 < count <= 3 * power // 4 else power


def stacks(counts: Sequence[np.ndarray], components: int, room: float) -> Iterator[Stack]:
    """Group chains of like size, given their quotes by expiry and the bytes that a stack may take.

    A stack is at least half quotes. A chain that fits in none is left out.
    """
    rows, quotes = (np.array([*map(x, counts)]) for x in (len, np.sum))
    tiles = np.array([(-(-x // WIDTH)).sum() for x in counts])
    left = np.argsort(-tiles, kind="stable").tolist()

    def will_do(size: Size) -> bool:
        some = left[: size.chains]
        has_room = size.rows >= rows[some].max() and size.tiles >= tiles[some].max()
        is_tight = size.cells <= _MOST_CELLS * quotes[some].sum()
        return has_room and is_tight and size.bytes(components) <= room

    while left:
        new = [
            Size(n, *(_rounded_up(x[left[:n]].max()) for x in (rows, tiles))) for n in STACK_LENGTHS
        ]
        # A size that has been compiled saves far more than a closer one would.
        if size := next(filter(will_do, [*_sizes_used, *new]), None):
            _sizes_used[size] = None
            yield Stack(left[: size.chains], size)
        del left[: size.chains if size else 1]


def _with_tiles(market: TiledInputs, count: int) -> TiledInputs:
    """Append idle tiles."""
    targets, row = jax.tree.map(lambda x: chunk(x, 0, count), (market.targets, market.row))
    scale = np.where(np.arange(count)[:, None] < market.row.size, targets.scale, 0)
    return market._replace(targets=targets._replace(scale=scale), row=row)


@np.errstate(all="ignore")
def _solved_in_one_stack(problems: list[Posed], size: Size) -> list[Solution | None]:
    plan, markets, lanes = problems[0].plan, [], []
    loss = plan.choices.loss
    for problem in problems:
        grid = with_padding(problem.grid, size.rows, problem.grid.price.shape[1])
        shapes = jax.tree.map(lambda x: chunk(x, 0, size.rows), problem.start)
        markets.append(market := solve.inputs_of(grid, plan.choices.robust, loss))
        lanes.append((_with_tiles(market.tiled(WIDTH), size.tiles), solve.start_of(market, shapes)))
    stacked = jax.tree.map(lambda *x: np.stack(x), *lanes)

    def work(halvings: int) -> list[Round | None]:
        if not placement.is_accelerated():
            return [None] * len(lanes)
        length, ends = max(size.chains >> halvings, 1), []
        for start in range(0, len(lanes), length):
            some = jax.tree.map(partial(chunk, start=start, size=length), stacked)
            found = jax.device_get(solve_stack(*some, plan.max_steps, loss=loss))
            ends += [jax.tree.map(itemgetter(lane), found) for lane in range(length)]
        return ends[: len(lanes)]

    ends = offloaded(work, "the fits", most_halvings=2, variant=size)
    pairs = zip(markets, ends, strict=True)
    return [None if end is None else solve.solution_of(market, end, loss) for market, end in pairs]


@placement.on_cpu_but_for_batches
def solved_together(problems: Sequence[Posed]) -> list[Solution | None]:
    """Fit mixtures that have the same options in stacks. None leaves a chain to the host."""
    by_loss = defaultdict(list)
    solutions: dict[int, Solution | None] = {}
    for index, problem in enumerate(problems):
        # One law for each expiry is fitted in less time than its chain is read.
        if problem.plan.structure == "mixture" and placement.has_accelerator():
            by_loss[problem.plan.choices.loss].append(index)
    for indices in by_loss.values():
        counts = [np.count_nonzero(problems[i].grid.weight, axis=1) for i in indices]
        components = problems[indices[0]].plan.components
        for members, size in stacks(counts, components, devices.free_memory()):
            own = [indices[i] for i in members]
            found = _solved_in_one_stack([problems[i] for i in own], size)
            solutions |= dict(zip(own, found, strict=True))
    return [solutions.get(index) for index in range(len(problems))]
