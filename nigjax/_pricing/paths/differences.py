"""Greeks as differences, for the engines whose prices are smooth only over a move of some size."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import inputs, placement, progress
from nigjax._core.trees import namespace, with_slope
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._pricing.paths.outcome import completed, for_the_engine, maturing
from nigjax._pricing.paths.passes import Pass, fetched
from nigjax._pricing.paths.schedule import Moves

STENCIL = np.array([[0.0], [-1.0], [1.0]])  # in bumps of the spot
_PURPOSE = "the path contracts"


def _later(course: Course, option: Any, spot: Array, delay: Array) -> Any:
    return maturing(
        course, option, option.maturity + jnp.where(option.maturity > 0, delay, 0), spot
    )


@program(purpose=_PURPOSE)
def engine_inputs(course: Course, option: Any, spot: Array, delay: Array) -> tuple[Course, Any]:
    """With the maturity moved."""
    return for_the_engine(course, _later(course, option, spot, delay), spot)


@program(purpose=_PURPOSE)
def spot_rows(
    found: Estimate, bump: Array, course: Course, option: Any, spot: Array, delay: Array
) -> tuple[Array, Array]:
    """Price, delta and gamma, and the price's error, from an engine's values on the `STENCIL`.

    One value gives the price alone. A parabola stands in for the engine, so that an option which
    ends today has the Greeks of its payoff.
    """
    (middle, *sides), option = found.value, _later(course, option, spot, delay)
    low, high = sides or (middle, middle)

    def value(moved: Array) -> tuple[Array, Array]:
        x = (moved / spot - 1) / bump
        parabola = middle + x * (high - low) / 2 + x * x * ((high + low) / 2 - middle)
        return completed(
            Estimate(parabola, None if found.error is None else found.error[0]),
            course,
            option,
            moved,
        )

    if not sides:
        price, error = value(spot)
        return price[None], error
    ((price, error), (delta, _)), (_, (gamma, _)) = with_slope(partial(with_slope, value), spot)
    return jnp.stack([price, delta, gamma]), error


@program(purpose=_PURPOSE)
def _steps(model: Model, slack: Array, times: Array, shares: Moves) -> Array:
    """A row of `Moves` for each of them, in a direction in which any model stays valid.

    That for β also raises α.
    """
    maturity = times[-1]
    laws = inputs.cast(model._law_at(maturity).components, times.dtype)
    tail = jnp.maximum(jnp.stack([x.alpha - abs(x.beta) for x in laws]).min(), 0.5)
    delta = 1 / sum(x.weight / x.delta for x in laws)
    # Given dates move with the maturity, and must stay after today.
    sooner = jnp.minimum(shares.maturity * maturity, jnp.where(slack > 0, 0.4 * times[1], jnp.inf))
    sizes = (
        -sooner,
        *shares[1:3],
        shares.alpha * tail,
        -shares.alpha * tail,
        shares.delta * delta,
        -shares.scale,
    )
    rows = jnp.diag(jnp.stack(sizes))
    return rows.at[4, 3].set(rows[3, 3])


def slopes(
    value_at: Callable[[Moves], Any],
    base: Any,
    one: Pass,
    times: Array,
    shares: Moves,
    wanted: Sequence[str],
    is_long: bool = False,
) -> Any:
    """The rows of `Greeks` after gamma, and that for the scale. Those not `wanted` are 0.

    `shares` are the moves' relative sizes. A long move takes two values, for a second-order rule.
    """
    steps = fetched(_steps(one.model, one.schedule.slack, times, shares))
    places = np.array([*map(Moves._fields.index, wanted)])

    def change(step: Any) -> Any:
        first = value_at(Moves(*step)) - base
        return 2 * first - (value_at(Moves(*2 * step)) - base) / 2 if is_long else first

    if not placement.is_staged():
        changes: Any = np.zeros((len(steps), base.size))
        changes[places] = progress.each(change, steps[places])
    else:
        changes = jnp.zeros((len(steps), base.size)).at[places].set(lax.map(change, steps[places]))
    # Theta is minus the slope, and β's row is less α's.
    rows = [-changes[0], *changes[1:4], changes[4] - changes[3], *changes[5:]]
    return namespace(changes).stack(rows) / steps.diagonal()[:, None]
