"""The variance of events, from that at the money between neighbouring expiries."""

from typing import NamedTuple

import numpy as np

_NEIGHBOURS = 3  # on each side; their median is not moved by an event that was not given
_LEAST_CLEAN_SHARE = 1e-3  # of its interval's variance, which an event leaves to the days around it
# An interval shows an event if its excess is this many days of variance at the clean rate, this
# share of what that rate gives it (twice that with neighbours on one side only), and this share of
# all the variance up to its end.
_SHOWN_DAYS, _SHOWN_SHARE, _SHOWN_TOTAL = 2.5, 0.75, 0.15


class Intervals(NamedTuple):
    """What passes up to the first expiry, and between each expiry and the next."""

    time: np.ndarray  # trading time
    variance: np.ndarray

    def _median_rate(self, some: np.ndarray) -> float:
        """Weighted by time, since the quotes hardly fix the rate over a few hours."""
        rates = self.variance[some] / self.time[some]
        order = np.argsort(rates)
        weights = np.cumsum(self.time[some][order])
        middle = np.searchsorted(weights, weights[-1] / 2 * np.array([1 - 1e-9, 1 + 1e-9]))
        return float(rates[order][middle].mean())

    def _clean_rates(self, index: int, has_event: np.ndarray) -> list[float]:
        """Before an interval and after it, where there are intervals without an event."""
        clean = np.setdiff1d(np.flatnonzero(self.time > 0), has_event)
        sides = clean[clean < index][-_NEIGHBOURS:], clean[clean > index][:_NEIGHBOURS]
        return [max(self._median_rate(side), 0) for side in sides if side.size]

    def of_events(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For an event in each of these: its variance, and the trading time that has as much."""
        time, whole = self.time[places], np.maximum(self.variance[places], 1e-300)
        clean = time * [np.mean(self._clean_rates(index, places)) for index in places]
        share = np.clip(clean / whole, _LEAST_CLEAN_SHARE, 1)
        return whole * (1 - share), time * (1 / share - 1)

    def unexplained_moves(self, places: np.ndarray) -> dict[int, float]:
        """By interval, the move of each event that shows outside these."""
        found, totals = {}, np.cumsum(self.variance)
        # A last interval with more variance may be only a rising term structure.
        for index in np.setdiff1d(np.arange(self.time.size - 1), places).tolist():
            rates, time = self._clean_rates(index, places), self.time[index]
            if not rates:
                continue
            least = max(rates) * max(_SHOWN_DAYS / 365, _SHOWN_SHARE * time * 2 / len(rates))
            if self.variance[index] - max(rates) * time > max(least, _SHOWN_TOTAL * totals[index]):
                found[index] = float(self.variance[index] - np.mean(rates) * time) ** 0.5
        return found
