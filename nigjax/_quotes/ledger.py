"""A chain's account: quotes dropped, warnings given and conventions taken."""

import copy
from collections import Counter
from collections.abc import Mapping, Sized
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from nigjax._core import notices
from nigjax._quotes.table import Table

_Rows = TypeVar("_Rows", bound=Table | pd.DataFrame)


class Fault(NamedTuple):
    severity: float  # 1 is the most that a sound chain shows
    message: str


class Ledger:
    """`notes` are warnings. `conventions` are what was taken where nothing was wrong."""

    def __init__(self, dropped: Mapping[str, int] | None = None) -> None:
        self.dropped = Counter(dropped)
        self.notes: list[str] = []
        self.conventions: list[str] = []
        self.faults: dict[str, Fault] = {}
        self._first_dropped: dict[str, int] = {}

    def fork(self) -> Self:
        other = copy.copy(self)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def drop(self, quotes: _Rows, condition: Any, reason: str) -> _Rows:
        condition = np.asarray(condition, bool)
        if not condition.any():
            return quotes
        self.dropped[reason] += int(condition.sum())
        if "record" in quotes:
            self._first_dropped.setdefault(reason, np.asarray(quotes.record)[condition.argmax()])
        kept: Any = quotes[~condition]
        return kept

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self._warn(message)

    def _warn(self, message: str) -> None:
        notices.warn(message)

    def weigh(self, kind: str, severity: float, message: str) -> None:
        """Evidence against the quotes as they were read, which is a warning from 1 on."""
        if severity >= self.faults.get(kind, Fault(0, "")).severity:
            self.faults[kind] = Fault(float(severity), message)
        if severity >= 1:
            self.note(message)

    def state(self, convention: str) -> None:
        if convention not in self.conventions:
            self.conventions.append(convention)

    def summary(self) -> str:
        counts = ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())
        return f" (dropped: {counts})" if counts else ""

    def _advice(self) -> str:
        return ". Check the quotes and their dates"

    def require(self, quotes: Sized) -> None:
        if not len(quotes):
            raise ValueError(f"too few quotes: none is usable{self.summary()}{self._advice()}")
