"""A function of maturity that is linear between knots, and may step at them.

Its table has two rows: the knots, which rise from 0, and the values there, which start at 0. A knot
that stands twice is a step, which counts only for later maturities. The last piece never ends.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs, placement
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


def steps_of(table: np.ndarray) -> np.ndarray:
    """Return the index of the knot before each step."""
    lengths, rises = np.diff(table)
    return np.flatnonzero((lengths == 0) & (rises > 0))


def table_of(knots: Any, values: Any, last_slope: float, size: int) -> np.ndarray:
    """With a multiple of `size` columns, so that tables share compiled code."""
    beyond = np.arange(1.0, size - len(knots) % size + 1)
    ends = knots[-1] + 100 * beyond, values[-1] + 100 * last_slope * beyond
    return np.concatenate([[knots, values], ends], axis=1)


def _has_two_rows(table: Any) -> bool:
    return np.ndim(table) == 2 and len(table) == 2 and table.shape[1] > 1


def is_rising(table: Any) -> Any:
    """Say whether it is the table of a function that never falls, with no step at either end."""
    if not _has_two_rows(table):
        return False
    # As one reduction, which is one kernel on a GPU.
    spans, column = table[:, 1:] - table[:, :-1], np.arange(table.shape[1] - 1)
    is_end = (column == 0) | (column == column[-1])
    holds = (spans >= 0) & (spans < np.inf) & ((table[:, :-1] == 0) | (column > 0))
    return (holds & ((spans[0] > 0) | ~is_end)).all()


def check(name: str, table: Any) -> None:
    """Raise `ValueError` unless the table is None, traced, or rising."""
    if table is None or (_has_two_rows(table) and not inputs.is_concrete(table)):
        return
    if not is_rising(placement.on_host(table)):
        raise ValueError(
            f"{name} must have two rows, of years and of values, which start at 0 and never fall. "
            f"The first and the last year must stand only once; got {table!r:.60}"
        )
