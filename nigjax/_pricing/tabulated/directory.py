"""Finds a maturity's table by hashing, which takes a few look-ups however many tables there are."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.trees import namespace
from nigjax._kernels.elementary import looked_up

_MULTIPLIERS = (np.uint32(0x9E3779B1), np.uint32(0x85EBCA6B))
_SPARE_BITS = 8  # so 1 maturity in 500 needs the second hash, and 1 in 10⁸ loses that too


def _slots(maturity: Any, bits: int) -> list[Any]:
    """Hash a maturity's float32, so that either float type finds it."""
    narrow = maturity.astype(np.float32)
    is_numpy = namespace(narrow) is np
    key = narrow.view(np.uint32) if is_numpy else lax.bitcast_convert_type(narrow, np.uint32)
    mixed = key ^ (key >> 15)
    return [
        ((mixed * multiplier) >> (32 - bits)).astype(np.int32) + (turn << bits)
        for turn, multiplier in enumerate(_MULTIPLIERS)
    ]


def directory_of(maturities: Any) -> Any:
    """Put each maturity's index in its first slot, or in its second if another has taken that."""
    xp, bits = namespace(maturities), maturities.size.bit_length() + _SPARE_BITS
    index = xp.arange(maturities.size, dtype=np.float32)
    directory, is_left = xp.zeros(2 << bits, np.float32), index >= 0
    for slot in _slots(maturities, bits):
        if xp is np:
            np.maximum.at(directory, slot, np.where(is_left, index, 0))
        else:
            directory = directory.at[slot].max(jnp.where(is_left, index, 0))
        is_left = directory[slot] != index
    return directory


def find(directory: Array, maturities: Array, maturity: Array) -> Array:
    """Return each maturity's index, to within rounding in its float type, or else −1."""
    slack, found = 2 * float(np.finfo(maturity.dtype).eps), jnp.full(maturity.shape, -1, np.int32)
    for slot in _slots(maturity, directory.size.bit_length() - 2):
        index = looked_up(directory, slot).astype(np.int32)
        gap = abs(looked_up(maturities, index).astype(maturity.dtype) - maturity)
        found = jnp.where(gap <= slack * maturity, index, found)
    return found
