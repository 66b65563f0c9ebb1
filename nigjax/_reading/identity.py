"""Whose options a table's rows are: underlying, root, side, settlement, style and adjustment."""

import re
from typing import Any

import numpy as np
import pandas as pd

from nigjax._listings import products
from nigjax._listings.sides import option_sides
from nigjax._tables.base import cell_text, read_each
from nigjax._tables.names import TRUTH, look_up_cells

_IS_AM = TRUTH | {"am": 1.0, "a": 1.0, "open": 1.0, "pm": 0.0, "p": 0.0, "close": 0.0}
_IS_AMERICAN = dict.fromkeys(["a", "american", "amer", "am"], 1.0)
_IS_AMERICAN |= dict.fromkeys(["e", "european", "euro", "eur", "eu"], 0.0)
_ADJUSTED_ROOT = re.compile(r"([A-Z]+)\d")


def _text(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        return pd.Series("", table.index, dtype=object)
    return read_each(table[name], lambda cell: cell_text(cell).upper(), "")


def _by_word(table: pd.DataFrame, name: str, words: dict[str, float]) -> pd.Series:
    values = look_up_cells(table[name], words, np.nan) if name in table else np.nan
    return pd.Series(values, table.index, dtype=float)


def _root(written: pd.Series, symbol: pd.DataFrame) -> pd.Series:
    """A description may begin with a company's name, which gives way to a column of roots."""
    named = symbol.root.astype(object).fillna("")
    if not written.any():
        return named
    is_sure = named.isin([name for name in named.unique() if products.is_known(name)])
    is_sure |= named.ne("") & named.str.rstrip("0123456789").eq(written)  # an adjusted root
    return named.where(is_sure | written.eq(""), written)


def _is_am(table: pd.DataFrame, root: pd.Series, symbol: pd.DataFrame) -> pd.Series:
    """NaN where nothing says. An option's own column comes first, and its underlying's last."""
    own = _by_word(table, "settlement", _IS_AM).fillna(symbol.is_am)
    own = own.fillna(root.map(products.IS_AM_BY_ROOT).astype(float))
    return own.fillna(_by_word(table, "underlying_settlement", _IS_AM))


def _adjusted_roots(root: pd.Series, is_listed: pd.Series, names: set[str]) -> set[str]:
    """After a split or a merger, the OCC adds a digit to the root of the old contracts."""
    listed = set(root[is_listed])
    return {
        one
        for one in set(root)
        if (found := _ADJUSTED_ROOT.fullmatch(one)) and (one in listed or found[1] in names)
    }


def identify(table: pd.DataFrame, symbol: pd.DataFrame, title: str, listing: str) -> dict[str, Any]:
    """Columns for each quote. `title` and `listing` are what the file says of all of them."""
    root = _root(_text(table, "root"), symbol)
    written = _text(table, "underlying")
    written = written.where(written != "", root).replace("", title)
    underlying = written.map({name: products.underlying_name(name) for name in written.unique()})
    is_call = symbol.is_call
    for name in ("type", "is_call"):
        if name in table:
            sides = option_sides(table[name], name == "is_call")
            is_call = is_call.fillna(pd.Series(sides, table.index))
    is_listed = symbol.listing == "US"
    adjusted = _adjusted_roots(root, is_listed, {*root.unique(), *underlying.unique()})
    is_marked = written.map({name: name[:1] in ("^", "$", ".", "_") for name in written.unique()})
    return {
        "root": root,
        "underlying": underlying,
        "is_call": is_call,
        "is_am": _is_am(table, root, symbol),
        "is_coin": symbol.listing == "coin",
        "listing": np.where(symbol.listing != "", symbol.listing, listing),
        "is_index": is_marked.astype(bool)
        | symbol.is_index
        | (_by_word(table, "is_index", TRUTH) == 1),
        "is_american": _by_word(table, "style", _IS_AMERICAN),
        "is_adjusted": root.isin(adjusted) | (_by_word(table, "is_adjusted", TRUTH) == 1),
    }
