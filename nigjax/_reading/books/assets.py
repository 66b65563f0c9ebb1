"""The rows that are no options: shares, futures and forwards, and lines of cash or of totals."""

import datetime as dt
import enum
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings import futures
from nigjax._listings.futures import Future
from nigjax._reading.books.cells import NOTHING, Cells
from nigjax._reading.books.expiries import TIME_COLUMNS
from nigjax._reading.books.fits import plain_name
from nigjax._reading.books.listings import Listings
from nigjax._tables.base import cell_text, distinct_rows
from nigjax._tables.names import normalise


class Asset(enum.IntEnum):
    OPTION = 0  # or a row that fails as one
    SHARES = 1
    FUTURE = 2
    FORWARD = 3
    ASIDE = 4


_NAME_COLUMNS = ("underlying", "root", "symbol")
_WORD_COLUMNS = ("asset", "type", "is_call", "product", "payoff")
_OTHER_TERMS = ("lower", "upper", "trigger", "dates", "barrier", "lower_barrier", "upper_barrier")
# Normalised words for a class of asset.
_CLASSES = {
    Asset.SHARES: "(common)?(stocks?|shares?)|stk|eq|equity|equities|etfs?(and)?(closedendfunds)?|"
    "adr|reit|(mutual)?funds?|underlying|spot|index|aktien?",
    Asset.FUTURE: "(index|stock|equity)?futures?|fut(idx|stk)?|idf|stf",
    Asset.FORWARD: "(equity|index)?forwards?|fwd",
    Asset.ASIDE: "cash(and)?(moneymarket|cashequivalents?|equivalents?|balances?)|moneymarket.*",
}
_ACCOUNT_TYPES = re.compile("cash|margin|long|short|xx")  # which say nothing of the asset
_CURRENCY = "USD|EUR|GBP|CHF|JPY|INR|CAD|AUD|HKD"
# These are narrow, since a company or a swap may have such a word in its name.
_CASH = re.compile(
    rf"{_CURRENCY}|(({_CURRENCY}|CORE|FUTURES|NET|SETTLED|TOTAL) )?F?CASH"
    rf"( ?(&|\(|AND |BALANCE|RESERVE|EQUIVALENT|INVESTMENT|ACCOUNT|{_CURRENCY}).*)?|"
    r".*\b(MONEY MARKET|SWEEP)\b.*|PENDING ACTIVITY|.*\*\*|"
    r"[A-Z]{3}XX"  # a money fund's ticker
)
_TOTAL = re.compile(
    r"(\w+ ){0,2}(SUB|GRAND)?-?TOTALS?:?|SUMME|GESAMT|(SUB)?TOTALS? "
    rf"(\(.*|(IN|FOR|OF) .*|(\w+ )?(VALUE|ACCOUNT|PORTFOLIO|POSITIONS|OPTIONS|STOCKS|EQUITIES|"
    rf"FUTURES|ASSETS|{_CURRENCY})):?"
)
_TICKER = re.compile(r"([A-Z]{3}:)?[$^.]?[A-Z0-9&]{1,12}([./ -][A-Z]{1,2})?( (EQUITY|INDEX))?")
# In a description, what no share has. The numbers are those in the names of indices.
_NO_SHARE = re.compile(
    r"(?<!\d)(?!(50|100|400|500|600|[123]000)\b)\d\d|%|\b(CALLS?|PUTS?|OPT\w*|WARRANTS?|WTS?|"
    r"RIGHTS?|PFD|PREF\w*|NOTES?|CFD|SWAP|FUT\w*|FORWARD|FWD)\b|\d+ ?[CP]\b"
)
_SENTENCE = 4  # words, from which a line of one cell is a remark


class _Entry(NamedTuple):
    asset: Asset = Asset.OPTION
    name: str = ""
    future: Future = Future("")


def _class_of(word: str) -> Asset | None:
    """None for a word that says nothing."""
    if NOTHING.fullmatch(word) or _ACCOUNT_TYPES.fullmatch(word):
        return None
    return next((x for x, form in _CLASSES.items() if re.fullmatch(form, word)), Asset.OPTION)


def _as_future(
    asset: Asset, found: list[Future], names: list[str], known: Collection[str]
) -> _Entry:
    """An index's future is on the index, unless it has a fit of its own."""
    roots = [plain_name(x) for x in (*(one.root for one in found), *names)]
    roots += [futures.INDEX_OF[root] for root in roots if root in futures.INDEX_OF]
    usual = [futures.INDEX_OF.get(root, root) for root in roots[:1]]
    name = next((root for root in roots if root in known), "".join(usual))
    return _Entry(asset, name, next((one for one in found if one.expiry), Future("")))


