"""The two questions that a model answers. The verbs ask it nothing else."""

from typing import Any, ClassVar, Protocol

from jax import Array

from nigjax._core.inputs import Numeric
from nigjax._core.value import Value
from nigjax._models.marginal import Marginal


class Return(Protocol):
    """The law of the change in X between two dates, which is independent of the past."""

    def characteristic_function(self, u: Array) -> Array: ...

    def log_growth(self) -> Array:
        """The log of its exponential's mean."""

    def draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Independent draws, of `shape` followed by the law's own shape."""


class Model(Value):
    """A law for the price at every maturity."""

    # Why a valid model may have no law at some maturity, and the remedy; None if it always has.
    _refusal: ClassVar[str | None] = None
    _highest_axis = 3

    def _law_at(self, maturity: Numeric) -> Marginal:
        """The law at `maturity`. At maturity 0, every forward ratio is 1.

        A traced model that breaks a rule of its own gives components whose δ is NaN.
        """
        raise NotImplementedError

    def _return_between(self, start: Array, end: Array) -> Return:
        """The return from `start` to a later `end`, for a model that has one."""
        raise self._no_paths()

    def _has_paths(self) -> Array | bool:
        """Whether its returns are independent, or `bass` gives it paths. If not, it may raise."""
        raise self._no_paths()

    def _trading_time(self, maturity: Array) -> Array:
        """The time in which its variance passes, of which a usual year has one."""
        return maturity

    def _bends(self) -> list[Array]:
        """The maturities at which the law of a short return jumps."""
        return []

    def _without_tables(self) -> "Model":
        """Return the model that gives exact prices, and that chooses a result's float type."""
        return self

    def _along_paths(self, maturity: Numeric) -> "Model":
        """Return the model whose paths price a contract of this maturity."""
        return self

    def _no_paths(self) -> ValueError:
        return ValueError(
            f"a {type(self).__name__} gives the law at each maturity, and none between two dates. "
            "For a process with those laws, pass nj.Bass(model)"
        )


class Wrapper(Model):
    """A model that is made from another, and has its clock and its knots."""

    model: Model

    def _around(self, model: Model) -> Model:
        """Make the same from another model."""
        return self._with(model=model)

    def _fields(self) -> dict[str, Any]:
        return self.model._fields()

    def _check(self) -> None:
        self.model._check_when_used()

    def _has_paths(self) -> Array | bool:
        return self.model._has_paths()

    def _bends(self) -> list[Array]:
        return self.model._bends()

    def _trading_time(self, maturity: Array) -> Array:
        return self.model._trading_time(maturity)
