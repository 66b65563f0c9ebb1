"""Slopes in a fitted mixture, carried back to the prices of its quotes, on NumPy's arrays.

The gradient of the loss stays 0 when a quote moves, which gives the fit's move. This is what
`jax.grad` finds through `calibrate_arrays`, from the programs that the fit has already compiled.
"""

from typing import Any

import jax
import numpy as np
from jax import Array

from nigjax._calibration import losses
from nigjax._calibration.grids import filled
from nigjax._calibration.mixture import coordinates, objective, tiles
from nigjax._calibration.mixture.quotes import on_the_grid
from nigjax._calibration.mixture.solve import Inputs, Round, inputs_of
from nigjax._io.quotes import volatility
from nigjax._io.quotes.grid import QuoteGrid
from nigjax._kernels import stepwise
from nigjax._kernels.programs import program
from nigjax._pricing import black

_STEP = 1e-6  # in the logarithm of a deviation


@program(purpose="the hedge", has_many_loops=True)
def _through_components(rows: Array, deviation: Array, maturity: Array, slopes: Array) -> Any:
    return jax.vjp(coordinates.components_of, rows, deviation, maturity)[1](slopes)[:2]


def _by_deviation(market: Inputs, end: Round, pull: Array, loss: str) -> np.ndarray:
    """The slope of pull · gradient in the logarithm of each row's deviation."""

    def expanded(move: Any) -> Any:
        moved = market._replace(deviation=market.deviation * np.exp(move))
        return objective.expand(end.rows, moved.objective(end.walls, False, loss), False)

    is_active, slopes = expanded(0.0).wall_residual > 0, np.zeros(len(pull))
    # A row's deviation moves only its own gradient and its neighbours', so every third can move.
    for is_moved in np.arange(len(pull)) % 3 == np.arange(3)[:, None]:
        up, down = (expanded(x * is_moved).with_walls(is_active)[0] for x in (_STEP, -_STEP))
        by_row = np.pad((pull * (up - down)).sum(axis=1) / (2 * _STEP), 1)
        slopes += is_moved * (by_row[:-2] + by_row[1:-1] + by_row[2:])
    return slopes


def _by_quoted(market: Inputs, end: Round, pull: Array, loss: str) -> np.ndarray:
    """The slope of pull · gradient in each target's `quoted`."""
    goal = market.objective(end.walls, False, loss)
    quotes, row = goal.quotes, goal.row
    residual, jacobian, *_ = tiles.linearise(quotes, end.rows[row], False)
    force, move = quotes.force(residual), (jacobian @ pull[row, :, None])[..., 0]
    cost, cost_move = (
        stepwise.sum_at(x.sum(axis=1), row, len(pull))
        for x in (quotes.cost(residual), force * move)
    )
    _, slope, concavity = objective.tempered(cost, goal.quote_count)
    by_residual = slope[row, None] * quotes.stiffness(residual) * move
    by_residual += (concavity * cost_move)[row, None] * force
    return on_the_grid(-quotes.targets.scale * by_residual, market.targets)


@np.errstate(all="ignore")
def price_slopes(grid: QuoteGrid, end: Round, slopes: Any, robust: bool, loss: str) -> np.ndarray:
    """`end` is that of an exact solution, and `slopes` are in its `model`."""
    market = inputs_of(grid, robust, loss)
    targets, deviation = market.targets, market.deviation
    by_rows, by_deviation = stepwise.in_batches(
        _through_components,
        coordinates.ROWS_AT_A_TIME,
        end.rows,
        deviation,
        targets.maturity,
        slopes,
    )
    assert end.hessian is not None
    pull = -end.hessian.solve(by_rows)
    by_log_deviation = deviation * by_deviation + _by_deviation(market, end, pull, loss)
    by_value = _by_quoted(market, end, pull, loss)

    distance = black.distance_of(targets.log_moneyness)
    if loss == "volatility":
        by_value /= volatility.black_vega(distance, targets.quoted)
    total, share, is_usable = coordinates.near_the_money(targets)
    rate = share / (total * volatility.black_vega(distance, total))
    by_value += by_log_deviation[:, None] * np.where(is_usable, rate, 0)
    return by_value / losses.units_of(filled(grid)).unit
