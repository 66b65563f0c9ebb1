"""Passes on a `Bass` process, by induction."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Asian, Autocallable, Barrier, Bermudan, Lookback, Touch, VarianceSwap
from nigjax._core import placement, progress
from nigjax._core.trees import chunks, namespace
from nigjax._engines.base import Estimate
from nigjax._engines.bass import exercise, knocks, memory, variance
from nigjax._engines.bass.induction import Grid, carried_back
from nigjax._engines.bass.nodes import Nodes
from nigjax._engines.paths.course import Course
from nigjax._kernels import threads
from nigjax._kernels.programs import program
from nigjax._pricing.paths import blocks, differences
from nigjax._pricing.paths.built import Built, Route, shares_of_a_delay
from nigjax._pricing.paths.differences import STENCIL
from nigjax._pricing.paths.outcome import Outcome, checked_outcome
from nigjax._pricing.paths.passes import Pass, fetched
from nigjax._pricing.paths.process import (
    SIZES,
    BassProcess,
    MarkovChain,
    flows_of,
)
from nigjax._pricing.paths.schedule import Moves

TOLERANCE = 5e-4
_SHARES = Moves(*np.array([1e-4, 1e-5, 1e-5, 1e-3, 1e-3, 1e-3, 1e-3]))
_OWN_COLUMNS, _ONE_TABLE = (3, 9, 36), (384, 24_576)


class _Engine(NamedTuple):
    rules: Any
    widths: tuple[int, ...]  # the options in an eager call, so that few lengths are compiled
    bump: float  # of the spot for its Greeks, in cells
    apart: tuple[str, ...] = ()  # the terms, beside the maturity, in which a pass's options agree


_ENGINES = {
    Barrier: _Engine(knocks.BarrierRules, _OWN_COLUMNS, 2.0),
    Touch: _Engine(knocks.TouchRules, _OWN_COLUMNS, 2.0),
    Autocallable: _Engine(knocks.AutocallableRules, _OWN_COLUMNS, 2.0),
    Bermudan: _Engine(exercise.ExerciseRules, _OWN_COLUMNS, 2.0),
    Asian: _Engine(memory.AsianRules, _ONE_TABLE, 1.0, ("geometric", "include_spot", "fixings")),
    Lookback: _Engine(memory.LookbackRules, _ONE_TABLE, 1.0, ("is_call",)),
    VarianceSwap: _Engine(variance.VarianceRules, _ONE_TABLE, 1.0),
}


def shared_fields(contract: Any) -> tuple[str, ...]:
    apart = _ENGINES.get(type(contract), _ENGINES[Bermudan]).apart
    return *(name for name in contract._fields() if name not in ("maturity", *apart)), "spot"


@program(purpose="the path contracts", has_many_loops=True)
def through_block(
    state: Any, flows: Array, dates: Array, grid: Grid, course: Course, *options: Any
) -> Any:
    rules = _ENGINES[type(options[0])].rules(grid, course, *options)
    return carried_back(rules, grid, state, flows, dates)


class Columns(NamedTuple):
    """Options that go through a process together, as the columns of one table."""

    dates: Any  # as in their `Route`
    grid: Grid
    course: Course
    option: Any
    spot: Any
    seen: Any  # the spots today, which stay as they are when the others move for a Greek

    def blank(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the state after their maturity."""
        size = self.grid.size
        width = _ENGINES[type(self.option)].rules.width(size, self.spot.size)
        return np.zeros((size, width)), np.ones(size)


def in_columns(route: Route, chain: MarkovChain, course: Course, *options: Any) -> list[Columns]:
    """Split options, their spots and the spots seen. NumPy's take lengths that compile anyway."""
    whole = route.dates, route.grid_of(chain), course
    if placement.is_staged():
        return [Columns(*whole, *options)]
    widths = _ENGINES[type(options[0])].widths
    width = next((x for x in widths if options[1].size <= 2 * x), widths[-1])
    return [Columns(*whole, *x) for x in chunks(options, width)]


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


