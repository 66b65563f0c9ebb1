"""The process of one pass or of several, and where each pass's dates fall on its steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from nigjax._engines.bass import targets
from nigjax._engines.bass.induction import Grid
from nigjax._engines.bass.nodes import Nodes
from nigjax._engines.paths.course import LENGTH, Course
from nigjax._kernels.programs import program
from nigjax._models.bass import Bass
from nigjax._models.scaled import Scaled
from nigjax._pricing.paths.blocks import BLOCK
from nigjax._pricing.paths.passes import Pass
from nigjax._pricing.paths.process import (
    SIZES,
    BassProcess,
    MarkovChain,
    process_on,
    strike_count,
)
from nigjax._pricing.paths.schedule import STILL, Moves
from nigjax._pricing.paths.timetable import PURPOSE, Timetable, timetable
from nigjax._pricing.paths.unions import places_of, union_of


@program(purpose=PURPOSE)
def masses_after(nodes: Nodes, prices: Array, step: Array) -> Array:
    """Find each node's chance after one step of a block, from the option prices after them all."""
    return targets.masses(nodes.values(prices.shape[1] + 2), prices[step])


class Route(NamedTuple):
    """Says on which of a process's steps a pass's dates fall."""

    course: Course
    dates: Any  # by block up to its maturity: the index of the date on which each step ends, or 0
    delay: Any  # by which its maturity has moved
    times: np.ndarray | None = None  # of its start and its dates, if the process is shared

    @property
    def last_step(self) -> tuple[int, np.int32]:
        """Find the block in which a concrete pass ends, and its step there."""
        return len(self.dates) - 1, np.int32(np.argmax(self.dates[-1]))

    def grid_of(self, chain: MarkovChain) -> Grid:
        """Return the chain's grid, with the chances at this pass's own maturity."""
        if self.times is None:
            return chain.grid
        block, step = self.last_step
        last = masses_after(chain.grid.nodes, chain.steps[block].after, step)
        return chain.grid._replace(last=last)


def course_and_dates(one: Pass, moves: Moves = STILL) -> tuple[Course, np.ndarray]:
    """Return a concrete pass's course, and the times of its start and its dates."""
    course, times = one.course(moves)
    return course, np.asarray(jax.device_get(times))[: int(jax.device_get(course.steps)) + 1]


def _dates_by_block(dates: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    places = places_of(dates[1:], times) - 1
    found = np.zeros(-(-(places[-1] + 1) // BLOCK) * BLOCK, np.int32)
    found[places] = np.arange(1, dates.size)
    return list(found.reshape(-1, BLOCK))


def _shared_routes(
    passes: Sequence[Pass], moves: Moves, near: "Built | None"
) -> tuple[list[Route], np.ndarray]:
    """Return the passes' routes, and the times of the steps. With `near`, they keep its order."""
    own = [moves._replace(maturity=moves.maturity * x) for x in shares_of_a_delay(passes)]
    courses, sets = zip(*map(course_and_dates, passes, own), strict=True)
    if near is None:
        times = union_of(sets)
        by_block = [_dates_by_block(x, times) for x in sets]
    else:
        times, by_block = near.times[: int(near.table.steps) + 1], [x.dates for x in near.routes]
        if moves.maturity:
            before, after = np.concatenate([x.times for x in near.routes]), np.concatenate(sets)
            times = np.interp(times, np.sort(before), np.sort(after))
    return list(map(Route, courses, by_block, (x.maturity for x in own), sets)), times


def shares_of_a_delay(passes: Sequence[Pass]) -> np.ndarray:
    """Say how far each maturity moves with the longest. Dates that stretch do so by one factor."""
    maturities = np.array([x.option.maturity[0] for x in passes])
    return np.where([x.schedule.stretches for x in passes], maturities / maturities.max(), 1)


class Built(NamedTuple):
    """Holds a process, and the routes of its passes."""

    routes: list[Route]
    times: Any
    table: Timetable
    process: BassProcess

    @classmethod
    def of(
        cls,
        passes: Sequence[Pass],
        resolution: int,
        moves: Moves = STILL,
        near: "Built | None" = None,
    ) -> "Built":
        """Build the process. Several passes must be concrete, and have one model and one start."""
        one, sizes = passes[0], SIZES[resolution - 1]
        assert isinstance(one.model, Bass)
        known = near and (near.table, near.process)
        if len(passes) == 1:
            course, own = one.course(moves)
            table = timetable(one.model, own, course.steps, moves, strike_count(sizes))
            most = one.schedule.most_steps(one.is_american, one.model, one.market)
            process = process_on(table, sizes, most, known)
            return cls([Route(course, process.dates, moves.maturity)], own, table, process)
        routes, times = _shared_routes(passes, moves, near)
        steps, times = times.size - 1, np.pad(times, (0, LENGTH - times.size), "edge")
        table = timetable(one.model, times, np.int32(steps), moves, strike_count(sizes))
        return cls(routes, times, table, process_on(table, sizes, steps, known))

    def fault(self, one: Pass) -> Any:
        assert isinstance(one.model, Bass)
        is_scaled = isinstance(one.model.model, Scaled) or one.schedule.elapsed > 0
        return self.process.fault(not is_scaled)
