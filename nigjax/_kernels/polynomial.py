"""Polynomial approximations: fitted with NumPy on first use, evaluated with JAX."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import Array
from numpy.polynomial import chebyshev


def interpolate(function: Callable[[Any], Any], degree: int) -> tuple[float, ...]:
    """Monomial coefficients, lowest first, of the Chebyshev interpolant on [-1, 1]."""
    # Extended precision, where the platform has it, keeps the last bit of each coefficient.
    count = degree + 1
    angles = np.arccos(np.longdouble(-1)) * (np.arange(count) + 0.5) / count
    series = np.cos(np.outer(np.arange(count), angles)) @ function(np.cos(angles)) * 2 / count
    series[0] /= 2
    return tuple(float(c) for c in chebyshev.cheb2poly(series))


def horner(coefficients: Sequence[Any], x: Array) -> Array:
    """Evaluate a polynomial of degree one or more, lowest coefficient first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def split_horner(coefficients: Sequence[Any], x: Array) -> Array:
    """`horner` on the even and odd halves, which a processor runs side by side."""
    square = x * x
    return horner(coefficients[0::2], square) + x * horner(coefficients[1::2], square)
