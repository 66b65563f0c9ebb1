"""The penalty that keeps a mixture's fit free of calendar arbitrage.

At some points of each interval between expiries, an option must gain with maturity at least a
small share of what it would gain if the law only scaled with √maturity. A fit is then searched,
and wherever the points or their stiffness did not suffice, the wall is reinforced.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._calibration.mixture import coordinates
from nigjax._calibration.mixture.tiles import WIDTH
from nigjax._core.trees import choose
from nigjax._models.mixture import calendar
from nigjax._models.mixture.shape import along, laws_of

# By the number of repairs. The first make a wall stiffer, and so able to stand nearer to the
# arbitrage itself. If that fails, the fit is slipping between its points, and it retreats again.
_STIFFNESS = 10.0 * 5.0 ** np.arange(6)
_GROWTH = 0.05 * 2.0 ** np.array([0, -1, -2, -3, -3, -3, -2, -1, 0, 1, 2])
MOST_REPAIRS = 30
_STEP = 0.01  # between the two maturities of a slope, as a share of the interval
_NEGLIGIBLE = 1e-12  # of the forward
_SHORTEST_SPAN = 0.004  # shorter intervals need as much growth as this one, to outweigh rounding
# An interval's tiles, each as two shares of it. The slopes at its ends are always watched. In
# reserve are the slope in the middle, the change from end to end, and a few finer tiles.
_PAIRS = np.repeat(
    [[0, _STEP], [1 - _STEP, 1], [0.5, 0.5 + _STEP], [0, 1], [0, 1]], [2, 2, 2, 2, 3], 0
)
_AT_ENDS, _REGULAR, _FINE_STEPS = 4, 8, 6 * WIDTH
TILES = len(_PAIRS)


class Walls(NamedTuple):
    """For each interval. A position runs from 0 to 1 over the strikes that matter."""

    shares: Array  # (tiles, 2), of the interval
    position: Array  # (tiles, strikes)
    is_used: Array  # (tiles,)
    repairs: Array

    @property
    def stiffness(self) -> Array:
        return jnp.take(_STIFFNESS, self.repairs, mode="clip")

    @property
    def growth(self) -> Array:
        return jnp.take(_GROWTH, self.repairs, mode="clip")

    @classmethod
    def first(cls, intervals: int) -> "Walls":
        position = np.resize(np.linspace(0, 1, 2 * WIDTH), (TILES, WIDTH))
        one = (_PAIRS, position, np.arange(TILES) < _AT_ENDS, 0)
        return cls(*(jnp.asarray(np.broadcast_to(x, (intervals, *np.shape(x)))) for x in one))


class WallTile(NamedTuple):
    """Some strikes at two points of an interval. Only a positive residual is penalised."""

    log_moneyness: Array
    deviations: Array  # at the two ends
    span: Array
    shares: Array
    stiffness: Array
    growth: Array

    def mixtures(self, rows: Array) -> Array:
        early, late = map(coordinates.shape_at, rows.reshape(2, -1), self.deviations)

        def at(share: Array) -> Array:
            return jnp.stack(laws_of(along(early, late, self.span, share)))

        return jax.vmap(at, out_axes=1)(self.shares)

    def residuals(self, values: Array) -> Array:
        early, late = values
        size = early + _NEGLIGIBLE
        depth = jnp.log1p(self.deviations[0] / size)
        usual = (
            (self.shares[1] - self.shares[0]) * jnp.maximum(self.span, _SHORTEST_SPAN) / 2 * depth
        )
        # Where an option is negligible, nothing is asked of it.
        needed = self.growth * (early - _NEGLIGIBLE / 20)
        return self.stiffness * (needed - (late - early) / usual) / size

    def force(self, residual: Array) -> Array:
        return jnp.where(residual > 0, residual, 0)


def _reach(deviation: Array) -> tuple[Array, Array]:
    """The ends of t, where log moneyness is deviation × sinh t."""
    lowest, highest = (jnp.arcsinh(1 / (deviation / far + 1 / 200)) for far in (20, 8))
    return -lowest, highest


def wall_tiles(walls: Walls, deviation: Array, span: Array) -> tuple[WallTile, Array]:
    """The tiles, and the interval of each."""
    interval = jnp.repeat(jnp.arange(span.size), TILES)
    ends = jnp.stack([deviation[:-1], deviation[1:]], axis=1)[interval]
    lowest, highest = _reach(ends[:, :1])
    t = lowest + walls.position.reshape(-1, WIDTH) * (highest - lowest)
    log_moneyness = jnp.clip(ends[:, :1] * jnp.sinh(t), -calendar.WIDEST, calendar.WIDEST)
    stiffness = jnp.where(walls.is_used, walls.stiffness[:, None], 0).ravel()
    return WallTile(
        log_moneyness,
        ends,
        span[interval],
        walls.shares.reshape(-1, 2),
        stiffness,
        walls.growth[interval],
    ), interval


def reinforce(
    walls: Walls, rows: Array, deviation: Array, span: Array, is_joined: Array
) -> tuple[Walls, Array]:
    """The walls for another attempt, and whether the fit at `rows` holds or nears an arbitrage."""
    shapes = jax.vmap(coordinates.shape_at)(rows, deviation)

    def inspect(index: Array, wall: Walls) -> tuple[Walls, Array]:
        early, late = (jax.tree.map(lambda x, i=i: x[i], shapes) for i in (index, index + 1))
        log_moneyness, value, slope = calendar.scan(early, late, span[index])
        # Some room is asked for, since the search too has gaps.
        room = (slope + calendar.TOLERANCE / 2) / (jnp.abs(value) + _NEGLIGIBLE)
        room -= wall.growth / 20 * span[index] * value / (jnp.abs(value) + _NEGLIGIBLE)
        share, strike = jnp.unravel_index(jnp.argmin(room), room.shape)
        lowest, highest = _reach(deviation[index])
        t = jnp.arcsinh(log_moneyness[share, strike] / deviation[index])
        # On a lattice, so that the points stay where they are when a quote moves a little.
        centre = jnp.round((t - lowest) / (highest - lowest) * _FINE_STEPS)
        position = (centre + np.arange(WIDTH, dtype=float) - WIDTH / 2) / _FINE_STEPS
        slot = _REGULAR + wall.repairs % (TILES - _REGULAR)
        start = jnp.asarray(calendar.SHARES)[share] * (1 - _STEP)
        repaired = Walls(
            wall.shares.at[slot].set(start + np.array([0, _STEP])),
            wall.position.at[slot].set(position),
            wall.is_used | (jnp.arange(TILES) <= slot),
            wall.repairs + 1,
        )
        is_sound = jnp.all(room >= 0)
        return choose(is_sound, wall, repaired), ~is_sound

    def if_joined(interval: tuple[Array, Walls]) -> tuple[Walls, Array]:
        return lax.cond(
            is_joined[interval[0]], inspect, lambda _, w: (w, jnp.asarray(False)), *interval
        )

    walls, is_breached = lax.map(if_joined, (jnp.arange(span.size), walls))
    return walls, is_breached.any()
