"""Where a maturity lies among a curve's knots, and the curve's value there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core.inputs import is_symbolic
from nigjax._core.trees import total
from nigjax._kernels.elementary import divide, looked_up
from nigjax._kernels.forms import by_platform

# Comparisons in one round of the search. Those of the first need no look-up, and cost less.
_FIRST_PARTS, _LATER_PARTS = 32, 4
# So many knots cost it less to compare than a second round's launch. With 250, registers spill.
_FEW_FOR_A_GPU = 64
_FEW_COMPARISONS = 32_768  # they take microseconds, and a search takes far longer to compile


def _search(knots: Array, maturity: Array) -> Array:
    stride = 1
    while knots.size >= _FIRST_PARTS * stride:
        stride *= _LATER_PARTS
    count = total(
        (knots[i] < maturity).astype(np.int32) for i in range(stride - 1, knots.size, stride)
    )
    count *= stride
    while stride := stride // _LATER_PARTS:
        trials = (count + (part * stride - 1) for part in range(1, _LATER_PARTS))
        below = (looked_up(knots, jnp.minimum(x, knots.size - 1)) < maturity for x in trials)
        count += stride * total(x.astype(np.int32) for x in below)
    return jnp.minimum(count, knots.size)


def _compare_all(knots: Array, maturity: Array) -> Array:
    return (knots < maturity[..., None]).sum(axis=-1, dtype=np.int32)


@jax.jit
def count_below(knots: Array, maturity: Array) -> Array:
    """How many rising knots are under `maturity`, in a time that grows as their logarithm."""
    if knots.size < _FIRST_PARTS:
        return _search(knots, maturity)
    are_few = not is_symbolic(maturity.shape) and knots.size * maturity.size <= _FEW_COMPARISONS
    cpu, gpu = (_compare_all if x else _search for x in (are_few, knots.size <= _FEW_FOR_A_GPU))
    return cpu(knots, maturity) if cpu is gpu else by_platform(knots, maturity, cpu=cpu, gpu=gpu)


class Interval(NamedTuple):
    """The knots on either side of a maturity. A maturity on a knot has the interval before it.

    Outside the knots, both indices are the nearest one's and `inside` stays at `end`.
    """

    lower: Array
    upper: Array
    start: Array  # under `end` even there, so that a share of the interval is a number
    end: Array
    inside: Array  # the maturity, clipped to the knots

    @classmethod
    def of(cls, knots: Array, count: Array, maturity: Array) -> "Interval":
        """`count` is from `count_below`."""
        lower, upper = jnp.maximum(count - 1, 0), jnp.minimum(count, knots.size - 1)
        end, is_between = looked_up(knots, upper), upper > lower
        start = jnp.where(is_between, looked_up(knots, lower), end / 2)
        return cls(lower, upper, start, end, jnp.where(is_between, maturity, end))

    def mixed(self, values: Array, share: Array) -> Array:
        """The value at the end, moved by this share of the way to that at the start."""
        last = looked_up(values, self.upper)
        return last + share * (looked_up(values, self.lower) - last)

    @property
    def _share_left(self) -> Array:
        return divide(self.end - self.inside, self.end - self.start)

    def level(self, values: Array) -> Array:
        """Linear between the knots, and constant outside."""
        return self.mixed(values, self._share_left)

    def average_rate(self, rates: Array) -> Array:
        """Such that rate × maturity is linear between the knots. It is constant outside."""
        return self.mixed(rates, self._share_left * divide(self.start, self.inside))
