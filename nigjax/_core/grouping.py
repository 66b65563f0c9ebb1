"""Rows that share an index."""

import numpy as np


def rows_by(index: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return each distinct index with the rows that have it, both rising."""
    if not index.size or index.min() == index.max():
        return [(int(x), np.arange(index.size)) for x in index[:1]]
    # NumPy sorts short integers by their digits, which is several times as fast.
    order = np.argsort(index.astype(np.int16 if index.max() < 2**15 else int), kind="stable")
    parts = np.split(order, 1 + np.flatnonzero(np.diff(index[order])))
    return [(int(index[rows[0]]), rows) for rows in parts]
