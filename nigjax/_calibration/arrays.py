"""Calibration as a pure JAX function of arrays."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration.grids import by_row, quoted_rows_first
from nigjax._calibration.loop import Solution
from nigjax._calibration.mixture.coordinates import start_shapes
from nigjax._calibration.mixture.solve import solve_in_jax
from nigjax._calibration.plan import Plan, make_plan
from nigjax._calibration.structures import solve_by_plan, start_rows
from nigjax._core import curves, inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._engines.contour import Contour
from nigjax._engines.series import Series
from nigjax._models.base import Model
from nigjax._models.marginal import Component
from nigjax._models.mixture.surface import MixtureSurface
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface
from nigjax._quotes.grid import ROW_FIELDS, QuoteGrid

if TYPE_CHECKING:
    import optax

# Small enough that a refit after a bump differs by the bump and not by where the loop stopped.
EXACT_TOLERANCE = 1e-20


@public
class ArrayFit(NamedTuple):
    """The result of `calibrate_arrays`. Only `model` has derivatives; the rest are constants.

    model: the fitted model.
    standard_errors: of α, β and δ on the last axis, for each expiry. They are NaN for a mixture.
    at_boundary: for each expiry, whether a tail rate is at an end of its range.
    loss: the mean squared residual.
    converged: whether the fit reached a minimum.
    steps: how many the optimiser took.
    """

    model: Model
    standard_errors: Array
    at_boundary: Array
    loss: Array
    converged: Array
    steps: Array


def _check_grid(grid: QuoteGrid, plan: Plan) -> QuoteGrid:
    if not isinstance(grid, QuoteGrid):
        raise TypeError("grid must be an nj.QuoteGrid, such as chain.to_grid()")
    fields = {n: inputs.as_numbers(n, x) for n, x in grid._asdict().items() if x is not None}
    grid = QuoteGrid(**fields)
    fields = by_row(fields)
    shape = inputs.common_shape(fields)
    if len(shape) != 2 or np.shape(grid.maturity) != shape[:1]:
        raise ValueError(
            f"the quotes have shape {shape} and maturity {np.shape(grid.maturity)}: they must be "
            "(expiries, quotes) and (expiries,). For many chains, use jax.vmap"
        )

    def unless_padding(rule: Rule) -> Rule:
        return Rule(
            (*rule.fields, "weight"),
            lambda x, weight: rule.holds(x) | (weight == 0),
            rule.requirement,
        )

    rules = [inputs.positive(name) for name in ("strike", *ROW_FIELDS, "spread") if name in fields]
    rules += [inputs.not_negative("price"), inputs.boolean("is_call")]
    inputs.check([inputs.not_negative("weight"), *map(unless_padding, rules)], fields)
    if plan.structure != "single":
        curves.check_knots({"maturity": grid.maturity})
    if inputs.is_concrete(grid.weight):
        counts = np.count_nonzero(np.broadcast_to(grid.weight, shape), axis=1)
        fewest = (
            counts.sum()
            if plan.structure == "single"
            else counts[counts > 0].min(initial=counts.max(initial=0))
        )
        if fewest < max(1, 3 - len(plan.fixed)):
            raise ValueError(
                f"too few quotes: {fewest} cannot fix the parameters. Give such an expiry weight 0"
            )
    return grid


def _fit_nig(grid: QuoteGrid, start: Model | None, plan: Plan) -> tuple[Model, Solution]:
    rows = start_rows(start, grid.maturity)
    solution = solve_by_plan(grid, rows, plan, EXACT_TOLERANCE)
    alpha, beta, delta = solution.model.T
    if plan.structure == "single":
        return NIG._unchecked(alpha=alpha[0], beta=beta[0], delta=delta[0], mu=0.0), solution
    maturity = jnp.asarray(grid.maturity, float)
    return Surface._unchecked(maturity=maturity, alpha=alpha, beta=beta, delta=delta), solution


def _fit_mixture(grid: QuoteGrid, start: Model | None, plan: Plan) -> tuple[Model, Solution]:
    packed, count = quoted_rows_first(grid)
    shapes = start_shapes(start, packed.maturity, plan.components)
    options = plan.max_steps, plan.choices.robust
    solution = solve_in_jax(packed, shapes, *options, loss=plan.choices.loss)
    maturity = jnp.asarray(grid.maturity, float)
    if _has_quotes_in_every_row(grid):  # which saves a compilation of the rule in maturity
        model = _surface_of(solution.model[: maturity.size], maturity)
    else:
        model = _on_every_row(solution.model, packed.maturity, count, maturity)
    per_row = ("standard_errors", "at_boundary")
    return model, solution._replace(
        **{name: getattr(solution, name)[: np.size(grid.maturity)] for name in per_row}
    )


def _has_quotes_in_every_row(grid: QuoteGrid) -> bool:
    """Say whether that is known to be so, which it is not of traced weights."""
    if not inputs.is_concrete(grid.weight):
        return False
    return bool(np.atleast_2d(np.asarray(grid.weight) != 0).any(axis=1).all())


def _surface_of(fitted: Array, maturity: Array) -> MixtureSurface:
    fields = dict(zip(Component._fields, jnp.moveaxis(fitted, -1, 0), strict=True))
    return MixtureSurface._unchecked(maturity=maturity, **fields)


@jax.jit
def _on_every_row(fitted: Array, knots: Array, count: Array, maturity: Array) -> MixtureSurface:
    """A row without quotes gets what the surface through the first `count` rows has there."""
    rows = jnp.minimum(jnp.arange(knots.size), count - 1)
    mixture = _surface_of(fitted[rows], knots).at(maturity)
    return MixtureSurface._unchecked(maturity=maturity, **mixture._by_component())


@public
def calibrate_arrays(
    grid: QuoteGrid,
    *,
    structure: str = "surface",
    loss: str | None = None,
    method: Contour | Series | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    fixed: Mapping[str, Numeric] | None = None,
    start: Model | None = None,
    robust: bool = False,
    max_steps: int | None = None,
    components: int | None = None,
) -> ArrayFit:
    """Run `nj.calibrate` as a pure function, for `jit`, `vmap` over chains, and differentiation.

    The fitted model is differentiable in every number of the grid, by the implicit function
    theorem; where a fit has not converged, those derivatives are NaN. Nothing is dropped: a quote
    that cannot be fitted makes the model NaN and `converged` false.

    grid: the quotes, such as `chain.to_grid()`.
    structure, loss, method, optimizer, fixed, robust, max_steps, components: as in `nj.calibrate`.
    start: a model to start from.

    Returns an `ArrayFit`.

    >>> grid = nj.read_chain(nj.SAMPLE_CHAIN).to_grid()
    >>> fit = nj.calibrate_arrays(grid)
    >>> bool(fit.converged), fit.model.alpha.shape
    (True, (8,))
    """
    has_spread = getattr(grid, "spread", None) is not None
    plan = make_plan(
        has_spread, structure, loss, method, optimizer, fixed, robust, max_steps, components
    )
    grid = _check_grid(grid, plan)
    model, solution = (_fit_mixture if plan.structure == "mixture" else _fit_nig)(grid, start, plan)
    if inputs.is_concrete(solution.model) and np.isnan(solution.model).any():
        raise ValueError(
            "the loss cannot be evaluated: a price is outside its no-arbitrage bounds, or outside "
            "the series' radius. Give such quotes weight 0, or build the grid with chain.to_grid()"
        )
    return ArrayFit(
        model,
        solution.standard_errors,
        solution.at_boundary,
        solution.loss,
        solution.converged.all(),
        solution.steps,
    )
