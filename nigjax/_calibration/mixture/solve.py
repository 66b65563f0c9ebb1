"""The rounds of a mixture's fit, and its implicit derivative."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._calibration import losses
from nigjax._calibration.grids import filled
from nigjax._calibration.loop import Solution
from nigjax._calibration.losses import Targets
from nigjax._calibration.mixture import coordinates, objective, quotes, tiles
from nigjax._calibration.mixture.local import Local
from nigjax._calibration.mixture.objective import Objective
from nigjax._calibration.mixture.optimizer import DescentState, corrected_gauss_newton
from nigjax._calibration.mixture.tridiagonal import Tridiagonal
from nigjax._calibration.mixture.walls import MOST_REPAIRS, Walls, reinforce, wall_tiles
from nigjax._core.trees import choose, namespace, stop_gradient
from nigjax._kernels import stepwise, threads
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.mixture.shape import Shape
from nigjax._quotes.grid import QuoteGrid

# A round ends when a step promises less than this share of the loss.
_ROUGH, _SETTLED, _NEAR, _EXACT = 1e-1, 1e-3, 1e-7, 1e-14
_SMALL_LOSS = 3.0  # a smaller one counts as this; one quote at the edge of its spread costs ½
_FIRST_DAMPING, _WARM_DAMPING = 100.0, 1.0
_ROUND_STEPS = 40  # then the search looks, lest the fit work its way through a gap in the walls


class Inputs(NamedTuple):
    """What a fit depends on, with the rows of padding last."""

    targets: Targets
    deviation: Array
    span: Array
    is_joined: Array
    softness: Array

    def tiled(self, width: int = tiles.WIDTH) -> "TiledInputs":
        count = (self.targets.scale != 0).sum(axis=1).astype(float)
        return TiledInputs(*quotes.in_tiles(self.targets, width), count, *self[1:])

    def objective(self, walls: Walls, is_convex: Any, loss: str) -> Objective:
        return self.tiled().objective(walls, is_convex, loss)


class TiledInputs(NamedTuple):
    """Holds `Inputs` with the targets in tiles, so that no expiry is padded to the longest."""

    targets: Targets
    row: Array  # of each tile
    quote_count: Array  # of each row
    deviation: Array
    span: Array
    is_joined: Array
    softness: Array

    def objective(self, walls: Walls, is_convex: Any, loss: str) -> Objective:
        walls = walls._replace(is_used=walls.is_used & self.is_joined[:, None])
        each = partial(namespace(self.row).full, (self.row.size, 1))
        settings = each(self.softness), each(is_convex), loss
        return Objective(
            quotes.QuoteTile(self.targets, self.deviation[self.row], *settings),
            self.row,
            *wall_tiles(walls, self.deviation, self.span),
            self.span,
            self.is_joined,
            self.quote_count,
            self.deviation,
        )


class _Descent(NamedTuple):
    trial: Array
    state: DescentState
    promised: Array
    steps: Array


def _descend(
    goal: Objective, rows: Array, damping: Any, tolerance: Any, max_steps: Array, is_exact: bool
) -> _Descent:
    """One round of the optax loop, by Gauss and Newton's curvature or by the exact Hessian."""
    expand = partial(objective.expand, objective=goal, is_exact=is_exact)
    optimizer = corrected_gauss_newton(damping, goal.interval)
    xp = namespace(rows)

    def advance(now: _Descent) -> _Descent:
        local = expand(now.trial)
        updates, state = optimizer.update(local.gradient, now.state, now.trial, local=local)
        trial = now.trial + updates
        # Heavy damping shortens a step, and must not pass for convergence.
        decrease = state.accepted.decrease(trial - state.accepted.parameters)
        scale = xp.maximum(state.accepted.value, _SMALL_LOSS)
        promised = decrease * xp.clip(state.damping.max(), 1, 2) / scale
        promised = xp.where(state.is_correcting, np.inf, promised)
        # Without one finite loss, the round ends unsettled.
        return _Descent(trial, state, xp.where(xp.isfinite(scale), promised, np.nan), now.steps + 1)

    def goes_on(now: _Descent) -> Array:
        return (now.promised > tolerance) & (now.steps < max_steps)

    first = _Descent(rows, optimizer.init(rows), xp.float64(np.inf), xp.int64(0))
    return stepwise.while_loop(goes_on, advance, first)


