"""`backtest`: hold a book through a folder's days, and compare its risk with what happened.

`holding` keeps the book and takes it from one day to the next, and `result` sums the days up.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from nigjax._core import notices, placement
from nigjax._core.naming import public
from nigjax._core.progress import each, reported
from nigjax._risk.backtest.holding import Holding
from nigjax._risk.backtest.result import Backtest, totals_of
from nigjax._risk.history.past import History


@public
@placement.on_cpu_but_for_batches
def backtest(
    book: Any,
    fit: Any,
    *,
    stickiness: float | Mapping[str, float] | None = None,
    trades: int = 10,
    multiplier: float | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Backtest:
    """Hold a book through a history of fits, and test each day's stated risk on the next.

    Each day, `nj.book_risk` states the risk from that day and earlier ones alone, and `nj.explain`
    finds the change by the next. An option leaves the book when it expires. A maturity that is a
    span, like 3M, and a strike that is a percentage are set anew each day.

    book: a path or a table, as in `nj.book_risk`. It is held in memory.
    fit: the folder of `nj.calibrate_all`, or a list of fits.
    stickiness: that of the hedges; by default, each day's estimate from the days up to it.
    trades: the most options to trade on each underlying, anew each day; 0 leaves them out.
    multiplier, underlying, columns, decimal, day_first, sheet, progress: as in `nj.book_risk`.

    Returns a `Backtest`, in the strike's currency.

    >>> quotes = pd.read_csv(nj.SAMPLE_CHAIN)  # the same prices on each day
    >>> fits = [nj.calibrate(quotes.assign(quote_date=f"2025-01-{x}")) for x in (15, 16, 17)]
    >>> nj.backtest(nj.SAMPLE_BOOK, fits, trades=0).days.date.tolist()
    ['2025-01-16', '2025-01-17']
    """
    reading = {"multiplier": multiplier, "underlying": underlying, "columns": columns}
    holding = Holding(
        book, History(fit), reading | {"decimal": decimal, "day_first": day_first}, sheet
    )
    with reported(progress, 0, 1):
        steps = list(itertools.pairwise(holding.dates))
        rows = each(lambda step: holding.through(*step, stickiness, trades), steps)
    days = pd.DataFrame(filter(None, rows))
    if days.empty:
        raise ValueError(
            f"no position of the book can be valued. {holding.first_error or ''}".strip()
        )
    found = Backtest(
        days=days,
        totals=totals_of(days, holding.failed),
        rows=holding.rows,
        failed=holding.failed,
        set_aside=holding.set_aside,
        first_error=holding.first_error,
        notes=tuple(holding.notes()),
        _title=f"Backtest on {holding.title}, {holding.dates[0]} to {days.date.iloc[-1]}",
        _failures=holding.failures,
    )
    for note in [*found.notes, *[found._complaint] * bool(found.failed)]:
        notices.warn(note)
    if progress:
        progress(1.0)
    return found
