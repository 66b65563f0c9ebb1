"""The model of a mixture's loss near a point, and the step that it gives."""

from typing import NamedTuple

import numpy as np
from jax import Array

from nigjax._calibration.gauss_newton import LOSS_NOISE
from nigjax._calibration.mixture import tiles
from nigjax._calibration.mixture.tridiagonal import Tridiagonal, at_ends
from nigjax._core.trees import choose, namespace
from nigjax._kernels import stepwise

_LONGEST_STEP = 1.0  # the coordinates are logarithms
_PIVOTS, _MOST_PIVOTS = 4, 60
_MUCH = 2e-3  # of the loss
_TILES_AT_A_TIME = 16
_NOISE = 1e-7  # in the loss: a wall divides a difference of prices by a small number


def pairs(rows: Array) -> Array:
    """The coordinates of both ends of each interval."""
    return namespace(rows).concatenate([rows[:-1], rows[1:]], axis=1)


def wall_cost(residual: Array, axis: int | None = None) -> Array:
    return (tiles.pushing(residual) ** 2).sum(axis) / 2


class Misses(NamedTuple):
    """The part of the loss that each expiry has alone: its quotes and its spikes."""

    value: Array
    gradient: Array
    curvature: Array


class _Guess(NamedTuple):
    step: Array
    residual: Array  # of the walls
    damping: Array
    pivots: Array
    is_done: Array


