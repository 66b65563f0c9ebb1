"""The rounds of a mixture's fit, and its implicit derivative."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._calibration import losses
from nigjax._calibration.grids import filled
from nigjax._calibration.loop import Solution
from nigjax._calibration.losses import Targets
from nigjax._calibration.mixture import coordinates, objective, quotes, tiles
from nigjax._calibration.mixture.objective import Local, Objective
from nigjax._calibration.mixture.optimizer import DescentState, corrected_gauss_newton
from nigjax._calibration.mixture.tridiagonal import Tridiagonal
from nigjax._calibration.mixture.walls import MOST_REPAIRS, Walls, reinforce, wall_tiles
from nigjax._core.trees import choose
from nigjax._io.quotes.grid import QuoteGrid
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.mixture.shape import Shape, laws_of

# A round ends when a step promises less than this share of the loss.
_ROUGH, _SETTLED, _NEAR, _EXACT = 1e-1, 1e-3, 1e-7, 1e-14
_SMALL_LOSS = 3.0  # a smaller one counts as this; one quote at the edge of its spread costs ½
_FIRST_DAMPING, _WARM_DAMPING = 100.0, 1.0
_ROUND_STEPS = 40  # then the search looks, lest the fit work its way through a gap in the walls


class _Inputs(NamedTuple):
    """What a fit depends on, with the rows of padding last."""

    targets: Targets
    deviation: Array
    span: Array
    is_joined: Array
    softness: Array

    def objective(self, walls: Walls, is_convex: Any, loss: str) -> Objective:
        walls = walls._replace(is_used=walls.is_used & self.is_joined[:, None])
        return Objective(
            *quotes.quote_tiles(self.targets, self.deviation, self.softness, is_convex, loss),
            *wall_tiles(walls, self.deviation, self.span),
            self.span,
            self.is_joined,
            jnp.sum(self.targets.scale != 0, axis=1).astype(float),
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
    optimizer = corrected_gauss_newton(damping)

    def advance(now: _Descent) -> _Descent:
        local = expand(now.trial)
        updates, state = optimizer.update(local.gradient, now.state, now.trial, local=local)
        trial = now.trial + updates
        # Heavy damping shortens a step, and must not pass for convergence.
        decrease = state.accepted.decrease(trial - state.accepted.parameters)
        scale = jnp.maximum(state.accepted.value, _SMALL_LOSS)
        promised = decrease * jnp.clip(state.damping.max(), 1, 2) / scale
        promised = jnp.where(state.is_correcting, jnp.inf, promised)
        # Without one finite loss, the round ends unsettled.
        return _Descent(trial, state, nan_unless(jnp.isfinite(scale), promised), now.steps + 1)

    def goes_on(now: _Descent) -> Array:
        return (now.promised > tolerance) & (now.steps < max_steps)

    first = _Descent(rows, optimizer.init(rows), jnp.full((), jnp.inf, float), jnp.zeros((), int))
    return lax.while_loop(goes_on, advance, first)


class _Round(NamedTuple):
    steps: Array
    rows: Array
    damping: Array
    walls: Walls
    value: Array
    is_settled: Array
    is_breached: Array
    hessian: Tridiagonal | None


def _fit(
    market: _Inputs,
    start: Array,
    is_warm: Array,
    max_steps: Array,
    loss: str,
    is_exact: bool,
) -> _Round:
    """First a convex loss, without walls from a cold start; then until no wall is breached."""

    def advance(now: _Round) -> _Round:
        is_first, left = now.steps == 0, max_steps - now.steps
        walls = now.walls._replace(is_used=now.walls.is_used & (is_warm | ~is_first))
        goal = market.objective(walls, is_first, loss)
        tolerance = jnp.where(is_first, _ROUGH, _NEAR if is_exact else _SETTLED)
        end = _descend(
            goal, now.rows, now.damping, tolerance, jnp.minimum(left, _ROUND_STEPS), False
        )
        best, steps, is_settled = end.state.accepted, end.steps, end.promised <= tolerance
        rows, hessian = best.parameters, None
        damping = jnp.clip(end.state.damping, _WARM_DAMPING, _FIRST_DAMPING)
        if is_exact:
            room = jnp.where(is_settled & ~is_first, jnp.minimum(left - steps, _ROUND_STEPS), 0)
            end = _descend(goal, rows, damping, _EXACT, room, True)
            best = choose(end.steps > 0, end.state.accepted, best)
            hessian = best.hessian()
            is_minimum = jnp.isfinite(hessian.solve(best.gradient)).all()
            steps, is_settled = steps + end.steps, is_minimum & (end.promised <= _EXACT)
            rows = jnp.where(is_settled, end.trial, best.parameters)
        is_searched = market.is_joined & ~is_first
        walls, is_breached = reinforce(now.walls, rows, market.deviation, market.span, is_searched)
        return _Round(
            now.steps + steps,
            rows,
            damping,
            walls,
            best.value,
            is_settled & ~is_first,
            is_breached,
            hessian,
        )

    def goes_on(now: _Round) -> Array:
        is_done = now.is_settled & ~now.is_breached
        is_lost = ~jnp.isfinite(now.value) | (now.walls.repairs.max() > MOST_REPAIRS)
        return ~is_done & ~is_lost & (now.steps < max_steps)

    zero, no = jnp.zeros((), int), jnp.asarray(False)
    hessian = Local.unknown(start).curvature if is_exact else None
    damping = jnp.full(len(start), jnp.where(is_warm, _WARM_DAMPING, _FIRST_DAMPING), float)
    walls = Walls.first(market.span.size)
    return lax.while_loop(
        goes_on, advance, _Round(zero, start, damping, walls, jnp.zeros(()), no, no, hessian)
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_minimum(loss: str, market: _Inputs, end: _Round) -> Array:
    """The fitted rows, which move with the market so that the gradient stays zero."""
    return end.rows


@_as_minimum.defjvp
def _as_minimum_jvp(loss: str, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    market, end = primals
    rows = _as_minimum(loss, market, end)

    @jax.jit
    def gradient(rows: Array, market: _Inputs) -> Array:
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


def _inputs_of(grid: QuoteGrid, robust: Any, loss: str) -> _Inputs:
    grid = quotes.tightened(filled(grid))
    is_joined = (grid.weight != 0).any(axis=1)[1:]
    targets = quotes.in_half_spreads(losses.targets_of(grid, loss), grid.weight, grid.forward, loss)
    span = jnp.where(is_joined, jnp.diff(jnp.log(grid.maturity[:, 0])), 1)
    softness = quotes.softness_of(loss, robust)
    return _Inputs(targets, coordinates.deviations(targets), span, is_joined, softness)


def _components(rows: Array, market: _Inputs) -> Array:
    fitted = jax.vmap(lambda *row: laws_of(coordinates.shape_at(*row)))(rows, market.deviation)
    delta = fitted.scale / market.targets.maturity
    return jnp.stack((fitted.weight, jnp.exp(fitted.log_ratio), *fitted[:2], delta), axis=-1)


@program("loss", "is_exact", has_many_loops=True)
def solve_mixture(
    grid: QuoteGrid, start: Shape, max_steps: Any, robust: Any, loss: str, is_exact: bool
) -> Solution:
    """Fit a grid that has at least two rows, of which those of padding come last.

    `start` is as `coordinates.start_shapes` gives it. The solution's `model` has the fields of
    `Component` on its last axis, and derivatives only if `is_exact`.
    """
    market, components = _inputs_of(grid, robust, loss), start.weight.shape[1]
    is_quoted = (market.targets.scale != 0).any(axis=1)
    still, start = lax.stop_gradient((market, start))
    rows = jax.vmap(coordinates.first_row)(start, still.deviation)
    rows = jnp.where(is_quoted[:, None], rows, coordinates.usual(components))
    end = _fit(still, rows, ~jnp.isnan(start.weight).any(), max_steps, loss, is_exact)
    rows = _as_minimum(loss, market, end) if is_exact else end.rows

    is_sound = jnp.isfinite(end.value) & jnp.all(market.span > 0)
    values, squares = _values(still.objective(end.walls, False, loss), end.rows)
    return Solution(
        model=nan_unless(is_sound, _components(rows, market)),
        standard_errors=jnp.full((is_quoted.size, components, 3), jnp.nan),
        at_boundary=jnp.zeros_like(is_quoted),
        values=values[:, : market.targets.value.shape[1]],
        loss=squares / still.targets.quote_count,
        converged=jnp.full(is_quoted.shape, is_sound & end.is_settled & ~end.is_breached),
        steps=end.steps,
        end=end if is_exact else None,
    )


@program("loss", has_many_loops=True)
def price_slopes(grid: QuoteGrid, end: _Round, slopes: Array, robust: Any, loss: str) -> Array:
    """Slopes in an exact solution's `model`, carried back to the prices of its grid."""

    def model(price: Array) -> Array:
        market = _inputs_of(grid._replace(price=price), robust, loss)
        return _components(_as_minimum(loss, market, end), market)

    return jax.vjp(model, grid.price)[1](slopes)[0]


def _values(goal: Objective, rows: Array) -> tuple[Array, Array]:
    """The model's price for each target, and the sum of the squared residuals."""

    def of_batch(batch: quotes.QuoteTile, rows: Array) -> tuple[Array, Array]:
        values = tiles.option_values(batch, rows)
        return batch.in_black_units(values), jnp.sum(batch.residuals(values) ** 2, axis=1)

    count = goal.row.size
    values, squares = tiles.accumulate(
        of_batch, (goal.quotes, rows[goal.row]), goal.quotes.is_used, jnp.arange(count), count
    )
    return values.reshape(len(rows), -1), squares.sum()
