"""Evaluating polynomials."""

from collections.abc import Sequence
from typing import Any

from jax import Array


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
