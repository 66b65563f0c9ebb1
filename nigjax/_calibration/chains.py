"""Fitting a `Chain`: the quotes that can be used, the solution, and its `Result`."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._calibration import structures
from nigjax._calibration.loop import Solution
from nigjax._calibration.mixture.coordinates import start_shapes
from nigjax._calibration.mixture.solve import solve_mixture
from nigjax._calibration.plan import DEFAULT_STEPS, PARAMETERS, Plan, make_plan
from nigjax._calibration.result import AnySlice, MixtureSlice, Result, Slice
from nigjax._calibration.timing import Timing, timed, timing_of
from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._engines.contour import Contour
from nigjax._engines.series import Series
from nigjax._models.base import Model
from nigjax._models.marginal import Component
from nigjax._quotes import volatility
from nigjax._quotes.chain import Chain
from nigjax._quotes.grid import Places, QuoteGrid, grid_by_expiry, grid_in_one_row, with_padding
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, expiries_of

# The loop stops once a step would take less than this share off the loss.
_TOLERANCE = 1e-12
_MOST_SURFACE_EXPIRIES = 256


def _usable_quotes(chain: Chain, weights: Numeric, plan: Plan) -> tuple[Table, dict[str, int]]:
    """The quotes to fit, with their weights, and the count of those that are left out."""
    ledger = Ledger(chain.dropped)
    (weights,) = inputs.checked_arguments([inputs.not_negative("weights")], weights=weights)
    if np.shape(weights) not in ((), (len(chain),)):
        raise ValueError(
            f"weights has shape {np.shape(weights)}: give one for each of the chain's {len(chain)} "
            "quotes, in the order of chain.to_frame()"
        )
    quotes = chain._quotes.assign(weight=np.asarray(weights, float))
    quotes = ledger.drop(quotes, quotes.weight == 0, "zero weight")
    needed = max(1, 3 - len(plan.fixed))
    # A call and a put at one strike say the same thing, so it is strikes that are counted.
    _, expiry = expiries_of(quotes.maturity)
    order = np.lexsort((quotes.strike, expiry))
    is_new = (np.diff(quotes.strike[order], prepend=0) != 0) | (
        np.diff(expiry[order], prepend=-1) != 0
    )
    strikes = np.bincount(expiry[order][is_new])
    if plan.structure != "single":
        quotes = ledger.drop(
            quotes, strikes[expiry] < needed, f"expiry with under {needed} strikes"
        )
    if not len(quotes) or strikes.sum() < needed:
        scope = (
            ""
            if plan.structure == "single"
            else 'in an expiry (or, for structure "single", in all)'
        )
        raise ValueError(
            f"too few quotes: a fit needs at least {needed} strikes {scope or 'in all'}, and the "
            f"chain has {strikes.sum()} over {strikes.size} expiries{ledger.summary()}"
        )
    if (
        plan.structure in ("surface", "mixture")
        and np.sum(strikes >= needed) > _MOST_SURFACE_EXPIRIES
    ):
        raise ValueError(
            f"a {plan.structure} takes at most {_MOST_SURFACE_EXPIRIES} expiries: narrow the chain "
            "with chain.select"
        )
    return quotes, dict(ledger.dropped)


def grid_of(quotes: Table, structure: str) -> tuple[QuoteGrid, Places, Any]:
    """The grid, each quote's place in it, and a maturity for each of its rows."""
    if structure == "single":
        return *grid_in_one_row(quotes), np.median(quotes.maturity, keepdims=True)
    grid, places = grid_by_expiry(quotes, is_rounded_up=structure != "mixture")
    if len(grid.maturity) == 1:  # a mixture's fit needs an interval
        grid = with_padding(grid, 2, grid.price.shape[1])
    return grid, places, grid.maturity


def _solve(grid: QuoteGrid, start: Any, plan: Plan) -> Solution:
    return jax.device_get(structures.solve_by_plan(grid, start, plan, _TOLERANCE))


def _solve_by_series(grid: QuoteGrid, start: Any, plan: Plan) -> Solution:
    """A fit that the series' radius has stopped short is an error that says so."""
    solution = _solve(grid, start, plan)
    if solution.converged.all():
        return solution
    unbounded = plan.choices._replace(method=Contour(), optimizer=None)
    best = _solve(grid, start, plan._replace(choices=unbounded, max_steps=DEFAULT_STEPS)).model
    refused = structures.refused_quotes(grid, best, plan.choices.method)
    if count := int(np.sum(refused & (grid.weight > 0))):
        raise ValueError(
            f"at the best fit, {count} of {np.count_nonzero(grid.weight)} quotes lie outside the "
            "series' radius |k0| < delta * maturity, or too near it. Leave out method= (--method) "
            "to use the default, or keep long maturities near the money with chain.select"
        )
    return _solve(grid, best, plan) if plan.choices.optimizer is None else solution