class _Classifier(NamedTuple):
    cells: Cells
    known: Collection[str]  # the names that have a fit
    today: dt.date

    def line(self, row: int, has_strike: bool, has_time: bool) -> _Entry:
        texts = (cell_text(self.cells[x].iloc[row]) for x in _NAME_COLUMNS if x in self.cells)
        names = [text.upper() for text in texts if normalise(text)]
        words = [normalise(self.cells.text(x, row)) for x in _WORD_COLUMNS]
        said = set(map(_class_of, words)) - {None}
        is_bare = not (has_strike or has_time)
        if is_bare and self._is_no_position(names, words, said):
            return _Entry(Asset.ASIDE)
        if not said.isdisjoint((Asset.OPTION, Asset.ASIDE)):
            return _Entry()
        found = [x for text in reversed(names) if (x := futures.future_named(text, self.today))]
        for asset in (Asset.FORWARD, Asset.FUTURE):
            if asset in said:
                return _as_future(asset, found, names, self.known)
        if not (has_strike or said) and any(one.is_certain for one in found):
            return _as_future(Asset.FUTURE, found, names, self.known)
        if not is_bare or any(_NO_SHARE.search(x) for x in names[1:] if x != names[0]):
            return _Entry()
        name = plain_name(names[0]) if names else ""
        is_named = names and (name in self.known or _TICKER.fullmatch(names[0]))
        return _Entry(Asset.SHARES, name) if said or is_named else _Entry()

    def _is_no_position(self, names: list[str], words: list[str], said: set) -> bool:
        if Asset.ASIDE in said or not names:
            return Asset.ASIDE in said or (not said and "cash" in words)
        # A caption may lend a line the name of the block above it.
        if Asset.SHARES in said or plain_name(names[-1]) in self.known:
            return False
        return any(_TOTAL.fullmatch(x) or _CASH.fullmatch(x) for x in names[-1:] + names[:1])

    def is_remark(self, row: int) -> bool:
        """For a row that names no asset: its label may stand in any column."""
        texts = [text.upper() for text in self.cells.texts_of(row)]
        words = texts[0].split() if len(texts) == 1 else []
        is_sentence = sum(word.isalpha() for word in words) >= _SENTENCE
        is_sentence &= self.cells.width > 1 and {"CALL", "PUT"}.isdisjoint(words)
        labels = [x for x in texts if not re.fullmatch(_CURRENCY, x)][:2]
        return is_sentence or any(_TOTAL.fullmatch(x) or _CASH.fullmatch(x) for x in labels)


def _with_lines(
    listings: Listings | None, lines: list[_Entry], rows: np.ndarray, index: np.ndarray, count: int
) -> Listings:
    """Each of these rows gets the listing of its line."""
    own = Listings.named([one.name for one in lines])
    own = own.assign(
        expiry=pd.Series([one.future.expiry for one in lines], dtype=object),
        has_day=[one.future.has_day for one in lines],
        is_am=[1.0 if one.future.root in futures.INDEX_OF else np.nan for one in lines],
    )
    table, of_row, strikes = listings or Listings.blank(count)
    of_row = of_row.copy()
    of_row[rows] = len(table) + index
    return Listings(pd.concat([table[own.columns], own], ignore_index=True), of_row, strikes)


def read_assets(
    cells: Cells,
    listings: Listings | None,
    has_side: np.ndarray,
    known: Collection[str] | None,
    today: dt.date | None,
) -> tuple[np.ndarray, Listings | None]:
    """Each row's `Asset`, and the listings with the names of those that are no options.

    `known` has the names that have a fit. Without any fit it is None, and only options are priced.
    """
    assets = np.zeros(len(cells), np.int8)
    is_option = has_side | (listings is not None and listings.column("is_listed", bool))
    if not (rows := np.flatnonzero(~is_option)).size:
        return assets, listings
    some, reader = cells.rows(rows), _Classifier(cells, known or (), today or dt.date.today())
    has_strike = some.are_filled("strike", "moneyness", *_OTHER_TERMS)
    has_time = some.are_filled(*TIME_COLUMNS)
    columns = [some[x] for x in (*_NAME_COLUMNS, *_WORD_COLUMNS) if x in cells]
    firsts, index = distinct_rows([*columns, has_strike, has_time], rows.size)
    lines = [reader.line(rows[i], has_strike[i], has_time[i]) for i in firsts.tolist()]
    lines = [
        x._replace(future=Future("")) if has_time[i] else x
        for i, x in zip(firsts, lines, strict=True)
    ]
    assets[rows] = np.array([one.asset for one in lines])[index]
    is_open = np.array([not one.name for one in lines])[index] & ~(has_strike | has_time)
    assets[[row for row in rows[is_open].tolist() if reader.is_remark(row)]] = Asset.ASIDE
    cells.set_aside(assets == Asset.ASIDE)
    if known is None:
        assets[assets != Asset.ASIDE] = Asset.OPTION
    if not (is_own := assets[rows] != Asset.OPTION).any():
        return assets, listings
    return assets, _with_lines(listings, lines, rows[is_own], index[is_own], len(cells))


def linear_terms(
    strike: np.ndarray, rows: np.ndarray, cells: Cells, assets: np.ndarray
) -> dict[str, np.ndarray]:
    """The fields of a `Linear`. Statements write 0 for the strike that a future does not have."""
    is_written = cells.rows(rows).are_filled("strike", "moneyness")
    cells.only(rows[is_written & np.isnan(strike)]).fail(cells.is_good, "strike must be a number")
    is_open = (assets == Asset.FORWARD) & ~(strike >= 0)
    if (row := cells.only(rows[is_open]).first(cells.is_good)) is not None:
        cells.warn(
            "forward",
            f"{cells.place(row)} is a forward with no strike, which is taken as struck today and "
            "worth 0. Give its delivery price as its `strike`",
        )
    strike = np.where((assets == Asset.FUTURE) & (strike == 0), np.nan, strike)
    return {
        "strike": np.where(assets == Asset.SHARES, 0, strike),
        "is_future": assets == Asset.FUTURE,
    }
