"""Which option each row names: what its symbol says, its underlying and its settlement."""

import datetime as dt
import functools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings import futures, products
from nigjax._listings.symbol_columns import SymbolReader, without_strikes
from nigjax._listings.symbols import readings_of_name
from nigjax._quotes.table import for_each
from nigjax._reading import identity
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.fits import Fits, plain_name
from nigjax._reading.books.layout import Given
from nigjax._reading.stamps import every_date
from nigjax._tables.base import cell_text, distinct_rows, read_each
from nigjax._tables.names import normalise

_COLUMNS = ("symbol", "underlying", "code", "root", "product", "settlement")
_LEADING_ROOT = re.compile(r"[./^$@-]*([A-Z][A-Z0-9]{0,5})\b")
_WEEK = dt.timedelta(days=8)  # a holiday may bring an expiry forward


class Listings(NamedTuple):
    """The few distinct ones, and the index of each row's."""

    table: pd.DataFrame
    of_row: np.ndarray
    row_strikes: np.ndarray | None = None  # where they are not NaN, they replace the table's

    @classmethod
    def blank(cls, count: int) -> "Listings":
        return cls(cls.named([""]), np.zeros(count, int))

    @property
    def strike(self) -> np.ndarray:
        found = self.column("strike")
        if self.row_strikes is None:
            return found
        return np.where(np.isnan(found) | np.isnan(self.row_strikes), found, self.row_strikes)

    @staticmethod
    def named(names: list[str]) -> pd.DataFrame:
        """A table of listings that say nothing but their underlyings."""
        unknown = dict.fromkeys(["is_call", "strike", "is_am"], np.nan) | dict.fromkeys(
            ["expiry", "root", "listing"]
        )
        false = dict.fromkeys(
            ["is_stated", "is_adjusted", "is_listed", "is_perpetual", "is_inverse"], False
        )
        true = dict.fromkeys(["has_day", "strike_is_certain"], True)
        texts = pd.Series(names, dtype=object)
        return pd.DataFrame({"name": texts, "written_root": texts} | unknown | false | true)

    def column(self, name: str, dtype: type = float) -> np.ndarray:
        return self.table[name].to_numpy(dtype)[self.of_row]


def _with_leading_words(symbol: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Among options' names, one that cannot be read still begins with its root."""
    if not symbol.root.notna().mean() >= 0.5:
        return symbol
    found = read_each(names, lambda cell: _LEADING_ROOT.match(cell_text(cell)))
    return symbol.assign(root=symbol.root.astype(object).fillna(found.map(lambda x: x and x[1])))


def _symbols_or_descriptions(cells: Cells) -> pd.Series:
    """Return the symbols, with a row's description where only that names an option."""
    symbols, descriptions = (cells[name].astype(object) for name in ("symbol", "description"))
    is_unread = ~read_each(without_strikes(symbols)[0], readings_of_name, {}).astype(bool)
    is_described = read_each(descriptions.where(is_unread), readings_of_name, {}).astype(bool)
    if not is_described.any():
        return cells["symbol"]
    # A description may leave out what a symbol says, like the root that settles at the close.
    words = read_each(descriptions, lambda x: " ".join(cell_text(x).upper().split()), "")
    listed = dict(zip(words[~is_unread], symbols[~is_unread], strict=True))
    return symbols.mask(is_described, words[is_described].map(listed.get).fillna(descriptions))


def read_listings(cells: Cells, given: Given, reader: SymbolReader) -> Listings | None:
    """None for a book without such columns."""
    if not (names := [name for name in _COLUMNS if name in cells]):
        return None
    columns, strikes = {name: cells[name] for name in names}, None
    if "symbol" in columns and "description" in cells:
        columns["symbol"] = _symbols_or_descriptions(cells)
    if "symbol" in columns:
        columns["symbol"], strikes = without_strikes(columns["symbol"])
    firsts, index = distinct_rows(list(columns.values()), len(cells))
    table = pd.DataFrame({n: x.iloc[firsts].astype(object).to_numpy() for n, x in columns.items()})
    texts = {n: read_each(table[n], cell_text, "") for n in names if n != "symbol"}
    blank = pd.Series("", table.index, dtype=object)
    known = {given.underlying, *(given.fits.offers if given.fits else ())}
    for name in {"underlying", "root"} & texts.keys():
        # An identifier of the row names no underlying.
        is_symbol = normalise(cells.title(name)) == "symbol"
        is_identifier = texts[name].str.contains(r"\d" if is_symbol else r"\d{4}")
        is_identifier &= ~texts[name].str.match(r"\.?/")  # a future's name
        is_known = read_each(texts[name], lambda x: x in known or plain_name(x) in known).astype(
            bool
        )
        table[name] = texts[name].where(~is_identifier | is_known, "")
    if "code" in table and any(name and name.isdigit() for name in known):
        table["underlying"] = table.code
    if "product" in table and "root" not in table:
        table["root"] = texts["product"].where(texts["product"].map(products.is_known), "")
    written = table.get("symbol", blank)
    symbol = reader.read(written, lambda: every_date(cells["expiry"]) if "expiry" in cells else ())
    facts = identity.identify(table, _with_leading_words(symbol, written), "", "")
    is_stated = read_each(table.get("underlying", blank), lambda x: bool(cell_text(x)), False)
    return Listings(
        symbol.assign(
            name=for_each(plain_name, facts["underlying"]),
            written_root=facts["root"],
            is_stated=is_stated.astype(bool),
            is_adjusted=facts["is_adjusted"],
            is_am=facts["is_am"],
            is_listed=symbol.root.notna(),
            is_perpetual=False,
            is_inverse=False,
        ),
        index,
        strikes,
    )


def _monthly(dates: list[dt.date], exchange: str | None) -> dt.date | None:
    """Choose the monthly expiry among a month's rising dates, unless they may all be weekly."""
    last = [date for date in dates[-1:] if (date + _WEEK).month != date.month]
    third = [x for x in dates if 0 <= (futures.third_friday(x) - x).days <= 1][-1:]
    if exchange in (products.NSE.name, products.DERIBIT.name):
        return next(iter(last), None)
    usual = third + last if exchange in (products.US.name, products.EUREX.name) else last + third
    return next(iter(usual or dates * (len(dates) == 1)), None)


def with_days(listings: Listings, fits: Fits | None, owner: np.ndarray) -> Listings:
    """Give a name with only a month that month's expiry, if the row's fit has it."""
    table = listings.table
    if table.has_day.all():
        return listings
    own = np.full(len(table), -1)
    own[listings.of_row] = owner

    @functools.cache
    def expiry_in(owner: int, month: dt.date | None) -> dt.date | None:
        if not fits or owner < 0:
            return None
        dates = {dt.date.fromisoformat(x.expiry) for x in fits[owner].slices if x.expiry}
        return _monthly(
            sorted(x for x in dates if x.replace(day=1) == month), fits[owner]._exchange
        )

    by_month = list(map(expiry_in, own.tolist(), table.expiry))
    expiry = table.expiry.astype(object).where(table.has_day, pd.Series(by_month, dtype=object))
    return listings._replace(table=table.assign(expiry=expiry))
