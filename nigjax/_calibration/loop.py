"""One least-squares problem: the optax loop, its verdict, and the implicit derivative."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._calibration import losses
from nigjax._calibration.coordinates import Coordinates
from nigjax._calibration.gauss_newton import (
    Quadratic,
    damped_gauss_newton,
    restricted,
    solve_free,
)
from nigjax._calibration.losses import Targets
from nigjax._core.trees import choose
from nigjax._engines.claims import ClaimMethod
from nigjax._kernels.guards import nan_unless

if TYPE_CHECKING:
    import optax

# A fit has converged when a full Gauss-Newton step would take less than this share off the loss,
# or would move no parameter (a logarithm) by more than this. The loop itself aims far lower.
_CONVERGED = 1e-6
# It has also converged when it matches the quotes to this share of their size. Quotes from a limit
# of the family, like Black and Scholes's, are approached for ever with steps that never shrink.
_EXACT = 1e-6
_FINAL_STEP = 1e-11
_PATIENCE = 12  # steps without progress after which the default optimiser has stalled


class Choices(NamedTuple):
    """The options that select a compilation."""

    loss: str
    robust: bool
    method: ClaimMethod
    optimizer: "optax.GradientTransformation | None"


class Problem(NamedTuple):
    targets: Targets
    coordinates: Coordinates


class Solution(NamedTuple):
    model: Array  # α, β, δ for each row
    standard_errors: Array
    at_boundary: Array
    values: Array  # the model's price for each target
    loss: Array
    converged: Array
    steps: Array
    end: Any = None  # of a mixture's exact fit: all that its derivatives need


def _row_residuals(rows: Array, problem: Problem, choices: Choices) -> tuple[Array, Array]:
    values = losses.model_values(
        problem.coordinates.to_model(rows), problem.targets, choices.method
    )
    return losses.residuals(values, problem.targets, choices.loss), values


def _row_loss(rows: Array, problem: Problem, choices: Choices) -> Array:
    residual, _ = _row_residuals(rows, problem, choices)
    return losses.total(residual, problem.targets, choices.robust)[0]


def _loss(parameters: Array, problem: Problem, choices: Choices) -> Array:
    return _row_loss(problem.coordinates.to_rows(parameters), problem, choices)


def _hessian(parameters: Array, problem: Problem, choices: Choices) -> Array:
    if choices.robust:  # its fitted scale ties every row to every other
        _, along = jax.linearize(lambda x: jax.grad(_loss)(x, problem, choices), parameters)
        return lax.map(along, jnp.eye(parameters.size))
    rows = problem.coordinates.to_rows(parameters)
    _, along = jax.linearize(lambda x: jax.grad(_row_loss)(x, problem, choices), rows)
    columns = lax.map(lambda direction: along(jnp.broadcast_to(direction, rows.shape)), jnp.eye(3))
    return problem.coordinates.gather(jnp.zeros_like(rows), jnp.moveaxis(columns, 0, -1))[1]


def _expand(
    parameters: Array, problem: Problem, choices: Choices
) -> tuple[Quadratic, Array, Array]:
    """The local quadratic, the residuals, and the model's prices."""
    rows = problem.coordinates.to_rows(parameters)
    function = partial(_row_residuals, problem=problem, choices=choices)

    # A quote depends on its own row alone, so three directions give the whole Jacobian.
    def along(direction: Array) -> tuple:
        return jax.jvp(function, (rows,), (jnp.broadcast_to(direction, rows.shape),), has_aux=True)

    residual, jacobian, values = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(3))
    value, weight = losses.total(residual, problem.targets, choices.robust)
    columns = jnp.concatenate([jacobian, residual[None]])
    products = jnp.einsum("irq,jrq->rij", weight * columns, columns)
    gradient, curvature = problem.coordinates.gather(products[:, :3, 3], products[:, :3, :3])
    return Quadratic(parameters, value, gradient, curvature), residual, values


