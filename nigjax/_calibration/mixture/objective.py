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
from nigjax._core.trees import choose, total

_LONGEST_STEP = 1.0  # the coordinates are logarithms
_USUAL_COST = 0.5  # of a quote at the edge of its spread
_FEWEST_QUOTES = 20  # fewer cannot tell their noise, and count as this many
_SPIKE_COST = 4.0  # for each quote of its expiry, times the square of its narrowness
_PIVOTS, _MOST_PIVOTS = 4, 60
_MUCH = 2e-3  # of the loss
_POINTS_AT_A_TIME = 64
_NOISE = 1e-7  # in the loss: a wall divides a difference of prices by a small number


class Objective(NamedTuple):
    quotes: QuoteTile
    row: Array  # of each tile of quotes
    walls: WallTile
    interval: Array  # of each tile of the walls
    span: Array  # of each interval, in log maturity
    is_joined: Array  # false for an interval that ends in padding
    quote_count: Array  # of each row, and so is the deviation
    deviation: Array


def _pairs(rows: Array) -> Array:
    return jnp.concatenate([rows[:-1], rows[1:]], axis=1)


def _to_rows(by_interval: Array) -> Array:
    """The transpose of `_pairs`."""
    early, late = jnp.split(by_interval, 2, axis=1)
    return jnp.pad(early, ((0, 1), (0, 0))) + jnp.pad(late, ((1, 0), (0, 0)))


def _wall_cost(residual: Array, axis: int | None = None) -> Array:
    return jnp.sum(jnp.where(residual <= 0, 0, residual) ** 2, axis) / 2


def _tempered(cost: Array, quote_count: Array) -> Array:
    """An expiry's cost, with its spreads widened to the noise that its quotes turn out to have.

    Otherwise noisy quotes would outweigh the penalties, and be fitted with spikes.
    """
    usual = _USUAL_COST * jnp.maximum(quote_count, _FEWEST_QUOTES)
    return usual * jnp.log1p(cost / usual)


def _spikes(row: Array, deviation: Array, quote_count: Array) -> Array:
    """Residuals that weigh as much against many quotes as against few."""
    count = jnp.where(quote_count > 0, jnp.maximum(quote_count, _FEWEST_QUOTES), 0)
    return jnp.sqrt(2 * _SPIKE_COST * count) * coordinates.narrowness(row, deviation)


def loss(rows: Array, objective: Objective) -> Array:
    """Every tile at once, which autodiff can go through."""
    quotes, row, walls, interval, span, is_joined, quote_count, deviation = objective
    by_tile = quotes.cost(tiles.residuals(quotes, rows[row])).sum(axis=1)
    misses = _tempered(by_tile.reshape(len(rows), -1).sum(axis=1), quote_count).sum()
    breaches = _wall_cost(tiles.residuals(walls, _pairs(rows)[interval]))
    spikes = jnp.sum(jax.vmap(_spikes)(rows, deviation, quote_count) ** 2) / 2
    return misses + spikes + breaches + coordinates.penalty(rows, span, is_joined)[0]


