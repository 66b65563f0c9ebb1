"""Named columns of one length. A DataFrame would cost more than the fit that uses them."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

_MOST_SHOWN, _ENDS_SHOWN = 60, 12


class Table:
    """An immutable table of NumPy arrays: `table.strike` is a column, `table[mask]` some rows."""

    def __init__(self, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        self.columns = {str(name): np.asarray(values) for name, values in columns.items()}
        if len({values.shape for values in self.columns.values()}) != 1:
            raise ValueError("the columns differ in length")

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in vars(self).get("columns", ()):
            raise AttributeError(name)
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)({name: values[rows] for name, values in self.columns.items()})

    def assign(self, **columns: Any) -> Self:
        """A copy with these columns added or replaced; a number fills its column."""
        filled = {name: x if np.ndim(x) else np.full(len(self), x) for name, x in columns.items()}
        return type(self)(self.columns | filled)

    def only(self, names: list[str]) -> Self:
        """Those of the named columns that exist, in that order."""
        return type(self)({name: self.columns[name] for name in names if name in self})

    def without(self, names: Iterable[str]) -> Self:
        return self.only([name for name in self.columns if name not in names])

    def get(self, name: str, default: Any = np.nan) -> np.ndarray:
        return self.columns[name] if name in self else np.full(len(self), default)

    @classmethod
    def stacked(cls, tables: list[Self]) -> Self:
        """One under another, with NaN where one lacks a column."""
        names = dict.fromkeys(name for table in tables for name in table.columns)
        return cls({name: np.concatenate([x.get(name) for x in tables]) for name in names})

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


def objects(values: Iterable[Any]) -> np.ndarray:
    """A column of them, though they be tuples."""
    return np.fromiter(values, object)


def for_each(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    """A column of `function` of each value, which is called once for each distinct one."""
    cells = values.tolist()
    results = {cell: function(cell) for cell in dict.fromkeys(cells)}
    return objects(map(results.__getitem__, cells))


def expiries_of(maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each expiry's first quote, in rising maturity, and each quote's expiry."""
    return np.unique(maturity, return_index=True, return_inverse=True)[1:]


def as_html(caption: str, frame: pd.DataFrame) -> str:
    """For a notebook: the ends of a long table, without its empty columns."""
    filled = frame.loc[:, (frame.notna() & frame.ne("")).any()]
    rows = len(frame) if len(frame) <= _MOST_SHOWN else _ENDS_SHOWN
    table = filled.to_html(index=False, max_rows=rows, na_rep="", float_format=_shown)
    return f"<p>{html.escape(caption)}</p>\n{table}"


def _shown(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1e6 else f"{number:,.6g}"
