"""A fit solved again to the last digit, where it has a derivative in each of its quotes."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from nigjax._calibration import structures
from nigjax._calibration.arrays import EXACT_TOLERANCE
from nigjax._calibration.chains import grid_of
from nigjax._calibration.loop import Choices
from nigjax._calibration.mixture.coordinates import start_shapes
from nigjax._calibration.mixture.sensitivity import Sensitivity
from nigjax._calibration.mixture.solve import solve_mixture
from nigjax._calibration.plan import PARAMETERS, Plan, make_plan
from nigjax._calibration.result import Result
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.marginal import Component
from nigjax._quotes import volatility
from nigjax._quotes.grid import Places, QuoteGrid
from nigjax._quotes.table import Table

_SAME = 0.05  # of the fit's own error: a refit that is nearer than this solved the same problem
_AGAIN = "Calibrate the chain again"


class NoDerivative(ValueError):
    """The fit has no derivative in its quotes."""


class Refit(NamedTuple):
    model: Model
    places: Places
    structure: str
    rows: np.ndarray  # the solution's `model`
    price_slopes: Callable[[np.ndarray], Any]  # on the grid, from slopes in those rows

    def quote_slopes(self, slopes: Model) -> np.ndarray:
        """Slopes in the fields of `model`, as slopes in the price of each of the fit's quotes."""
        fields = np.stack([getattr(slopes, name) for name in _fields_of(self.structure)], axis=-1)
        by_row = np.zeros_like(self.rows)
        by_row[: len(np.atleast_2d(fields))] = fields
        return np.asarray(self.price_slopes(by_row))[self.places]


def _fields_of(structure: str) -> tuple[str, ...]:
    return Component._fields if structure == "mixture" else PARAMETERS


@program("structure", "choices", purpose="the hedge", has_many_loops=True)
def _nig_price_slopes(
    grid: QuoteGrid,
    start: Array,
    fixed: dict[str, Any],
    max_steps: Any,
    slopes: Array,
    structure: str,
    choices: Choices,
) -> Array:
    def model(price: Array) -> Array:
        plan = Plan(structure, choices, fixed, max_steps, 1)
        return structures.solve_by_plan(
            grid._replace(price=price), start, plan, EXACT_TOLERANCE
        ).model

    return jax.vjp(model, grid.price)[1](slopes)[0]


def _held(fit: Result) -> dict[str, float]:
    """A parameter that was fixed has one value, and no error."""
    if fit.structure == "mixture":
        return {}
    columns = {name: fit._by_slice(name, f"{name}_error") for name in PARAMETERS}
    return {
        name: values[0]
        for name, (values, errors) in columns.items()
        if len(set(values)) == 1 and not np.nan_to_num(errors).any() and 0 in errors
    }


def _guessed_width(spread: np.ndarray) -> np.ndarray:
    """For a file without the tick, which then shows only in the steps between its spreads."""
    usual = np.median(spread[spread > 0])
    steps = np.diff(np.unique(np.append(np.round(spread / usual, 6), 0)))
    return spread + usual * max(steps.min(), 0.01)


def _has_moved(fit: Result, quotes: Table, values: np.ndarray) -> bool:
    moved = volatility.from_black_units(quotes, values)[0] - quotes.model_price
    return np.sqrt(np.mean(moved**2)) > _SAME * fit.rmse_price + 1e-8 * fit.spot


def _solved(fit: Result) -> Refit:
    if (quotes := fit._quotes) is None:
        raise NoDerivative(f"the fit was stored without its quotes. {_AGAIN}")
    if not fit.converged:
        raise NoDerivative(f"the fit did not converge. {_AGAIN}, with more steps")
    quotes = quotes.assign(**Table(fit.residuals()[["forward", "discount"]]).columns)
    if "bid" in quotes and "width" not in quotes:
        quotes = quotes.assign(width=_guessed_width(quotes.ask - quotes.bid))
    count = len(fit._by_slice("components")[0][0]) if fit.structure == "mixture" else None
    options = fit.structure, fit.loss, None, None, _held(fit), fit.robust, None, count
    plan = make_plan("bid" in quotes, *options)
    grid, places, maturity = grid_of(quotes, fit.structure)
    if count:
        arguments = grid, start_shapes(fit.model, maturity, count), plan.max_steps, fit.robust
        solution = solve_mixture(*arguments, loss=plan.choices.loss, is_exact=True)
    else:
        start: Any = np.array(fit._by_slice(*PARAMETERS)).T
        start = start[np.minimum(np.arange(len(maturity)), len(start) - 1)]
        solution = structures.solve_by_plan(grid, start, plan, EXACT_TOLERANCE)
    solution = jax.device_get(solution)
    if not solution.converged.all():
        raise NoDerivative(
            "the fit does not settle to a smooth minimum. Remove the quotes that it misses, or "
            "calibrate with another structure"
        )
    if not count and _has_moved(fit, quotes, solution.values[places]):
        raise NoDerivative(f"its stored quotes and options do not give the fit again. {_AGAIN}")
    rows = solution.model[0] if fit.structure == "single" else solution.model[: len(fit.slices)]
    fields = dict(zip(_fields_of(fit.structure), np.moveaxis(rows, -1, 0), strict=True))
    slopes: Any
    if count:
        slopes = Sensitivity(grid, solution.end, fit.robust, plan.choices.loss)
    else:
        problem = grid, solution.model, plan.fixed, plan.max_steps
        slopes = partial(_nig_price_slopes, *problem, structure=fit.structure, choices=plan.choices)
    return Refit(fit.model._with(**fields), places, fit.structure, solution.model, slopes)


_known: weakref.WeakKeyDictionary[Result, Refit] = weakref.WeakKeyDictionary()


def refit(fit: Result) -> Refit:
    """Solved once for each fit, however many books follow. It raises `NoDerivative`."""
    if fit not in _known:
        _known[fit] = _solved(fit)
    return _known[fit]
