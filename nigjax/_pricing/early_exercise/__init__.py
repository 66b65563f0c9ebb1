"""What the right to exercise early adds to a Black-Scholes option. No input is checked.

`lattice` finds it on one level of fineness. Here, each option goes to the level that it needs, from
NumPy's arrays. `traced` does the same for JAX's, and gives derivatives.
"""

from typing import Any

import numpy as np

from nigjax._core.trees import namespace
from nigjax._kernels.stepwise import in_batches
from nigjax._pricing.early_exercise.lattice import Terms, batch_size, premiums

__all__ = ["FINEST", "Terms", "held_premium", "needed_levels", "premium"]

_FINER_FROM = (0.003, 0.025, 0.1)  # the incentives from which each further level is needed
FINEST = len(_FINER_FROM)
_HARDER = 3.0  # counts on the incentive of an option in the money, or with cash dividends
_FEWEST_DIVIDENDS = 16  # their count is raised to a multiple of this, to share compiled code


def _on_levels(terms: Terms, levels: np.ndarray | int) -> np.ndarray:
    terms = terms.with_room_for(_FEWEST_DIVIDENDS)
    found, levels = np.zeros((len(terms.sign), 2)), np.where(terms.incentive > 0, levels, -1)
    for level in np.unique(levels[levels >= 0]).tolist():
        rows = np.flatnonzero(levels == level)
        found[rows] = in_batches(premiums, batch_size(level), terms.take(rows), level=level)
    return found


def needed_levels(terms: Terms) -> Any:
    """Choose the levels on which each premium is good to about 1e-4 of the spot."""
    is_hard = (terms.sign * (terms.forward - terms.strike) > 0) | (terms.cash > 0).any(axis=1)
    incentive = namespace(is_hard).where(is_hard, _HARDER * terms.incentive, terms.incentive)
    return sum((incentive > x).astype(int) for x in _FINER_FROM)


def premium(terms: Terms, finest: int = FINEST) -> np.ndarray:
    """Find each premium on as fine a lattice as it needs, up to the level `finest`."""
    return _on_levels(terms, np.minimum(needed_levels(terms), finest)).max(axis=1)


def held_premium(terms: Terms, levels: np.ndarray | int) -> np.ndarray:
    """Find the premiums of options that are not exercised today. On one level, they are smooth.

    A negative level gives 0.
    """
    return _on_levels(terms, levels)[:, 0]