class _Misses(NamedTuple):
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
    misses: _Misses
    wall_residual: Array  # (intervals, points)
    wall_jacobian: Array  # (intervals, points, the coordinates of both ends)

    @classmethod
    def unknown(cls, rows: Array) -> "Local":
        count, size = rows.shape
        curvature = Tridiagonal(jnp.zeros((count, size, size)), jnp.zeros((count - 1, size, size)))
        jacobian = jnp.zeros((count - 1, TILES * tiles.WIDTH, 2 * size))
        infinite = jnp.full((), jnp.inf, float)
        misses = _Misses(jnp.zeros(count), jnp.zeros_like(rows), curvature.diagonal)
        return cls(
            rows, infinite, jnp.zeros_like(rows), curvature, misses, jacobian[..., 0], jacobian
        )

    @property
    def noise(self) -> Array:
        return _NOISE + LOSS_NOISE * self.value

    def improves_on(self, other: "Local") -> Array:
        is_finite = jnp.isfinite(self.value + self.gradient.sum())
        return is_finite & (self.value <= other.value + self.noise)

    def _walls_after(self, step: Array) -> Array:
        return self.wall_residual + jnp.einsum("rpi,ri->rp", self.wall_jacobian, _pairs(step))

    def decrease(self, step: Array) -> Array:
        smooth = jnp.sum(step * (self.gradient + self.curvature.times(step) / 2))
        return _wall_cost(self.wall_residual) - _wall_cost(self._walls_after(step)) - smooth

    def gain_over(self, last: "Local") -> Array:
        """The share of its promise that the step from `last` kept, for each expiry.

        With a damping for each, a difficult one does not slow the others.
        """
        step = self.parameters - last.parameters
        promised = last.decrease(step)
        bend = jnp.einsum("ri,rij,rj->r", step, last.misses.curvature, step) / 2
        error = (
            self.misses.value - last.misses.value - jnp.sum(last.misses.gradient * step, 1) - bend
        )
        by_walls = _wall_cost(self.wall_residual, 1) - _wall_cost(last._walls_after(step), 1)
        error += (jnp.pad(by_walls, (0, 1)) + jnp.pad(by_walls, (1, 0))) / 2
        share = jnp.abs(bend) + jnp.abs(bend).mean() + 1e-300
        return jnp.where(promised > last.noise, 1 - error / promised * share.sum() / share, 1)

    def _with_walls(self, is_active: Array) -> tuple[Array, Tridiagonal]:
        """The gradient and the curvature, if just these walls pushed."""
        intervals, points = is_active.shape
        gradient, curvature = tiles.accumulate(
            lambda r, row: (r[:, None] * row, row[:, :, None] * row[:, None, :]),
            (self.wall_residual.ravel(), self.wall_jacobian.reshape(is_active.size, -1)),
            is_active.ravel(),
            jnp.repeat(jnp.arange(intervals), points),
            intervals,
            _POINTS_AT_A_TIME,
        )
        return self.gradient + _to_rows(gradient), self.curvature.plus_pairs(curvature)

    def hessian(self) -> Tridiagonal:
        return self._with_walls(self.wall_residual > 0)[1]

    def next_point(self, damping: Array) -> Array:
        """The damped minimum, by guessing which walls push until the guess repeats."""

        def pivot(now: _Guess) -> _Guess:
            damped = self._replace(curvature=self.curvature.shifted(now.damping))
            gradient, curvature = damped._with_walls(now.residual > 0)
            move = -curvature.solve(gradient) - now.step
            change = self._walls_after(now.step + move) - now.residual
            slope = jnp.sum(move * (self.gradient + damped.curvature.times(now.step)))
            bend = jnp.sum(move * damped.curvature.times(move))
            is_final = jnp.all((now.residual + change > 0) == (now.residual > 0))
            length = _best_length(slope, bend, now.residual, change, is_final)
            step, residual = now.step + length * move, now.residual + length * change
            # An unfinished guess will do if it gains much, and so cannot pass for convergence.
            is_enough = (now.pivots >= _PIVOTS) & (self.decrease(step) > _MUCH * self.value)
            moved = _Guess(step, residual, now.damping, now.pivots + 1, is_final | is_enough)
            # Far from a minimum, an exact Hessian needs more damping to be positive definite.
            return choose(
                jnp.isfinite(slope), moved, first._replace(damping=4 * now.damping + 0.01)
            )

        def goes_on(now: _Guess) -> Array:
            return ~now.is_done & (now.pivots < _MOST_PIVOTS) & (now.damping.max() < 1e13)

        origin, one = jnp.zeros_like(self.gradient), jnp.ones((), int)
        first = _Guess(origin, self.wall_residual, damping, one, jnp.asarray(False))
        step = lax.while_loop(goes_on, pivot, first).step
        return self.parameters + step / jnp.maximum(1, jnp.abs(step).max() / _LONGEST_STEP)


