"""Slopes in a fitted mixture, carried back to the prices of its quotes, on NumPy's arrays.

The gradient of the loss stays 0 when a quote moves, which gives the fit's move. This is what
`jax.grad` finds through `calibrate_arrays`, from the programs that the fit has already compiled.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from nigjax._calibration import losses
from nigjax._calibration.grids import filled
from nigjax._calibration.mixture import coordinates, objective, tiles
from nigjax._calibration.mixture.local import Local
from nigjax._calibration.mixture.quotes import on_the_grid
from nigjax._calibration.mixture.solve import Inputs, Round, inputs_of
from nigjax._kernels import stepwise
from nigjax._kernels.programs import program
from nigjax._pricing import black
from nigjax._pricing.black_chunks import black_vega
from nigjax._quotes.grid import QuoteGrid

_STEP = 1e-6  # in the logarithm of a deviation


@program(purpose="the hedge", has_many_loops=True)
def _through_components(rows: Array, deviation: Array, maturity: Array, slopes: Array) -> Any:
    return jax.vjp(coordinates.components_of, rows, deviation, maturity)[1](slopes)[:2]


def _gradient_slopes(market: Inputs, end: Round, loss: str, is_moved: np.ndarray) -> np.ndarray:
    """Of the loss's gradient, in the log of the deviations that each row of `is_moved` picks."""

    def expanded(move: Any) -> Local:
        moved = market._replace(deviation=market.deviation * np.exp(move))
        return objective.expand(end.rows, moved.objective(end.walls, False, loss), False)

    is_active = expanded(0.0).wall_residual > 0
    up, down = (
        np.array([expanded(step * x).with_walls(is_active)[0] for x in is_moved])
        for step in (_STEP, -_STEP)
    )
    return (up - down) / (2 * _STEP)


class Sensitivity:
    """What does not depend on the book is found once. `end` is that of an exact solution."""

    @np.errstate(all="ignore")
    def __init__(self, grid: QuoteGrid, end: Round, robust: bool, loss: str) -> None:
        market = inputs_of(grid, robust, loss)
        self._market, self._end, self._goal = market, end, market.objective(end.walls, False, loss)
        self._quotes = tiles.linearise(self._goal.quotes, end.rows[self._goal.row], False)
        # A deviation reaches only its own row and the two beside it, so every third moves at once.
        self._is_moved = np.arange(len(end.rows)) % 3 == np.arange(3)[:, None]
        self._gradient_slopes = _gradient_slopes(market, end, loss, self._is_moved)

        targets, per_price = market.targets, 1 / losses.units_of(filled(grid)).unit
        vega = partial(black_vega, black.distance_of(targets.log_moneyness))
        total, share, is_usable = coordinates.near_the_money(targets)
        self._quoted_slope = per_price / vega(targets.quoted) if loss == "volatility" else per_price
        self._log_deviation_slope = np.where(
            is_usable, per_price * share / (total * vega(total)), 0
        )

    def _by_log_deviation(self, pull: Array) -> np.ndarray:
        """The slope of pull · gradient in each row's."""
        by_row = np.pad((pull * self._gradient_slopes).sum(axis=2), ((0, 0), (1, 1)))
        return (self._is_moved * (by_row[:, :-2] + by_row[:, 1:-1] + by_row[:, 2:])).sum(axis=0)

    def _by_quoted(self, pull: Array) -> Array:
        """The slope of pull · gradient in each target's `quoted`."""
        (quotes, row, *_), (residual, jacobian, *_) = self._goal, self._quotes
        force, move = quotes.force(residual), (jacobian @ pull[row, :, None])[..., 0]
        cost, cost_move = (
            stepwise.sum_at(x.sum(axis=1), row, len(pull))
            for x in (quotes.cost(residual), force * move)
        )
        _, slope, concavity = objective.tempered(cost, self._goal.quote_count)
        by_residual = slope[row, None] * quotes.stiffness(residual) * move
        by_residual += (concavity * cost_move)[row, None] * force
        return on_the_grid(-quotes.targets.scale * by_residual, self._market.targets)

    @np.errstate(all="ignore")
    def __call__(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes in the solution's `model`, as slopes in the grid's prices."""
        (targets, deviation, *_), end = self._market, self._end
        by_row = end.rows, deviation, targets.maturity, slopes
        by_rows, by_deviation = stepwise.in_batches(
            _through_components, coordinates.ROWS_AT_A_TIME, *by_row
        )
        assert end.hessian is not None
        pull = -end.hessian.solve(by_rows)
        by_log_deviation = deviation * by_deviation + self._by_log_deviation(pull)
        direct = self._by_quoted(pull) * self._quoted_slope
        return np.asarray(direct + by_log_deviation[:, None] * self._log_deviation_slope)
