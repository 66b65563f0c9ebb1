"""Whose options a table's rows are: underlying, root, side, settlement, style and adjustment."""

import re
from typing import Any

import numpy as np
import pandas as pd

from nigjax._listings import products
from nigjax._listings.sides import option_sides
from nigjax._quotes.gaps import filled
from nigjax._quotes.table import for_each, objects
from nigjax._tables.base import cell_text, read_each
from nigjax._tables.names import TRUTH, look_up_cells

_IS_AM = TRUTH | {"am": 1.0, "a": 1.0, "open": 1.0, "pm": 0.0, "p": 0.0, "close": 0.0}
_IS_AMERICAN = dict.fromkeys(["a", "american", "amer", "am"], 1.0)
_IS_AMERICAN |= dict.fromkeys(["e", "european", "euro", "eur", "eu"], 0.0)
_ADJUSTED_ROOT = re.compile(r"([A-Z]+)\d")


def texts(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column's cells as they are written, which are empty if there is no such column."""
    if name not in table:
        return np.full(len(table), "", object)
    return read_each(table[name], cell_text, "").to_numpy()


def _by_word(table: pd.DataFrame, name: str, words: dict[str, float]) -> np.ndarray:
    if name not in table:
        return np.full(len(table), np.nan)
    return look_up_cells(table[name], words, np.nan)


def _root(written: np.ndarray, symbol: pd.DataFrame) -> np.ndarray:
    """A description may begin with a company's name, which gives way to a column of roots."""

    def chosen(pair: tuple[str, str]) -> str:
        named, own = pair
        is_adjusted = named and named.rstrip("0123456789") == own
        return named if not own or is_adjusted or products.is_known(named) else own

    named = symbol.root.to_numpy(object, na_value="")
    return for_each(chosen, objects(zip(named, written, strict=True))) if written.any() else named


def _is_am(table: pd.DataFrame, root: np.ndarray, symbol: pd.DataFrame) -> np.ndarray:
    """NaN where nothing says. An option's own column comes first, and its underlying's last."""
    by_root = for_each(lambda x: products.IS_AM_BY_ROOT.get(x, np.nan), root).astype(float)
    own = filled(
        filled(_by_word(table, "settlement", _IS_AM), symbol.is_am.to_numpy(float)), by_root
    )
    return filled(own, _by_word(table, "underlying_settlement", _IS_AM))


def standard_root(root: str) -> str:
    """After a split or a merger, the OCC adds a digit to the root of the old contracts."""
    return found[1] if (found := _ADJUSTED_ROOT.fullmatch(root)) else ""


def _adjusted_roots(root: np.ndarray, is_listed: np.ndarray, names: set[str]) -> set[str]:
    listed = set(root[is_listed])
    return {x for x in set(root) if (own := standard_root(x)) and (x in listed or own in names)}


def identify(table: pd.DataFrame, symbol: pd.DataFrame, title: str, listing: str) -> dict[str, Any]:
    """Columns for each quote. `title` and `listing` are what the file says of all of them."""
    root, written = (for_each(str.upper, texts(table, name)) for name in ("root", "underlying"))
    root = _root(root, symbol)
    written = np.where(written != "", written, np.where(root != "", root, title))
    underlying = for_each(products.underlying_name, written)
    is_call, own_listing = symbol.is_call.to_numpy(float), symbol.listing.to_numpy(object)
    for name in ("type", "is_call"):
        if name in table:
            is_call = filled(is_call, option_sides(table[name], name == "is_call"))
    adjusted = _adjusted_roots(root, own_listing == "US", {*root, *underlying})
    is_marked = for_each(lambda name: name.startswith(("^", "$", ".", "_", "I:")), written).astype(
        bool
    )
    return {
        "root": root,
        "underlying": underlying,
        "is_call": is_call,
        "is_am": _is_am(table, root, symbol),
        "is_coin": own_listing == "coin",
        "listing": np.where(own_listing != "", own_listing, listing),
        "is_index": is_marked
        | symbol.is_index.to_numpy(bool)
        | (_by_word(table, "is_index", TRUTH) == 1),
        "is_american": _by_word(table, "style", _IS_AMERICAN),
        "is_adjusted": for_each(adjusted.__contains__, root).astype(bool)
        | (_by_word(table, "is_adjusted", TRUTH) == 1),
    }
