"""The price of each row of a book, and its Greeks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._books import stream
from nigjax._books.marks import Marks
from nigjax._books.offers import any_fits
from nigjax._books.stream import BookSummary, Done
from nigjax._books.valuing import for_each_group, in_float64, record_failures, struck
from nigjax._contracts.linear import Linear
from nigjax._core import notices, placement
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._models.nig import NIG
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.tabulated.model import Tabulated
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._tables import writers
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation


class _BlockPricer:
    """Prices the blocks of one book."""

    def __init__(self, reader: RowReader, greeks: bool, dtype: Any) -> None:
        self._reader, self._dtype = reader, dtype
        self._names = Greeks._fields if greeks else ("price",)
        self._shared = MarketState(self._underlying)

    def _underlying(self, index: int) -> UnderlyingMarket:
        given: Any = self._reader.given
        if (fit := self._reader.fit_of(index)) is None:
            return UnderlyingMarket(given.model, given.market)
        own = UnderlyingMarket.of(fit, is_future=given.fits.is_future(index))
        if given.values:
            own.market = own.market._with(spot=given.values["spot"], stated_spot_ratio=None)
        return own

    def _state_of(self, group: Group) -> MarketState | None:
        """Return a state for rows that gain nothing from sharing their laws, and otherwise None."""
        given, index = self._reader.given, int(group.owner[0])
        if isinstance(group.contract, Linear) or (given.fits and given.fits.are_several):
            return None
        is_quick = isinstance(given.model, NIG | Tabulated)
        if not (group.inputs or is_quick or self._dtype == np.float32):
            return None
        own = UnderlyingMarket(*self._reader.laws_of(group), is_batch=True)
        if given.fits:
            shared = self._shared.underlying(index)
            own.dividends, own.is_future = shared.dividends, shared.is_future
        return MarketState.of(own)

    def _of_group(self, group: Group, cells: Cells) -> list[np.ndarray]:
        state = self._state_of(group)
        contract = group.contract if state else in_float64(group.contract)
        positions, level = struck(Positions.of(contract, 1.0, group.owner), self._shared)
        valuation = Valuation(positions, state or self._shared)
        found = valuation.per_unit(self._names)
        record_failures(valuation, group.rows, cells)
        return list((found | {"price": found["price"] + level}).values())

    def __call__(self, rows: Rows) -> stream.Results:
        results = np.full((len(self._names), len(rows.cells)), np.nan, self._dtype)

        def price(group: Group) -> None:
            results[:, group.rows] = self._of_group(group, rows.cells)

        for_each_group(price, rows, self._reader)
        columns = ("spot_delta" if name == "delta" else name for name in self._names)
        return dict(zip(columns, stream.without_lost(rows, results), strict=True))


def _warn(reader: RowReader) -> None:
    """Warn of what a `BookSummary` has no room for."""
    if reader.set_aside:
        notices.warn(f"{stream.aside(reader.set_aside)}, with no price and no error")
    if reader.lacking and reader.given.fits and reader.given.fits.are_several:
        notices.warn(f"{reader.lacking}, so those rows failed")


@placement.on_cpu_but_for_batches
def streamed(
    source: PathLike,
    output: PathLike,
    given: Given,
    greeks: bool,
    float32: bool,
    columns: Mapping[str, str] | None,
    sheet: str | int | None,
    report: Callable[[float], None] | None,
) -> tuple[BookSummary, RowReader]:
    """Do the work of `price_book`, and also return the reader, which has more to say."""
    writers.is_parquet(output)
    dtype = np.float32 if float32 else np.float64
    reader = RowReader(open_book(source, given, columns, sheet), dtype)
    return stream.run(reader, _BlockPricer(reader, greeks, dtype), output, report), reader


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
    date: Any = None,
) -> BookSummary:
    """Stream a book to a CSV or Parquet file with `price` and `error` added.

    The book has `strike`, `maturity` and `type`, optionally `payoff`, and `spot`, `rate`,
    `dividend`, `alpha`, `beta` and `delta` unless `fit`, `model`, `market` or `values` gives them.
    With a `fit`, it may have expiry dates or option symbols, and shares, futures and forwards. A
    bad row gets its reason in `error` and spoils no other.

    source: text, Parquet, JSON or a workbook, zipped or not; "-" is standard input.
    output: the file, which appears only when it is complete. Under `jax.distributed`, process 0
        writes it.
    fit: one fit; or several, as a list or the folder of `nj.calibrate_all`. Each row then takes the
        fit of its underlying, and fails if there is none.
    date: the day of a folder's fits.
    model, market: for the rows, in place of a fit.
    values: numbers for columns that the book lacks, like {"rate": 0.04}.
    greeks: True to add the Greeks.
    float32: True to compute in single precision.
    underlying: the book's name for the fit's underlying.
    columns: names unusual columns, like {"strike": "K1"}.
    day_first, decimal: settle 01/02/2025 and 1,234.
    sheet: a workbook's sheet, by name or from 0.
    progress: is called with the share that is done.

    Returns a `BookSummary`.
    """
    given = Given(any_fits(fit, date), model, market, values or {}, underlying, decimal, day_first)
    summary, reader = streamed(source, output, given, greeks, float32, columns, sheet, progress)
    _warn(reader)
    return summary


@public
@placement.on_cpu_but_for_batches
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
    date: Any = None,
) -> pd.DataFrame:
    """Price a book in memory, as `price_book` does a file.

    book: a table with a row for each contract.
    model, market, values, greeks, float32, columns, decimal, fit, underlying, day_first, date: as
        in `nj.price_book`.

    Returns a copy of the table as a DataFrame, with the results added.

    >>> book = pd.DataFrame({"strike": [100, -1], "maturity": 1.0, "type": "call"})
    >>> priced = nj.price_table(book, model=nj.NIG(10, -4, 0.4), market=nj.Market(100))
    >>> priced.price.round(4).tolist(), priced.error[1]
    ([8.5029, nan], 'strike = -1.0: strike must be positive and finite')
    """
    if not isinstance(book, pd.DataFrame):
        raise TypeError("book must be a pandas DataFrame; for a file, use price_book")
    given = Given(any_fits(fit, date), model, market, values or {}, underlying, decimal, day_first)
    dtype = np.float32 if float32 else np.float64
    reader = RowReader(open_book(book, given, columns), dtype)
    rows = reader.read(block := next(reader.source.blocks()))
    results, marks = _BlockPricer(reader, greeks, dtype)(rows), Marks(reader)
    priced = stream.output_frame(book, Done(block, rows, results))
    marks.add(rows, results["price"])
    marks.warn()
    reader.warn_of_fits()
    _warn(reader)
    if reader.driver:
        priced.attrs["driver"] = reader.driver
    return priced
