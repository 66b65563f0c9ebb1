"""A contract's dates as arrays of one length, and the model and the market along them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import American, PathContract
from nigjax._contracts import dates as schedules
from nigjax._core import inputs
from nigjax._engines.paths.course import LENGTH, Course, Stage
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket

_CONTINUOUS_DATES = 2048  # the trapezoid rule on these is good to 3e-8 of an Asian's price
# An American's dates crowd at maturity, where the boundary is fast, and today, for a spot near it.
_AMERICAN_SHARES = np.r_[0, 1 / 16384, 1 / 2048, np.sin(np.linspace(0, np.pi / 2, 25)[1:]) ** 2]
_AMERICAN_PARTS = 16  # of each such interval, at resolution 1
_MOST_KNOTS = 960  # which leave room for four parts


class Schedule(NamedTuple):
    given: Any  # today and the times of the dates, or zeros for equally spaced ones
    count: Any  # for an American option, the parts of each interval
    is_continuous: Any
    slack: Any  # by which the last given date may miss the maturity; negative if none is given

    @classmethod
    def of(cls, contract: PathContract) -> "Schedule":
        dates = _AMERICAN_PARTS if isinstance(contract, American) else contract.dates
        is_word = isinstance(dates, str)
        if is_word or isinstance(dates, int):
            count = np.int32(_CONTINUOUS_DATES if is_word else dates)
            return cls(np.zeros(LENGTH), count, np.bool_(is_word), np.float64(-1))
        pad = np.pad if inputs.is_concrete(dates) else jnp.pad
        given = pad(dates.astype(float), (1, LENGTH - 1 - dates.size))
        slack = np.float64(schedules.slack(dates, contract.maturity))
        return cls(given, np.int32(dates.size), np.False_, slack)


class Moves(NamedTuple):
    """Small changes, each the same at every date."""

    maturity: Any = 0.0  # equally spaced dates stretch with it, and given dates move with it
    rate: Any = 0.0
    dividend: Any = 0.0
    alpha: Any = 0.0
    beta: Any = 0.0
    delta: Any = 0.0
    scale: Any = 0.0  # of the log return


def _dated(schedule: Schedule, maturity: Array, delay: Array | float) -> tuple[Array, ...]:
    given, count, _, slack = schedule
    index, is_given = jnp.arange(LENGTH, dtype="int32"), slack > 0
    is_early = (index <= count) & (given < maturity * (1 - slack))
    own = jnp.where(index > 0, jnp.where(is_early, given, maturity) + delay, 0)
    equal = (maturity + delay) * (jnp.minimum(index, count).astype(float) / count.astype(float))
    is_sorted = jnp.all((jnp.diff(given) > 0) | (index[1:] > count))
    is_valid = ~is_given | (is_sorted & (given[count] <= maturity * (1 + slack)))
    steps = count + (is_given & is_early[count]).astype("int32")
    return nan_unless(is_valid, jnp.where(is_given, own, equal)), count, steps


def _american(parts: Array, maturity: Array, knots: list[Array]) -> tuple[Array, ...]:
    """Where a rate jumps, exercise is often best, so every knot is a date."""
    bends = jnp.sort(jnp.concatenate([jnp.zeros(0), *knots]))[:_MOST_KNOTS]
    is_new = (bends < maturity) & (jnp.diff(bends, prepend=0.0) > 0)
    shares = jnp.asarray(_AMERICAN_SHARES, float)
    ends = jnp.sort(jnp.concatenate([maturity * shares, jnp.where(is_new, bends, maturity)]))
    intervals = shares.size - 1 + is_new.sum(dtype="int32")
    parts = jnp.minimum(parts, (LENGTH - 1) // intervals // 4 * 4)
    index = jnp.minimum(jnp.arange(LENGTH, dtype="int32"), count := parts * intervals)
    interval = jnp.minimum(index // parts, intervals - 1)
    share = (index - interval * parts).astype(float) / parts.astype(float)
    return ends[interval] + share * (ends[interval + 1] - ends[interval]), count, count


def course_of(
    schedule: Schedule,
    maturity: Array,
    model: Model,
    market: AnyMarket,
    is_american: bool = False,
    moves: Moves = Moves(),  # noqa: B008
) -> tuple[Course, Array]:
    """The course, NaN for invalid input, and its times. A maturity of 0 stands in as 1."""
    schedule = jax.tree.map(jnp.asarray, schedule)
    maturity = jnp.where((maturity == 0) & (schedule.slack < 0), 1, maturity)
    if is_american:
        knots = [*model._bends(), *market._bends()]
        times, dates, steps = _american(schedule.count, maturity + moves.maturity, knots)
    else:
        times, dates, steps = _dated(schedule, maturity, moves.maturity)
    law, flat = model._law_at(times), market.at(times)
    (own,), factor = law.components, 1 + moves.scale
    is_valid = (
        jnp.all(law._replace(maturity=maturity).is_valid & flat._valid()) & model._has_paths()
    )
    rate, dividend = flat.rate + moves.rate, flat.dividend + moves.dividend
    alpha, beta = (own.alpha + moves.alpha) / factor, (own.beta + moves.beta) / factor
    scale = nan_unless(is_valid, (own.delta + moves.delta) * factor * times)
    stages = Stage(
        *jnp.broadcast_arrays(alpha, beta, scale, (rate - dividend) * times, rate * times)
    )
    return Course(stages, dates, steps, schedule.is_continuous | is_american), times


@program("is_american", purpose="the path contracts")
def compiled_course(*values: Any, is_american: bool) -> Course:
    return course_of(*values, is_american=is_american)[0]  # type: ignore[misc]


@program("is_american", purpose="the path contracts")
def course_slopes(*values: Any, is_american: bool) -> Stage:
    """The derivatives of the stages in each of the `Moves`, on a first axis."""

    def stages(moves: Array) -> Stage:
        return course_of(*values, is_american=is_american, moves=Moves(*moves))[0].stages  # type: ignore[misc]

    return jax.tree.map(jnp.transpose, jax.jacfwd(stages)(jnp.zeros(len(Moves._fields))))
