"""`book_risk`: a book's value, Greeks, ladder, trades and hedge on its fits."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nigjax._books import stream
from nigjax._books.currencies import Currencies
from nigjax._books.offers import fits_of
from nigjax._core import files, inputs, notices
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._risk import summing_up
from nigjax._risk.hedge import Hedges
from nigjax._risk.horizon import Horizons
from nigjax._risk.ladder import Ladder
from nigjax._risk.result import Risk
from nigjax._risk.sums import Sums
from nigjax._risk.tally import Tally
from nigjax._risk.trades.exposure import Exposures
from nigjax._risk.trades.scenarios import Scenarios
from nigjax._risk.trades.table import traded
from nigjax._tables import writers
from nigjax._valuation.measures import for_a_risk

_MOST_TRADES = 200
_SPOT_SHOCKS = (-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2)
_VOLATILITY_SHOCKS = (-0.05, -0.02, 0.0, 0.02, 0.05)


@public
def book_risk(
    book: Any,
    fit: Any,
    *,
    output: PathLike | None = None,
    positions: bool = True,
    ladder: bool = True,
    hedge: bool = True,
    spot_shocks: Sequence[float] = _SPOT_SHOCKS,
    volatility_shocks: Sequence[float] = _VOLATILITY_SHOCKS,
    multiplier: float | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    progress: Callable[[float], None] | None = None,
    horizon: Any = None,
    date: Any = None,
    trades: int = 10,
    scenario_scale: float | Mapping[str, float] = 1.0,
    measures: Sequence[str] = (),
) -> Risk:
    """The value, Greeks, ladder and hedges of a book, which is a path or a table; see `Risk`.

    When the spot moves, the law of the return is held fixed: the smile and every forward move with
    the spot, and volatility stays the same at each strike / forward. A row that fails is left out
    of every sum, with a `DataWarning`.

    fit: one fit; or several, as a list, a dict by the book's names, or the folder of
        `nj.calibrate_all`. Each row takes the fit of its underlying.
    date: the day of a folder's fits; by default, each underlying's latest.
    measures: any of "vanna", "volga", "charm" and "speed" to add; `Risk` has their units.
    trades: the most options to trade on each underlying; 0 leaves `Risk.trades` out.
    scenario_scale: a factor on the scenarios that choose the trades; or a dict with one for any of
        "spot", "level", "term", "skew" and "curvature".
    output: a CSV or Parquet file to stream each row's results to, in place of `Risk.positions`.
    positions, ladder, hedge: False leaves that table out. Only `positions` grows with the book.
    spot_shocks: relative, like -0.1.
    volatility_shocks: added to the volatility at the forward at every maturity, like 0.05.
    multiplier: the units of the underlying in one option; by default the book's column, or 1.
    horizon: a date, a time or a span like "3D". Theta is the change in value until then, with the
        spot held; by default, over a calendar day. If it is given, the ladder is taken then too.
    underlying, columns, decimal, day_first, sheet, progress: as in `nj.price_book`.

    >>> book = pd.DataFrame({"expiry": "2025-03-21", "strike": [4800, 5200],
    ...                      "type": ["put", "call"], "quantity": [-10, 10]})
    >>> risk = nj.book_risk(book, nj.calibrate(nj.SAMPLE_CHAIN), ladder=False, hedge=False)
    >>> risk.failed, bool(risk.totals.cash_delta > 0)
    (0, True)
    """
    fits, names = fits_of(fit, date), for_a_risk(measures)
    if output is not None:
        writers.is_parquet(output)
        files.writable_target(output)
    inputs.check_count("trades", trades, 0, _MOST_TRADES)
    scenarios, horizons = Scenarios.scaled(scenario_scale), Horizons(horizon, fits)
    shocks = Ladder(spot_shocks, volatility_shocks, horizon is not None) if ladder else None
    given = Given(fits, None, None, {}, underlying, decimal, day_first, True, multiplier)
    reader = RowReader(open_book(book, given, columns, sheet))
    if not (fits.are_several or fits[0].converged):
        reader.notes.warn("fit", "the fit did not converge")
    tally = Tally(fits, horizons, shocks, Sums(fits, names, "vega"))
    tally.hedges = Hedges(fits, reader.notes) if hedge else None
    tally.exposures = Exposures(scenarios, tally.today) if trades else None
    currencies = Currencies(reader, fits)

    def calculate(rows: Rows) -> stream.Results:
        results = tally.add(reader, rows)
        currencies.add(rows)
        return results

    summary, kept = stream.run_and_keep(reader, calculate, book, output, progress, positions)
    codes = summing_up.settled_currencies(currencies, tally.sums, reader)
    risk = summing_up.of_book(reader, tally, codes, summary, kept)
    if risk.failed:
        notices.warn(risk._complaint)
    tally.hedges = None  # they hold much memory
    if not trades:
        return risk
    return dataclasses.replace(risk, _trading=functools.partial(traded, risk, tally, trades))
