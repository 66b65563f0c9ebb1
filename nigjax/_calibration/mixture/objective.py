"""A mixture's loss, and its expansion near a point."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from nigjax._calibration.mixture import coordinates, spikes, tiles
from nigjax._calibration.mixture.local import Local, Misses, pairs, wall_cost
from nigjax._calibration.mixture.quotes import FEWEST_QUOTES, QuoteTile
from nigjax._calibration.mixture.tridiagonal import Tridiagonal
from nigjax._calibration.mixture.walls import WallTile
from nigjax._core.trees import namespace
from nigjax._kernels import stepwise

_USUAL_COST = 0.5  # of a quote at the edge of its spread


class Objective(NamedTuple):
    quotes: QuoteTile
    row: Array  # of each tile of quotes
    walls: WallTile
    interval: Array  # of each tile of the walls
    span: Array  # of each interval, in log maturity
    is_joined: Array  # false for an interval that ends in padding
    quote_count: Array  # of each row, and so is the deviation
    deviation: Array


def tempered(cost: Array, quote_count: Array) -> tuple[Array, Array, Array]:
    """An expiry's cost, with its spreads widened to the noise that its quotes turn out to have.

    Otherwise noisy quotes would outweigh the penalties, and be fitted with spikes. Its first two
    derivatives follow.
    """
    xp = namespace(cost)
    usual = _USUAL_COST * xp.maximum(quote_count, FEWEST_QUOTES)
    slope = usual / (usual + cost)
    return usual * xp.log1p(cost / usual), slope, -slope * slope / usual


def loss(rows: Array, objective: Objective) -> Array:
    """Every tile at once, which autodiff can go through."""
    quotes, row, walls, interval, span, is_joined, quote_count, deviation = objective
    by_tile = quotes.cost(tiles.residuals(quotes, rows[row])).sum(axis=1)
    misses = tempered(stepwise.sum_at(by_tile, row, len(rows)), quote_count)[0].sum()
    breaches = wall_cost(tiles.residuals(walls, pairs(rows)[interval]))
    peaks = wall_cost(jax.vmap(spikes.residuals)(rows, deviation, quote_count))
    return misses + peaks + breaches + coordinates.penalty(rows, span, is_joined).value


def _expand_quotes(quotes: QuoteTile, rows: Array, is_exact: bool) -> Misses:
    residual, jacobian, _, bend = tiles.linearise(quotes, rows, is_exact)
    weight = quotes.stiffness(residual) if is_exact else quotes.weight(residual)
    curvature = jacobian.mT @ (weight[..., None] * jacobian)
    return Misses(
        quotes.cost(residual).sum(axis=1),
        tiles.pulled(quotes.force(residual), jacobian),
        curvature if bend is None else curvature + bend,
    )


def _of_quotes(rows: Array, objective: Objective, is_exact: bool) -> Misses:
    quotes, row, *_, quote_count, _ = objective
    cost, gradient, curvature = stepwise.accumulate(
        partial(_expand_quotes, is_exact=is_exact),
        (quotes, rows[row]),
        quotes.is_used,
        row,
        len(rows),
        quotes.batch,
    )
    value, slope, concavity = tempered(cost, quote_count)
    curvature = curvature * slope[:, None, None]
    if is_exact:
        curvature += concavity[:, None, None] * gradient[:, :, None] * gradient[:, None, :]
    return Misses(value, slope[:, None] * gradient, curvature)


def _of_walls(rows: Array, objective: Objective, is_exact: bool) -> tuple[Array, Array, Any]:
    """Their residuals and Jacobian by tile, and the rest of their exact Hessian by interval."""
    walls, interval = objective.walls, objective.interval
    if not interval.size:
        unknown = Local.unknown(rows, interval)
        return unknown.wall_residual, unknown.wall_jacobian, None
    ends, each = pairs(rows)[interval], namespace(rows).arange(interval.size)
    residual, jacobian = stepwise.accumulate(
        lambda some, x: tiles.linearise(some, x, False)[:2],
        (walls, ends),
        walls.stiffness > 0,
        each,
        each.size,
        walls.batch,
    )
    if not is_exact:
        return residual, jacobian, None
    force = tiles.pushing(residual)
    arguments, is_pushing, count = (walls, ends, force), (force > 0).any(axis=1), len(rows) - 1
    bend = stepwise.accumulate(tiles.tile_bend, arguments, is_pushing, interval, count, walls.batch)
    return residual, jacobian, bend


def expand(rows: Array, objective: Objective, is_exact: bool) -> Local:
    """With Gauss and Newton's curvature, or the exact Hessian, which costs ten times more."""
    quotes = _of_quotes(rows, objective, is_exact)
    peaks = spikes.expand(rows, objective.deviation, objective.quote_count, is_exact)
    residual, jacobian, bend = _of_walls(rows, objective, is_exact)
    misses = Misses(*(x + y for x, y in zip(quotes, peaks, strict=True)))
    penalty = coordinates.penalty(rows, objective.span, objective.is_joined)
    ties = penalty.between[:, None, None] * np.eye(rows.shape[1])
    curvature = Tridiagonal(misses.curvature, ties).shifted(penalty.within)
    return Local(
        rows,
        misses.value.sum() + wall_cost(residual) + penalty.value,
        misses.gradient + penalty.gradient,
        curvature if bend is None else curvature.plus_pairs(bend),
        misses,
        residual,
        jacobian,
        objective.interval,
    )
