"""The one NIG law whose option prices are nearest to those of any law.

By Parseval's theorem, the squared gap in prices over all log strikes is an integral of the gap in
E[X^(½ + iu)], for X = price / forward. Both laws have that in closed form, so nothing is priced.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._models.law import Law
from nigjax._models.marginal import Marginal

_FREQUENCIES = np.linspace(0.0625, 6, 48)  # over the deviation
_ROUNDS, _LONGEST_STEP = 40, 0.5
# Where the smile asks for a normal or a one-sided law, these stop the search: the tail rates in
# deviations, and their ratio.
_STEEPEST, _MOST_LOPSIDED, _STIFFNESS = math.log(30), math.log(19), 0.1

# First and second derivatives at the middle of a cube of points, from the parabola through them.
_NUDGE, _STENCIL = 1e-3, np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=3)))
_FIRST = _STENCIL.T / (18 * _NUDGE)
_PRODUCTS = _STENCIL.T * _STENCIL.T[:, None]
_SECOND = np.where(np.eye(3)[..., None], (_PRODUCTS - 2 / 3) / 3, _PRODUCTS / 12) / _NUDGE**2


def _moments(law: Law, log_ratio: Array | float, u: Array) -> Array:
    """E[X^(½ + iu)], where the mean of X is exp(log_ratio)."""
    power = lax.complex(jnp.full_like(u, 0.5), u)
    parts = *law, law.gamma, log_ratio - law.log_moment(1.0)
    alpha, beta, scale, gamma, drift = (jnp.asarray(x, power.dtype) for x in parts)
    root = jnp.sqrt((alpha - beta - power) * (alpha + beta + power))
    return jnp.exp(power * (drift + scale * (2 * beta + power) / (gamma + root)))


def nearest_law(marginal: Marginal) -> Law:
    """For a law of single numbers. Its derivatives come from the implicit function theorem."""

    weight, ratio, alpha, beta, delta = (
        jnp.stack(x)[:, None] for x in zip(*marginal.components, strict=True)
    )

    def moments(u: Array) -> Array:
        own = _moments(Law(alpha, beta, delta * marginal.maturity), jnp.log(ratio), u)
        return (weight.astype(own.dtype) * own).sum(axis=0)

    deviation = lax.stop_gradient(jnp.sqrt(-8 * jnp.log(moments(jnp.zeros(1))[0].real)))
    u = jnp.asarray(_FREQUENCIES) / deviation

    def weighted(moments: Array) -> Array:
        weights = 1 / (_FREQUENCIES**2 + deviation**2 / 4)
        return jnp.concatenate([weights * moments.real, weights * moments.imag])

    def law_at(logs: Array) -> Law:
        left, right, variance = jnp.exp(logs) * deviation ** np.array([-1.0, -1.0, 2.0])
        alpha, beta = (left + right + 1) / 2, (left - right - 1) / 2
        return Law(alpha, beta, variance * (left * (right + 1)) ** 1.5 / alpha**2)

    def reached(logs: Array) -> Array:
        excess = jnp.append(logs[:2] - _STEEPEST, abs(logs[0] - logs[1]) - _MOST_LOPSIDED)
        penalty = _STIFFNESS * jnp.maximum(excess, 0) ** 2
        return jnp.concatenate([weighted(_moments(law_at(logs), 0.0, u)), penalty])

    wanted = jnp.pad(weighted(moments(u)), (0, 3))
    held = lax.stop_gradient(wanted)
    first, second = lax.optimization_barrier(
        (_FIRST, _SECOND)
    )  # XLA may misread a constant operand

    def gauss_newton(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Also the minimum's slopes in what is wanted. Differences compile far sooner here."""
        near = jax.vmap(reached)(state[0] + _NUDGE * _STENCIL)
        miss, slopes = near[len(near) // 2] - held, first @ near
        normal = slopes @ slopes.T
        step = _inverse(normal) @ (slopes @ miss)
        logs = state[0] - step / jnp.maximum(abs(step).max() / _LONGEST_STEP, 1)
        return logs, _inverse(normal + second @ (near @ miss)) @ slopes

    start = jnp.array([0.5, 1.0, 0.0]), jnp.zeros((3, wanted.size))
    logs, slopes = lax.fori_loop(0, _ROUNDS, gauss_newton, start)
    return law_at(logs + slopes @ (wanted - held))


def _inverse(matrix: Array) -> Array:
    """Of a symmetric one with three rows, by Cramer's rule."""
    adjugate = jnp.cross(jnp.roll(matrix, -1, 0), jnp.roll(matrix, -2, 0))
    return adjugate / (adjugate[0] @ matrix[0])
