"""The law of the log price at each date, which is all that a path engine sees."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.trees import choose, scaled
from nigjax._engines.panels import gauss_legendre
from nigjax._kernels.elementary import cos_and_sin
from nigjax._models import law as laws
from nigjax._models.law import Law
from nigjax.special._bessel_low import k1e

LENGTH = 4096  # of every course, so that one compilation serves any number of dates
_BLOCK, _GROUP = 16, 256  # dates; a block's tables are made at once
_LOST_DECAY, _PANELS = 36.0, 8


class Stage(NamedTuple):
    """log(price / spot) at a date: NIG(α, β, scale), placed to give the forward."""

    alpha: Array
    beta: Array
    scale: Array
    carry: Array  # log(forward / spot)
    interest: Array  # −log(discount factor)

    @property
    def law(self) -> Law:
        return Law(self.alpha, self.beta, self.scale)

    @property
    def mean(self) -> Array:
        return self.carry - self.law.convexity(1.0)

    @property
    def deviation(self) -> Array:
        return jnp.sqrt(laws.cumulants(self.law)[1])

    def take(self, index: Any) -> "Stage":
        return Stage(*(x[index] for x in self))

    def dual_if(self, is_dual: Array) -> "Stage":
        """Minus the log price, with the share as the unit. There a call is a put."""
        dual = Stage(
            self.alpha, -1 - self.beta, self.scale, -self.carry, self.interest - self.carry
        )
        return choose(is_dual, dual, self)

    def density(self, x: Array) -> Array:
        z, decay = laws.saddle(self.law, laws.at_log_moneyness(self.law, x - self.carry))
        return self.alpha**2 * self.scale / (math.pi * z) * k1e(z) * jnp.exp(-decay)

    def put(self, strike: Array, low: Array | float, high: Array | float) -> Array:
        """E[1 − exp(x − strike)] over low < x < min(high, strike), for a vector of log strikes."""
        law, reach = self.law, lax.stop_gradient(laws.angle_at_decay(self.law, _LOST_DECAY))
        ends = jnp.stack(jnp.broadcast_arrays(low, jnp.where(strike < high, strike, high)))
        x = jnp.clip(ends, -1e6, 1e6) - self.carry + law.log_moment(1.0)
        first, last = jnp.clip(laws.angle_of(law, x), -reach, reach)
        shares = jnp.linspace(0, 1, _PANELS + 1)[:, None]
        angle, weights = gauss_legendre(first + shares * jnp.maximum(last - first, 0))
        point = laws.point_on_hyperbola(law, angle)
        z, decay = laws.saddle(law, point)
        paid = -jnp.expm1(jnp.where(last > first, point.offset + self.mean - strike, 0))
        return (
            self.alpha * self.scale / math.pi * (weights * k1e(z) * jnp.exp(-decay) * paid).sum(0)
        )

    def _exponent(self, u: Array) -> tuple[Array, Array]:
        """The two parts of log E exp(iu(x − mean)), in a form in which nothing cancels."""
        gamma, twist = self.law.gamma, self.beta * u
        square = gamma * gamma + u * u
        root = jnp.sqrt((jnp.sqrt(square * square + 4 * twist * twist) + square) / 2)
        slope = twist / root
        decay = self.scale * (slope * slope + u * u) / (root + gamma)
        return -decay, -slope * decay / gamma


def characteristic(
    early: Stage, late: Stage, u: Array, centre: Array | float
) -> tuple[Array, Array]:
    """The real and imaginary parts of E exp(iu(return − centre)), as (dates, frequencies)."""
    early, late = (stage.take(np.s_[..., None]) for stage in (early, late))
    (real, imaginary), (late_real, late_imaginary) = early._exponent(u), late._exponent(u)
    drift = late.mean - early.mean - jnp.asarray(centre)[..., None]
    size, phase = jnp.exp(late_real - real), late_imaginary - imaginary + u * drift
    return scaled(size, cos_and_sin(phase))


class Course(NamedTuple):
    """Today, the dates, and then the maturity again and again."""

    stages: Stage
    dates: Array  # how many
    steps: Array  # to the maturity: one more, if that is no date
    is_continuous: Array  # whether the dates stand for all the time between them
    stated: Array  # the spot that settles and that barriers see today, over the one that is given
    # For a course that begins at a horizon: the years until then, and the dates that fall due by
    # then, or for a continuous course those years again.
    elapsed: Array
    due: Array
    # For an autocallable, each date's number among its call dates, or 0. Today has the first due.
    calls: Array

    @property
    def final(self) -> Stage:
        return self.stages.take(-1)

    def dual_if(self, is_dual: Array) -> "Course":
        return self._replace(stages=self.stages.dual_if(is_dual))

    def peaks(self) -> Array:
        """Near each date's likeliest log price: the spike of a short law, or a bell's mean."""
        stages, final = lax.stop_gradient((self.stages, self.final))
        return stages.mean - stages.law.mean / (1 + final.scale * final.law.gamma)


@jax.custom_batching.custom_vmap
def _longest(count: Array) -> Array:
    """The greatest in any lane of a `vmap`, where a branch on a lane's own would always run."""
    return count


_longest.def_vmap(lambda size, is_batched, counts: (_longest(counts.max()), False))


def march(
    step: Callable[[Any, Any], Any], tables: Callable[[Array], Any], state: Any, count: Array
) -> Any:
    """`count` times, `state = step(state, row)`, where `tables(turns)` has a row for each turn.

    Turns count from 0. A reverse pass keeps only the state at the start of each block.
    """

    def block(state: Any, start: Array) -> Any:
        turns = start + jnp.arange(_BLOCK, dtype=start.dtype)

        def one(state: Any, row: Any) -> tuple[Any, None]:
            return choose(row[0], step(state, row[1]), state), None

        return lax.scan(
            one, state, (turns < count, tables(jnp.maximum(jnp.minimum(turns, count - 1), 0)))
        )[0]

    def each_needed(work: Callable[[Any, Array], Any], state: Any, starts: Array) -> Any:
        @jax.checkpoint
        def if_needed(state: Any, start: Array) -> tuple[Any, None]:
            return lax.cond(start < longest, work, lambda state, _: state, state, start), None

        return lax.scan(if_needed, state, starts)[0]

    # Skipping a block takes time too, so most are skipped in groups.
    longest, starts = _longest(count), jnp.arange(0, _GROUP, _BLOCK, dtype=count.dtype)
    groups = jnp.arange(0, LENGTH, _GROUP, dtype=count.dtype)
    return each_needed(
        lambda state, first: each_needed(block, state, first + starts), state, groups
    )