def _root_mean_square(errors: np.ndarray) -> float:
    return math.sqrt(np.mean(errors**2))


def _slices(quotes: Table, solution: Solution, rows: np.ndarray) -> tuple[AnySlice, ...]:
    """`rows` has each quote's row in the solution."""
    firsts, expiry = expiries_of(quotes.maturity)
    counts = np.bincount(expiry)
    squares = np.bincount(expiry, (quotes.model_volatility - quotes.implied_volatility) ** 2)
    first, row = quotes[firsts], rows[firsts]
    labels = {name: first.columns.get(name, np.full(row.size, "")) for name in ("expiry", "root")}
    columns: dict[str, Any] = {
        **{
            name: np.array([text or None for text in x.tolist()], object)
            for name, x in labels.items()
        },
        **first.only(["maturity", "forward", "discount"]).columns,
        "quotes": counts,
        "rmse_volatility": np.sqrt(squares / counts),
        "converged": solution.converged[row],
        "at_boundary": solution.at_boundary[row],
    }
    lists = {name: column.tolist() for name, column in columns.items()}
    if solution.model.ndim == 3:
        components = [tuple(map(Component._make, one)) for one in solution.model[row].tolist()]
        return _records(MixtureSlice, lists | {"components": components})
    for index, name in enumerate(PARAMETERS):
        lists[name] = solution.model[row, index].tolist()
        lists[f"{name}_error"] = solution.standard_errors[row, index].tolist()
    return _records(Slice, lists)


def _records(kind: Any, columns: dict[str, list]) -> tuple:
    return tuple(map(kind, *(columns[name] for name in kind._fields)))


class Posed(NamedTuple):
    """A chain that is ready for the optimiser."""

    chain: Chain
    plan: Plan
    quotes: Table
    dropped: dict[str, int]
    timing: Timing
    grid: QuoteGrid
    places: Places
    start: Any  # by row: a mixture's shapes, or α, β and δ


def posed(
    chain: Chain,
    start: Result | Model | None,
    weights: Numeric,
    events: Any,
    clock: Any,
    **options: Any,
) -> Posed:
    """The arguments are those of `nj.calibrate`."""
    plan = make_plan("bid" in chain._quotes, **options)
    quotes, dropped = _usable_quotes(chain, 1.0 if weights is None else weights, plan)
    timing = timing_of(chain, np.unique(quotes.maturity), plan.structure, events, clock)
    grid, places, maturities = grid_of(quotes, plan.structure)
    start = start.model if isinstance(start, Result) else start
    if plan.structure == "mixture":
        first: Any = start_shapes(start, maturities, plan.components)
    else:
        first = np.asarray(structures.start_rows(start, maturities))
    return Posed(chain, plan, quotes, dropped, timing, grid, places, first)


def solved(problem: Posed) -> Solution:
    grid, start, plan = problem.grid, problem.start, problem.plan
    if plan.structure == "mixture":
        settings, loss = (plan.max_steps, plan.choices.robust), plan.choices.loss
        return solve_mixture(grid, start, *settings, loss, is_exact=False)
    solve = _solve_by_series if isinstance(plan.choices.method, Series) else _solve
    return solve(grid, start, plan)


def result_of(problem: Posed, solution: Solution) -> Result:
    chain, plan, quotes, dropped, timing, _, places, _ = problem
    if np.isnan(solution.model).any():
        raise ValueError(
            "the loss is not finite at the starting point: check start=, fixed= and weights="
        )

    model_price, model_volatility = volatility.from_black_units(
        quotes, np.asarray(solution.values[places])
    )
    quotes = quotes.assign(model_price=model_price, model_volatility=model_volatility)
    fit = Result(
        structure=plan.structure,
        loss=plan.choices.loss,
        robust=plan.choices.robust,
        converged=bool(solution.converged.all()),
        steps=int(solution.steps),
        rmse_volatility=_root_mean_square(quotes.model_volatility - quotes.implied_volatility),
        rmse_price=_root_mean_square(quotes.model_price - quotes.price),
        slices=_slices(quotes, solution, places[0]),
        spot=chain.spot,
        dropped=dropped,
        notes=chain.notes,
        quote_date=chain.quote_date,
        underlying=chain.underlying,
        exercise=chain.exercise,
        conventions=chain.conventions,
        _quotes=quotes,
        _clock=chain._clock,
        _dividends=chain._dividends,
        _dividend_errors=chain._dividend_errors,
        _has_steps=True,
        _stated_spot=chain._stated_spot,
    )
    return timed(fit, timing) if plan.structure == "mixture" else fit
