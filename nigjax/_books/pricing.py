"""The price of each row of a book, and its Greeks."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._books import linear, stream
from nigjax._books.offers import any_fits
from nigjax._books.options import Curves, Options
from nigjax._books.premiums import Premiums
from nigjax._books.stream import BookSummary, Done
from nigjax._contracts import American, PathContract
from nigjax._contracts.linear import Linear
from nigjax._core import notices
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._core.progress import each
from nigjax._engines.paths.method import Elements
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import AnyMarket
from nigjax._models.padding import padded
from nigjax._pricing import paths
from nigjax._pricing.chunks import price_batch
from nigjax._pricing.expansion import Greeks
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


def _takes_premium(group: Group, reader: RowReader) -> bool:
    fit = reader.fit_of(group.owner[0])
    return isinstance(group.contract, American) and fit is not None and fit._takes_premiums


def cost_of(group: Group, reader: RowReader) -> float:
    """For a display of progress."""
    contract = group.contract
    if (has_premium := _takes_premium(group, reader)) or not isinstance(contract, PathContract):
        return group.rows.size * (_PREMIUM if has_premium else _ROW)
    model = with_paths(reader.laws_of(group)[0])
    dates = Schedule.of(contract, model).most_steps(isinstance(contract, American))
    if isinstance(model, Bass):
        passes = np.unique(contract.maturity).size + group.rows.size / 50
        return _NODE_DATE * passes * max(dates, LEAST_STEPS)
    return _MESH_DATE * group.rows.size * dates


class _Pricer:
    """For the blocks of one book."""

    def __init__(self, reader: RowReader, greeks: bool, dtype: Any) -> None:
        self._reader, self._greeks, self._dtype = reader, greeks, dtype
        self._are_several = bool(reader.given.fits and reader.given.fits.are_several)
        self._curves_of = functools.cache(self._curves)

    def _curves(self, owner: int) -> Curves:
        fit, values = self._reader.fit_of(owner), self._reader.given.values
        market = fit.market._with(spot=values["spot"], _stated=None) if values else fit.market
        return Curves(fit.model, market)

    def _linear(self, group: Group) -> Any:
        contract = group.contract._with(maturity=group.contract.maturity.astype(float))
        options = Options.on(contract, self._curves_of, group.owner)
        market = options.own(options.terms.market)
        moved = options.own(options.term_slopes(self._curves_of).market) if self._greeks else None
        price, *others = linear.greeks_of(linear.struck(contract, market), market, moved)
        return [linear.shown_price(contract, market, price), *(others if self._greeks else ())]

    def _at_maturity(self, contract: Any, group: Group) -> Any:
        """Several fits are priced as one vector, since each may have few of a block's rows."""
        if not self._are_several:
            return price_batch(contract, *self._reader.laws_of(group), greeks=self._greeks)
        options = Options.on(contract, self._curves_of, group.owner)
        return options.greeks(self._curves_of) if self._greeks else options.price()

    def _of_group(self, group: Group, cells: Cells) -> Any:
        contract, greeks = group.contract, self._greeks
        if isinstance(contract, Linear):
            return self._linear(group)
        if not isinstance(contract, PathContract):
            return self._at_maturity(contract, group)
        laws = self._reader.laws_of(group)
        if not _takes_premium(group, self._reader):
            found = paths.evaluate(contract, *laws, Elements(), paths.GREEKS * greeks)
            return path_rows(found, group.rows, cells)[: len(Greeks._fields)]
        model, market = map(padded, laws) if self._are_several else laws
        dividends = self._reader.fit_of(group.owner[0])._dividend_shares
        premiums = Premiums(group.contract, model, market, dividends)
        european = self._at_maturity(premiums.european, group)
        return premiums.greeks(european)[0] if greeks else premiums.price(european)

    def __call__(self, rows: Rows) -> stream.Results:
        names = _GREEK_COLUMNS if self._greeks else _GREEK_COLUMNS[:1]
        results = np.full((len(names), len(rows.cells)), np.nan, self._dtype)

        def price(group: Group) -> None:
            results[:, group.rows] = np.asarray(self._of_group(group, rows.cells))

        each(price, rows.groups, [cost_of(group, self._reader) for group in rows.groups])
        return dict(zip(names, stream.without_lost(rows, results), strict=True))


def _warn(reader: RowReader) -> None:
    """Of what a `BookSummary` has no room for."""
    if reader.set_aside:
        notices.warn(f"{stream.aside(reader.set_aside)}, with no price and no error")
    if reader.lacking and reader.given.fits and reader.given.fits.are_several:
        notices.warn(f"{reader.lacking}, so those rows failed")


def path_rows(found: Outcome, rows: np.ndarray, cells: Cells, when: str = "") -> np.ndarray:
    """The outcome's own. An option that has no price fails, with the reason."""
    for fault in np.unique(found.fault[is_lost := np.isnan(found.rows[0])]):
        reason = when + REASONS.get(fault, _REFUSED)
        cells.only(rows[is_lost & (found.fault == fault)]).fail(cells.is_good, reason)
    return found.rows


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
    """As `price_book`, with the reader, which has more to say."""
    writers.is_parquet(output)
    dtype = np.float32 if float32 else np.float64
    reader = RowReader(open_book(source, given, columns, sheet), dtype)
    return stream.run(reader, _Pricer(reader, greeks, dtype), output, report), reader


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

    The book is text, Parquet, JSON or a workbook's `sheet`, zipped or not; "-" is standard input.

    The book has `strike`, `maturity` and `type`, optionally `payoff`, and `spot`, `rate`,
    `dividend`, `alpha`, `beta` and `delta` unless `fit`, `model`, `market` or `values` gives them.
    With a `fit`, it may have expiry dates or option symbols, and shares, futures and forwards.
    `underlying` is the book's name for the fit's, and `day_first` settles 01/02/2025.

    `fit` may also be a list of fits, or the folder of `nj.calibrate_all`, in which `date` chooses
    the day. Each row then takes the fit of its underlying. A row that has no fit fails.

    A bad row gets its reason in `error` and spoils no other. `progress` is called with the share
    done. `output` appears only when it is complete; under `jax.distributed`, process 0 writes it.
    """
    given = Given(any_fits(fit, date), model, market, values or {}, underlying, decimal, day_first)
    summary, reader = streamed(source, output, given, greeks, float32, columns, sheet, progress)
    _warn(reader)
    return summary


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
    date: Any = None,
) -> pd.DataFrame:
    """`price_book` in memory: a copy of the DataFrame with the results added.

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
    priced = stream.output_frame(book, Done(block, rows, _Pricer(reader, greeks, dtype)(rows)))
    reader.warn_of_fits()
    _warn(reader)
    if reader.driver:
        priced.attrs["driver"] = reader.driver
    return priced
