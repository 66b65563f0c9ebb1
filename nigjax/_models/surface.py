"""NIG parameters that vary with maturity."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._core import curves, inputs, placement
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._core.value import value
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.elementary import divide, sqrt
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.kernel import table_kernel
from nigjax._models.base import Model
from nigjax._models.increment import Increment
from nigjax._models.intervals import Interval, count_below
from nigjax._models.law import Law
from nigjax._models.marginal import PARAMETER_RULES, Marginal
from nigjax._models.nig import NIG

# Calibrated slices that share a tail rate differ in it by rounding alone.
_ROUNDING = 1e-9
_MATURITY = inputs.not_negative("maturity")


@public
@value
class Surface(Model):
    """One (alpha, beta, delta) per maturity; the log return there is NIG(α, β, δ × maturity).

    Between maturities, 1/(α + β), 1/(α − β) and δτ√α are linear in τ. Before the first and past
    the last, that slice's parameters hold.

    maturity: rising, in years.
    alpha, beta, delta: as in `NIG`, with one value for each maturity.

    >>> surface = nj.Surface([0.25, 1.0], alpha=[16, 8], beta=[-9, -4], delta=[0.2, 0.18])
    >>> bool(surface.is_arbitrage_free), round(float(surface.at(0.5).alpha), 3)
    (True, 11.984)
    """

    maturity: Numeric
    alpha: Numeric
    beta: Numeric
    delta: Numeric

    _rules = (inputs.positive("maturity"), *PARAMETER_RULES)

    def _check(self) -> None:
        curves.check_knots(self._knots())
        inputs.check(self._rules, self._knots())

    def _knots(self) -> dict[str, Any]:
        return super()._fields()

    def _fields(self) -> dict[str, Any]:
        return {}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self

    def _valid(self) -> Array:
        holds = inputs.satisfied(self._rules, self._knots())
        return jnp.all(holds & curves.valid_knots(self.maturity))

    def _rising_curves(self) -> tuple[Array, Array, Array]:
        alpha, beta = jnp.asarray(self.alpha), jnp.asarray(self.beta)
        return 1 / (alpha + beta), 1 / (alpha - beta), self.delta * self.maturity * jnp.sqrt(alpha)

    @property
    def is_arbitrage_free(self) -> Array:
        """Whether none of the three interpolated quantities falls, which rules out arbitrage."""
        rising = jnp.stack(self._rising_curves())
        rounding = max(_ROUNDING, 8 * float(jnp.finfo(rising.dtype).eps))
        return jnp.all(rising[:, 1:] >= rising[:, :-1] * (1 - rounding))

    def at(self, maturity: Numeric) -> NIG:
        """Find the constant parameters that give this surface's prices at a maturity.

        maturity: in years from today.

        Returns an `NIG`.
        """
        (maturity,) = inputs.checked_arguments([_MATURITY], maturity=maturity)
        return NIG._unchecked(mu=0.0, **_parameters_at(self, maturity)._asdict())

    def _law_at(self, maturity: Numeric) -> Marginal:
        return self.at(maturity)._law_at(maturity)

    def _return_between(self, start: Array, end: Array) -> Increment:
        slices = ((self.at(time), time) for time in (start, end))
        valid = self.is_arbitrage_free & (end >= start)
        return Increment(
            *(Law(nig.alpha, nig.beta, nan_unless(valid, nig.delta * t)) for nig, t in slices)
        )

    def _has_paths(self) -> Array | bool:
        if not inputs.all_concrete(self):
            return self.is_arbitrage_free
        if not placement.holds_on_device(_is_arbitrage_free, self):
            raise ValueError(
                "this Surface may have calendar arbitrage (is_arbitrage_free is False), and so it "
                "has no law between two dates. Calibrate with the structure surface or mixture, or "
                "price on the constant parameters of model.at(maturity)"
            )
        return True

    def _bends(self) -> list[Array]:
        return [self.maturity]


class _Parameters(NamedTuple):
    alpha: Array
    beta: Array
    delta: Array


@table_kernel(_Parameters)
def _interpolated(table: Array, count: Array, maturity: Array, is_valid: Array) -> _Parameters:
    knots, left, right, activity = table
    interval = Interval.of(knots, count, maturity)
    left, right = (divide(1.0, interval.level(x)) for x in (left, right))
    alpha = (left + right) / 2
    delta = divide(interval.average_rate(activity), sqrt(alpha))
    is_valid &= _MATURITY.holds(maturity)
    return _Parameters(alpha, (left - right) / 2, nan_unless(is_valid, delta))


@jax.jit
def _parameters_at(surface: Surface, maturity: Array) -> _Parameters:
    surface, maturity = inputs.cast((surface, maturity), inputs.float_type(surface, maturity))
    knots, (left, right, activity) = surface.maturity, surface._rising_curves()
    table = fusion_barrier(jnp.stack([knots, left, right, activity / knots]))
    return _interpolated(table, count_below(knots, maturity), maturity, surface._valid())


def _is_arbitrage_free(surface: Surface) -> Array:
    return surface.is_arbitrage_free
