"""Cash dividends."""

from typing import Any, NamedTuple

import numpy as np


class Dividends(NamedTuple):
    """Those to come, in order."""

    years: np.ndarray
    cash: np.ndarray

    def within(self, maturity: np.ndarray) -> "Dividends":
        """Those that come before any of these maturities."""
        count = np.count_nonzero((self.years <= maturity[:, None]).any(axis=0))
        return Dividends(*(x[..., :count] for x in self))

    def after(self, years: float) -> "Dividends":
        """Those that are left then, with their years from then."""
        return Dividends(self.years[self.years > years] - years, self.cash[self.years > years])

    def value_until(self, maturity: Any, growth_rate: Any) -> np.ndarray:
        """The present value of those up to each maturity."""
        maturity, growth_rate = (np.asarray(x)[..., None] for x in (maturity, growth_rate))
        years = np.minimum(self.years, maturity)
        return np.sum((self.years <= maturity) * self.cash * np.exp(-growth_rate * years), axis=-1)


class DividendErrors(NamedTuple):
    """How well the quotes fix each of the dividends that they imply."""

    cash: np.ndarray  # a standard error
    earliest: np.ndarray  # in years
    latest: np.ndarray


NONE = Dividends(np.zeros(0), np.zeros(0))
