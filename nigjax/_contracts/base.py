"""What every contract has."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._contracts.aging import Aged, Passage
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.value import Value
from nigjax._kernels.user_functions import TracedFunction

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

    def _aged(self, passage: Passage) -> Aged:
        """Return the contract on a later day. A default could give a wrong theta in silence."""
        raise NotImplementedError(f"{type(self).__name__} does not say how it ages")

    def _kinks(self) -> list[Any]:
        """Return the prices at which its value today jumps or bends. Each counts as below."""
        return []


class TerminalContract(Contract):
    """A contract that sees only the price at maturity."""

    def _aged(self, passage: Passage) -> Aged:
        return Aged(self._with(maturity=passage.left))


def sign_of(flag: Array, dtype: Any) -> Array:
    """1 where a flag such as `is_call` is true, and −1 elsewhere."""
    one = jnp.ones((), dtype)
    return jnp.where(flag, one, -one)


def excess(price: Array, level: Array, is_call: Array) -> Array:
    return sign_of(is_call, price.dtype) * (price - level)


def traced_payoff(function: Callable[[Array], Any], shape: tuple, dtype: Any) -> TracedFunction:
    """Trace what a user's function computes now, for prices of this shape and type."""
    try:
        return TracedFunction.of(function, shape, dtype)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "function must be written in JAX: use jnp.maximum and jnp.where in place of "
            "max, if, math and numpy"
        ) from error
