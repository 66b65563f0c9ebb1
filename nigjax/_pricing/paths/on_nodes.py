"""A pass on a `Bass` process, by induction."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Asian, Autocallable, Barrier, Bermudan, Lookback, Touch
from nigjax._core import placement, progress
from nigjax._core.trees import chunks, namespace
from nigjax._engines.base import Estimate
from nigjax._engines.bass import exercise, knocks, memory
from nigjax._engines.bass.induction import Grid, carried_back
from nigjax._engines.bass.nodes import Nodes
from nigjax._engines.paths.course import Course
from nigjax._kernels.programs import program
from nigjax._models.bass import Bass
from nigjax._models.scaled import Scaled
from nigjax._pricing.paths import blocks, differences
from nigjax._pricing.paths.differences import STENCIL
from nigjax._pricing.paths.outcome import Outcome, checked_outcome
from nigjax._pricing.paths.passes import Pass, fetched
from nigjax._pricing.paths.process import (
    SIZES,
    BassProcess,
    MarkovChain,
    flows_of,
    process_on,
    strike_count,
)
from nigjax._pricing.paths.schedule import STILL, Moves
from nigjax._pricing.paths.timetable import Timetable, timetable

TOLERANCE = 5e-4
_SHARES = Moves(*np.array([1e-4, 1e-5, 1e-5, 1e-3, 1e-3, 1e-3, 1e-3]))
_OWN_COLUMNS, _ONE_TABLE = (3, 36), (384, 24_576)


class _Engine(NamedTuple):
    rules: Any
    widths: tuple[int, int]  # the options in an eager call, so that few lengths are compiled
    bump: float  # of the spot for its Greeks, in cells
    apart: tuple[str, ...] = ()  # the terms, beside the maturity, in which a pass's options agree


_ENGINES = {
    Barrier: _Engine(knocks.BarrierRules, _OWN_COLUMNS, 2.0),
    Touch: _Engine(knocks.TouchRules, _OWN_COLUMNS, 2.0),
    Autocallable: _Engine(knocks.AutocallableRules, _OWN_COLUMNS, 2.0),
    Bermudan: _Engine(exercise.ExerciseRules, _OWN_COLUMNS, 2.0),
    Asian: _Engine(memory.AsianRules, _ONE_TABLE, 1.0, ("geometric", "include_spot", "fixings")),
    Lookback: _Engine(memory.LookbackRules, _ONE_TABLE, 1.0, ("is_call",)),
}


def shared_fields(contract: Any) -> tuple[str, ...]:
    apart = _ENGINES.get(type(contract), _ENGINES[Bermudan]).apart
    return *(name for name in contract._fields() if name not in ("maturity", *apart)), "spot"


class Built(NamedTuple):
    """A course and its process."""

    course: Course
    times: Array
    table: Timetable
    process: BassProcess

    @classmethod
    def of(
        cls, one: Pass, resolution: int, moves: Moves = STILL, near: "Built | None" = None
    ) -> "Built":
        assert isinstance(one.model, Bass)
        (course, times), sizes = one.course(moves), SIZES[resolution - 1]
        table = timetable(one.model, times, course.steps, moves, strike_count(sizes))
        most = one.schedule.most_steps(one.is_american, one.model, one.market)
        return cls(course, times, table, process_on(table, sizes, most, near and near[2:]))

    def fault(self, one: Pass) -> Any:
        assert isinstance(one.model, Bass)
        is_scaled = isinstance(one.model.model, Scaled) or one.schedule.elapsed > 0
        return self.process.fault(not is_scaled)


@program(purpose="the path contracts", has_many_loops=True)
def through_block(
    state: Any, flows: Array, dates: Array, grid: Grid, course: Course, *options: Any
) -> Any:
    rules = _ENGINES[type(options[0])].rules(grid, course, *options)
    return carried_back(rules, grid, state, flows, dates)


def induced(
    process: BassProcess,
    chain: MarkovChain,
    course: Course,
    groups: list[tuple],
    keeps_states: bool = False,
) -> Any:
    """For each block, each group's state at its end and its estimate at its start.

    A group is options, their spots and the spots seen.
    """
    grid, (option, spot, _) = chain.grid, groups[0]
    blank = np.zeros((grid.size, _ENGINES[type(option)].rules.width(grid.size, spot.size)))

    def back(states: list, block: tuple) -> tuple[list, Any]:
        flows = flows_of(process, chain, *block[:2])
        done = [
            through_block(x, flows, block[2], grid, course, *own)
            for x, own in zip(states, groups, strict=True)
        ]
        if not placement.is_staged():
            jax.block_until_ready(done)  # or the flows of many blocks would wait in memory
        return [x for x, _ in done], (states if keeps_states else None, [x for _, x in done])

    each = blocks.zipped(chain.steps, chain.maps, process.dates)
    return blocks.in_turn(back, [(blank, np.ones(grid.size))] * len(groups), each, reverse=True)[1]


def in_groups(columns: tuple) -> list[tuple]:
    """NumPy's vectors, of which the first are options, at a length that is compiled anyway."""
    short, long = _ENGINES[type(columns[0])].widths
    return list(chunks(columns, short if columns[1].size <= 4 * short else long))


