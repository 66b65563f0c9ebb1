"""The price of each row of a book, and its Greeks."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nigjax._books import stream
from nigjax._books.premiums import Premiums
from nigjax._books.stream import BookSummary, Done
from nigjax._contracts import American, PathContract
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._core.progress import each
from nigjax._engines.paths.method import Elements
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import AnyMarket
from nigjax._pricing import paths
from nigjax._pricing.chunks import price_batch
from nigjax._pricing.greeks import Greeks
from nigjax._pricing.paths.faults import REASONS
from nigjax._pricing.paths.outcome import Outcome
from nigjax._pricing.paths.schedule import Schedule
from nigjax._pricing.paths.timetable import LEAST_STEPS
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._tables import writers

_GREEK_COLUMNS = tuple("spot_delta" if name == "delta" else name for name in Greeks._fields)
_REFUSED = (
    "the result does not reach the method's tolerance. In Python, price the option with a larger "
    "one, as in method=nj.Elements(tolerance=1e-3)"
)
# Rough seconds, of which only the ratios matter: a row, and a date of a pass.
_ROW, _PREMIUM, _MESH_DATE, _NODE_DATE = 1e-6, 1e-3, 1e-4, 1e-2


def takes_premium(group: Group, given: Given) -> bool:
    return isinstance(group.contract, American) and given.takes_premiums


def cost_of(group: Group, given: Given) -> float:
    """For a display of progress."""
    _, contract, model, _ = group
    if not isinstance(contract, PathContract) or takes_premium(group, given):
        return group.rows.size * (_PREMIUM if takes_premium(group, given) else _ROW)
    dates = Schedule.of(contract, model := with_paths(model)).most_steps(
        isinstance(contract, American)
    )
    if isinstance(model, Bass):
        passes = np.unique(contract.maturity).size + group.rows.size / 50
        return _NODE_DATE * passes * max(dates, LEAST_STEPS)
    return _MESH_DATE * group.rows.size * dates


def _of_group(group: Group, cells: Cells, greeks: bool, given: Given) -> Any:
    _, contract, model, market = group
    if takes_premium(group, given):
        return Premiums(contract, model, market, given.dividends).rows(greeks)
    if isinstance(contract, PathContract):
        found = paths.evaluate(contract, model, market, Elements(), paths.GREEKS * greeks)
        return path_rows(found, group.rows, cells)[: len(Greeks._fields)]
    return price_batch(contract, model, market, greeks=greeks)


def path_rows(found: Outcome, rows: np.ndarray, cells: Cells, when: str = "") -> np.ndarray:
    """The outcome's own. An option that has no price fails, with the reason."""
    for fault in np.unique(found.fault[is_lost := np.isnan(found.rows[0])]):
        reason = when + REASONS.get(fault, _REFUSED)
        cells.only(rows[is_lost & (found.fault == fault)]).fail(cells.is_good, reason)
    return found.rows


def _prices(rows: Rows, greeks: bool, dtype: Any, given: Given) -> stream.Results:
    names = _GREEK_COLUMNS if greeks else _GREEK_COLUMNS[:1]
    results = np.full((len(names), len(rows.cells)), np.nan, dtype)

    def price(group: Group) -> None:
        results[:, group.rows] = np.asarray(_of_group(group, rows.cells, greeks, given))

    each(price, rows.groups, [cost_of(group, given) for group in rows.groups])
    return dict(zip(names, stream.without_lost(rows, results), strict=True))


def streamed(
    source: PathLike,
    output: PathLike,
    given: Given,
    greeks: bool,
    float32: bool,
    columns: Mapping[str, str] | None,
    sheet: str | int | None,
    report: Callable[[float], None] | None,
) -> tuple[BookSummary, str | None]:
    """As `price_book`, and the sentence that names any driver."""
    writers.is_parquet(output)
    dtype = np.float32 if float32 else np.float64
    reader = RowReader(open_book(source, given, columns, sheet), dtype)
    calculate = partial(_prices, greeks=greeks, dtype=dtype, given=reader.given)
    return stream.run(reader, calculate, output, report), reader.driver


@public
def price_book(
    source: PathLike,
    output: PathLike,
    *,
    model: Model | None = None,
    market: AnyMarket | None = None,
    values: Mapping[str, float] | None = None,
    greeks: bool = False,
    float32: bool = False,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    progress: Callable[[float], None] | None = None,
    sheet: str | int | None = None,
    fit: Any = None,
    underlying: str | None = None,
    day_first: bool | None = None,
) -> BookSummary:
    """Stream a book to a CSV or Parquet file with `price` and `error` added.

    The book is text, Parquet, JSON or a workbook's `sheet`, zipped or not; "-" is standard input.

    The book has `strike`, `maturity` and `type`, optionally `payoff`, and `spot`, `rate`,
    `dividend`, `alpha`, `beta` and `delta` unless `fit`, `model`, `market` or `values` gives them.
    With a `fit`, it may have expiry dates or option symbols, and a row on another underlying fails;
    `underlying` is the book's name for the fit's, and `day_first` settles 01/02/2025.

    A bad row gets its reason in `error` and spoils no other. `progress` is called with the share
    done. `output` appears only when it is complete; under `jax.distributed`, process 0 writes it.
    """
    given = Given(fit, model, market, values or {}, underlying, decimal, day_first)
    return streamed(source, output, given, greeks, float32, columns, sheet, progress)[0]


@public
def price_table(
    book: pd.DataFrame,
    *,
    model: Model | None = None,
    market: AnyMarket | None = None,
    values: Mapping[str, float] | None = None,
    greeks: bool = False,
    float32: bool = False,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    fit: Any = None,
    underlying: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """`price_book` in memory: a copy of the DataFrame with the results added.

    >>> book = pd.DataFrame({"strike": [100, -1], "maturity": 1.0, "type": "call"})
    >>> priced = nj.price_table(book, model=nj.NIG(10, -4, 0.4), market=nj.Market(100))
    >>> priced.price.round(4).tolist(), priced.error[1]
    ([8.5029, nan], 'strike = -1.0: strike must be positive and finite')
    """
    if not isinstance(book, pd.DataFrame):
        raise TypeError("book must be a pandas DataFrame; for a file, use price_book")
    given = Given(fit, model, market, values or {}, underlying, decimal, day_first)
    dtype = np.float32 if float32 else np.float64
    reader = RowReader(open_book(book, given, columns), dtype)
    rows = reader.read(block := next(reader.source.blocks()))
    priced = stream.output_frame(
        book, Done(block, rows, _prices(rows, greeks, dtype, reader.given))
    )
    if reader.driver:
        priced.attrs["driver"] = reader.driver
    return priced
