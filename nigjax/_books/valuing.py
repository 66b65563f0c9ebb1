"""Between a block's rows and the valuation layer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._books.sharing import with_bundles
from nigjax._contracts import American, PathContract
from nigjax._contracts.bundle import Bundle
from nigjax._contracts.linear import Linear
from nigjax._core import progress
from nigjax._models.bass import Bass, with_paths
from nigjax._pricing.paths.schedule import Schedule, times_alone
from nigjax._pricing.paths.timetable import LEAST_STEPS
from nigjax._pricing.slices import forward_of
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState
from nigjax._valuation.valuation import Valuation

# Rough seconds, of which only the ratios matter: a row, and a date of a pass.
_ROW, _PREMIUM, _MESH_DATE, _NODE_DATE = 1e-6, 1e-4, 1e-4, 1e-2


class Struck(NamedTuple):
    """Positions whose strikes are all known."""

    positions: Positions
    level: (
        Any  # what a quoted price has over the value: a future without a strike shows its forward
    )


def struck(positions: Positions, today: MarketState) -> Struck:
    """Give today's forward to each future or forward that has no strike."""
    if not isinstance(contract := positions.contract, Linear):
        return Struck(positions, 0.0)
    _, market, years = today.slices(positions.maturities).terms
    forward = positions.maturities.expand_to_options(forward_of(market, years))
    is_open = np.isnan(contract.strike)
    contract = contract._with(strike=np.where(is_open, forward, contract.strike))
    return Struck(
        positions.with_contract(contract), np.where(is_open & contract.is_future, forward, 0)
    )


def in_float64(contract: Any) -> Any:
    """Widen a contract's fields, since laws that rows share are found in float64."""
    return jax.tree.map(
        lambda x: x.astype(float) if np.result_type(x) == np.float32 else x, contract
    )


def record_failures(valuation: Valuation, rows: np.ndarray, cells: Cells) -> None:
    """Give each of a block's rows that has no result its reason."""
    for reason, has_failed in valuation.failures.items():
        cells.only(rows[has_failed]).fail(cells.is_good, reason)


def _cost_of(group: Group, reader: RowReader) -> float:
    """Estimate a group's share of the work, for a display of progress."""
    contract, fit = group.contract, reader.fit_of(group.owner[0])
    if isinstance(contract, American) and fit is not None and fit._takes_premiums:
        return group.rows.size * _PREMIUM
    if not isinstance(contract, PathContract):
        return group.rows.size * _ROW
    if isinstance(contract, Bundle):
        steps = max(times_alone(x).size for x in contract.parts)
        return _NODE_DATE * (1 + len(contract.parts) / 50) * max(steps, LEAST_STEPS)
    model = with_paths(reader.laws_of(group)[0])
    dates = Schedule.of(contract, model).most_steps(isinstance(contract, American))
    if isinstance(model, Bass):
        passes = np.unique(contract.maturity).size + group.rows.size / 50
        return _NODE_DATE * passes * max(dates, LEAST_STEPS)
    return _MESH_DATE * group.rows.size * dates


def for_each_group(work: Callable[[Group], None], rows: Rows, reader: RowReader) -> None:
    """Do some work on a block's groups, in which path rows share processes where that pays."""
    groups = with_bundles(rows.groups, reader)
    progress.each(work, groups, [_cost_of(x, reader) for x in groups])
