"""What every contract has."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.value import Value

MATURITY_RULE = inputs.not_negative("maturity")
OPTION_RULES = (inputs.positive("strike"), MATURITY_RULE, inputs.boolean("is_call"))


class Contract(Value):
    """A claim on the price S at `maturity`, in years."""

    maturity: Numeric
    # Conditions that involve the model's alpha and beta as well.
    _model_rules: ClassVar[tuple[Rule, ...]] = ()
    # One claim, whose payoff takes only sums, products and comparisons: it fits in one kernel.
    _is_simple: ClassVar[bool] = False

    def _payoff(self, price: Array) -> Array:
        raise NotImplementedError


def sign_of(flag: Array, dtype: Any) -> Array:
    """1 where a flag such as `is_call` is true, and −1 elsewhere."""
    one = jnp.ones((), dtype)
    return jnp.where(flag, one, -one)


def excess(price: Array, level: Array, is_call: Array) -> Array:
    return sign_of(is_call, price.dtype) * (price - level)
