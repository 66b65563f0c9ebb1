"""What the right to exercise early adds to a Black-Scholes option. No input is checked.

`lattice` finds it on one level of fineness. Here, each option goes to the level that it needs, from
NumPy's arrays. `traced` does the same for JAX's, and gives derivatives.
"""

import threading
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nigjax._core.trees import chunk, namespace
from nigjax._kernels import threads
from nigjax._kernels.offload import offloaded
from nigjax._pricing.early_exercise.lattice import Terms, batch_size, premiums

__all__ = ["FINEST", "Terms", "held_premium", "needed_levels", "premium"]

_FINER_FROM = (0.003, 0.025, 0.1)  # the incentives from which each further level is needed
FINEST = len(_FINER_FROM)
_HARDER = 3.0  # counts on the incentive of an option in the money, or with cash dividends
_FEWEST_DIVIDENDS = 16  # their count is raised to a multiple of this, to share compiled code
_MANY = 4096  # lattices, from which an accelerator takes them


class _Batch(NamedTuple):
    level: int
    rows: np.ndarray
    terms: Terms  # of those rows, and padding


def _batches(terms: Terms, levels: np.ndarray, halvings: int) -> Iterator[_Batch]:
    """Yield the finest first."""
    for level in np.unique(levels[levels >= 0])[::-1].tolist():
        rows, size = np.flatnonzero(levels == level), batch_size(level) >> halvings
        for start in range(0, rows.size, size):
            yield _Batch(level, rows[start : start + size], terms.take(chunk(rows, start, size)))


def _in_lanes(terms: Terms, levels: np.ndarray, halvings: int) -> np.ndarray:
    """Share the batches of all levels among the cores, since one level often has only one."""
    terms, found = terms.with_room_for(_FEWEST_DIVIDENDS), np.zeros((len(terms.sign), 2))
    waiting = deque(_batches(terms, levels, halvings))
    programs: dict[int, Any] = {}
    lock = threading.Lock()

    def work(_: int) -> None:
        while True:
            with lock:  # so that each level compiles once
                if not waiting:
                    return
                level, rows, own = waiting.popleft()
                if is_first := level not in programs:
                    results, programs[level] = premiums.started(own, level=level)
            found[rows] = np.asarray(results if is_first else programs[level](own))[: rows.size]

    threads.in_lanes(work, range(max(min(threads.LANES, len(waiting)), 1)))
    return found


def _on_levels(terms: Terms, levels: np.ndarray | int) -> np.ndarray:
    levels = np.where(terms.incentive > 0, levels, -1)
    work = partial(_in_lanes, terms, levels)
    return offloaded(work, "early exercise", pays=bool(np.count_nonzero(levels >= 0) >= _MANY))


def needed_levels(terms: Terms) -> Any:
    """Choose the levels on which each premium is good to about 1e-4 of the spot."""
    is_hard = (terms.sign * (terms.forward - terms.strike) > 0) | (terms.cash > 0).any(axis=1)
    incentive = namespace(is_hard).where(is_hard, _HARDER * terms.incentive, terms.incentive)
    return sum((incentive > x).astype(int) for x in _FINER_FROM)


def premium(terms: Terms, finest: int = FINEST) -> np.ndarray:
    """Find each premium on as fine a lattice as it needs, up to the level `finest`."""
    return _on_levels(terms, np.minimum(needed_levels(terms), finest)).max(axis=1)


def held_premium(terms: Terms, levels: np.ndarray | int) -> np.ndarray:
    """Find the premiums of options that are not exercised today. On one level, they are smooth.

    A negative level gives 0.
    """
    return _on_levels(terms, levels)[:, 0]
