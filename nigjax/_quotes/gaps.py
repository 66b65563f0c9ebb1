"""Statistics of numbers that may be missing, as NaN. pandas takes far longer on a short column."""

from typing import Any

import numpy as np


def filled(values: np.ndarray, other: Any) -> np.ndarray:
    return np.where(np.isnan(values), other, values)


def is_blank(values: np.ndarray) -> bool:
    return bool(np.isnan(values).all())


def largest(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))


def median(values: np.ndarray) -> float:
    ordered = np.sort(values, axis=None)
    count = ordered.searchsorted(np.nan)
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan


def medians_by(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For groups that are numbered from 0, with none empty."""
    sizes = np.bincount(group)
    if is_blank(values):
        return np.full(sizes.size, np.nan)
    ordered, starts = values[np.lexsort((values, group))], np.cumsum(sizes) - sizes
    counts = np.maximum(np.bincount(group, ~np.isnan(values)).astype(int), 1)
    return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
