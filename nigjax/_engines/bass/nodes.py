"""The values that price / forward takes, and functions of a level that lies between them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._kernels.blocks import computed_once

_CORE = 0.6  # of the deviation: the nodes are evenly spaced so far from their centre
_TAILS = 2.6  # the larger, the more nodes lie far out
_LEAN = 2.0  # the centre's shift, in deviations for each unit of the law's `lean`
# The outermost nodes' log distance, as a constant, in deviations, and at most. Further out, the
# nodes' values and chances span more digits than a step's equations can hold.
_LOWEST, _HIGHEST = (3.0, 14.0, 14.0), (1.0, 10.0, 9.0)
WIDEST_CORE = 4 * _CORE  # a wider law has much of its weight past those nodes
_TOP = 100.0  # the last node over the one before


class Nodes(NamedTuple):
    """0, then nodes whose logs are evenly spaced in a place between 0 and 1, then a far one."""

    centre: Array
    core: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, deviation: Array, lean: Array) -> "Nodes":
        """For the last law. `lean` is its chance of ending over the forward, less Black's.

        That is positive where volatility is lower on the upside, which then needs closer nodes.
        """
        unit = cls(_LEAN * lean * deviation, _CORE * deviation, jnp.zeros(()), jnp.ones(()))
        low, high = (
            jnp.minimum(fixed + each * deviation, most) for fixed, each, most in (_LOWEST, _HIGHEST)
        )
        return unit._replace(low=unit.place(-low), high=unit.place(high))

    @property
    def deviation(self) -> Array:
        return self.core / _CORE

    def log_at(self, place: Array) -> Array:
        even = self.low + place * (self.high - self.low)
        return self.centre + self.core * jnp.sinh(_TAILS * jnp.arctanh(even))

    def place(self, log: Array) -> Array:
        even = jnp.tanh(jnp.arcsinh((log - self.centre) / self.core) / _TAILS)
        return (even - self.low) / (self.high - self.low)

    def logs(self, size: int) -> Array:
        """Of the inner nodes, which are all but the first and the last."""
        return self.log_at(jnp.linspace(0, 1, size - 2))

    def values(self, size: int) -> Array:
        inner = jnp.exp(self.logs(size))
        return computed_once(jnp.concatenate([jnp.zeros(1), inner, _TOP * inner[-1:]]))

    def positive_values(self, size: int) -> Array:
        """Return the values with a small one for 0, so that each has a logarithm."""
        values = self.values(size)
        return values.at[0].set(values[1] / 10)

    def index_of(self, log: Array, size: int) -> Array:
        """Between whole numbers. Past the inner nodes it goes on by 1 for each factor of e."""
        inner = jnp.clip(log, *self.log_at(jnp.array([0.0, 1.0])))
        return computed_once(1 + (size - 3) * self.place(inner) + (log - inner))

    def spacing(self, log: Array, size: int) -> Array:
        """The slope of a node's value in its index."""
        offset = (log - self.centre) / self.core
        slope = _TAILS * jnp.hypot(1, offset) * jnp.cosh(jnp.arcsinh(offset) / _TAILS) ** 2
        return jnp.exp(log) * self.core * slope * (self.high - self.low) / (size - 3)

    def payoffs(self, strike: Array, sign: Array | float, size: int) -> Array:
        """Of calls or puts, as (nodes, options), whose means are smooth in the strike."""
        log = jnp.log(strike)
        index = self.index_of(log, size)
        inside = jnp.clip(jnp.minimum(index - 3, size - 4 - index), 0, 1)
        spacing = computed_once(inside * self.spacing(jnp.where(inside > 0, log, 0), size))
        plain = jnp.maximum(sign * (self.values(size)[:, None] - strike), 0)
        return plain + spacing * kink_correction(np.arange(float(size))[:, None] - index)


def _cube(x: Array) -> Array:
    return jnp.maximum(x, 0) ** 3


def spline(distance: Array) -> Array:
    """The cubic B-spline."""
    return (_cube(2 - abs(distance)) - 4 * _cube(1 - abs(distance))) / 6


def kink_correction(distance: Array) -> Array:
    """Added to a kink of unit slope, it turns linear interpolation between nodes into cubic."""
    return (_cube(1 - abs(distance)) - spline(distance)) / 6
