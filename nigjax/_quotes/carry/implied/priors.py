"""What is believed of the rates, the borrow and the spot before any quote is seen.

Each belief is a matrix of loadings, which turns standard normal numbers into values by expiry.
"""

import itertools
from typing import NamedTuple

import numpy as np

from nigjax._quotes.carry import rates

# Standard deviations of the borrow's level and of its swing, each pair with its cost.
_BORROWS = {
    (0.0002, 0.0002): 0.0,  # most shares cost nothing to borrow
    (0.02, 0.001): 1.0,
    (0.03, 0.01): 2.0,
    (0.3, 0.1): 3.0,
}
_FORWARD_NOISES = (1e-5, 6e-5, 2e-4, 6e-4, 2e-3)  # of one expiry's forward, in logs
_SPOT_NOISES, _UNKNOWN_SPOT = (1e-4, 4e-3), 0.05
_LEAST_BORROW = -0.004
_FACTORS = 8  # of a smooth curve


def _curve(years: np.ndarray, *deviations: float) -> np.ndarray:
    sizes, shapes = np.linalg.eigh(rates.covariance(years, years, *deviations))
    return (shapes * np.sqrt(sizes.clip(min=0)))[:, -_FACTORS:]


def negative_borrow_cost(borrow: np.ndarray) -> float:
    """Charge for a borrow well under 0, behind which dividends of any size could hide."""
    return float(min(np.median(borrow) - _LEAST_BORROW, 0) / _LEAST_BORROW) ** 2 * 2


class Priors(NamedTuple):
    """Holds the priors of the rates, the borrow and the spot, in several settings on a first axis.

    Settings differ in how much the borrow bends, and in how noisy the forwards and the spot are.
    Each schedule takes the best for it.
    """

    spot: float  # NaN if none is stated
    mean_rate: np.ndarray
    rate: np.ndarray
    borrow: np.ndarray  # by setting
    # By setting. The rows are the log prepaid forwards, and then the log of the spot that early
    # exercise sees. The columns are the borrow's, the noise's and the spot's.
    carry: np.ndarray
    costs: np.ndarray  # by setting

    def has_most_noise(self, setting: int) -> bool:
        """Say whether a setting takes the forwards to be as noisy as any does."""
        return bool(self.carry[setting, 0, self.borrow.shape[2]] == _FORWARD_NOISES[-1])

    def with_any_borrow(self, setting: int) -> slice:
        """Select the settings that differ from this one in the borrow alone."""
        step = self.costs.size // len(_BORROWS)
        return slice(setting % step, None, step)

    def with_loose_borrow(self, setting: int) -> int:
        """Return the setting whose errors are honest: it does not take the borrow to be 0."""
        step = self.costs.size // len(_BORROWS)
        return setting + step * (setting < step)

    @classmethod
    def of(cls, years: np.ndarray, spot: float, stated_rate: np.ndarray) -> "Priors":
        """Take a stated spot and stated rates, which are NaN where there are none."""
        curves = {x: _curve(years, *x) for x in _BORROWS}
        spot_noises = _SPOT_NOISES if spot > 0 else (_UNKNOWN_SPOT,)
        settings = list(itertools.product(_BORROWS, _FORWARD_NOISES, spot_noises))
        # As in the reader, that spot goes with the first forward, and so has its noise.
        rows, spans = np.r_[: years.size, 0], np.append(years, 0)[:, None]
        noise, ones = np.eye(years.size)[rows], np.ones_like(spans)
        carry = [
            np.hstack([-spans * curves[x][rows], size * noise, own * ones])
            for x, size, own in settings
        ]
        return cls(
            spot,
            np.nan_to_num(stated_rate, nan=rates.USUAL),
            _curve(years) * np.isnan(stated_rate)[:, None],
            np.array([curves[x] for x, _, _ in settings]),
            np.array(carry),
            np.array([_BORROWS[x] for x, _, _ in settings]),
        )
