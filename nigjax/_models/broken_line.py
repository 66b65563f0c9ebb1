"""A function of maturity that is linear between knots, and may step at them.

Its table has two rows: the knots, which rise from 0, and the values there, which start at 0. A knot
that stands twice is a step, which counts only for later maturities. The last piece never ends.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._kernels.elementary import divide, looked_up


def value_at(table: Array, count: Array, maturity: Array) -> Array:
    """`count` is from `count_below`, on the first row."""
    upper = jnp.clip(count, 1, table.shape[1] - 1)
    (start, first), (end, last) = ([looked_up(x, i) for x in table] for i in (upper - 1, upper))
    return first + divide(maturity - start, end - start) * (last - first)


def on_host(table: np.ndarray, maturity: Any) -> np.ndarray:
    """`value_at` for NumPy's arrays."""
    upper = np.searchsorted(table[0], maturity).clip(1, table.shape[1] - 1)
    (start, first), (end, last) = table[:, upper - 1], table[:, upper]
    return first + (maturity - start) / (end - start) * (last - first)


def table_of(knots: Any, values: Any, last_slope: float, size: int) -> np.ndarray:
    """With a multiple of `size` columns, so that tables share compiled code."""
    beyond = np.arange(1.0, size - len(knots) % size + 1)
    ends = knots[-1] + 100 * beyond, values[-1] + 100 * last_slope * beyond
    return np.concatenate([[knots, values], ends], axis=1)


def is_rising(table: np.ndarray) -> bool:
    """Whether it is the table of a function that never falls, and has no step at either end."""
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2 or table[:, 0].any():
        return False
    spans = np.diff(table)
    return bool(np.isfinite(table).all() and (spans >= 0).all() and (spans[0, [0, -1]] > 0).all())