def _remaining(local: Quadratic, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
    """The share of the loss that a Gauss-Newton step would remove, and that step's length."""
    diagonal = jnp.diag(local.curvature)
    # The ridge discounts directions in which the quotes determine nothing.
    matrix = local.curvature + jnp.diag(1e-13 * diagonal + 1e-5 * local.value)
    step = solve_free(matrix, -local.gradient, local.is_free(*bounds))
    return -step @ local.gradient / (2 * local.value), jnp.abs(step).max()


def _is_exact(local: Quadratic, problem: Problem) -> Array:
    return local.value <= _EXACT**2 * problem.targets.mean_square


class _Progress(NamedTuple):
    parameters: Array
    state: Any
    best: tuple[Quadratic, Array, Array]
    first_value: Array
    remaining: tuple[Array, Array]
    steps: Array
    idle_steps: Array


def _minimise(
    problem: Problem, start: Array, choices: Choices, max_steps: Array, tolerance: Array
) -> _Progress:
    import optax

    bounds = problem.coordinates.bounds(start)
    is_default = choices.optimizer is None
    optimizer = optax.with_extra_args_support(choices.optimizer or damped_gauss_newton())

    def advance(now: _Progress) -> _Progress:
        trial = _expand(now.parameters, problem, choices)
        local, last = trial[0], now.best[0]
        best = choose(local.improves_on(last), trial, now.best)
        # Any optimiser sees a loss that starts at 1, so that its default settings make sense.
        first = jnp.where(now.steps == 0, local.value + 1e-300, now.first_value)
        extras: dict[str, Any] = {"curvature": local.curvature / first, "bounds": bounds}
        gradient = local.gradient / first
        if not is_default:
            gradient = jnp.where(local.is_free(*bounds), gradient, 0)
            extras = {
                "grad": gradient,
                "value_fn": lambda x: _loss(_inside(x, *bounds), problem, choices) / first,
            }
        updates, state = optimizer.update(
            gradient, now.state, now.parameters, value=local.value / first, **extras
        )
        parameters = jnp.clip(optax.apply_updates(now.parameters, updates), *bounds)
        if not is_default:
            # Where the method refuses to price, retreat towards the best point so far.
            retreat = ((now.parameters + last.parameters) / 2, now.state)
            parameters, state = choose(
                jnp.isfinite(parameters.sum() + local.value), (parameters, state), retreat
            )
        remaining = _remaining(best[0], bounds)
        has_progressed = (best[0].value < last.value * (1 - 1e-10)) | (
            remaining[0] < 0.9 * now.remaining[0]
        )
        if is_default:  # near a true zero, a step of this optimiser gains far more
            has_progressed &= ~_is_exact(best[0], problem) | (best[0].value < last.value / 2)
        idle_steps = jnp.where(has_progressed, 0, now.idle_steps + 1)
        return _Progress(parameters, state, best, first, remaining, now.steps + 1, idle_steps)

    def goes_on(now: _Progress) -> Array:
        is_done = (now.remaining[0] <= tolerance) | (now.remaining[1] <= _FINAL_STEP)
        is_stalled = now.idle_steps >= (_PATIENCE if is_default else 50 * _PATIENCE)
        return ~is_done & ~is_stalled & (now.steps < max_steps) & jnp.isfinite(now.first_value)

    one, zero = jnp.ones((), start.dtype), jnp.zeros((), int)
    blank = jnp.full_like(problem.targets.value, jnp.nan)
    unknown = (Quadratic.unknown(start), blank, blank)
    first = _Progress(start, optimizer.init(start), unknown, one, (one, one), zero, zero)
    return lax.while_loop(goes_on, advance, first)


def _inside(x: Array, lower: Array, upper: Array) -> Array:
    # Unlike jnp.clip, this keeps the whole derivative on a bound.
    return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_root(
    choices: Choices, parameters: Array, problem: Problem, is_free: Array, converged: Array
) -> Array:
    """The fitted parameters, which move with the problem so that the gradient stays zero."""
    return parameters


@_as_root.defjvp
def _as_root_jvp(choices: Choices, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, problem, is_free, converged = primals
    parameters = _as_root(choices, *primals)
    gradient = jax.grad(partial(_loss, choices=choices))
    hessian = restricted(_hessian(parameters, problem, choices), is_free)
    _, shift = jax.jvp(lambda moved: gradient(parameters, moved), (problem,), (tangents[1],))
    return parameters, nan_unless(
        converged, -jnp.linalg.solve(hessian, jnp.where(is_free, shift, 0))
    )


def _standard_errors(now: _Progress, problem: Problem, is_free: Array, robust: bool) -> Array:
    local, residual, _ = now.best
    coordinates = problem.coordinates
    spare = problem.targets.quote_count - is_free.sum().astype(residual.dtype)
    variance = nan_unless(spare > 0, losses.scatter(residual, problem.targets, robust) / spare)
    inverse = jax.vmap(partial(solve_free, local.curvature, is_free=is_free))(jnp.eye(is_free.size))
    rows = coordinates.to_rows(local.parameters)
    slopes = jnp.stack(
        [
            jax.jvp(coordinates.to_model, (rows,), (jnp.broadcast_to(e, rows.shape),))[1]
            for e in jnp.eye(3)
        ],
        -1,
    )
    covariances = coordinates.row_covariances(variance * inverse)
    return jnp.sqrt(jnp.abs(jnp.einsum("rai,rij,raj->ra", slopes, covariances, slopes)))


def solve(
    problem: Problem, start: Array, choices: Choices, max_steps: Array, tolerance: Array
) -> Solution:
    """Fit one problem. Of the results, only `model` has derivatives."""
    still, start = lax.stop_gradient((problem, start))
    now = _minimise(still, start, choices, max_steps, tolerance)
    local, _, values = now.best
    is_finite = jnp.isfinite(local.value)
    share, length = now.remaining
    is_exact = _is_exact(local, still)
    converged = is_finite & ((share <= _CONVERGED) | (length <= _CONVERGED) | is_exact)
    is_free = local.is_free(*still.coordinates.bounds(start))
    rows = problem.coordinates.to_rows(
        _as_root(choices, local.parameters, problem, is_free, converged)
    )
    return Solution(
        nan_unless(is_finite, problem.coordinates.to_model(rows)),
        _standard_errors(now, still, is_free, choices.robust),
        still.coordinates.at_limit(lax.stop_gradient(rows)),
        values,
        local.value,
        converged,
        now.steps,
    )
