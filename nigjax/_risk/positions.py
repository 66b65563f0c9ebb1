"""Each position's value and Greeks, in a desk's units."""

from typing import Any

import numpy as np

from nigjax._books.options import Options

MEASURES = ("value", "cash_delta", "cash_gamma", "vega", "theta", "rho")
POINT = 0.01
_BASIS_POINT = 1e-4


def unit_risk(slopes: np.ndarray, later: np.ndarray, options: Options, spot: Any) -> np.ndarray:
    """The `MEASURES` of one unit, from slopes like those of `Options` and the horizon's price."""
    price, delta, gamma, scale, rho = slopes
    vega = POINT * scale / options.own(options.at_the_money[1])
    return np.stack(
        [price, spot * delta, spot * spot * POINT * gamma, vega, later - price, _BASIS_POINT * rho]
    )
