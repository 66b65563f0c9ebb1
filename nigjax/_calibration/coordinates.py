"""Coordinates in which every point is a valid model, and a valid surface is a box.

A slice has three: −log λ₋, −log(λ₊ − 1) and the log of its size, where λ₋ = α + β and λ₊ = α − β
are the tail rates. The size is the variance per year, or on a surface δτ√α. A surface is free of
arbitrage if all three rise with maturity, so its parameters are the first slice's coordinates and
the increments, which are bounded below by zero.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from nigjax._models import law as laws

# A tail rate outside this range cannot be told from its limit, so a fit stops there.
LIGHTEST_TAIL, HEAVIEST_TAIL = -math.log(1e5), -math.log(1e-4)
SIZE_LIMIT = 40.0


class Coordinates(NamedTuple):
    """The map for the rows of one problem. `maturity` is None unless they form a surface."""

    fixed: dict[str, Array]
    is_quoted: Array
    maturity: Array | None

    def to_rows(self, parameters: Array) -> Array:
        """Each row's own three coordinates."""
        if self.maturity is None:
            return jnp.broadcast_to(parameters, (self.is_quoted.size, 3))
        return jnp.cumsum(parameters.reshape(-1, 3), axis=0)

    def gather(self, gradient: Array, curvature: Array) -> tuple[Array, Array]:
        """The rows' gradients and 3 × 3 curvatures, carried to the parameters."""
        if self.maturity is None:
            return gradient.sum(axis=0), curvature.sum(axis=0)
        # An increment moves its own row and every later one.
        gradient, curvature = (jnp.cumsum(x[::-1], axis=0)[::-1] for x in (gradient, curvature))
        rows = jnp.arange(self.is_quoted.size)
        blocks = curvature[jnp.maximum(rows[:, None], rows)]
        return gradient.ravel(), blocks.transpose(0, 2, 1, 3).reshape(gradient.size, -1)

    def row_covariances(self, covariance: Array) -> Array:
        count = self.is_quoted.size
        if self.maturity is None:
            return jnp.broadcast_to(covariance, (count, 3, 3))
        summed = covariance.reshape(count, 3, count, 3).cumsum(axis=0).cumsum(axis=2)
        return summed[jnp.arange(count), :, jnp.arange(count)]

    def to_model(self, rows: Array) -> Array:
        """α, β and δ on the last axis."""
        tails = jnp.exp(-jnp.where(rows[:, :2] > HEAVIEST_TAIL, HEAVIEST_TAIL, rows[:, :2]))
        left, right = tails.T
        alpha, beta = (left + right + 1) / 2, (left - right - 1) / 2
        if "beta" in self.fixed:
            beta = self.fixed["beta"]
            alpha = self.fixed.get("alpha", jnp.maximum(-beta, beta + 1) + left)
        elif "alpha" in self.fixed:
            alpha = self.fixed["alpha"]
            beta = (2 * alpha - 1) * left / (left + 1) - alpha
        if self.maturity is None:
            delta = jnp.exp(rows[:, 2]) * laws.gamma(alpha, beta) ** 3 / alpha**2
        else:
            delta = jnp.exp(rows[:, 2]) / (self.maturity * jnp.sqrt(alpha))
        return jnp.stack(
            jnp.broadcast_arrays(alpha, beta, self.fixed.get("delta", delta), left)[:3], -1
        )

    def from_model(self, alpha: Array, beta: Array, delta: Array) -> Array:
        """The parameters nearest to a model given for each row."""
        left, right = alpha + beta, alpha - beta - 1
        if "beta" in self.fixed:
            left = jnp.minimum(left, right)
        elif "alpha" in self.fixed:
            left = left / right
        if self.maturity is None:
            size = delta * alpha**2 / laws.gamma(alpha, beta) ** 3
        else:
            size = delta * self.maturity * jnp.sqrt(alpha)
        rows = jnp.stack([-jnp.log(left), -jnp.log(right), jnp.log(size)], axis=-1)
        rows = rows.at[:, :2].set(jnp.clip(rows[:, :2], LIGHTEST_TAIL, HEAVIEST_TAIL))
        if self.maturity is None:
            weight = self.is_quoted.astype(rows.dtype)
            return weight @ rows / weight.sum()
        rows = jnp.where(self.is_quoted[:, None], rows, -jnp.inf)
        first = rows[jnp.argmax(self.is_quoted)]
        rising = jnp.maximum.accumulate(jnp.maximum(rows, first), axis=0)
        return jnp.diff(rising, axis=0, prepend=0.0).ravel()

    def bounds(self, start: Array) -> tuple[Array, Array]:
        """The box, closed to a point for the parameters that must not move."""
        lower = jnp.array([LIGHTEST_TAIL, LIGHTEST_TAIL, -SIZE_LIMIT])
        upper = jnp.array([HEAVIEST_TAIL, HEAVIEST_TAIL, SIZE_LIMIT])
        held = sum(name in self.fixed for name in ("alpha", "beta"))
        is_free = jnp.array([held < 2, held < 1, "delta" not in self.fixed])
        if self.maturity is None:
            return jnp.where(is_free, lower, start), jnp.where(is_free, upper, start)
        start = start.reshape(-1, 3)
        # With α fixed, neither tail rate can fall unless the other rises, which is not allowed.
        may_rise = is_free & jnp.array(["alpha" not in self.fixed, True, True])
        is_later = self.is_quoted & (jnp.cumsum(self.is_quoted) > 1)
        room = jnp.where(is_later[:, None] & may_rise, 2 * SIZE_LIMIT, 0.0)
        lower = jnp.zeros_like(start).at[0].set(jnp.where(is_free, lower, start[0]))
        return lower.ravel(), room.at[0].set(jnp.where(is_free, upper, start[0])).ravel()

    def at_limit(self, rows: Array) -> Array:
        """Whether each row has a tail rate at an end of its range."""
        held = sum(name in self.fixed for name in ("alpha", "beta"))
        tails = rows[:, : 2 - held]
        return jnp.any((tails < LIGHTEST_TAIL + 1e-6) | (tails > HEAVIEST_TAIL - 1e-6), axis=1)
