"""Each position's value and Greeks, in a desk's units."""

import numpy as np

from nigjax._risk.options import Options

MEASURES = ("value", "cash_delta", "cash_gamma", "vega", "theta", "rho")
POINT = 0.01
_DAYS_A_YEAR, _BASIS_POINT = 365, 1e-4


def unit_risk(slopes: np.ndarray, options: Options, spot: float) -> np.ndarray:
    """The `MEASURES` of one unit of each option, from slopes like those of `Options`."""
    units = [1, spot, spot * spot * POINT, POINT, 1 / _DAYS_A_YEAR, _BASIS_POINT]
    results = slopes * np.array(units)[:, None]
    results[MEASURES.index("vega")] /= options.own(options.at_the_money[1])
    return results
