"""The penalty that keeps a mixture's fit free of calendar arbitrage.

At some points of each interval between expiries, an option must gain with maturity at least a
small share of what it would gain if the law only scaled with √maturity. A fit is then searched,
and wherever the points or their stiffness did not suffice, the wall is reinforced.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration.mixture import coordinates
from nigjax._calibration.mixture.tiles import WIDTH
from nigjax._core.trees import namespace
from nigjax._kernels import stepwise
from nigjax._kernels.programs import program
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
        return namespace(self.repairs).take(_STIFFNESS, self.repairs, mode="clip")

    @property
    def growth(self) -> Array:
        return namespace(self.repairs).take(_GROWTH, self.repairs, mode="clip")

    @classmethod
    def first(cls, span: Array) -> "Walls":
        position = np.resize(np.linspace(0, 1, 2 * WIDTH), (TILES, WIDTH))
        one = (_PAIRS, position, np.arange(TILES) < _AT_ENDS, 0)
        return cls(*(namespace(span).asarray(np.repeat([x], span.size, axis=0)) for x in one))


class WallTile(NamedTuple):
    """Some strikes at two points of an interval. Only a positive residual is penalised."""

    log_moneyness: Array
    deviations: Array  # at the two ends
    span: Array
    shares: Array
    stiffness: Array
    growth: Array

    @property
    def batch(self) -> int:
        return 16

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


def _reach(deviation: Array) -> tuple[Array, Array]:
    """The ends of t, where log moneyness is deviation × sinh t."""
    lowest, highest = (namespace(deviation).arcsinh(1 / (deviation / x + 1 / 200)) for x in (20, 8))
    return -lowest, highest


def wall_tiles(walls: Walls, deviation: Array, span: Array) -> tuple[WallTile, Array]:
    """The tiles, and the interval of each."""
    xp = namespace(span)
    interval, is_used = xp.repeat(xp.arange(span.size), TILES), walls.is_used.ravel()
    by_tile = interval, is_used, walls.position.reshape(-1, WIDTH), walls.shares.reshape(-1, 2)
    interval, is_used, position, shares = stepwise.in_use(is_used, by_tile)
    ends = xp.stack([deviation[:-1], deviation[1:]], axis=1)[interval]
    lowest, highest = _reach(ends[:, :1])
    log_moneyness = ends[:, :1] * xp.sinh(lowest + position * (highest - lowest))
    return WallTile(
        xp.clip(log_moneyness, -calendar.WIDEST, calendar.WIDEST),
        ends,
        span[interval],
        shares,
        xp.where(is_used, walls.stiffness[interval], 0),
        walls.growth[interval],
    ), interval


@program(purpose="the search for arbitrage", has_many_loops=True)
@jax.vmap
def _weakest(rows: Array, deviations: Array, span: Array, growth: Array) -> Array:
    """Of an interval's points, that with the least room: its room, its share and its strike."""
    early, late = map(coordinates.shape_at, rows, deviations)
    log_moneyness, value, slope = calendar.scan(early, late, span)
    # Some room is asked for, since the search too has gaps.
    room = (slope + calendar.TOLERANCE / 2) / (jnp.abs(value) + _NEGLIGIBLE)
    room -= growth / 20 * span * value / (jnp.abs(value) + _NEGLIGIBLE)
    share, strike = jnp.unravel_index(jnp.argmin(room), room.shape)
    return jnp.stack(
        [room.min(), jnp.asarray(calendar.SHARES)[share], log_moneyness[share, strike]]
    )


def reinforce(
    walls: Walls, rows: Array, deviation: Array, span: Array, is_searched: Array
) -> tuple[Walls, Array]:
    """The walls for another attempt, and whether the fit at `rows` holds or nears an arbitrage."""
    xp = namespace(rows)
    if xp is np and not is_searched.any():
        return walls, is_searched.any()
    ends = (xp.stack([x[:-1], x[1:]], axis=1) for x in (rows, deviation))
    search = partial(stepwise.in_batches, _weakest, 1)
    arguments = *ends, span, walls.growth
    found = stepwise.accumulate(search, arguments, is_searched, xp.arange(span.size), span.size, 1)
    room, share, log_moneyness = found.T
    is_breached = ~(room >= 0)

    lowest, highest = _reach(deviation[:-1])
    t = xp.arcsinh(log_moneyness / deviation[:-1])
    # On a lattice, so that the points stay where they are when a quote moves a little.
    centre = xp.round((t - lowest) / (highest - lowest) * _FINE_STEPS)
    position = (centre[:, None] + np.arange(WIDTH, dtype=float) - WIDTH / 2) / _FINE_STEPS
    shares = share[:, None] * (1 - _STEP) + np.array([0, _STEP])
    slot = xp.where(is_breached, _REGULAR + walls.repairs % (TILES - _REGULAR), -1)[:, None]
    is_new = (np.arange(TILES) == slot)[..., None]
    repaired = Walls(
        xp.where(is_new, shares[:, None], walls.shares),
        xp.where(is_new, position[:, None], walls.position),
        walls.is_used | (np.arange(TILES) <= slot),
        walls.repairs + is_breached.astype(int),
    )
    return repaired, is_breached.any()
