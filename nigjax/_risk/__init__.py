"""`book_risk`: a book's value, Greeks, ladder, trades and hedge on its fits."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nigjax._books import stream
from nigjax._books.currencies import Currencies
from nigjax._books.offers import fits_of
from nigjax._core import files, inputs, notices, placement
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._risk import summing_up
from nigjax._risk.dynamics import Dynamics
from nigjax._risk.hedge import Hedges
from nigjax._risk.horizon import Horizons
from nigjax._risk.ladder import Ladder
from nigjax._risk.result import Risk
from nigjax._risk.scenarios.given import GivenScenarios
from nigjax._risk.scenarios.past_days import PastDaySums
from nigjax._risk.scenarios.stress import StressSums
from nigjax._risk.sums import Sums
from nigjax._risk.tally import Tally
from nigjax._risk.trades.exposure import Exposures
from nigjax._risk.trades.scenarios import checked_scales
from nigjax._risk.trades.table import traded
from nigjax._tables import writers
from nigjax._valuation.measures import for_a_risk

_MOST_TRADES = 200
_SPOT_SHOCKS = (-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2)
_VOLATILITY_SHOCKS = (-0.05, -0.02, 0.0, 0.02, 0.05)


@public
@placement.on_cpu_but_for_batches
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
    stickiness: float | Mapping[str, float] | None = None,
    scenarios: Any = None,
    history: Any = None,
) -> Risk:
    """Find the value, the Greeks, the ladder and the hedges of a book.

    Without `stickiness` or `history`, the smile moves with the spot in the ladder, the scenarios
    and the trades: volatility stays the same at each strike / forward. A row that fails is left out
    of every sum, with a `DataWarning`.

    book: a path or a table, with a row for each position.
    fit: one fit; or several, as a list, a dict by the book's names, or the folder of
        `nj.calibrate_all`. Each row takes the fit of its underlying.
    date: the day of a folder's fits; by default, each underlying's latest.
    measures: any of "vanna", "volga", "charm" and "speed" to add; `Risk` has their units.
    stickiness: as the log of the spot moves by x, the volatility at each forward moves by this
        ratio × the skew there × x. At 1 it stays about the same at each strike. A dict has one for
        each underlying. It outranks the estimate from a history.
    scenarios: a table or a file with a row for each, and any of the columns `scenario`,
        `underlying`, `spot`, `level`, `term`, `skew`, `curvature`, `rate` and `days`, in decimals.
    history: the folder of `nj.calibrate_all`, or a list of fits. Its days up to the fit's own give
        the stickiness, the value at risk, and the size of the trades' scenarios.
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

    Returns a `Risk`, which has the units.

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
    scales, horizons = checked_scales(scenario_scale), Horizons(horizon, fits)
    dynamics = Dynamics(fits, stickiness, history)
    shocks = None
    if ladder:
        shocks = Ladder(spot_shocks, volatility_shocks, horizon is not None, dynamics.is_sticky)
    given = Given(fits, None, None, {}, underlying, decimal, day_first, True, multiplier)
    reader = RowReader(open_book(book, given, columns, sheet))
    if not (fits.are_several or fits[0].converged):
        reader.notes.warn("fit", "the fit did not converge")
    tally = Tally(fits, dynamics, horizons, shocks, Sums(fits, names, "vega"))
    tally.hedges = Hedges(fits, reader.notes) if hedge else None
    if trades or dynamics.has_history:
        tally.exposures = Exposures(scales, dynamics, tally.today)
        if dynamics.has_history:
            tally.past_days = PastDaySums(dynamics, tally.today, tally.exposures)
    if scenarios is not None:
        own = GivenScenarios(scenarios, fits, decimal)
        tally.stresses = StressSums(own, tally.today, dynamics.is_sticky)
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
