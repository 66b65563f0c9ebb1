"""A model whose log return is a multiple of another's, which is how volatility is moved."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._core.value import value
from nigjax._models.base import Model
from nigjax._models.marginal import Component, Marginal
from nigjax._models.mixture.shape import Laws, scaled_by


@value
class Scaled(Model):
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

    def _has_paths(self) -> Array | bool:
        return self.model._has_paths()

    def _bends(self) -> list[Array]:
        return self.model._bends()

    def _law_at(self, maturity: Numeric) -> Marginal:
        dtype = inputs.float_type(self, maturity)
        law, factor = inputs.cast((self.model._law_at(maturity), self.factor), dtype)
        ratios: Any = [component.forward_ratio for component in law.components]
        if len(ratios) > 1:
            *fields, _, _ = jnp.broadcast_arrays(
                *(x for component in law.components for x in component), factor, law.maturity
            )
            count = len(Component._fields)
            weight, ratio, alpha, beta, delta = (jnp.stack(fields[i::count]) for i in range(count))
            laws = Laws(alpha, beta, delta * law.maturity, jnp.log(ratio), weight)
            ratios = jnp.exp(scaled_by(laws, factor).log_ratio)
        components = (
            Component(c.weight, ratio, c.alpha / factor, c.beta / factor, c.delta * factor)
            for c, ratio in zip(law.components, ratios, strict=True)
        )
        return law._replace(components=tuple(components))
