"""A mixture of NIG laws whose parameters vary with maturity."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import curves, inputs
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._core.value import optional, value
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.each import for_each_table
from nigjax._kernels.elementary import divide, exp, looked_up_column, sqrt
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.kernel import kernel, table_kernel
from nigjax._models import broken_line
from nigjax._models.base import Model
from nigjax._models.intervals import count_below
from nigjax._models.marginal import Component, Marginal
from nigjax._models.mixture import calendar, trading_time
from nigjax._models.mixture.constant import Mixture, check_components, valid_components
from nigjax._models.mixture.shape import (
    Laws,
    Shape,
    Stretch,
    between,
    normalised,
    scaled_by,
    shape_of,
    unnormalised,
)

_MATURITY = inputs.not_negative("maturity")


@public
@value
class MixtureSurface(Model):
    """One `Mixture` for each maturity: the other fields have the shape (maturities, components).

    Between maturities, each component's tail rates, variance and weight are powers of the maturity.
    Before the first, the log return shrinks with √maturity. Past the last, the parameters hold.

    maturity: rising, in years.
    weight, forward_ratio, alpha, beta, delta: as in `Mixture`, with a row for each maturity.
    clock: trading time, in which those rules then run, as a table of two rows: maturities, and the
        trading time that has passed by each, in any unit. Both start at 0. A maturity that stands
        twice is an event. It changes no price at `maturity`, and derivatives in it are 0. A fit's
        model has its exchange's, so copy one with `dataclasses.replace`.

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
    clock: Numeric = optional()

    _renamed: ClassVar = {"_clock": "clock"}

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
        trading_time.check(self.clock)

    def _fields(self) -> dict[str, Any]:
        return {}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self

    def _valid(self) -> Array:
        valid = jnp.all(valid_components(self._by_component()) & curves.valid_knots(self.maturity))
        return valid if self.clock is None else valid & broken_line.is_rising(self.clock)

    def _bends(self) -> list[Array]:
        return [self.maturity]

    def _has_paths(self) -> bool:
        return True

    def _trading_time(self, maturity: Array) -> Array:
        return maturity if self.clock is None else trading_time.in_years(self.clock, maturity)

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
        """Find the constant parameters that give this surface's prices at a maturity.

        maturity: in years from today.

        Returns a `Mixture`.
        """
        (maturity,) = inputs.checked_arguments([_MATURITY], maturity=maturity)
        return _mixture_at(self, maturity)

    def _law_at(self, maturity: Numeric) -> Marginal:
        return Marginal(_components_at(self, maturity), maturity)


@table_kernel(Component)
def _component_at(table: Array, count: Array, maturity: Array, is_valid: Array) -> Component:
    """Before it is normalised. The table begins with the fields of `Stretch` and of `Shape`."""
    lower, upper = jnp.maximum(count - 1, 0), jnp.minimum(count, table.shape[1] - 1)
    stretch = Stretch(*looked_up_column(table[:4], upper))
    early, late = (Shape(*looked_up_column(table[4:9], index)) for index in (lower, upper))
    inside = jnp.where(upper > lower, maturity, stretch.end)
    reached = jnp.where((maturity > 0) & (count == 0), maturity, inside)
    shape, is_valid = between(early, late, stretch, inside), is_valid & _MATURITY.holds(maturity)
    return _shrunk(shape, divide(reached, inside), reached, maturity == 0, is_valid)


@kernel(Component)
def _shrunk(
    shape: Shape, share: Array, maturity: Array, is_expired: Array, is_valid: Array
) -> Component:
    """Find the component at `maturity`, which is this share of the shape's own."""
    alpha, beta, scale, log_ratio, weight = scaled_by(unnormalised(shape), sqrt(share))
    delta = nan_unless(is_valid, divide(scale, maturity))
    return Component(weight, jnp.where(is_expired, 1, exp(log_ratio)), alpha, beta, delta)


@jax.jit
def _components_at(surface: MixtureSurface, maturity: Array) -> tuple[Component, ...]:
    is_valid = surface._valid()
    surface, maturity = inputs.cast((surface, maturity), inputs.float_type(surface, maturity))
    knots, count = surface.maturity, count_below(surface.maturity, maturity)
    rows, clock = [*Stretch.of(curves.previous(knots), knots), *surface._shapes()], surface.clock
    rows += [] if clock is None else trading_time.at_expiries(clock, knots)
    tables = fusion_barrier(jnp.stack(jnp.broadcast_arrays(*rows), axis=1))
    if clock is None:
        return normalised(for_each_table(_component_at, tables, count, maturity, is_valid))
    maturity, ratio = trading_time.paced(clock, (knots, *tables[0, -2:]), count, maturity)
    components = normalised(for_each_table(_component_at, tables, count, maturity, is_valid))
    return tuple(x._replace(delta=ratio * x.delta) for x in components)


@jax.jit
def _mixture_at(surface: MixtureSurface, maturity: Array) -> Mixture:
    stacked = jax.tree.map(lambda *x: jnp.stack(x, axis=-1), *_components_at(surface, maturity))
    return Mixture._unchecked(**stacked._asdict())


@jax.jit
def _is_arbitrage_free(surface: MixtureSurface) -> Array:
    is_valid = surface._valid()
    surface = inputs.cast(lax.stop_gradient(surface), jnp.result_type(float))
    shapes = jax.tree.map(jnp.transpose, surface._shapes())
    early, late = (Shape(*(x[part] for x in shapes)) for part in (np.s_[:-1], np.s_[1:]))

    def is_free(interval: tuple[Shape, Shape, Array]) -> Array:
        return jnp.all(calendar.scan(*interval).slope >= -calendar.TOLERANCE)

    return is_valid & lax.map(is_free, (early, late, jnp.diff(jnp.log(surface.maturity)))).all()
