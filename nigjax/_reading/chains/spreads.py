"""Telling two columns that are a bid and an ask by their cells."""

import itertools
import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from nigjax._quotes.gaps import median
from nigjax._tables import numbers
from nigjax._tables.base import sample

_SAMPLE, _FEWEST = 200, 3
_MOSTLY = 0.8
_FURTHEST = 0.3  # of a price from the mid, in the logarithm
# A day's low and high lie around its close too.
OF_THE_DAY = re.compile(
    r"hi?gh|lo?w|ope?n|pre?v|max|min|limit|band|hoch|tief|[高低開开始安]|^[ohl]$", re.IGNORECASE
)


def numbers_in(cells: pd.Series, count: int = _SAMPLE) -> np.ndarray:
    """Read a sample's numbers roughly, before the decimal mark is known."""
    point, comma = (numbers.parse_numbers(sample(cells, count), mark).values for mark in ".,")
    return np.where(np.isnan(point), comma, point)


def is_spread(low: np.ndarray, high: np.ndarray, price: np.ndarray | None = None) -> bool:
    """Whether one column lies under the other, with both near a price if there is one."""
    is_quoted = (low > 0) & (high > 0) & (low < np.inf) & (high < np.inf)
    if is_quoted.sum() < _FEWEST or np.mean(low[is_quoted] < high[is_quoted]) < _MOSTLY:
        return False
    if price is None:
        return True
    is_quoted &= (price > 0) & (price < np.inf)
    gaps = np.log([low[is_quoted], high[is_quoted]]) - np.log(price[is_quoted])
    return bool(is_quoted.sum() >= _FEWEST and median(np.abs(gaps).max(axis=0)) < _FURTHEST)


def narrowest(
    columns: Mapping[int, np.ndarray], is_pair: Callable[[np.ndarray, np.ndarray], bool]
) -> tuple[int, int] | None:
    """Find the positions of the closest two columns that pass for a bid and an ask."""

    def width(pair: tuple[int, int]) -> float:
        low, high = (columns[position] for position in pair)
        is_quoted = (low > 0) & (high > 0)
        return median(1 - low[is_quoted] / high[is_quoted])

    pairs = itertools.permutations(columns, 2)
    return min((x for x in pairs if is_pair(columns[x[0]], columns[x[1]])), key=width, default=None)
