"""Damped Gauss-Newton steps inside a box, as an optax transformation."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import Array, lax

from nigjax._core.trees import choose, namespace

if TYPE_CHECKING:
    import optax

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


def damping_factor(gain: Array) -> Array:
    """Nielsen's rule, for a step that gained this share of what it promised."""
    return namespace(gain).maximum(0.1, 1 - (2 * gain - 1) ** 3)


class _State(NamedTuple):
    accepted: Quadratic
    damping: Array
    growth: Array  # what the damping is multiplied by at the next rejection


def damped_gauss_newton() -> "optax.GradientTransformationExtraArgs":
    """Levenberg and Marquardt's method, with Nielsen's rule for the damping.

    `update` takes the keywords `value`, `curvature` and `bounds`. It judges the point it is called
    at against the last one accepted, and steps from the better, so a step costs one evaluation.
    """

    def init(parameters: Array) -> _State:
        one = jnp.ones((), parameters.dtype)
        return _State(Quadratic.unknown(parameters), _FIRST_DAMPING * one, 2 * one)

    def update(
        gradient: Array,
        state: _State,
        parameters: Array,
        *,
        value: Array,
        curvature: Array,
        bounds: tuple,
        **_: Any,
    ) -> tuple[Array, _State]:
        trial, last = Quadratic(parameters, value, gradient, curvature), state.accepted
        promised = last.decrease(parameters - last.parameters)
        gain = jnp.where(promised > LOSS_NOISE * value, (last.value - value) / promised, 0.5)
        is_better = trial.improves_on(last)
        factor = jnp.where(is_better, damping_factor(gain), state.growth)
        damping = jnp.clip(state.damping * factor, _LEAST_DAMPING, 1e12)
        best = choose(is_better, trial, last)

        diagonal = jnp.diag(best.curvature)
        matrix = best.curvature + jnp.diag(damping * (diagonal + 1e-9 * diagonal.max()) + 1e-300)
        lower, upper = (
            jnp.clip(x - best.parameters, -_LONGEST_STEP, _LONGEST_STEP) for x in bounds
        )
        step = _minimise_in_box(matrix, best.gradient, lower, upper)
        # A step onto a bound must land on it exactly, whatever the rounding of the sum.
        overshoot = jnp.where(step <= lower, -1e-12, jnp.where(step >= upper, 1e-12, 0))
        growth = jnp.where(is_better, 2, 2 * state.growth)
        return best.parameters + step + overshoot - parameters, _State(best, damping, growth)

    import optax  # only to trace a fit: a cached one does without

    return optax.GradientTransformationExtraArgs(init, update)
