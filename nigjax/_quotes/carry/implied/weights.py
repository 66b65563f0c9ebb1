"""How much each pair of a call and a put counts, by Student's t on the misses of its expiry."""

import numpy as np

from nigjax._quotes.carry.straddles import Straddles

# The model's error is shared by an expiry's pairs, so together they count as so many at most.
_INDEPENDENT_PAIRS = 5
_FREEDOM = 4
_LATTICE_ERROR = 1.5e-5  # of the spot


def weights_for(straddles: Straddles, miss: np.ndarray, spot: float) -> tuple[np.ndarray, float]:
    """Return the weights of the squared misses, and what turns half their sum into a cost."""
    is_pair, width = straddles.weight > 0, straddles.width
    count, squares = is_pair.sum(axis=1, keepdims=True), (miss / width) ** 2
    middle = np.take_along_axis(np.sort(np.where(is_pair, squares, np.inf)), count // 2, 1)
    own = (is_pair * np.minimum(squares, 9 * middle)).sum(axis=1, keepdims=True) / count
    # An expiry with few pairs can fit them by chance, so it leans on the others.
    scale = ((count - 1) * own + 2 * np.median(own)) / (count + 1)
    variance = scale * width**2 + (_LATTICE_ERROR * spot) ** 2
    share, ratio = is_pair * np.minimum(_INDEPENDENT_PAIRS / count, 1), miss**2 / variance
    robust = (_FREEDOM + 1) / (_FREEDOM + ratio)
    rest = np.log(variance) + (_FREEDOM + 1) * np.log1p(ratio / _FREEDOM) - robust * ratio
    return share * robust / variance, float((share * rest).sum() / 2)
