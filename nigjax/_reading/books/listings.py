"""Which option each row names: what its symbol says, its underlying and its settlement."""

import datetime as dt
import functools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings import products
from nigjax._listings.symbol_columns import SymbolReader, without_strikes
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
        unknown = dict.fromkeys(["is_call", "strike", "is_am"], np.nan) | {"expiry": None}
        false = dict.fromkeys(["is_stated", "is_adjusted", "is_listed"], False)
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


def read_listings(cells: Cells, given: Given, reader: SymbolReader) -> Listings | None:
    """None for a book without such columns."""
    if not (names := [name for name in _COLUMNS if name in cells]):
        return None
    columns, strikes = {name: cells[name] for name in names}, None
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
        ),
        index,
        strikes,
    )


def with_days(listings: Listings, fits: Fits | None, owner: np.ndarray) -> Listings:
    """A name with only a month means that month's last expiry, if the row's fit has it."""
    table = listings.table
    if table.has_day.all():
        return listings
    own = np.full(len(table), -1)
    own[listings.of_row] = owner

    @functools.cache
    def lasts(owner: int) -> dict[dt.date, dt.date]:
        slices = fits[owner].slices if fits and owner >= 0 else ()
        dates = sorted(dt.date.fromisoformat(x.expiry) for x in slices if x.expiry)
        return {date.replace(day=1): date for date in dates if (date + _WEEK).month != date.month}

    by_month = [lasts(x).get(month) for x, month in zip(own.tolist(), table.expiry, strict=True)]
    expiry = table.expiry.astype(object).where(table.has_day, pd.Series(by_month, dtype=object))
    return listings._replace(table=table.assign(expiry=expiry))
