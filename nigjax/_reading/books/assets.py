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
from nigjax._listings.symbols import readings_of_name
from nigjax._reading.books.cells import NOTHING, Cells
from nigjax._reading.books.expiries import TIME_COLUMNS
from nigjax._reading.books.fits import plain_name
from nigjax._reading.books.listings import Listings
from nigjax._tables.base import cell_text, distinct_rows, read_each
from nigjax._tables.names import normalise
from nigjax._tables.numbers import is_numeric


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
# Kinds of account and of order, which say nothing of the asset.
_ACCOUNT_TYPES = re.compile(
    "cash|margin|long|short|xx|nrml|mis|cnc|mtf|[bc]o|normal|intraday|delivery|carryforward"
)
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
# In a name, what no share has. The numbers are those in the names of indices.
_NO_SHARE = re.compile(
    r"(?<!\d)(?!(50|100|400|500|600|[123]000)\b)\d\d|%|\b(CALLS?|PUTS?|OPT\w*|WARRANTS?|WTS?|"
    r"RIGHTS?|PFD|PREF\w*|NOTES?|CFD|SWAP|FUT\w*|FORWARD|FWD)\b|\d+ ?[CP]\b"
)
# In a description, what only a fund may have beside a derivative, a bond or a preferred share.
_NO_COMPANY = re.compile(
    r"\d ?%|\d[-/]\d\d?[-/]\d|\b(CALLS?|PUTS?|WARRANTS?|WTS?|RIGHTS|PFD|PREFERRED|NOTES?|BONDS?|"
    r"DEBENTURES?|CFD|SWAPS?|FUT(URES?)?|CERTIFICATE)\b"
)
_FUND = re.compile(r"\b(ETFS?|ETN|FUNDS?|FDS?|TRUST|TR|ISHARES|SPDR|VANGUARD)\b")
_MONEY = re.compile(r"[(+-]?[$€£].*")
_SENTENCE = 4  # words, from which a line of one cell is a remark


class _Entry(NamedTuple):
    asset: Asset = Asset.OPTION
    name: str = ""
    future: Future = Future("")
    is_described_otherwise: bool = False  # than as the shares that its name gives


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
    return _Entry(asset, name, next((x for x in found if x.expiry or x.is_perpetual), Future("")))


class _Classifier(NamedTuple):
    cells: Cells
    known: Collection[str]  # the names that have a fit
    today: dt.date

    def line(self, row: int, has_strike: bool, has_time: bool, has_money: bool) -> _Entry:
        texts = (cell_text(self.cells[x].iloc[row]) for x in _NAME_COLUMNS if x in self.cells)
        names = [text.upper() for text in texts if normalise(text)]
        words = [normalise(self.cells.text(x, row)) for x in _WORD_COLUMNS]
        said = set(map(_class_of, words)) - {None}
        is_bare = not (has_strike or has_time)
        is_cash = has_money and not (names and _TICKER.fullmatch(names[-1]))
        if is_bare and (is_cash or self._is_no_position(names, words, said)):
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
        if not (said or (names and (name in self.known or _TICKER.fullmatch(names[0])))):
            return _Entry()
        return _Entry(Asset.SHARES, name, is_described_otherwise=self._is_described_otherwise(row))

    def _is_described_otherwise(self, row: int) -> bool:
        """Whether the description of what would be shares is that of something else."""
        if "description" not in self.cells:
            return False
        text = cell_text(self.cells["description"].iloc[row]).upper()
        is_fund = _FUND.search(f"{text} {self.cells.text('asset', row).upper()}")
        return bool(readings_of_name(text) or (_NO_COMPANY.search(text) and not is_fund))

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
        is_perpetual=[one.future.is_perpetual for one in lines],
        is_inverse=[one.future.is_inverse for one in lines],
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
    columns = [some[x] for x in (*_NAME_COLUMNS, *_WORD_COLUMNS, "description") if x in cells]
    has_money = np.zeros(rows.size, bool)  # where a position has its quantity
    if "quantity" in cells and not is_numeric(some["quantity"]):
        has_money = read_each(some["quantity"], lambda x: _MONEY.match(str(x))).to_numpy(bool)
    firsts, index = distinct_rows([*columns, has_strike, has_time, has_money], rows.size)
    lines = [
        reader.line(rows[i], has_strike[i], has_time[i], has_money[i]) for i in firsts.tolist()
    ]
    lines = [
        x._replace(future=Future("", is_inverse=x.future.is_inverse))
        if has_time[i] and not x.future.is_perpetual
        else x
        for i, x in zip(firsts, lines, strict=True)
    ]
    assets[rows] = np.array([one.asset for one in lines])[index]
    is_open = np.array([not one.name for one in lines])[index] & ~(has_strike | has_time)
    assets[[row for row in rows[is_open].tolist() if reader.is_remark(row)]] = Asset.ASIDE
    cells.set_aside(assets == Asset.ASIDE)
    cells.only(rows[np.array([x.is_described_otherwise for x in lines])[index]]).fail(
        cells.is_good,
        lambda row: (
            f"{cells.quote('description', row)} is no share, and no option that is priced. If the "
            "row is of shares, empty that cell"
        ),
    )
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
