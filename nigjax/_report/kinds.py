"""The warnings and errors of a summary of many chains, counted by kind."""

import re
from collections import Counter
from typing import Any

import pandas as pd

_KIND_WORDS = 5


def label_of(row: Any) -> str:
    parts = row.underlying, row.quote_date, row.quote_time
    return " ".join(x for x in parts if isinstance(x, str)) or "unnamed"


def _kind(message: str) -> tuple[str, ...]:
    """Its first words, less the numbers, names and cells in which chains differ."""
    return tuple(
        re.findall(r"\b[a-z]+\b", re.sub(r"'[^']*'|\S*[\d/]\S*", "", message))[:_KIND_WORDS]
    )


def by_kind(frame: pd.DataFrame, column: str) -> list[tuple[int, str, str]]:
    """For each kind, commonest first: its count of chains, and the first one's label and words."""
    counts: Counter[tuple[str, ...]] = Counter()
    firsts: dict[tuple[str, ...], tuple[str, str]] = {}
    for row in frame[frame[column].notna()].itertuples():
        kinds = {_kind(message): message for message in getattr(row, column).split("\n")}
        counts.update(kinds.keys())
        for kind, message in kinds.items():
            firsts.setdefault(kind, (label_of(row), message))
    return [(count, *firsts[kind]) for kind, count in counts.most_common()]


def counted(frame: pd.DataFrame, column: str) -> list[str]:
    return [
        f"{f'{count:,} chains, like ' * (count > 1)}{label}: {message}"
        for count, label, message in by_kind(frame, column)
    ]
