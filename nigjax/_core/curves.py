"""The knots of a curve over maturity, and their rules."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs


def check_knots(fields: Mapping[str, Any]) -> None:
    """Every field has one value per maturity, and concrete maturities rise."""
    maturity = fields["maturity"]
    shapes = {name: np.shape(x) for name, x in fields.items()}
    if len(set(shapes.values())) > 1 or np.ndim(maturity) != 1 or not np.size(maturity):
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"give one value per maturity, as lists of one length; got {listed}")
    if not inputs.is_concrete(maturity) or inputs.is_cleared_on_device(knots_rise, maturity):
        return
    maturity = jax.device_get(maturity)
    if not (rises := np.diff(maturity, prepend=-np.inf) > 0).all():
        index, place = inputs.first_failure(rises)
        raise ValueError(f"maturity = {float(maturity[index])!r}{place}: maturities must rise")


def knots_rise(knots: Array) -> Array:
    return jnp.all(jnp.diff(knots) > 0)


def previous(knots: Array) -> Array:
    """The knot before each. Half of the first stands in for the one before it."""
    return jnp.where(np.arange(knots.size) > 0, jnp.pad(knots[:-1], (1, 0)), knots / 2)


def valid_knots(knots: Array) -> Array:
    """Where they are positive, finite and above the one before."""
    return (knots > previous(knots)) & (knots < jnp.inf)
