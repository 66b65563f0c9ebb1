"""Damped Gauss-Newton steps as an optax transformation, and a quadratic to take them in a box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import optax
from jax import Array, lax

from nigjax._core.trees import choose

_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-12
_LONGEST_STEP = 1.5  # the parameters are logarithms
_PIVOTS = 12
# Changes in the loss under this share of it are rounding noise.
LOSS_NOISE = 1e-11


class Quadratic(NamedTuple):
    """The loss near `parameters`: its value, its gradient and Gauss-Newton's curvature."""

    parameters: Array
    value: Array
    gradient: Array
    curvature: Array

    @classmethod
    def unknown(cls, parameters: Array) -> "Quadratic":
        zero = jnp.zeros_like(parameters)
        return cls(parameters, jnp.asarray(jnp.inf, parameters.dtype), zero, jnp.diag(zero))

    def decrease(self, step: Array) -> Array:
        return -step @ (self.gradient + self.curvature @ step / 2)

    def is_free(self, lower: Array, upper: Array) -> Array:
        """The parameters that the loss depends on and that no bound holds back."""
        is_held = (self.parameters <= lower) & (self.gradient >= 0)
        is_held |= (self.parameters >= upper) & (self.gradient <= 0)
        return ~is_held & (jnp.diag(self.curvature) > 0)

    def improves_on(self, other: "Quadratic") -> Array:
        is_finite = jnp.isfinite(self.value + self.gradient.sum() + self.curvature.trace())
        return is_finite & (self.value <= other.value * (1 + LOSS_NOISE))

    def gain_over(self, last: "Quadratic") -> tuple[Array, Array]:
        """The share of its promise that the step from `last` kept, and whether it was sound."""
        promised = last.decrease(self.parameters - last.parameters)
        gain = jnp.where(
            promised > LOSS_NOISE * self.value, (last.value - self.value) / promised, 0.5
        )
        return gain, self.improves_on(last)

    def next_point(self, damping: Array, bounds: tuple[Array, Array]) -> Array:
        diagonal = jnp.diag(self.curvature)
        matrix = self.curvature + jnp.diag(damping * (diagonal + 1e-9 * diagonal.max()) + 1e-300)
        lower, upper = (
            jnp.clip(x - self.parameters, -_LONGEST_STEP, _LONGEST_STEP) for x in bounds
        )
        step = _minimise_in_box(matrix, self.gradient, lower, upper)
        # A step onto a bound must land on it exactly, whatever the rounding of the sum.
        overshoot = jnp.where(step <= lower, -1e-12, jnp.where(step >= upper, 1e-12, 0))
        return self.parameters + step + overshoot


def restricted(matrix: Array, is_free: Array) -> Array:
    """The matrix on the free parameters, and the identity on the others."""
    return jnp.where(is_free[:, None] & is_free, matrix, jnp.eye(is_free.size))


def solve_free(matrix: Array, vector: Array, is_free: Array) -> Array:
    factor = jax.scipy.linalg.cho_factor(restricted(matrix, is_free), lower=True)
    return jax.scipy.linalg.cho_solve(factor, jnp.where(is_free, vector, 0))


def _minimise_in_box(matrix: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Minimise gradient·s + s·matrix·s/2 by guessing which bounds hold, until the guess repeats."""

    def pivot(state: tuple) -> tuple:
        _, side, _, count = state
        held = jnp.where(side < 0, lower, jnp.where(side > 0, upper, 0))
        step = held + solve_free(matrix, -gradient - matrix @ held, side == 0)
        slope = gradient + matrix @ step
        is_low = jnp.where(side == 0, step < lower, (side < 0) & (slope >= 0)) | (lower == upper)
        is_high = jnp.where(side == 0, step > upper, (side > 0) & (slope <= 0))
        guess = jnp.where(is_low, -1, jnp.where(is_high, 1, 0))
        return step, guess, jnp.any(guess != side), count + 1

    side = jnp.where(
        (lower == 0) & (gradient >= 0), -1, jnp.where((upper == 0) & (gradient <= 0), 1, 0)
    )
    start = (jnp.zeros_like(gradient), side, jnp.asarray(True), 0)
    step = lax.while_loop(lambda state: state[2] & (state[3] < _PIVOTS), pivot, start)[0]
    return jnp.clip(step, lower, upper)


class _State(NamedTuple):
    accepted: Any
    damping: Array
    growth: Array  # what the damping is multiplied by at the next rejection


def damped_gauss_newton(
    unknown: Callable[[Array], Any] = Quadratic.unknown,
    first_damping: Array | float = _FIRST_DAMPING,
    least_damping: float = _LEAST_DAMPING,
) -> optax.GradientTransformationExtraArgs:
    """Levenberg and Marquardt's method, with Nielsen's rule for the damping.

    `update` takes the keyword `local`, a model of the loss with the methods of `Quadratic`, and
    passes other keywords to its `next_point`. It judges the point it is called at against the last
    one accepted, and steps from the better, so a step costs one evaluation. The damping has
    the shape of the gain, so that each part of a problem can have its own.
    """

    def init(parameters: Array) -> _State:
        one = jnp.ones((), parameters.dtype)
        return _State(unknown(parameters), first_damping * one, 2 * one)

    def update(
        _: Array, state: _State, parameters: Array, *, local: Any, **limits: Any
    ) -> tuple[Array, _State]:
        last = state.accepted
        (gain, is_sound), is_better = local.gain_over(last), local.improves_on(last)
        least = jnp.where(is_better, 0.1, 1)
        factor = jnp.where(is_sound, jnp.maximum(least, 1 - (2 * gain - 1) ** 3), state.growth)
        damping = jnp.clip(state.damping * factor, least_damping, 1e12)
        best, growth = choose(is_better, local, last), jnp.where(is_better, 2, 2 * state.growth)
        return best.next_point(damping, **limits) - parameters, _State(best, damping, growth)

    return optax.GradientTransformationExtraArgs(init, update)
