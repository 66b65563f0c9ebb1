"""Option symbols: OCC's, CBOE's older ones, and those of Deribit and other coin exchanges."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from nigjax._listings.products import FAMILIES
from nigjax._tables.base import sample
from nigjax._tables.dates import calendar_date, parse_stamp

_OCC = re.compile(
    r"(?:O:|[.$^-])?([A-Z][A-Z0-9]{0,5}?)[\s_]*(\d\d)(\d\d)(\d\d)([CP])(\d{1,9}(?:\.\d+)?)"
)
# "11 Jan 1075.00 (SPXW1128A1075-E)": year, day, then A to L for calls' months and M to X for puts'.
_OLD_CBOE = re.compile(r".*\(([A-Z]+\d?)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)")
_COIN = re.compile(
    r"([A-Z]+)([-_]USD[CT]?)?-(\d\d?[A-Z]{3}\d\d|\d{6})-(\d+(?:[D.]\d+)?)-([CP])(-USD[CT])?"
)


class Symbol(NamedTuple):
    root: str
    expiry: dt.date
    is_call: float
    strike: float
    is_coin: bool = False
    # Some vendors drop the zeros in front of an OCC strike, and others its three decimals.
    strike_is_certain: bool = True


def underlying_name(name: object) -> str:
    root = unicodedata.normalize("NFKC", str(name)).strip().upper().lstrip("^$._")
    return FAMILIES.get(root, root)


def parse_symbol(cell: object) -> Symbol | None:
    text = str(cell)[:80].strip().upper()
    if match := _OCC.fullmatch(text):
        root, year, month, day, side, digits = match.groups()
        expiry, is_padded = calendar_date(int(year), int(month), int(day)), len(digits) == 8
        strike = float(digits) / (1000 if is_padded else 1)
        return (
            Symbol(root, expiry, float(side == "C"), strike, False, is_padded) if expiry else None
        )
    if match := _OLD_CBOE.fullmatch(text):
        root, year, day, letter, digits = match.groups()
        is_put, month_index = divmod(ord(letter) - ord("A"), 12)
        expiry = calendar_date(int(year), month_index + 1, int(day))
        return Symbol(root, expiry, 1.0 - is_put, float(digits)) if expiry else None
    if match := _COIN.fullmatch(text):
        root, _, date, digits, side, _ = match.groups()
        stamp = parse_stamp("20" + date if date.isdigit() else date, day_first=True)
        strike = float(digits.replace("D", "."))
        return stamp and Symbol(root, stamp.date, float(side == "C"), strike, True)
    return None


Parse = Callable[[object], Symbol | None]


def parse_symbols(cells: pd.Series, parse: Parse = parse_symbol) -> pd.DataFrame:
    """One row of `Symbol` fields per cell, empty where the cell is no option symbol."""
    codes, distinct = pd.factorize(cells)
    blank = (None, None, float("nan"), float("nan"), False, False)
    rows = [parse(cell) or blank for cell in distinct.tolist()]
    table = pd.DataFrame([*rows, blank], columns=list(Symbol._fields))
    return table.iloc[codes].set_axis(cells.index)


def symbol_share(cells: pd.Series, parse: Parse = parse_symbol) -> float:
    """The share of the filled cells that are option symbols, in a sample."""
    filled = [cell for cell in sample(cells.dropna()) if str(cell).strip()]
    return sum(parse(cell) is not None for cell in filled) / max(len(filled), 1)
