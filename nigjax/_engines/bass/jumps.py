"""The driver's increment over one step, as a table of its tails.

The table's law has a constant density on each of 128 bins to an octave of the distance from the
peak. A bin's index is then in the bits of that distance, and a look-up needs no logarithm.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._kernels.blocks import computed_once
from nigjax._kernels.elementary import exp, looked_up
from nigjax._models import law as laws
from nigjax._models.law import Law

_BITS, _OCTAVES = 7, 32
_BINS = _OCTAVES << _BITS  # on each side
_EDGES = np.ldexp(1 + np.arange(_BINS + 1) % 2**_BITS / 2**_BITS, np.arange(_BINS + 1) >> _BITS) - 1
_FAINT = 1e-18  # a heavy tail of this weight leaves Newton's method a slope everywhere


class Jumps(NamedTuple):
    """Of the increment less its peak. The right side's bins come first in each table."""

    unit: Array
    outer: Array  # the chance beyond each bin, on its own side
    density: Array  # in that unit

    @classmethod
    def of(cls, law: Law) -> "Jumps":
        held = lax.stop_gradient(law)
        unit = jnp.minimum(held.scale, jnp.sqrt(laws.cumulants(held)[1]))
        peak = held.mean * (1 - 1 / (1 + held.scale * held.gamma))
        middle = (_EDGES[1:] + _EDGES[:-1]) / 2
        # The peak keeps its distance from the mean, so that a derivative does not shift the law.
        offset = peak - held.mean + unit * np.concatenate([middle, -middle])
        size, decay = laws.density_parts(law, laws.Point(offset + law.mean, offset))
        density = (unit * size * exp(-decay)).reshape(2, _BINS) + _FAINT / (1 + middle) ** 2
        mass = density * np.diff(_EDGES)
        outer = jnp.pad(lax.cumsum(mass, 1, reverse=True)[:, 1:], [(0, 0), (0, 1)])
        whole = mass.sum()
        return computed_once(cls(unit, outer.ravel() / whole, density.ravel() / whole))

    def _bin(self, move: Array) -> tuple[Array, Array]:
        """Its index, and the way to its outer edge."""
        size = jnp.minimum(1 + abs(move) * (1 / self.unit), _EDGES[-1] + 0.5)
        bits = lax.bitcast_convert_type(lax.stop_gradient(size), np.int64) >> 52 - _BITS
        edge = lax.bitcast_convert_type(bits + 1 << 52 - _BITS, np.float64)
        index = (
            bits.astype(np.int32) - (1023 << _BITS)
        ) & 4095  # also NaN must not leave the table
        return jnp.minimum(index, _BINS - 1) + jnp.where(move < 0, np.int32(_BINS), 0), edge - size

    def flows(self, move: Array, is_rise: Array) -> Array:
        """The chance of passing `move` upwards, or minus that of passing it downwards."""
        index, rest = self._bin(move)
        tail = looked_up(self.outer, index) + rest * looked_up(self.density, index)
        return jnp.where(
            is_rise, jnp.where(move < 0, 1 - tail, tail), jnp.where(move < 0, -tail, tail - 1)
        )

    def density_at(self, move: Array) -> Array:
        return looked_up(self.density, self._bin(move)[0]) * (1 / self.unit)

    def quantiles(self, log_odds: Array) -> Array:
        right, left = self.outer.reshape(2, _BINS)[:, :-1]
        odds = jnp.concatenate([-_log_odds(left)[::-1], _log_odds(right)])
        return self.unit * jnp.interp(log_odds, odds, np.r_[-_EDGES[-2:0:-1], _EDGES[1:-1]])


def _log_odds(tail: Array) -> Array:
    return jnp.log((1 - tail) / tail)
