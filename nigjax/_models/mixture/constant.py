"""A mixture of NIG laws with constant parameters."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value
from nigjax._kernels.guards import nan_unless
from nigjax._models.base import Model
from nigjax._models.marginal import PARAMETER_RULES, Component, Marginal


def _is_one(total: Any) -> Any:
    return abs(total - 1) < (1e-5 if total.dtype == np.float32 else 1e-9)


COMPONENT_RULES = (
    inputs.not_negative("weight"),
    inputs.positive("forward_ratio"),
    *PARAMETER_RULES,
)
_SUM_RULES = (
    Rule(("sum(weight)",), _is_one, "must be 1: divide the weights by their sum"),
    Rule(
        ("sum(weight * forward_ratio)",),
        _is_one,
        "must be 1, or the mean price is not the forward: divide the ratios by this sum",
    ),
)


def _sums(fields: dict[str, Any], xp: Any) -> dict[str, Any]:
    weight, ratio = fields["weight"], fields["forward_ratio"]
    weight = xp.broadcast_to(weight, inputs.common_shape(fields))
    return {"sum(weight)": weight.sum(-1), "sum(weight * forward_ratio)": (weight * ratio).sum(-1)}


def check_components(fields: dict[str, Any]) -> None:
    """The rules of a mixture, for fields that have the components on their last axis."""
    if inputs.common_shape(fields)[-1:] in ((), (0,)):
        raise ValueError("a mixture's fields need one value for each component, on the last axis")
    if inputs.is_cleared_on_device(valid_components, fields):
        return
    inputs.check(COMPONENT_RULES, fields)
    summed = {name: fields[name] for name in ("weight", "forward_ratio")}
    if inputs.all_concrete(summed):
        inputs.check(_SUM_RULES, _sums(fields | jax.tree.map(placement.on_host, summed), np))


def valid_components(fields: dict[str, Any]) -> Array:
    """Where those rules hold, without the last axis."""
    each = jnp.broadcast_to(inputs.satisfied(COMPONENT_RULES, fields), inputs.common_shape(fields))
    return each.all(-1) & inputs.satisfied(_SUM_RULES, _sums(fields, jnp))


@public
@value
class Mixture(Model):
    """A price that follows one of several NIG models, which are its components.

    The components are on the last axis of each field, and the other axes broadcast with the
    options.

    weight: the probability of each. They sum to 1.
    forward_ratio: its forward over the market's. The weights times these sum to 1.
    alpha, beta, delta: its parameters, as in `NIG`.

    >>> model = nj.Mixture([0.9, 0.1], [1.01, 0.91], alpha=[30, 6], beta=[-8, -3], delta=[0.6, 0.5])
    >>> round(float(nj.price(nj.European(100, 0.5), model, nj.Market(100))), 4)
    4.628
    """

    weight: Numeric
    forward_ratio: Numeric
    alpha: Numeric
    beta: Numeric
    delta: Numeric

    def _by_component(self) -> dict[str, Any]:
        return super()._fields()

    def _check(self) -> None:
        check_components(self._by_component())

    def _valid(self) -> Array:
        return valid_components(self._by_component())

    def _fields(self) -> dict[str, Any]:
        # Only their shapes are wanted, which these have at no cost.
        return {n: np.broadcast_to(0.0, np.shape(x)[:-1]) for n, x in self._by_component().items()}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        def by_column(x: Any) -> Any:
            if np.ndim(x) < 2:
                return x
            columns = [function(x[..., index]) for index in range(x.shape[-1])]
            return columns[0].__array_namespace__().stack(columns, axis=-1)

        return jax.tree.map(by_column, self)

    @property
    def is_arbitrage_free(self) -> Array:
        """True of every valid mixture, since each of its components is a martingale."""
        return self._valid().all()

    def at(self, maturity: Numeric) -> "Mixture":
        """Return the constant parameters that price a maturity, which are the model itself.

        maturity: in years from today.
        """
        return self

    def _has_paths(self) -> bool:
        return True

    def _law_at(self, maturity: Numeric) -> Marginal:
        count = inputs.common_shape(self._by_component())[-1]
        valid, components = self._valid(), []
        for index in range(count):
            own = {
                n: jnp.asarray(x[..., index % x.shape[-1]] if np.ndim(x) else x)
                for n, x in self._by_component().items()
            }
            own["delta"] = nan_unless(valid, own["delta"])
            own["forward_ratio"] = jnp.where(maturity == 0, 1, own["forward_ratio"])
            components.append(Component(**own))
        return Marginal(tuple(components), maturity)
