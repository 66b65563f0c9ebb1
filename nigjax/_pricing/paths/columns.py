"""Options as the columns of tables, which are carried back through a `Bass` process."""

from collections import defaultdict
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from nigjax._contracts import Asian, Autocallable, Barrier, Bermudan, Lookback, Touch, VarianceSwap
from nigjax._core import placement
from nigjax._core.trees import chunks
from nigjax._engines.bass import exercise, knocks, memory, variance
from nigjax._engines.bass.induction import Grid, carried_back
from nigjax._engines.paths.course import Course
from nigjax._kernels import threads
from nigjax._kernels.programs import program
from nigjax._pricing.paths import blocks
from nigjax._pricing.paths.built import Route
from nigjax._pricing.paths.passes import fetched
from nigjax._pricing.paths.process import (
    BassProcess,
    MarkovChain,
    flows_of,
)

_OWN_COLUMNS, _ONE_TABLE = (3, 9, 36), (384, 24_576)


class _Engine(NamedTuple):
    rules: Any
    widths: tuple[int, ...]  # the options in an eager call, so that few lengths are compiled
    bump: float  # of the spot for its Greeks, in cells
    apart: tuple[str, ...] = ()  # the terms, beside the maturity, in which a pass's options agree


ENGINES = {
    Barrier: _Engine(knocks.BarrierRules, _OWN_COLUMNS, 2.0),
    Touch: _Engine(knocks.TouchRules, _OWN_COLUMNS, 2.0),
    Autocallable: _Engine(knocks.AutocallableRules, _OWN_COLUMNS, 2.0),
    Bermudan: _Engine(exercise.ExerciseRules, _OWN_COLUMNS, 2.0),
    Asian: _Engine(memory.AsianRules, _ONE_TABLE, 1.0, ("geometric", "include_spot", "fixings")),
    Lookback: _Engine(memory.LookbackRules, _ONE_TABLE, 1.0, ("is_call",)),
    VarianceSwap: _Engine(variance.VarianceRules, _ONE_TABLE, 1.0),
}


def shared_fields(contract: Any) -> tuple[str, ...]:
    apart = ENGINES.get(type(contract), ENGINES[Bermudan]).apart
    return *(name for name in contract._fields() if name not in ("maturity", *apart)), "spot"


@program(purpose="the path contracts", has_many_loops=True)
def through_block(
    state: Any, flows: Array, dates: Array, grid: Grid, course: Course, *options: Any
) -> Any:
    """Carry `Columns` back through a block, or several that are stacked on a first axis."""

    def carried(state: Any, dates: Array, grid: Grid, course: Course, *options: Any) -> Any:
        rules = ENGINES[type(options[0])].rules(grid, course, *options)
        return carried_back(rules, grid, state, flows, dates)

    return (jax.vmap(carried) if dates.ndim > 1 else carried)(state, dates, grid, course, *options)


class Columns(NamedTuple):
    """Holds options that go through a process together, as the columns of one table."""

    dates: Any  # as in their `Route`
    grid: Grid
    course: Course
    option: Any
    spot: Any
    seen: Any  # the spots today, which stay as they are when the others move for a Greek

    def blank(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the state after their maturity."""
        shape = self.grid.first.shape
        width = ENGINES[type(self.option)].rules.width(shape[-1], self.spot.shape[-1])
        return np.zeros((*shape, width)), np.ones(shape)


def in_columns(route: Route, chain: MarkovChain, course: Course, *options: Any) -> list[Columns]:
    """Split options, their spots and the spots seen. NumPy's take lengths that compile anyway."""
    whole = route.dates, route.grid_of(chain), course
    if placement.is_staged():
        return [Columns(*whole, *options)]
    widths = ENGINES[type(options[0])].widths
    width = next((x for x in widths if options[1].size <= 2 * x), widths[-1])
    return [Columns(*whole, *x) for x in chunks(options, width)]


class Stacks(NamedTuple):
    """Sets many passes' narrow tables side by side, since a wide product costs less a column."""

    members: list[list[int]]  # of each stack, by their places; one by itself is left as it is
    lengths: list[int]  # to which each is padded

    @classmethod
    def of(cls, groups: list[Columns]) -> "Stacks":
        alike = defaultdict(list)
        for place in sorted(range(len(groups)), key=lambda x: -len(groups[x].dates)):
            option, width = groups[place].option, groups[place].spot.size
            # In a stack, a step takes as long without a date as with one.
            length = _OWN_COLUMNS[-1] // width if option._is_monitored else 1
            alike[jax.tree.structure(option), max(length, 1)].append(place)
        members, lengths = [], []
        for (_, length), places in alike.items():
            for own in (places[x : x + length] for x in range(0, len(places), length)):
                parts = [own] if len(own) > max(length // 4, 2) else [[x] for x in own]
                members += parts
                lengths += [length] * len(parts)
        return cls(members, lengths)

    def stacked(self, items: list[Any], padding: Callable[[Any], Any] = lambda x: x) -> list[Any]:
        """Turn an item for each group into one for each stack, padded from its first member."""

        def stack(own: list[Any], length: int) -> Any:
            own += [padding(own[0])] * (length - len(own))
            return jax.tree.map(lambda *x: np.stack(x), *own)

        return [
            stack([items[x] for x in own], length) if own[1:] else items[own[0]]
            for own, length in zip(self.members, self.lengths, strict=True)
        ]

    def unstacked(self, items: list[Any]) -> list[Any]:
        """Turn an item for each stack into one for each group."""
        found = {
            place: jax.tree.map(itemgetter(index), item) if own[1:] else item
            for own, item in zip(self.members, items, strict=True)
            for index, place in enumerate(own)
        }
        return [found[place] for place in range(len(found))]

    def columns(self, groups: list[Columns]) -> list[Columns]:
        """Stack the groups. Each has no dates in the blocks after its own maturity."""
        if all(len(own) == 1 for own in self.members):
            return self.stacked(groups)
        padded = list(fetched(groups))
        for own in self.members:
            for place in own:
                dates = padded[place].dates
                later = [0 * dates[0]] * (len(groups[own[0]].dates) - len(dates))
                padded[place] = padded[place]._replace(dates=dates + later)
        with placement.uploading():
            return jax.device_put(self.stacked(padded))


def induced(
    process: BassProcess, chain: MarkovChain, groups: list[Columns], keeps_states: bool = False
) -> Any:
    """Find each group's state at the end of each block, and its estimate at the block's start."""

    def back(states: list, block: tuple) -> tuple[list, Any]:
        step, maps, *dates = block
        flows = flows_of(process, chain, step, maps)

        def through(index: int) -> tuple[Any, Any]:
            if dates[index] is None:  # the block is after their maturity
                return states[index], None
            return through_block(states[index], flows, dates[index], *groups[index][1:])

        if placement.is_staged():
            done = [through(0)]
        else:  # it waits, or the flows of many blocks would wait in memory
            done = threads.each_in_lanes(
                lambda x: jax.block_until_ready(through(x)), range(len(groups))
            )
        return [x for x, _ in done], (states if keeps_states else None, [x for _, x in done])

    each = blocks.zipped(chain.steps, chain.maps, *(x.dates for x in groups))
    return blocks.in_turn(back, [x.blank() for x in groups], each, reverse=True)[1]
