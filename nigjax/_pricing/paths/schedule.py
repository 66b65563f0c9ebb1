"""A contract's dates as arrays of one length, and the model and the market along them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import American, Autocallable, PathContract
from nigjax._contracts import dates as schedules
from nigjax._core import inputs
from nigjax._engines.paths.course import LENGTH, Course, Stage
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models import aging
from nigjax._models import law as laws
from nigjax._models.base import Model
from nigjax._models.bass import Bass
from nigjax._models.law import Law
from nigjax._models.market import AnyMarket

_CONTINUOUS_DATES = 2048  # the trapezoid rule on these is good to 3e-8 of an Asian's price
# An American's dates crowd at maturity, where the boundary is fast, and today, for a spot near it.
_AMERICAN_SHARES = np.r_[0, 1 / 16384, 1 / 2048, np.sin(np.linspace(0, np.pi / 2, 25)[1:]) ** 2]
_AMERICAN_PARTS = 16  # of each such interval, at resolution 1
_BASS_THINNING = 4
_MOST_KNOTS = 960  # which leave room for four parts


class Schedule(NamedTuple):
    given: Any  # today and the times of the dates, or zeros for equally spaced ones
    count: Any  # for an American option, the parts of each interval
    is_continuous: Any
    slack: Any  # by which the last given date may miss the maturity; negative if none is given
    elapsed: Any  # the years to the horizon at which the contract is valued
    calls: Any = np.zeros(LENGTH, np.int32)  # as in a `Course`

    @classmethod
    def of(cls, contract: PathContract, model: Model, elapsed: float = 0.0) -> "Schedule":
        # On a `Bass`, each date is a step to solve.
        thinning = _BASS_THINNING if isinstance(model, Bass) else 1
        if isinstance(contract, Autocallable):
            watched, calls = contract._watched()
            found = cls.on(watched, contract.maturity, elapsed)
            return found._replace(calls=np.pad(calls, (1, LENGTH - 1 - calls.size)))
        dates: Any = (
            _AMERICAN_PARTS // thinning if isinstance(contract, American) else contract.dates
        )
        if schedules.are_over(dates):
            dates = np.zeros(0)
        if (is_word := isinstance(dates, str)) or isinstance(dates, int):
            count = np.int32(_CONTINUOUS_DATES // thinning**2 if is_word else dates)
            given = np.zeros(LENGTH)
            if isinstance(dates, schedules.Aligned):
                given[1:dates], given[dates:] = dates.times[:-1], np.inf
            return cls(given, count, np.bool_(is_word), np.float64(-1), np.float64(elapsed))
        return cls.on(dates, contract.maturity, elapsed)

    @classmethod
    def on(cls, dates: Any, maturity: Any, elapsed: float) -> "Schedule":
        pad = np.pad if inputs.is_concrete(dates) else jnp.pad
        given = pad(dates.astype(float), (1, LENGTH - 1 - dates.size))
        slack = np.float64(schedules.slack(dates, maturity))
        return cls(given, np.int32(dates.size), np.False_, slack, np.float64(elapsed))

    @property
    def stretches(self) -> bool:
        """Say whether concrete dates stretch with the maturity, where given ones move with it."""
        return bool(self.slack < 0)

    def most_steps(self, is_american: bool, *curves: Any) -> int:
        """A bound that is known also under `jit`, from the model and the market."""
        knots = sum(np.size(x) for curve in curves for x in curve._bends()) if is_american else 0
        intervals = _AMERICAN_SHARES.size - 1 + knots if is_american else 1
        return min(int(self.count) * intervals + int(self.slack > 0), LENGTH - 1)


def times_alone(contract: PathContract) -> np.ndarray:
    """Return today, the dates and the maturity of concrete options of one maturity on a `Bass`."""
    maturity, dates = float(np.max(contract.maturity)), contract.dates
    if isinstance(contract, Autocallable):
        dates = contract._watched()[0]
    elif isinstance(dates, str):
        dates = _CONTINUOUS_DATES // _BASS_THINNING**2
    times = schedules.times_of(dates, maturity)
    return np.r_[
        0, times[times < maturity * (1 - schedules.slack(times, contract.maturity))], maturity
    ]


class Moves(NamedTuple):
    """Small changes, each the same at every date."""

    maturity: Any = 0.0  # equally spaced dates stretch with it, and given dates move with it
    rate: Any = 0.0
    dividend: Any = 0.0
    alpha: Any = 0.0
    beta: Any = 0.0
    delta: Any = 0.0
    scale: Any = 0.0  # of the log return


STILL = Moves(*np.zeros(len(Moves._fields)))


def _dated(schedule: Schedule, maturity: Array, delay: Array | float) -> tuple[Array, ...]:
    given, count, _, slack, *_ = schedule
    index, is_given = jnp.arange(LENGTH, dtype="int32"), slack > 0
    is_early = (index <= count) & (given < maturity * (1 - slack))
    own = jnp.where(index > 0, jnp.where(is_early, given, maturity) + delay, 0)
    shares = jnp.minimum(index, count).astype(float) / jnp.maximum(count, 1).astype(float)
    is_aligned = ~is_given & (given[1] > 0)
    equal = (maturity + delay) * jnp.where(
        is_aligned, jnp.minimum(given, maturity) / maturity, shares
    )
    is_sorted = jnp.all((jnp.diff(given) > 0) | (index[1:] > count))
    is_valid = ~is_given | (is_sorted & (given[count] <= maturity * (1 + slack)))
    steps = count + (is_given & is_early[count]).astype("int32")
    return nan_unless(is_valid, jnp.where(is_given, own, equal)), count, steps


def _from(
    elapsed: Array, times: Array, dates: Array, steps: Array, is_continuous: Array
) -> tuple[Array, ...]:
    """What is left of the dates at a horizon, and then the `due` of a `Course`."""
    index = jnp.arange(LENGTH, dtype="int32")
    is_due = (index > 0) & (index <= dates) & ~aging.outlives(times, elapsed) & (elapsed > 0)
    due = jnp.where(is_continuous, 0, is_due.sum(dtype="int32"))
    left = jnp.where(index > 0, times[jnp.minimum(index + due, LENGTH - 1)], elapsed)
    times = jnp.where(is_continuous, times + elapsed * (1 - times / times[-1]), left)
    return times, dates - due, steps - due, jnp.where(is_continuous, elapsed, due.astype(float))


def _calls_from(calls: Array, due: Array) -> Array:
    """After so many dates have fallen due."""
    index, due = jnp.arange(LENGTH, dtype="int32"), due.astype("int32")
    first = ((calls > 0) & (index <= due)).any().astype(calls.dtype)
    return jnp.where(index > 0, calls[jnp.minimum(index + due, LENGTH - 1)], first)


def _american(
    parts: Array, maturity: Array, knots: list[Array], elapsed: Array
) -> tuple[Array, ...]:
    """Where a rate jumps, exercise is often best, so every knot is a date."""
    bends = jnp.sort(jnp.concatenate([jnp.zeros(0), *knots]))[:_MOST_KNOTS]
    bends = jnp.maximum(bends - elapsed, 0)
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
    maturity = jnp.where(
        (maturity == 0) & ((schedule.slack < 0) | (schedule.count == 0)), 1, maturity
    )
    # A contract that has expired by the horizon keeps today's course, for the weights of its dates.
    elapsed = jnp.where(aging.outlives(maturity, schedule.elapsed), schedule.elapsed, 0)
    if is_american:
        knots, left = [*model._bends(), *market._bends()], maturity + moves.maturity - elapsed
        times, dates, steps = _american(schedule.count, left, knots, elapsed)
        times, due = times + elapsed, elapsed
    else:
        times, dates, steps = _dated(schedule, maturity, moves.maturity)
        times, dates, steps, due = _from(elapsed, times, dates, steps, schedule.is_continuous)
    # The laws of a `Bass` are in its process, and the course has only the driver's.
    if isinstance(model, Bass):
        model, moves = model.driver, Moves(*moves[:3])
    law, flat = model._law_at(times), market.at(times)
    (own,), factor = law.components, 1 + moves.scale
    is_valid = (
        jnp.all(law._replace(maturity=maturity).is_valid & flat._valid()) & model._has_paths()
    )
    rate, dividend = flat.rate + moves.rate, flat.dividend + moves.dividend
    alpha, beta = (own.alpha + moves.alpha) / factor, (own.beta + moves.beta) / factor
    scale = nan_unless(is_valid, (own.delta + moves.delta) * factor * times)
    variance = laws.cumulants(Law(alpha, beta, scale))[1]
    scale *= jnp.where(
        times > times[0], aging.share_left(variance, variance[0]), (elapsed == 0).astype(float)
    )
    carry, interest = ((x * times) - (x * times)[0] for x in (rate - dividend, rate))
    stages = Stage(*jnp.broadcast_arrays(alpha, beta, scale, carry, interest))
    facts = schedule.is_continuous | is_american, jnp.asarray(market._stated_ratio, float)
    calls = _calls_from(
        schedule.calls, jnp.where(aging.outlives(maturity, schedule.elapsed), due, LENGTH)
    )
    return Course(stages, dates, steps, *facts, schedule.elapsed, due, calls), times


@program("is_american", purpose="the path contracts")
def compiled_course(moves: Moves, *values: Any, is_american: bool) -> tuple[Course, Array]:
    return course_of(*values, is_american=is_american, moves=moves)  # type: ignore[misc]


@program("is_american", purpose="the path contracts")
def course_slopes(*values: Any, is_american: bool) -> Stage:
    """The derivatives of the stages in each of the `Moves`, on a first axis."""

    def stages(moves: Array) -> Stage:
        return course_of(*values, is_american=is_american, moves=Moves(*moves))[0].stages  # type: ignore[misc]

    return jax.tree.map(jnp.transpose, jax.jacfwd(stages)(jnp.zeros(len(Moves._fields))))
