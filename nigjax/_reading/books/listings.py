"""Which option each row names: what its symbol says, its underlying and its settlement."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings import products
from nigjax._listings.symbol_columns import SymbolReader
from nigjax._quotes.table import for_each
from nigjax._reading import identity
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import Given
from nigjax._reading.stamps import every_date
from nigjax._tables.base import cell_text, distinct_rows, read_each
from nigjax._tables.names import listed, normalise

_COLUMNS = ("symbol", "underlying", "code", "root", "product", "settlement")
_ROOT = re.compile(r"[A-Z][A-Z0-9]{0,5}")
_MARKET_KEY = re.compile(r"(?: [A-Z]{2})? (?:INDEX|EQUITY)$| US$")
_LEADING_ROOT = re.compile(r"[./^$@-]*([A-Z][A-Z0-9]{0,5})\b")
_WEEK = dt.timedelta(days=8)  # a holiday may bring an expiry forward
_NEAR = np.log(2)  # of a strike to the spot, in a book whose underlying goes by another name


class Listings(NamedTuple):
    """The few distinct ones, and the index of each row's."""

    table: pd.DataFrame
    of_row: np.ndarray

    def column(self, name: str, dtype: type = float) -> np.ndarray:
        return self.table[name].to_numpy(dtype)[self.of_row]


def _plain_name(name: object) -> str:
    """SPXW, ^GSPC and SPX Index are all SPX."""
    name = products.underlying_name(_MARKET_KEY.sub("", products.underlying_name(name)))
    return products.ALIASES.get(name, normalise(name).upper())


def _with_days(symbol: pd.DataFrame, given: Given) -> pd.DataFrame:
    """A name with only a month means that month's last expiry, if the fit has it."""
    if symbol.has_day.all():
        return symbol
    expiries = (x.expiry for x in (given.fit.slices if given.fit else ()) if x.expiry)
    dates = sorted(map(dt.date.fromisoformat, expiries))
    lasts = {date.replace(day=1): date for date in dates if (date + _WEEK).month != date.month}
    by_month = read_each(symbol.expiry, lasts.get)
    return symbol.assign(expiry=symbol.expiry.where(symbol.has_day, by_month))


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
    firsts, index = distinct_rows([cells[name] for name in names], len(cells))
    table = pd.DataFrame({n: cells[n].iloc[firsts].astype(object).to_numpy() for n in names})
    texts = {n: read_each(table[n], cell_text, "") for n in names if n != "symbol"}
    blank = pd.Series("", table.index, dtype=object)
    own_name = given.underlying or (given.fit and given.fit.underlying) or ""
    for name in {"underlying", "root"} & texts.keys():
        # An identifier of the row names no underlying.
        is_symbol = normalise(cells.title(name)) == "symbol"
        is_identifier = texts[name].str.contains(r"\d" if is_symbol else r"\d{4}")
        is_identifier &= ~texts[name].str.match(r"\.?/")  # a future's name
        table[name] = texts[name].where(~is_identifier | (texts[name] == own_name), "")
    if "code" in table and own_name.isdigit():
        table["underlying"] = table.code
    if "product" in table and "root" not in table:
        table["root"] = texts["product"].where(texts["product"].map(products.is_known), "")
    written = table.get("symbol", blank)
    symbol = reader.read(written, lambda: every_date(cells["expiry"]) if "expiry" in cells else ())
    symbol = _with_days(symbol, given)
    facts = identity.identify(table, _with_leading_words(symbol, written), "", "")
    is_stated = read_each(table.get("underlying", blank), lambda x: bool(cell_text(x)), False)
    return Listings(
        symbol.assign(
            name=for_each(_plain_name, facts["underlying"]),
            written_root=facts["root"],
            is_stated=is_stated.astype(bool),
            is_adjusted=facts["is_adjusted"],
            is_am=facts["is_am"],
            is_listed=symbol.root.notna(),
        ),
        index,
    )


class Underlyings:
    """Tells the rows that are on the fit's underlying from the others."""

    def __init__(self, given: Given) -> None:
        fit, self._given = given.fit, given
        own = [fit.underlying, *(one.root for one in fit.slices)] if fit else []
        self._names = {_plain_name(name) for name in (given.underlying, *own) if name}
        self._label = given.underlying or (fit and fit.underlying) or ""
        self._seen: set[str] = set()
        # No symbol can spell a name like "S&P 500", so then the strikes must tell.
        is_spelt = any(_ROOT.fullmatch(name) or products.is_known(name) for name in self._names)
        self._may_guess = not (given.underlying or is_spelt)

    def check(self, cells: Cells, listings: Listings, moneyness: np.ndarray) -> None:
        table = listings.table
        if self._given.fit is None and self._given.underlying is None:
            self._seen |= set(table.name) - {""}
            if len(self._seen) > 1 and "spot" not in cells:
                cells.warn(
                    "underlying",
                    f"one spot prices rows on {listed(sorted(self._seen))}. To price one of them, "
                    "pass --underlying (underlying= in Python)",
                )
            return
        is_own = table.name.isin({"", *self._names})
        is_open = ~is_own & ~(table.is_stated & bool(self._names))
        if self._may_guess and is_open.any():
            self._guess(cells, listings, is_open.to_numpy(bool)[listings.of_row], moneyness)
            is_own = table.name.isin({"", *self._names})
        is_adjusted = table.is_adjusted & ~table.written_root.map(_plain_name).isin(self._names)
        names = table.name.where(~is_adjusted, table.written_root).to_numpy(object)
        cells.fail(
            (~is_own | is_adjusted).to_numpy(bool)[listings.of_row],
            lambda row: (
                f"the row is on {names[listings.of_row[row]][:40]}, and the fit is of "
                f"{self._label or 'another underlying'}. If they are the same, pass --underlying "
                "with the book's name (underlying= in Python)"
            ),
        )

    def _guess(
        self, cells: Cells, listings: Listings, is_open: np.ndarray, moneyness: np.ndarray
    ) -> None:
        with np.errstate(all="ignore"):
            distance = pd.Series(np.abs(np.log(moneyness[is_open])))
        by_name = distance.groupby(listings.column("name", object)[is_open]).median().dropna()
        if len(by_name) and by_name.min() < _NEAR:
            name, self._may_guess = by_name.idxmin(), False
            self._names.add(name)
            cells.warn(
                "underlying",
                f"the fit is of {self._label or 'an unnamed underlying'}, which is taken to be the "
                f"book's {name}, since their strikes and spot are alike. If it is not, pass "
                "--underlying (underlying= in Python)",
            )
            self._label = self._label or name
