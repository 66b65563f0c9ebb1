"""A model whose log return is a multiple of another's, which is how volatility is moved."""

from collections.abc import Callable
from typing import Any, Self

from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._core.value import value
from nigjax._kernels.elementary import exp, log
from nigjax._kernels.kernel import kernel
from nigjax._models.base import Model, Wrapper
from nigjax._models.marginal import Component, Marginal
from nigjax._models.mixture.shape import Laws, normalised, scaled_by


@value
class Scaled(Wrapper):
    """(α, β, δ) becomes (α/factor, β/factor, factor × δ), and the forward stays.

    It is valid while `factor` is under every component's α − β.
    """

    model: Model
    factor: Numeric

    def _convert(self, name: str, value: Any) -> Any:
        return value

    def _fields(self) -> dict[str, Any]:
        return {**self.model._fields(), "factor": self.factor}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self._with(model=self.model._map_options(function), factor=function(self.factor))

    def _along_paths(self, maturity: Numeric) -> Model:
        own = self.model._along_paths(maturity)
        if isinstance(own, Scaled):
            return own._with(factor=own.factor * self.factor)
        return self._with(model=own)

    def _law_at(self, maturity: Numeric) -> Marginal:
        dtype = inputs.float_type(self, maturity)
        law, factor = inputs.cast((self.model._law_at(maturity), self.factor), dtype)
        if len(law.components) == 1:  # which keeps the whole forward
            own = law.components[0]
            alpha, beta, delta = own.alpha / factor, own.beta / factor, own.delta * factor
            return law._replace(components=(own._replace(alpha=alpha, beta=beta, delta=delta),))
        components = [_scaled_component(x, law.maturity, factor) for x in law.components]
        return law._replace(components=normalised(components))


@kernel(Component)
def _scaled_component(own: Component, maturity: Array, factor: Array) -> Component:
    """Before it is normalised."""
    weight, ratio, alpha, beta, delta = own
    moved = scaled_by(Laws(alpha, beta, delta * maturity, log(ratio), weight), factor)
    return Component(weight, exp(moved.log_ratio), moved.alpha, moved.beta, delta * factor)