def _on_stencils(
    passes: Sequence[Pass], built: Built, chain: MarkovChain, inputs: list[tuple], factors: list
) -> list[Estimate]:
    """Find each pass's values, with a row for each of its factors on the spot."""
    is_eager = not placement.is_staged()
    xp, counts = np if is_eager else jnp, [int(x.used) if is_eager else x.spot.size for x in passes]

    def columns_of(one: Pass, route: Route, own: tuple, factors: Any, count: int) -> list[Columns]:
        terms = fetched(own[1]), one.spot
        option, seen = jax.tree.map(lambda x: xp.tile(x[:count], len(factors)), terms)
        return in_columns(route, chain, own[0], option, (factors * one.spot[:count]).ravel(), seen)

    by_pass = list(map(columns_of, passes, built.routes, inputs, factors, counts))
    each = induced(built.process, chain, [x for groups in by_pass for x in groups])
    found = iter(fetched((each[0] if is_eager else jax.tree.map(lambda x: x[0], each))[1]))

    def estimate(one: Pass, groups: list[Columns], factors: Any, count: int) -> Estimate:
        def joined(*parts: Any) -> Any:
            rows = xp.concatenate(parts)[: len(factors) * count].reshape(-1, count)
            return xp.pad(rows, [(0, 0), (0, one.spot.size - count)])

        return jax.tree.map(joined, *itertools.islice(found, len(groups)))

    return list(map(estimate, passes, by_pass, factors, counts))


@program(purpose="the path contracts")
def _cell(nodes: Nodes) -> Array:
    return nodes.spacing(jnp.zeros(()), SIZES[0][1])


_checked = program(purpose="the path contracts")(checked_outcome)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class OnNodes:
    resolution: int
    wanted: tuple[str, ...]  # of the `Moves`; with any, also delta and gamma

    def __call__(self, one: Pass) -> Outcome:
        return self.together([one])[0]

    def together(self, passes: Sequence[Pass]) -> list[Outcome]:
        """Value passes on one process, as `Built.of` takes them."""
        with progress.part(0, share := 1 / (1 + len(self.wanted) / 3)):
            base = Built.of(passes, self.resolution)
        options, process = [x.general_terms for x in passes], base.process
        cell = fetched(_cell(process.fine.grid.nodes))
        bumps = [_ENGINES[type(x)].bump * cell for x in options]

        def rows_on(built: Built, chain: MarkovChain, stencil: np.ndarray) -> list[Any]:
            terms = [
                (route.course, option, one.spot, route.delay)
                for route, option, one in zip(built.routes, options, passes, strict=True)
            ]
            inputs = [differences.engine_inputs(*x) for x in terms]
            values = _on_stencils(passes, built, chain, inputs, [1 + x * stencil for x in bumps])
            each = zip(values, bumps, terms, strict=True)
            return fetched([differences.spot_rows(x, bump, *own) for x, bump, own in each])

        def value_at(moves: Moves) -> Any:
            built = Built.of(passes, self.resolution, moves, base)
            prices = [rows[0] for rows, _ in rows_on(built, built.process.fine, STENCIL[:1])]
            xp = namespace(prices[0])
            return xp.where(built.process.fault(False), np.nan, xp.concatenate(prices))

        stencil = STENCIL if self.wanted else STENCIL[:1]
        (rows, errors), (others, _) = (
            zip(*rows_on(base, x, stencil), strict=True) for x in (process.fine, process.coarse)
        )
        if self.wanted:
            with progress.part(share, 1):
                rows = self._with_slopes(rows, value_at, passes, base)
        fall, fault = fetched(process.fall), base.fault(passes[0])

        def outcome(one: Pass, route: Route, *found: Any) -> Outcome:
            own = fetched(_checked(*found, route.course, one.general_terms, one.spot))
            # Both chains mend scaled laws alike, so their difference does not show that.
            return with_fault(own._replace(miss=own.miss + fall), fault)

        return list(map(outcome, passes, base.routes, rows, others, errors))

    def _with_slopes(self, rows: Any, value_at: Any, passes: Sequence[Pass], base: Built) -> Any:
        """Add the rows of the `Moves` to each pass's price, delta and gamma."""
        xp = namespace(rows[0])
        prices = xp.concatenate([x[0] for x in rows])
        slopes = differences.slopes(value_at, prices, passes[0], base.times, _SHARES, self.wanted)
        each = xp.split(slopes, np.cumsum([x.spot.size for x in passes[:-1]], dtype=int), axis=1)
        if len(passes) > 1:
            for own, share in zip(each, shares_of_a_delay(passes), strict=True):
                own[0] /= share
        return [xp.concatenate(x) for x in zip(rows, each, strict=True)]


def with_fault(outcome: Outcome, fault: Any) -> Outcome:
    xp = namespace(outcome.miss)
    return outcome._replace(
        miss=xp.where(fault, np.nan, outcome.miss), fault=outcome.fault + xp.asarray(fault, float)
    )
