"""A mixture of NIG laws whose parameters vary with maturity."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import curves, inputs
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._core.value import value
from nigjax._kernels.guards import nan_unless
from nigjax._models.base import Model
from nigjax._models.marginal import Component, Marginal
from nigjax._models.mixture import calendar
from nigjax._models.mixture.constant import Mixture, check_components, valid_components
from nigjax._models.mixture.shape import Laws, Shape, between, laws_of, scaled_by, shape_of

_MATURITY = inputs.not_negative("maturity")


@public
@value
class MixtureSurface(Model):
    """One `Mixture` for each maturity: the other fields have the shape (maturities, components).

    Between maturities, each component's tail rates, variance and weight are powers of the maturity.
    Before the first, the log return shrinks with √maturity. Past the last, the parameters hold.

    >>> surface = nj.MixtureSurface(
    ...     [0.25, 1.0], weight=[[0.9, 0.1], [0.8, 0.2]],
    ...     forward_ratio=[[1.01, 0.91], [1.04, 0.84]],
    ...     alpha=[[30, 6], [16, 4]], beta=[[-8, -3], [-5, -2]], delta=[[0.6, 0.5], [0.35, 0.3]])
    >>> bool(surface.is_arbitrage_free), round(float(surface.at(0.5).weight[1]), 3)
    (True, 0.143)
    """

    maturity: Numeric
    weight: Numeric
    forward_ratio: Numeric
    alpha: Numeric
    beta: Numeric
    delta: Numeric

    def _by_component(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._names if name != "maturity"}

    def _check(self) -> None:
        curves.check_knots({"maturity": self.maturity})
        inputs.check([inputs.positive("maturity")], {"maturity": self.maturity})
        shapes = {name: np.shape(x) for name, x in self._by_component().items()}
        if (
            set(shapes.values()) != {(np.size(self.maturity), *shapes["weight"][1:2])}
            or len(shapes["weight"]) != 2
        ):
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise ValueError(
                f"give each field a row for each of the {np.size(self.maturity)} maturities, and "
                f"a column for each component; got {listed}"
            )
        check_components(self._by_component())

    def _fields(self) -> dict[str, Any]:
        return {}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self

    def _valid(self) -> Array:
        knots = jnp.asarray(self.maturity)
        is_rising = (knots[0] > 0) & (knots[-1] < jnp.inf) & curves.knots_rise(knots)
        return valid_components(self._by_component()).all() & is_rising

    def _shapes(self) -> Shape:
        """With the maturities on the last axis."""
        scale, log_ratio = self.delta.T * self.maturity, jnp.log(self.forward_ratio.T)
        return shape_of(Laws(self.alpha.T, self.beta.T, scale, log_ratio, self.weight.T))

    @property
    def is_arbitrage_free(self) -> Array:
        """Whether no option loses value with maturity, at any strike / forward.

        Each slice is a law, and the rules before the first and past the last admit no arbitrage.
        Each interval between is searched at 11 maturities, on 96 strikes for each component.
        """
        return _is_arbitrage_free(self)

    def at(self, maturity: Numeric) -> Mixture:
        """The constant parameters that give this surface's prices at `maturity`."""
        (maturity,) = inputs.checked_arguments([_MATURITY], maturity=maturity)
        fields = _components_at(self, maturity)._asdict()
        return Mixture._unchecked(**{name: jnp.moveaxis(x, 0, -1) for name, x in fields.items()})

    def _law_at(self, maturity: Numeric) -> Marginal:
        stacked = _components_at(self, maturity)
        return Marginal(tuple(map(Component, *stacked)), maturity)


@jax.jit
def _components_at(surface: MixtureSurface, maturity: Array) -> Component:
    """With the components on the first axis. On a knot, the slope is that before it."""
    is_valid = surface._valid()
    surface, maturity = inputs.cast((surface, maturity), inputs.float_type(surface, maturity))
    knots, shapes = surface.maturity, surface._shapes()
    inside = curves.within(knots, maturity)
    lower, upper = curves.neighbours(knots, maturity)
    start, end = curves.taken(knots, lower), curves.taken(knots, upper)
    span = jnp.where(upper > lower, jnp.log(end / start), 1)
    early, late = (Shape(*(curves.taken(x, index) for x in shapes)) for index in (lower, upper))
    mixture = laws_of(between(early, late, span, jnp.log(inside / start) / span))

    is_early = (maturity > 0) & (maturity <= knots[0])
    reached = jnp.where(is_early, maturity, inside)
    alpha, beta, scale, log_ratio, weight = scaled_by(mixture, jnp.sqrt(reached / inside))
    delta = nan_unless(is_valid & _MATURITY.holds(maturity), scale / reached)
    return Component(weight, jnp.where(maturity == 0, 1, jnp.exp(log_ratio)), alpha, beta, delta)


@jax.jit
def _is_arbitrage_free(surface: MixtureSurface) -> Array:
    is_valid = surface._valid()
    surface = inputs.cast(lax.stop_gradient(surface), jnp.result_type(float))
    shapes = jax.tree.map(jnp.transpose, surface._shapes())
    early, late = (Shape(*(x[part] for x in shapes)) for part in (np.s_[:-1], np.s_[1:]))

    def is_free(interval: tuple[Shape, Shape, Array]) -> Array:
        return jnp.all(calendar.scan(*interval).slope >= -calendar.TOLERANCE)

    return is_valid & lax.map(is_free, (early, late, jnp.diff(jnp.log(surface.maturity)))).all()
