"""A mixture's loss, and the model of it near a point from which a step is taken."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._calibration.gauss_newton import LOSS_NOISE
from nigjax._calibration.mixture import coordinates, tiles
from nigjax._calibration.mixture.quotes import QuoteTile
from nigjax._calibration.mixture.tridiagonal import Tridiagonal
from nigjax._calibration.mixture.walls import TILES, WallTile
from nigjax._core.trees import choose

_LONGEST_STEP = 1.0  # the coordinates are logarithms
_PIVOTS = 6
_NOISE = 1e-7  # in the loss: a wall divides a difference of prices by a small number


class Objective(NamedTuple):
    quotes: QuoteTile
    row: Array  # of each tile of quotes
    walls: WallTile
    interval: Array  # of each tile of the walls
    span: Array  # of each interval, in log maturity
    is_joined: Array  # false for an interval that ends in padding


def _pairs(rows: Array) -> Array:
    return jnp.concatenate([rows[:-1], rows[1:]], axis=1)


def _to_rows(by_interval: Array) -> Array:
    """The transpose of `_pairs`."""
    early, late = jnp.split(by_interval, 2, axis=1)
    return jnp.pad(early, ((0, 1), (0, 0))) + jnp.pad(late, ((1, 0), (0, 0)))


def _wall_cost(residual: Array) -> Array:
    return jnp.sum(jnp.where(residual <= 0, 0, residual) ** 2) / 2


def loss(rows: Array, objective: Objective) -> Array:
    """Every tile at once, which autodiff can go through."""
    quotes, row, walls, interval, span, is_joined = objective
    misses = quotes.cost(tiles.residuals(quotes, rows[row])).sum()
    breaches = _wall_cost(tiles.residuals(walls, _pairs(rows)[interval]))
    return misses + breaches + coordinates.penalty(rows, span, is_joined)[0]


class _Guess(NamedTuple):
    step: Array
    residual: Array  # of the walls
    damping: Array
    left: Array  # pivots


class Local(NamedTuple):
    """The loss near `parameters`: a quadratic, and walls whose residuals are linear.

    A step therefore sees the walls that it is about to meet, and not only those that it is on.
    """

    parameters: Array
    value: Array
    gradient: Array  # without the walls, and so is the curvature
    curvature: Tridiagonal
    wall_residual: Array  # (intervals, points)
    wall_jacobian: Array  # (intervals, the coordinates of both ends, points)

    @classmethod
    def unknown(cls, rows: Array) -> "Local":
        count, size = rows.shape
        curvature = Tridiagonal(jnp.zeros((count, size, size)), jnp.zeros((count - 1, size, size)))
        jacobian = jnp.zeros((count - 1, 2 * size, TILES * tiles.WIDTH))
        infinite = jnp.full((), jnp.inf, float)
        return cls(rows, infinite, jnp.zeros_like(rows), curvature, jacobian[:, 0], jacobian)

    @property
    def noise(self) -> Array:
        return _NOISE + LOSS_NOISE * self.value

    def improves_on(self, other: "Local") -> Array:
        is_finite = jnp.isfinite(self.value + self.gradient.sum() + self.wall_jacobian.sum())
        return is_finite & (self.value <= other.value + self.noise)

    def _walls_after(self, step: Array) -> Array:
        return self.wall_residual + jnp.einsum("rip,ri->rp", self.wall_jacobian, _pairs(step))

    def decrease(self, step: Array) -> Array:
        smooth = jnp.sum(step * (self.gradient + self.curvature.times(step) / 2))
        return _wall_cost(self.wall_residual) - _wall_cost(self._walls_after(step)) - smooth

    def _with_walls(self, is_active: Array) -> tuple[Array, Tridiagonal]:
        """The gradient and the curvature, if just these walls pushed."""
        jacobian = jnp.where(is_active[:, None], self.wall_jacobian, 0)
        gradient = _to_rows(jnp.einsum("rip,rp->ri", jacobian, self.wall_residual))
        return self.gradient + gradient, self.curvature.plus_pairs(jacobian @ jacobian.mT)

    def hessian(self) -> Tridiagonal:
        return self._with_walls(self.wall_residual > 0)[1]

    def next_point(self, damping: Array) -> Array:
        """The damped minimum, by guessing which walls push until the guess repeats."""
        lengths = 0.5 ** jnp.arange(12.0)

        def pivot(now: _Guess) -> _Guess:
            damped = self._replace(curvature=self.curvature.shifted(now.damping))
            gradient, curvature = damped._with_walls(now.residual > 0)
            move = -curvature.solve(gradient) - now.step
            change = self._walls_after(now.step + move) - now.residual
            # The loss is convex along the move, so the best of a few lengths is a descent.
            slope = jnp.sum(move * (self.gradient + damped.curvature.times(now.step)))
            bend = jnp.sum(move * damped.curvature.times(move)) / 2
            walls = jax.vmap(lambda t: _wall_cost(now.residual + t * change))(lengths)
            best = lengths[jnp.argmin(lengths * (slope + lengths * bend) + walls)]
            is_final = jnp.all((now.residual + change > 0) == (now.residual > 0))
            length = jnp.where(is_final, 1, best)
            step, residual = now.step + length * move, now.residual + length * change
            moved = _Guess(step, residual, now.damping, jnp.where(is_final, 0, now.left - 1))
            # Far from a minimum, an exact Hessian needs more damping to be positive definite.
            return choose(
                jnp.isfinite(slope), moved, first._replace(damping=4 * now.damping + 0.01)
            )

        first = _Guess(
            jnp.zeros_like(self.gradient), self.wall_residual, damping, jnp.full((), _PIVOTS, int)
        )
        step = lax.while_loop(lambda now: (now.left > 0) & (now.damping < 1e13), pivot, first).step
        return self.parameters + step / jnp.maximum(1, jnp.abs(step).max() / _LONGEST_STEP)


def _expand_quotes(quotes: QuoteTile, rows: Array, is_exact: bool) -> tuple[Array, Array, Array]:
    residual, jacobian, bend = tiles.linearise(quotes, rows, is_exact)
    force, exact = jax.jvp(quotes.force, (residual,), (jnp.ones_like(residual),))
    weight = exact if is_exact else quotes.weight(residual)
    curvature = (weight[:, None] * jacobian) @ jacobian.mT + (0 if bend is None else bend)
    return quotes.cost(residual).sum(axis=1), jnp.sum(jacobian * force[:, None], axis=2), curvature


def expand(rows: Array, objective: Objective, is_exact: bool) -> Local:
    """With Gauss and Newton's curvature, or the exact Hessian, which costs several times more."""
    quotes, row, walls, interval, span, is_joined = objective
    count, size = rows.shape
    misses, gradient, curvature = tiles.accumulate(
        partial(_expand_quotes, is_exact=is_exact),
        (quotes, rows[row]),
        quotes.is_used,
        row,
        count,
    )
    residual, jacobian, bend = tiles.accumulate(
        partial(tiles.linearise, is_exact=is_exact),
        (walls, _pairs(rows)[interval]),
        walls.stiffness > 0,
        jnp.arange(interval.size),
        interval.size,
    )
    residual = residual.reshape(count - 1, -1)
    jacobian = jacobian.reshape(count - 1, TILES, 2 * size, -1).transpose(0, 2, 1, 3)

    penalty, own, tie = coordinates.penalty(rows, span, is_joined)
    gradient += jax.grad(lambda x: coordinates.penalty(x, span, is_joined)[0])(rows)
    curvature = Tridiagonal(curvature, tie[:, None, None] * jnp.eye(size)).shifted(own)
    if is_exact:
        curvature = curvature.plus_pairs(bend.reshape(count - 1, TILES, 2 * size, -1).sum(axis=1))
    value = misses.sum() + _wall_cost(residual) + penalty
    jacobian = jacobian.reshape(count - 1, 2 * size, -1)
    return Local(rows, value, gradient, curvature, residual, jacobian)
