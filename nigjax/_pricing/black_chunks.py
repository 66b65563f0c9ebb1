"""Black's formula on NumPy's arrays of any size, from one compilation."""

from functools import partial
from typing import Any

import numpy as np

from nigjax._core.trees import namespace
from nigjax._kernels.programs import Program, program
from nigjax._kernels.stepwise import in_batches
from nigjax._pricing import black

_CHUNK = 2048
SMALLEST_VALUE = 1e-250  # in Black's units, of a price that is given a volatility

_program = program(purpose="Black's formula")
_total_volatility, _price, _vega = map(_program, (black.total_volatility, black.price, black.vega))


def _elementwise(function: Program, first: Any, second: Any) -> Any:
    """Apply a program to two arrays of one shape, NumPy's or JAX's."""
    if namespace(second) is not np:
        return function(first, second)
    if not second.size:
        return np.zeros(second.shape)
    columns = (np.asarray(x, float).ravel() for x in (first, second))
    return in_batches(function, _CHUNK, *columns).reshape(second.shape)


total_volatility, black_vega = (partial(_elementwise, x) for x in (_total_volatility, _vega))
black_price = partial(_elementwise, _price)


def nearest_total_volatility(distance: Any, value: Any) -> Any:
    """Invert Black's formula with each value held just inside its bounds."""
    xp = namespace(value)
    # A second derivative divides by the square of the value.
    least = SMALLEST_VALUE if xp is np else float(np.finfo(value.dtype).tiny) ** 0.3
    inside = xp.clip(value, least, xp.exp(-distance / 2) * (1 - 1e-15))
    return total_volatility(distance, inside)
