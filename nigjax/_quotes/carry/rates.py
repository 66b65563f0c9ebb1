"""One smooth curve through the rates that the expiries give, each as far as it is sure.

It is the mean of a Gaussian process in √maturity.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

# The process's deviations: of its level, and of a swing; and the length of a swing.
_LEVEL, _SWING, _SWING_LENGTH = 0.05, 0.005, 0.7
USUAL = 0.03  # where nothing says more
_EXACT = 1e-6  # a rate that is surer than this is kept, whatever the curve's shape
_MOST_POOLED = 200
# A rate that is further than this from the median of so many around it is taken as less sure.
_OUTLIER, _NEIGHBOURS = 0.01, 5


class RateCurve(NamedTuple):
    """By expiry."""

    rate: np.ndarray
    error: np.ndarray


def covariance(
    first: np.ndarray, second: np.ndarray, level: float = _LEVEL, swing: float = _SWING
) -> np.ndarray:
    """Return the process's covariance between the rates at two lists of maturities."""
    distance = (np.sqrt(first)[:, None] - np.sqrt(second)) / _SWING_LENGTH
    return level**2 + swing**2 * np.exp(-(distance**2) / 2)


def smoothed(maturity: np.ndarray, rate: np.ndarray, variance: np.ndarray) -> RateCurve:
    """Given rates with these variances, of which any may be infinite."""
    known = np.argsort(variance)[: min(_MOST_POOLED, np.isfinite(variance).sum())]
    shared = covariance(maturity, maturity[known])
    noise = np.diag(variance[known] + _EXACT**2)
    shares = np.linalg.solve(shared[known] + noise, shared.T).T
    left = _LEVEL**2 + _SWING**2 - np.sum(shares * shared, axis=1)
    mean = np.where(variance < _EXACT**2, rate, shares @ rate[known])
    return RateCurve(mean, np.sqrt(np.maximum(left, 0)))


def from_discounts(maturity: np.ndarray, discount: np.ndarray, error: np.ndarray) -> RateCurve:
    """For each expiry's own discount factor, with its standard error."""
    is_usable = np.isfinite(error) & (discount > 0)
    rate = -np.log(np.where(is_usable, discount, 1)) / maturity
    error, own = np.where(is_usable, error / maturity, np.inf), pd.Series(rate[is_usable])
    gap = (own - own.rolling(_NEIGHBOURS, 1, center=True).median()).abs().to_numpy()
    error[is_usable] += np.where(error[is_usable] < _EXACT, 0, np.maximum(gap - _OUTLIER, 0))
    return smoothed(maturity, rate, error**2)
