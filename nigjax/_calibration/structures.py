"""The structures with one NIG law an expiry, as one least-squares problem or one for each."""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._calibration import loop, losses
from nigjax._calibration.coordinates import Coordinates
from nigjax._calibration.grids import filled
from nigjax._calibration.loop import Choices, Problem, Solution
from nigjax._calibration.losses import Targets
from nigjax._calibration.plan import Plan
from nigjax._core import inputs
from nigjax._core.trees import choose
from nigjax._engines.series import Series
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._pricing import black, evaluation
from nigjax._quotes.grid import QuoteGrid


def _first_guess(targets: Targets, method: Any) -> tuple[Array, Array, Array]:
    """For each row, a model with the at-the-money variance, no skew and fairly heavy tails."""
    distance, maturity = jnp.abs(targets.log_moneyness), targets.maturity
    is_usable = (targets.value > 0) & (targets.value < 0.9 * jnp.exp(-distance / 2))
    value = jnp.where(is_usable, targets.value, 1e-30)
    weight = value * value / maturity * jnp.where(targets.scale != 0, 1, 1e-9)

    def typical(x: Array) -> Array:
        return jnp.exp(jnp.sum(weight * jnp.log(x), axis=1) / weight.sum(axis=1))

    variance = typical((black.total_volatility(distance, value) + 1e-5) ** 2 / maturity)
    alpha = 1.5 + 1.5 / jnp.sqrt(variance * typical(maturity))
    if isinstance(method, Series):
        # With β = −½, k₀ is minus the log moneyness, so this scale puts every strike in reach.
        alpha = jnp.maximum(alpha, 1.5 * jnp.max(distance / maturity, axis=1) / variance)
    return alpha, jnp.full_like(alpha, -0.5), variance * alpha


@program("structure", "choices", purpose="the fit", has_many_loops=True)
def solve_grid(
    grid: QuoteGrid,
    start: Array,
    fixed: dict[str, Any],
    max_steps: Any,
    tolerance: Any,
    structure: str,
    choices: Choices,
) -> Solution:
    """Fit a grid. `start` has α, β, δ for each row, or NaN to have them guessed."""
    grid = filled(grid)
    targets = losses.targets_of(grid, choices.loss)
    is_quoted = (grid.weight != 0).any(axis=1)
    fixed = inputs.cast(fixed, np.dtype(float))
    guess = jnp.stack(_first_guess(lax.stop_gradient(targets), choices.method), axis=-1)
    if structure != "per-expiry" and isinstance(choices.method, Series):
        # Tied rows must all reach as far as the most demanding one.
        widest = jnp.argmax(guess[:, 2])
        guess = jnp.broadcast_to(guess[widest], guess.shape)
    start = jnp.where(jnp.isnan(start), guess, start)

    def solve(targets: Targets, is_quoted: Array, start: Array) -> Solution:
        coordinates = Coordinates(
            fixed, is_quoted, targets.maturity[:, 0] if structure == "surface" else None
        )
        parameters = coordinates.from_model(*start.T)
        return loop.solve(Problem(targets, coordinates), parameters, choices, max_steps, tolerance)

    if structure != "per-expiry":
        solution = solve(targets, is_quoted, start)
        is_ordered = jnp.all((jnp.diff(grid.maturity[:, 0]) > 0) | ~is_quoted[1:]) | (
            structure == "single"
        )
        solution = solution._replace(
            model=jnp.where(is_ordered, solution.model, jnp.nan),
            converged=solution.converged & is_ordered,
        )
    else:
        apart = jax.vmap(solve)(*jax.tree.map(lambda x: x[:, None], (targets, is_quoted, start)))
        counts = jnp.sum(targets.scale != 0, axis=1).astype(float)
        solution = Solution(
            model=apart.model[:, 0],
            standard_errors=apart.standard_errors[:, 0],
            at_boundary=apart.at_boundary[:, 0],
            values=apart.values[:, 0],
            loss=jnp.sum(jnp.where(is_quoted, counts * apart.loss, 0)) / counts.sum(),
            converged=apart.converged | ~is_quoted,
            steps=apart.steps.max(),
        )
    # Rows of padding repeat the last real row, as a surface does past its last maturity.
    rows = jnp.arange(is_quoted.size)
    source = jnp.maximum(lax.cummax(jnp.where(is_quoted, rows, 0)), jnp.argmax(is_quoted))
    return solution._replace(
        model=solution.model[source],
        standard_errors=solution.standard_errors[source],
        at_boundary=solution.at_boundary & is_quoted,
        converged=jnp.broadcast_to(solution.converged, rows.shape),
    )


def solve_by_plan(grid: QuoteGrid, start: Array, plan: Plan, tolerance: float) -> Solution:
    limits = plan.max_steps, tolerance
    return solve_grid(
        grid, start, plan.fixed, *limits, structure=plan.structure, choices=plan.choices
    )


@partial(jax.jit, static_argnames="method")
def refused_quotes(grid: QuoteGrid, model: Array, method: Any) -> Array:
    """Where `method` cannot price the grid, given α, β and δ for each row."""
    return jnp.isnan(losses.model_values(model, losses.targets_of(filled(grid), "price"), method))


def start_rows(start: Model | None, maturity: Any) -> Any:
    if start is None:
        return np.full((np.size(maturity), 3), np.nan)
    evaluation.check_values(model=start)
    law = start._law_at(maturity).components
    # Of a mixture, the component with the most weight.
    likeliest = reduce(lambda a, b: choose(jnp.asarray(a.weight >= b.weight), a, b), law)
    columns = jnp.broadcast_arrays(likeliest.alpha, likeliest.beta, likeliest.delta, maturity)
    return jnp.stack(columns[:3], -1).astype(float)
