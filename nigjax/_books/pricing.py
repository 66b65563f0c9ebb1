"""The price of each row of a book, and its Greeks."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nigjax._books import stream
from nigjax._books.premiums import Premiums
from nigjax._books.stream import BookSummary, Done
from nigjax._contracts import PathContract
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._engines.paths.method import Elements
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import paths
from nigjax._pricing.chunks import price_batch
from nigjax._pricing.greeks import Greeks
from nigjax._quotes.carry.dividends import Dividends
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._reading.books.styles import takes_premium
from nigjax._tables import writers

_GREEK_COLUMNS = tuple("spot_delta" if name == "delta" else name for name in Greeks._fields)
REFUSED = (
    "the result does not reach the method's tolerance. In Python, price the option with "
    "method=nj.Elements(tolerance=1e-4)"
)


def _of_group(group: Group, cells: Cells, greeks: bool, dividends: Dividends) -> Any:
    _, contract, model, market = group
    if takes_premium(type(contract), model):
        premiums = Premiums(contract, model, market, dividends)
        european = price_batch(premiums.european, model, market, greeks=greeks)
        return premiums.greeks(european)[0] if greeks else premiums.price(european)
    if isinstance(contract, PathContract):
        return path_rows(group, cells, greeks)[: len(Greeks._fields)]
    return price_batch(contract, model, market, greeks=greeks)


def path_rows(group: Group, cells: Cells, greeks: bool) -> np.ndarray:
    """The rows of a path contract's `Outcome`. An option that is refused fails."""
    rows = paths.evaluate(*group[1:], Elements(), greeks).rows
    cells.only(group.rows[np.isnan(rows[0])]).fail(cells.is_good, REFUSED)
    return rows


def _prices(rows: Rows, greeks: bool, dtype: Any, dividends: Dividends) -> stream.Results:
    names = _GREEK_COLUMNS if greeks else _GREEK_COLUMNS[:1]
    results = np.full((len(names), len(rows.cells)), np.nan, dtype)
    for group in rows.groups:
        results[:, group.rows] = np.asarray(_of_group(group, rows.cells, greeks, dividends))
    return dict(zip(names, stream.without_lost(rows, results), strict=True))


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
    writers.is_parquet(output)
    given = Given(fit, model, market, values or {}, underlying, decimal, day_first)
    dtype = np.float32 if float32 else np.float64
    reader = RowReader(open_book(source, given, columns, sheet), dtype)
    calculate = partial(_prices, greeks=greeks, dtype=dtype, dividends=reader.given.dividends)
    return stream.run(reader, calculate, output, progress)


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
    results = _prices(rows, greeks, dtype, reader.given.dividends)
    return stream.output_frame(book, Done(block, rows, results))