class Local(NamedTuple):
    """The loss near `parameters`: a quadratic, and walls whose residuals are linear.

    A step therefore sees the walls that it is about to meet, and not only those that it is on.
    """

    parameters: Array
    value: Array
    gradient: Array  # without the walls, and so is the curvature
    curvature: Tridiagonal
    misses: Misses
    wall_residual: Array  # (tiles, strikes)
    wall_jacobian: Array  # (tiles, strikes, the coordinates of both ends)
    interval: Array  # of each tile

    @classmethod
    def unknown(cls, rows: Array, interval: Array) -> "Local":
        (count, size), xp = rows.shape, namespace(rows)
        curvature = Tridiagonal(xp.zeros((count, size, size)), xp.zeros((count - 1, size, size)))
        zero, jacobian = xp.zeros_like(rows), xp.zeros((interval.size, tiles.WIDTH, 2 * size))
        misses = Misses(xp.zeros(count), zero, curvature.diagonal)
        infinite = xp.float64(np.inf)
        return cls(rows, infinite, zero, curvature, misses, jacobian[..., 0], jacobian, interval)

    @property
    def noise(self) -> Array:
        return _NOISE + LOSS_NOISE * self.value

    def improves_on(self, other: "Local") -> Array:
        is_finite = namespace(self.gradient).isfinite(self.value + self.gradient.sum())
        return is_finite & (self.value <= other.value + self.noise)

    def _walls_after(self, step: Array) -> Array:
        moves = pairs(step)[self.interval, :, None]
        return self.wall_residual + (self.wall_jacobian @ moves)[..., 0]

    def decrease(self, step: Array) -> Array:
        return self._decrease(step, self._walls_after(step))

    def _decrease(self, step: Array, walls_after: Array) -> Array:
        smooth = (step * (self.gradient + self.curvature.times(step) / 2)).sum()
        return wall_cost(self.wall_residual) - wall_cost(walls_after) - smooth

    def gain_over(self, last: "Local") -> Array:
        """The share of its promise that the step from `last` kept, for each expiry.

        With a damping for each, a difficult one does not slow the others.
        """
        step, xp = self.parameters - last.parameters, namespace(self.gradient)
        promised = last._decrease(step, expected := last._walls_after(step))
        bend = (step * tiles.pulled(step, last.misses.curvature)).sum(1) / 2
        error = self.misses.value - last.misses.value - (last.misses.gradient * step).sum(1) - bend
        by_tile = wall_cost(self.wall_residual, 1) - wall_cost(expected, 1)
        by_walls = stepwise.sum_at(by_tile, self.interval, len(step) - 1)
        error += at_ends(by_walls, by_walls) / 2
        moves = bend != 0  # rows of padding must not change the steps
        share = (
            abs(bend)
            + xp.where(moves, abs(bend).sum() / xp.maximum(moves.sum(), 1).astype(float), 0)
            + 1e-300
        )
        return xp.where(promised > last.noise, 1 - error / promised * share.sum() / share, 1)

    def with_walls(self, is_active: Array) -> tuple[Array, Tridiagonal]:
        """The gradient and the curvature, if just these walls pushed."""
        if not is_active.size:
            return self.gradient, self.curvature

        def of_tiles(is_active: Array, residual: Array, jacobian: Array) -> tuple[Array, Array]:
            jacobian = namespace(jacobian).where(is_active[..., None], jacobian, 0)
            return tiles.pulled(residual, jacobian), jacobian.mT @ jacobian

        count, size = self.gradient.shape
        gradient, curvature = stepwise.accumulate(
            of_tiles,
            (is_active, self.wall_residual, self.wall_jacobian),
            is_active.any(axis=1),
            self.interval,
            count - 1,
            _TILES_AT_A_TIME,
        )
        gradient = at_ends(gradient[:, :size], gradient[:, size:])
        return self.gradient + gradient, self.curvature.plus_pairs(curvature)

    def hessian(self) -> Tridiagonal:
        return self.with_walls(self.wall_residual > 0)[1]

    def next_point(self, damping: Array) -> Array:
        """The damped minimum, by guessing which walls push until the guess repeats."""
        xp = namespace(self.gradient)

        def pivot(now: _Guess) -> _Guess:
            damped = self._replace(curvature=self.curvature.shifted(now.damping))
            gradient, curvature = damped.with_walls(now.residual > 0)
            move = -curvature.solve(gradient) - now.step
            change = self._walls_after(now.step + move) - now.residual
            turn = damped.curvature.times(move)
            slope, bend = (move * self.gradient + now.step * turn).sum(), (move * turn).sum()
            is_final = ((now.residual + change > 0) == (now.residual > 0)).all()
            length = _best_length(slope, bend, now.residual, change, is_final)
            step, residual = now.step + length * move, now.residual + length * change
            # An unfinished guess will do if it gains much, and so cannot pass for convergence.
            is_enough = stepwise.both(
                now.pivots >= _PIVOTS, lambda: self._decrease(step, residual) > _MUCH * self.value
            )
            moved = _Guess(step, residual, now.damping, now.pivots + 1, is_final | is_enough)
            # Far from a minimum, an exact Hessian needs more damping to be positive definite.
            return choose(xp.isfinite(slope), moved, first._replace(damping=4 * now.damping + 0.01))

        def goes_on(now: _Guess) -> Array:
            return ~now.is_done & (now.pivots < _MOST_PIVOTS) & (now.damping.max() < 1e13)

        origin = xp.zeros_like(self.gradient)
        first = _Guess(origin, self.wall_residual, damping, xp.int64(1), xp.bool_(False))
        step = stepwise.while_loop(goes_on, pivot, first).step
        return self.parameters + step / xp.maximum(1, abs(step).max() / _LONGEST_STEP)


def _best_length(slope: Array, bend: Array, residual: Array, change: Array, is_one: Array) -> Array:
    """The t in [0, 1] that minimises slope t + bend t² / 2 + the cost of residual + t change.

    Its derivative is linear between the walls, so Newton's method, in a bracket, ends exactly.
    """
    xp = namespace(residual)
    is_met = (residual > 0) | (residual + change > 0)
    residual, change = stepwise.in_use(is_met, (residual, change))

    def refine(now: tuple) -> tuple:
        count, t, _, low, high = now
        moved = residual + t * change
        pushing = xp.where(moved > 0, change, 0)
        rate = slope + t * bend + (pushing * moved).sum()
        low, high = choose(rate < 0, (t, high), (low, t))
        newton = t - rate / (bend + (pushing**2).sum())
        is_inside = (low <= newton) & (newton <= high)
        return count + 1, choose(is_inside, newton, (low + high) / 2), t, low, high

    def goes_on(now: tuple) -> Array:
        count, t, last, _, _ = now
        return ~is_one & (count < 40) & (abs(t - last) > 1e-9 * t)

    zero, one = xp.float64(0), xp.float64(1)
    return stepwise.while_loop(goes_on, refine, (xp.int64(0), one, zero, zero, one))[1]
