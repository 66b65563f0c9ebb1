"""A model's law at each option's maturity, found once for everything that needs it."""

from typing import Any

import jax

from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._core.value import value
from nigjax._models.base import Model
from nigjax._models.marginal import Component, Marginal


@value
class FrozenMarginal(Model):
    """A law that is valid only at the maturities at which it was taken from its model."""

    components: tuple[Component, ...]
    mu: Numeric

    @classmethod
    def of(cls, model: Model, maturity: jax.Array) -> "FrozenMarginal":
        law = inputs.cast(model._law_at(maturity), maturity.dtype)
        return cls._unchecked(components=law.components, mu=law.mu)

    def _fields(self) -> dict[str, Any]:
        return {f"parameter {index}": x for index, x in enumerate(jax.tree.leaves(self))}

    def _law_at(self, maturity: Numeric) -> Marginal:
        return Marginal(self.components, maturity, self.mu)