def _on_stencil(
    one: Pass, process: BassProcess, chain: MarkovChain, inputs: tuple[Course, Any], factors: Any
) -> Estimate:
    """With a row for each factor on the spot."""
    (course, option), width, is_eager = inputs, one.spot.size, not placement.is_staged()
    xp, count = (np, int(one.used)) if is_eager else (jnp, width)
    option = fetched(option)
    option, seen = jax.tree.map(lambda x: xp.tile(x[:count], len(factors)), (option, one.spot))
    columns = option, (factors * one.spot[:count]).ravel(), seen
    each = induced(process, chain, course, in_groups(columns) if is_eager else [columns])
    _, found = each[0] if is_eager else jax.tree.map(lambda x: x[0], each)

    def joined(*parts: Any) -> Any:
        return xp.pad(
            xp.concatenate(parts)[: seen.size].reshape(-1, count), [(0, 0), (0, width - count)]
        )

    return jax.tree.map(joined, *fetched(found))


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
        with progress.part(0, share := 1 / (1 + len(self.wanted) / 3)):
            base = Built.of(one, self.resolution)
        option, process, spot = one.general_terms, base.process, one.spot
        bump = _ENGINES[type(option)].bump * fetched(_cell(process.fine.grid.nodes))

        def rows_on(
            found: Built, chain: MarkovChain, stencil: np.ndarray, delay: Any = STILL.maturity
        ) -> Any:
            terms = found.course, option, spot, delay
            values = _on_stencil(
                one, found.process, chain, differences.engine_inputs(*terms), 1 + bump * stencil
            )
            return fetched(differences.spot_rows(values, bump, *terms))

        def value_at(moves: Moves) -> Any:
            found = Built.of(one, self.resolution, moves, base)
            price = rows_on(found, found.process.fine, STENCIL[:1], moves.maturity)[0][0]
            return namespace(price).where(found.process.fault(False), np.nan, price)

        stencil = STENCIL if self.wanted else STENCIL[:1]
        (rows, error), (other, _) = (
            rows_on(base, x, stencil) for x in (process.fine, process.coarse)
        )
        if self.wanted:
            with progress.part(share, 1):
                slopes = differences.slopes(
                    value_at, rows[0], one, base.times, _SHARES, self.wanted
                )
            rows = namespace(rows).concatenate([rows, slopes])
        outcome = fetched(_checked(rows, other, error, base.course, option, spot))
        # Both chains mend scaled laws alike, so their difference does not show that.
        outcome = outcome._replace(miss=outcome.miss + fetched(process.fall))
        return with_fault(outcome, base.fault(one))


def with_fault(outcome: Outcome, fault: Any) -> Outcome:
    xp = namespace(outcome.miss)
    return outcome._replace(
        miss=xp.where(fault, np.nan, outcome.miss), fault=outcome.fault + xp.asarray(fault, float)
    )
