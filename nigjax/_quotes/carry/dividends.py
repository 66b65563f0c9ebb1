"""Cash dividends."""

from typing import Any, NamedTuple

import numpy as np


class Dividends(NamedTuple):
    """Those to come, in order."""

    years: np.ndarray
    cash: np.ndarray

    def value_until(self, maturity: Any, growth_rate: Any) -> np.ndarray:
        """The present value of those up to each maturity."""
        maturity, growth_rate = (np.asarray(x)[..., None] for x in (maturity, growth_rate))
        years = np.minimum(self.years, maturity)
        return np.sum((self.years <= maturity) * self.cash * np.exp(-growth_rate * years), axis=-1)


NONE = Dividends(np.zeros(0), np.zeros(0))
