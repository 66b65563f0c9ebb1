"""What is the same for every engine: a contract at a horizon, expiry, and invalid input."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import Asian, Autocallable, Bermudan, PathContract, VarianceSwap
from nigjax._contracts.aging import Hold
from nigjax._contracts.barriers import Watched
from nigjax._engines.base import Estimate
from nigjax._engines.paths.average import weights_of
from nigjax._engines.paths.course import Course
from nigjax._kernels.guards import nan_unless
from nigjax._models import aging
from nigjax._pricing.paths.schedule import Moves

# What two meshes' deltas and gammas may differ by, in tolerances of the price.
_DELTA_ROOM, _GAMMA_ROOM = 100, 1000


class Outcome(NamedTuple):
    """For each option in a pass."""

    rows: Any  # the price; then perhaps the other `Greeks`, and the slope in the return's scale
    error: Any  # of the price
    miss: Any  # the worst error of any row, in the unit of the tolerance
    fault: Any


def row_count(wanted: tuple[str, ...]) -> int:
    """Count the rows of an outcome, for the slopes that are wanted."""
    return 3 + len(Moves._fields) if wanted else 1


def checked_outcome(
    rows: Array, other: Array, own_error: Array, course: Course, option: PathContract, spot: Array
) -> Outcome:
    """`other` has the price on a second mesh, and perhaps its delta and gamma."""
    gaps, size = abs(rows[: len(other)] - other), option._size(spot)
    error = gaps[0] + own_error
    miss = error / size
    if len(other) > 1:
        unit = size / spot if option._has_notional else 1
        usual_gamma = unit / (spot * course.final.deviation)
        miss = jnp.maximum(miss, gaps[1] / (abs(rows[1]) + unit) / _DELTA_ROOM)
        miss = jnp.maximum(miss, gaps[2] / (abs(rows[2]) + usual_gamma) / _GAMMA_ROOM)
    return Outcome(rows, error, miss, jnp.zeros_like(miss))


def maturing(course: Course, option: Any, maturity: Array, spot: Array) -> PathContract:
    """With another maturity. A continuous average that has begun keeps its whole length."""
    if isinstance(option, Asian):
        has_begun = course.is_continuous & (option.fixings > 0)
        option = option._with_fixings(jnp.where(has_begun, option.maturity - maturity, 0), spot)
    return option._with(maturity=maturity)


def for_the_engine(course: Course, option: Any, spot: Array) -> tuple[Course, Any]:
    """The option once it has seen the spot today, and on the dates that fall due by a horizon."""
    option = option._with(**{name: getattr(option, name).astype(bool) for name in option._flags})
    years = jnp.where(aging.outlives(option.maturity, course.elapsed), course.elapsed, 0)
    hold = Hold(spot, spot * course.stated, course.due, course.is_continuous, years)
    option = option._having_held(hold)
    if not isinstance(option, Asian):
        return course, option
    # With no date to come it is only a payment, and the engine has a date that stands in.
    return course._replace(dates=jnp.maximum(course.dates, 1)), option


def completed(estimate: Estimate, course: Course, option: Any, spot: Array) -> tuple[Array, Array]:
    """An engine's value and error; the payoff where the option ends now; NaN for invalid input."""
    valid = option._valid() & (spot > 0) & (spot < jnp.inf) & (course.final.scale > 0)
    is_live, stated = aging.outlives(option.maturity, course.elapsed), spot * course.stated
    final, (value, error) = jnp.where(option.maturity > 0, spot, stated), estimate
    _, option = for_the_engine(course, option, spot)
    if isinstance(option, Asian):
        payoff = option._payoff(option._mean(weights_of(course, option)[1], final))
        value = jnp.where(course.dates > 0, value, jnp.exp(-course.final.interest) * payoff)
        error = None if error is None else jnp.where(course.dates > 0, error, 0)
    elif isinstance(option, VarianceSwap):
        payoff = option._with_fixings(course.dates.astype(float), final)._payoff(final)
    elif isinstance(option, Watched):
        payoff = option._payoff(final, option._touches(stated))
    else:
        payoff = option._payoff(final)
    if isinstance(option, Bermudan):
        is_open = (course.due > 0) | course.is_continuous
        value = jnp.where(is_open & (payoff > value), payoff, value)
    if isinstance(option, Autocallable):
        is_called = (course.calls[0] > 0) & (spot >= option.trigger)
        payoff = jnp.where(is_called, option._called(course.calls[0]), payoff)
        is_live &= ~is_called
    value = nan_unless(valid, jnp.where(is_live, value, payoff))
    return value, jnp.where(is_live, 0.0 if error is None else error, 0)


def by_engine(
    engine: Callable[..., Estimate], course: Course, option: Any, spot: Array
) -> tuple[Array, Array]:
    return completed(engine(*for_the_engine(course, option, spot), spot), course, option, spot)
