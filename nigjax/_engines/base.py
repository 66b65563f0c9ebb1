"""What every pricing method receives and returns."""

from typing import Any, ClassVar, NamedTuple

import jax
from jax import Array

from nigjax._contracts import Contract
from nigjax._kernels.elementary import exp, log_ratio
from nigjax._models.law import Law


class Setting(NamedTuple):
    """The model and the market as flat parameters, at each option's own maturity."""

    spot: Array
    rate: Array
    dividend: Array
    alpha: Array
    beta: Array
    delta: Array
    maturity: Array
    mu: Array  # no price depends on it, unless it is not a number

    @property
    def law(self) -> Law:
        return Law(self.alpha, self.beta, self.delta * self.maturity)

    @property
    def discount(self) -> Array:
        return exp(-self.rate * self.maturity)

    @property
    def prepaid_forward(self) -> Array:
        return self.spot * exp(-self.dividend * self.maturity)

    @property
    def carry(self) -> Array:
        """log(forward / spot)."""
        return (self.rate - self.dividend) * self.maturity

    @property
    def forward(self) -> Array:
        return self.spot * exp(self.carry)

    def log_moneyness(self, level: Array) -> Array:
        """log(level / forward)."""
        return log_ratio(level, self.spot) - self.carry


class Estimate(NamedTuple):
    """A value, NaN where the method refuses, and an estimate of its error if there is one."""

    value: Array
    error: Array | None = None


class Method:
    """A pricing method. It is an immutable pytree, whose settings key compilations."""

    # Why the method may return NaN for valid input, and the remedy; None if it never does.
    _refusal: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple, Any]:
        return (), self

    @classmethod
    def _unflatten(cls, settings: Any, leaves: Any) -> "Method":
        return settings

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        """Price options of positive maturity. `setting.maturity` overrides the contract's."""
        raise NotImplementedError

    def _witness(self) -> "Method | None":
        """A method that must find the same Greeks, since a price's error does not bound theirs."""
        return None

    def _block_size(self, law_count: int) -> int | None:
        """How many options to price at a time, where all at once would take too much memory."""
        return None

    def _takes_padding(self, shape: tuple[int, ...]) -> bool:
        """Whether these options may be put on one axis, with some more, at little cost."""
        return False

    def _not_covered(self, contract: Contract, covered: str) -> ValueError:
        return ValueError(
            f"{type(self).__name__} does not cover {type(contract).__name__}: it prices {covered}. "
            "Leave out method= to use the default, which prices every contract"
        )
