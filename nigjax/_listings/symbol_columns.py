"""A column of options' names, whose dates all have one order."""

import datetime as dt
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from nigjax._listings import products, symbols
from nigjax._listings.symbols import Readings, Symbol, readings_of_name
from nigjax._tables.base import sample
from nigjax._tables.dates import open_order

_RIVALS = (
    (symbols.MONTH_FIRST, symbols.DAY_FIRST),
    (symbols.YEAR_IN_FRONT, symbols.YEAR_BEHIND),
    (symbols.MONTHLY, symbols.DATED),
)
_LISTED_DAYS = range(-31, 400)  # from today, for all but a few of NSE's options
_FEW_WORDS, _MANY = 6, 256
_PLAIN_OCC = r"(?:O:)?[A-Z][A-Z0-9]{0,5} *[0-9]{6}[CP][0-9]{8}"
_BLANK = (None, None, float("nan"), float("nan"), "", False, True, False, float("nan"))


def symbol_share(cells: pd.Series, is_bare: bool = False) -> float:
    """The share of the filled cells that are options' names, in a sample.

    A name that `is_bare` begins with its root and has few other words, unlike a comment.
    """

    def is_name(text: str) -> bool:
        roots = [symbol.root for symbol in readings_of_name(text).values()]
        if not (roots and is_bare and " " in text):
            return bool(roots)
        return bool(roots[0]) and text.startswith(roots[0]) and len(text.split()) <= _FEW_WORDS

    filled = [text for cell in sample(cells.dropna()).tolist() if (text := str(cell).strip())]
    return sum(map(is_name, filled)) / max(len(filled), 1)


def without_strikes(cells: pd.Series) -> tuple[pd.Series, np.ndarray | None]:
    """With one strike in every plain OCC symbol, which leaves few to read; and their own strikes.

    Those are NaN for other cells, and None where there is nothing to gain.
    """
    codes, distinct = pd.factorize(cells)
    if len(distinct) < _MANY or pd.api.types.infer_dtype(distinct) != "string":
        return cells, None
    names = pd.Series(distinct, dtype=pd.StringDtype("pyarrow"))
    is_plain = names.str.fullmatch(_PLAIN_OCC).astype(bool)
    strikes = names.str.slice(-8).where(is_plain).astype("float64[pyarrow]") / 1000
    index, short = pd.factorize(names.where(~is_plain, names.str.slice(0, -8) + "00001000"))
    column = pd.Categorical.from_codes(np.append(index, -1)[codes], short)
    strikes = np.append(strikes.to_numpy(float, na_value=np.nan), np.nan)[codes]
    return pd.Series(column, cells.index), strikes


def _is_us(symbol: Symbol) -> bool:
    product = products.product_of([products.underlying_name(symbol.root)], symbol.listing, False)
    return product is not None and product.exchange == products.US


class SymbolReader:
    """Reads the blocks of one column. The first that shows an order settles it."""

    def __init__(self, day_first: bool | None = None, today: dt.date | None = None) -> None:
        self._given = None if day_first is None else _RIVALS[0][day_first]
        self._today, self._orders = today, {""}

    def read(
        self, cells: pd.Series, expiries: Callable[[], Collection[dt.date]] = tuple
    ) -> pd.DataFrame:
        """A row of `Symbol` fields for each cell. `expiries` gives those written beside them."""
        codes, distinct = pd.factorize(cells)
        names = list(map(readings_of_name, texts := distinct.tolist()))
        if open_names := {x: y for x, y in zip(texts, names, strict=True) if y and "" not in y}:
            for rivals in filter(self._orders.isdisjoint, _RIVALS):
                if some := {x: y for x, y in open_names.items() if next(iter(y)) in rivals}:
                    self._orders.add(self._settled(rivals, some, expiries()))
        rows = [name.get("") or self._in_order(name) for name in names]
        table = pd.DataFrame([*rows, _BLANK], columns=list(Symbol._fields))
        return table.iloc[codes].set_axis(cells.index)

    def _in_order(self, name: Readings) -> tuple:
        return next((symbol for order, symbol in name.items() if order in self._orders), _BLANK)

    def _settled(
        self, rivals: tuple[str, str], names: dict[object, Readings], expiries: Collection[dt.date]
    ) -> str:
        months = {date.replace(day=1) for date in expiries}

        def merit(order: str) -> tuple[int, ...]:
            found = [name[order] for name in names.values() if order in name]
            agreeing = sum(x.expiry in (expiries if x.has_day else months) for x in found)
            today = self._today if symbols.MONTHLY in rivals else None
            listed = sum((x.expiry - today).days in _LISTED_DAYS for x in found) if today else 0
            return len(found), order == self._given, agreeing, listed

        merits = list(map(merit, rivals))
        if merits[0] != merits[1]:
            return rivals[merits[1] > merits[0]]
        usual = [next(iter(name.items())) for name in names.values()]
        if symbols.DAY_FIRST in rivals and not any(_is_us(symbol) for _, symbol in usual):
            raise open_order(f"the option {str(next(iter(names)))[:60]!r} has a date")
        return max(rivals, key=[order for order, _ in usual].count)