class Round(NamedTuple):
    rows: Array
    steps: Array
    damping: Array
    walls: Walls
    value: Array
    is_settled: Array
    is_breached: Array
    hessian: Tridiagonal | None


class Start(NamedTuple):
    """Holds a fit's first coordinates for each expiry, and whether an earlier fit gave them."""

    rows: Array
    is_warm: Array


def fit_rounds(
    market: TiledInputs,
    first: Start,
    max_steps: Array,
    loss: str,
    is_exact: bool,
) -> Round:
    """First a convex loss, without walls from a cold start; then until no wall is breached."""
    (start, is_warm), xp = first, namespace(first.rows)

    def advance(now: Round) -> Round:
        is_first, left = now.steps == 0, max_steps - now.steps
        walls = now.walls._replace(is_used=now.walls.is_used & (is_warm | ~is_first))
        goal = market.objective(walls, is_first, loss)
        tolerance = xp.where(is_first, _ROUGH, _NEAR if is_exact else _SETTLED)
        end = _descend(
            goal, now.rows, now.damping, tolerance, xp.minimum(left, _ROUND_STEPS), False
        )
        best, steps, is_settled = end.state.accepted, end.steps, end.promised <= tolerance
        rows, hessian = best.parameters, None
        damping = xp.clip(end.state.damping, _WARM_DAMPING, _FIRST_DAMPING)
        if is_exact:
            room = xp.where(is_settled & ~is_first, xp.minimum(left - steps, _ROUND_STEPS), 0)
            end = _descend(goal, rows, damping, _EXACT, room, True)
            best = choose(end.steps > 0, end.state.accepted, best)
            hessian = best.hessian()
            is_minimum = xp.isfinite(hessian.solve(best.gradient)).all()
            steps, is_settled = steps + end.steps, is_minimum & (end.promised <= _EXACT)
            rows = xp.where(is_settled, end.trial, best.parameters)
        is_searched = market.is_joined & ~is_first
        walls, is_breached = reinforce(now.walls, rows, market.deviation, market.span, is_searched)
        return Round(
            rows,
            now.steps + steps,
            damping,
            walls,
            best.value,
            is_settled & ~is_first,
            is_breached,
            hessian,
        )

    def goes_on(now: Round) -> Array:
        is_done = now.is_settled & ~now.is_breached
        is_lost = ~xp.isfinite(now.value) | (now.walls.repairs.max() > MOST_REPAIRS)
        return ~is_done & ~is_lost & (now.steps < max_steps)

    zero, no = xp.int64(0), xp.bool_(False)
    hessian = Local.unknown(start, xp.arange(0)).curvature if is_exact else None
    damping = xp.full(len(start), xp.where(is_warm, _WARM_DAMPING, _FIRST_DAMPING), float)
    walls = Walls.first(market.span)
    return stepwise.while_loop(
        goes_on, advance, Round(start, zero, damping, walls, xp.float64(0), no, no, hessian)
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_minimum(loss: str, market: Inputs, end: Round) -> Array:
    """The fitted rows, which move with the market so that the gradient stays zero."""
    return end.rows


@_as_minimum.defjvp
def _as_minimum_jvp(loss: str, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    market, end = primals
    rows = _as_minimum(loss, market, end)

    @jax.jit
    def gradient(rows: Array, market: Inputs) -> Array:
        return jax.grad(objective.loss)(rows, market.objective(end.walls, False, loss))

    _, shift = jax.jvp(partial(gradient, rows), (market,), (tangents[0],))
    # The product is needed only for derivatives of the second order and higher.
    move = lax.custom_linear_solve(
        lambda x: jax.jvp(lambda rows: gradient(rows, market), (rows,), (x,))[1],
        shift,
        lambda _, x: end.hessian.solve(x),
        symmetric=True,
    )
    return rows, nan_unless(end.is_settled & ~end.is_breached, -move)


def inputs_of(grid: QuoteGrid, robust: Any, loss: str) -> Inputs:
    grid, xp = quotes.tightened(filled(grid)), namespace(grid.price)
    is_joined = (grid.weight != 0).any(axis=1)[1:]
    targets = quotes.in_half_spreads(losses.targets_of(grid, loss), grid.weight, grid.forward, loss)
    span = xp.where(is_joined, xp.diff(xp.log(grid.maturity[:, 0])), 1)
    softness = quotes.softness_of(loss, xp.asarray(robust))
    return Inputs(targets, coordinates.deviations(targets), span, is_joined, softness)


def _values(market: Inputs, end: Round, loss: str) -> tuple[Array, Array]:
    """The model's price for each target, and the sum of the squared residuals."""

    def of_batch(batch: quotes.QuoteTile, rows: Array) -> tuple[Array, Array]:
        found = tiles.linearise(batch, rows, False)
        return batch.in_black_units(found.values), (found.residual**2).sum(axis=1)

    tiled, row, *_ = market.objective(end.walls, False, loss)
    each = namespace(row).arange(row.size)
    values, squares = stepwise.accumulate(
        of_batch, (tiled, end.rows[row]), tiled.is_used, each, row.size, tiled.batch
    )
    return quotes.on_the_grid(values, market.targets), squares.sum()


def start_of(market: Inputs, shapes: Shape) -> Start:
    """Turn the result of `coordinates.start_shapes` into the fit's coordinates."""
    is_quoted, xp = (market.targets.scale != 0).any(axis=1), namespace(market.span)
    rows = coordinates.first_rows(shapes, market.deviation)
    usual = coordinates.usual(shapes.weight.shape[1])
    return Start(xp.where(is_quoted[:, None], rows, usual), ~xp.isnan(shapes.weight).any())


def _solve(
    grid: QuoteGrid, shapes: Shape, max_steps: Any, robust: Any, loss: str, is_exact: bool
) -> Solution:
    held, shapes = stop_gradient((market := inputs_of(grid, robust, loss), shapes))
    end = fit_rounds(held.tiled(), start_of(held, shapes), max_steps, loss, is_exact)
    return solution_of(market, end, loss)


def solution_of(market: Inputs, end: Round, loss: str) -> Solution:
    """Find the components and the model's prices at the end of a fit."""
    is_quoted, xp = (market.targets.scale != 0).any(axis=1), namespace(market.span)
    held, components = stop_gradient(market), end.rows.shape[1] // len(Shape._fields)
    rows = _as_minimum(loss, market, end) if xp is jnp else end.rows
    is_sound = xp.isfinite(end.value) & (market.span > 0).all()
    values, squares = _values(held, end, loss)
    by_row = rows, market.deviation, market.targets.maturity
    model = stepwise.in_batches(coordinates.components_of, coordinates.ROWS_AT_A_TIME, *by_row)
    return Solution(
        model=model * xp.where(is_sound, 1, np.nan),
        standard_errors=xp.full((is_quoted.size, components, 3), np.nan),
        at_boundary=xp.zeros_like(is_quoted),
        values=values,
        loss=squares / held.targets.quote_count,
        converged=xp.full(is_quoted.shape, is_sound & end.is_settled & ~end.is_breached),
        steps=end.steps,
        end=None if end.hessian is None else end,
    )


@program("loss", purpose=tiles.PURPOSE, has_many_loops=True)
def solve_in_jax(grid: QuoteGrid, start: Shape, max_steps: Any, robust: Any, loss: str) -> Solution:
    """Fit a grid that has at least two rows, of which those of padding come last.

    `start` is as `coordinates.start_shapes` gives it. The solution is exact. Its `model` has the
    fields of `Component` on its last axis, and has derivatives.
    """
    grid, start = jax.tree.map(jnp.asarray, (grid, start))
    return _solve(grid, start, max_steps, robust, loss, True)


_compiled: set[int] = set()


def compile_ahead(components: int) -> None:
    """Has the programs ready that a fit needs only after its first steps."""
    if components not in _compiled:
        one: Any = np.ones(2)
        rows = one[:, None] * coordinates.usual(components)
        walls = Walls.first(one[1:])
        tiled, interval = wall_tiles(walls, one, one[1:])
        tiles.linearise(tiled, rows.reshape(1, -1)[interval], False)
        reinforce(walls, rows, one, one[1:], one[1:] > 0)
        _compiled.add(components)


def solve_mixture(
    grid: QuoteGrid, start: Shape, max_steps: int, robust: bool, loss: str, is_exact: bool
) -> Solution:
    """The same on NumPy's arrays, which needs no program for the grid's own size."""
    components = start.weight.shape[1]
    ahead = [] if components in _compiled else [partial(compile_ahead, components)]
    with threads.meanwhile(*ahead), np.errstate(all="ignore"):
        return _solve(grid, start, max_steps, robust, loss, is_exact)
