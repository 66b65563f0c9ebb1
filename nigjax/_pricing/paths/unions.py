"""The steps of one `Bass` process for several sets of dates, and the sets for which that pays.

Each set is a NumPy vector of the start and then the dates, in years.
"""

import dataclasses
from collections.abc import Sequence
from functools import reduce

import numpy as np

from nigjax._pricing.paths.timetable import LEAST_STEPS

_SAME_TIME = 1e-9  # years
MOST_STEPS = 2048
# The nodes are laid out for the longest maturity, and are too coarse for one far shorter.
_LONGEST_RATIO = 10.0
_PASS = 0.03  # the cost of taking options through a step, over that of solving it
_OVERHEAD = 16  # of a process, in steps


def places_of(dates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Find the index of each date among some times that hold them all."""
    return np.searchsorted(times, dates - _SAME_TIME)


def _with_dates(times: np.ndarray, dates: np.ndarray) -> np.ndarray:
    is_known = abs(np.append(times, np.inf)[places_of(dates, times)] - dates) <= _SAME_TIME
    return np.union1d(times, dates[~is_known])


def _refined(times: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Split a union's steps until none is longer than those that some of its dates have alone."""
    longest = np.append(np.diff(dates) / -(-LEAST_STEPS // (dates.size - 1)), np.inf)
    own = longest[np.searchsorted(dates[1:], times[1:] - 2 * _SAME_TIME)]
    parts = np.maximum(np.ceil(np.diff(times) / own - 1e-4), 1).astype(int)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), times)


def _joined(times: np.ndarray, dates: np.ndarray) -> np.ndarray:
    return _refined(_with_dates(times, dates), dates)


def _longest_first(sets: Sequence[np.ndarray]) -> list[int]:
    return sorted(range(len(sets)), key=lambda x: (-sets[x][-1], -sets[x].size))


def union_of(sets: Sequence[np.ndarray]) -> np.ndarray:
    """Return the times of the steps for sets of dates that have one start."""
    shortest_first = [sets[x] for x in _longest_first(sets)[::-1]]
    return reduce(_refined, shortest_first, reduce(_with_dates, sets, sets[0][:1]))


@dataclasses.dataclass
class _Union:
    times: np.ndarray
    members: list[int]

    def cost_of_adding(self, dates: np.ndarray) -> float:
        """Estimate the further work, in steps that are solved."""
        if self.times[-1] > _LONGEST_RATIO * dates[-1]:
            return np.inf
        if (times := _joined(self.times, dates)).size > MOST_STEPS:
            return np.inf
        added = times.size - self.times.size
        return added + _PASS * (added * len(self.members) + places_of(dates[-1], times))


def sets_that_share(sets: Sequence[np.ndarray]) -> list[list[int]]:
    """Sort sets of dates from today by the process that they take, and return their indices."""
    unions: list[_Union] = []
    for index in _longest_first(sets):
        dates = sets[index]
        alone, costs = union_of([dates]), [x.cost_of_adding(dates) for x in unions]
        if min(costs, default=np.inf) < (1 + _PASS) * alone.size + _OVERHEAD:
            union = unions[int(np.argmin(costs))]
            union.times, union.members = _joined(union.times, dates), [*union.members, index]
        else:
            unions.append(_Union(alone, [index]))
    return [x.members for x in unions]
