"""What is left of a maturity's law once time has passed, for JAX's arrays or NumPy's.

Time passes at the front, so the variance up to the horizon is taken off every later maturity.
"""

from typing import Any

from nigjax._core.trees import namespace

_SAME_TIME = 1 + 1e-9
_LEAST_SHARE = 1e-12  # which keeps the law valid where a fit has calendar arbitrage


def outlives(maturity: Any, elapsed: Any) -> Any:
    """Whether a date is after the horizon by more than rounding."""
    return maturity > elapsed * _SAME_TIME


def share_left(variance: Any, spent: Any) -> Any:
    xp = namespace(variance)
    return xp.maximum(1 - spent / xp.where(variance > 0, variance, 1), _LEAST_SHARE)
