"""Loops over blocks of steps. A list is taken block by block, and stacked arrays by a `scan`.

An eager call has lists, so that one compilation serves any number of dates.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nigjax._core import progress
from nigjax._kernels import threads

BLOCK = 16


def starts(steps: int, is_eager: bool) -> Any:
    """The number of steps before each block."""
    found = np.arange(0, max(steps, 1), BLOCK, dtype=np.int32)
    return list(found) if is_eager else found


def zipped(*blocks: Any) -> Any:
    """Join items block by block. A list that is shorter than the rest goes on with None."""
    return list(itertools.zip_longest(*blocks)) if isinstance(blocks[0], list) else blocks


def part_of(blocks: Any, index: int) -> Any:
    """One item of each block's tuple."""
    return [block[index] for block in blocks] if isinstance(blocks, list) else blocks[index]


def in_turn(step: Callable[[Any, Any], Any], state: Any, blocks: Any, reverse: bool = False) -> Any:
    """As `lax.scan`. A reverse pass keeps only the state before each block."""
    if not isinstance(blocks, list):
        return lax.scan(jax.checkpoint(step), state, blocks, reverse=reverse)
    order, results = 1 - 2 * reverse, []
    for block in blocks[::order]:
        state, result = step(state, block)
        results.append(result)
    return state, results[::order]


def side_by_side(function: Callable[[Any], Any], blocks: Any) -> Any:
    """Of blocks that do not depend on each other."""
    if not isinstance(blocks, list):
        return lax.map(function, blocks)

    def finished(block: Any) -> Any:
        return jax.block_until_ready(function(block))

    groups = [
        blocks[start : start + threads.LANES] for start in range(0, len(blocks), threads.LANES)
    ]
    with threads.lapack_on_one_thread():
        done = progress.each(lambda x: threads.in_lanes(finished, x), groups)
    return [x for group in done for x in group]


def joined(blocks: Any) -> Any:
    """With all the steps on one axis. From a list, its length is a power of 2."""
    if not isinstance(blocks, list):
        return jax.tree.map(lambda x: jnp.reshape(x, (-1, *x.shape[2:])), blocks)
    padding = blocks[-1:] * ((1 << (len(blocks) - 1).bit_length()) - len(blocks))
    return jax.tree.map(lambda *x: np.concatenate(x), *jax.device_get(blocks + padding))