def _best_length(slope: Array, bend: Array, residual: Array, change: Array, is_one: Array) -> Array:
    """The t in [0, 1] that minimises slope t + bend t² / 2 + the cost of residual + t change.

    Its derivative is linear between the walls, so Newton's method, in a bracket, ends exactly.
    """

    def refine(now: tuple) -> tuple:
        count, t, _, low, high = now
        pushing = jnp.where(residual + t * change > 0, change, 0)
        rate = slope + t * bend + jnp.sum(pushing * (residual + t * change))
        low, high = jnp.where(rate < 0, t, low), jnp.where(rate < 0, high, t)
        newton = t - rate / (bend + jnp.sum(pushing**2))
        is_inside = (low <= newton) & (newton <= high)
        return count + 1, jnp.where(is_inside, newton, (low + high) / 2), t, low, high

    def goes_on(now: tuple) -> Array:
        count, t, last, _, _ = now
        return ~is_one & (count < 40) & (jnp.abs(t - last) > 1e-9 * t)

    zero, one = jnp.zeros(()), jnp.ones(())
    return lax.while_loop(goes_on, refine, (jnp.zeros((), int), one, zero, zero, one))[1]


def _expand_quotes(quotes: QuoteTile, rows: Array, is_exact: bool) -> tuple[Array, Array, Array]:
    residual, jacobian, bend = tiles.linearise(quotes, rows, is_exact)
    force, exact = jax.jvp(quotes.force, (residual,), (jnp.ones_like(residual),))
    weight = exact if is_exact else quotes.weight(residual)
    curvature = jacobian.mT @ (weight[..., None] * jacobian) + (0 if bend is None else bend)
    return (
        quotes.cost(residual).sum(axis=1),
        jnp.sum(jacobian * force[..., None], axis=1),
        curvature,
    )


def _expand_spikes(row: Array, deviation: Array, quote_count: Array, is_exact: bool) -> _Misses:
    spikes = partial(_spikes, deviation=deviation, quote_count=quote_count)
    residual, jacobian = spikes(row), jax.jacfwd(spikes)(row)
    bend = jax.hessian(lambda x: residual @ spikes(x))(row) if is_exact else 0
    return _Misses(residual @ residual / 2, residual @ jacobian, jacobian.T @ jacobian + bend)


def expand(rows: Array, objective: Objective, is_exact: bool) -> Local:
    """With Gauss and Newton's curvature, or the exact Hessian, which costs several times more."""
    quotes, row, walls, interval, span, is_joined, quote_count, deviation = objective
    count, size = rows.shape
    cost, gradient, curvature = tiles.accumulate(
        partial(_expand_quotes, is_exact=is_exact),
        (quotes, rows[row]),
        quotes.is_used,
        row,
        count,
    )
    (tempered, slope), (_, concavity) = jax.jvp(
        jax.vmap(jax.value_and_grad(_tempered)),
        (cost, quote_count),
        (jnp.ones(count), jnp.zeros(count)),
    )
    curvature *= slope[:, None, None]
    if is_exact:
        curvature += concavity[:, None, None] * gradient[:, :, None] * gradient[:, None, :]
    spikes = jax.vmap(partial(_expand_spikes, is_exact=is_exact))(rows, deviation, quote_count)
    misses = total([_Misses(tempered, slope[:, None] * gradient, curvature), spikes])
    residual, jacobian, bend = tiles.accumulate(
        partial(tiles.linearise, is_exact=is_exact),
        (walls, _pairs(rows)[interval]),
        walls.stiffness > 0,
        jnp.arange(interval.size),
        interval.size,
    )
    residual = residual.reshape(count - 1, -1)

    penalty, own, tie = coordinates.penalty(rows, span, is_joined)
    gradient = misses.gradient + jax.grad(lambda x: coordinates.penalty(x, span, is_joined)[0])(
        rows
    )
    curvature = Tridiagonal(misses.curvature, tie[:, None, None] * jnp.eye(size)).shifted(own)
    if is_exact:
        curvature = curvature.plus_pairs(bend.reshape(count - 1, TILES, 2 * size, -1).sum(axis=1))
    value = misses.value.sum() + _wall_cost(residual) + penalty
    jacobian = jacobian.reshape(count - 1, -1, 2 * size)
    return Local(rows, value, gradient, curvature, misses, residual, jacobian)
