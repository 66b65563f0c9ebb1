"""A process that has another model's law at every date."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._core.value import extra, value
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.programs import program
from nigjax._kernels.threads import eagerly_if_concrete
from nigjax._models.base import Model, Wrapper
from nigjax._models.marginal import Marginal
from nigjax._models.matching import nearest_law
from nigjax._models.mixture.constant import Mixture
from nigjax._models.mixture.surface import MixtureSurface
from nigjax._models.nig import NIG
from nigjax._models.scaled import Scaled

_MONTH = 1 / 12
_KEPT_DRIVERS = 1024


@public
@value
class Bass(Wrapper):
    """A martingale whose law at each date is `model`'s, and which moves by the jumps of `driver`.

    Over each step, the price is a rising function of an NIG process. It is the function that gives
    the model's law at the step's end, so Europeans cost what they do under the model, whatever the
    driver. Other contracts depend on the driver's δ√(α² − β²) and β/α. By default it is the one
    NIG law nearest to the model's prices at one month. A mixture has this process unless it is
    given another.

    model: any model, such as `fit.model`.
    driver: an `NIG`, which is then held when the model moves.

    >>> mixture = nj.Mixture([0.9, 0.1], [1.01, 0.91], [30, 6], beta=[-8, -3], delta=[0.6, 0.5])
    >>> round(nj.Bass(mixture).driver.alpha, 1)
    18.7
    """

    model: Model
    driver: NIG = None  # type: ignore[assignment]
    _follows: Any = extra()  # set if the driver is the default, which moves with the model

    def __post_init__(self) -> None:
        vars(self)["_follows"] = 1.0 if self.driver is None else None
        super().__post_init__()

    def _convert(self, name: str, value: Any) -> Any:
        if name == "model":
            if not isinstance(value, Model):
                raise TypeError(f"model must be like fit.model, not {type(value).__name__}")
            return value.model if isinstance(value, Bass) else value
        if not isinstance(value, NIG | None):
            raise TypeError(f"driver must be like nj.NIG(35, -22, 1.2), not {type(value).__name__}")
        return _default_driver(self.model) if value is None else value

    def _check(self) -> None:
        for part in (self.model, self.driver):
            part._check_when_used()
        inputs.common_shape(self._fields())

    def _fields(self) -> dict[str, Any]:
        own = {f"the driver's {name}": x for name, x in self.driver._fields().items()}
        return self.model._fields() | own

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self._with(**{n: getattr(self, n)._map_options(function) for n in self._names})

    def _around(self, model: Model) -> Model:
        return Bass(model, self.driver if self._follows is None else None)  # type: ignore[arg-type]

    def _law_at(self, maturity: Numeric) -> Marginal:
        return self.model._law_at(maturity)

    def _has_paths(self) -> bool:
        return True


@program(purpose="the driver", has_many_loops=True)
def at_a_month(model: Model) -> tuple[Marginal, Array]:
    """The law then, and the trading time."""
    model, month = inputs.cast((model, _MONTH), jnp.result_type(float))
    with forced(Form.QUICK):  # one number would not repay tuning
        return inputs.cast(model._law_at(month), month.dtype), model._trading_time(month)


@program(purpose="the driver", has_many_loops=True)
def matched(law: Marginal, time: Array) -> tuple[Array, Array, Array]:
    """The α, β and δ that come nearest to the law in that time."""
    shape = jnp.broadcast_shapes(*(x.shape for x in jax.tree.leaves(law)))
    rows = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), law)
    alpha, beta, scale = (x.reshape(shape) for x in lax.map(nearest_law, rows))
    return alpha, beta, scale / time


@dataclasses.dataclass(frozen=True)
class _Month:
    """Holds the concrete arguments of `matched`, and compares them by their numbers."""

    numbers: tuple
    arguments: tuple = dataclasses.field(compare=False)


@functools.lru_cache(_KEPT_DRIVERS)
def _kept_match(month: _Month) -> tuple:
    return tuple(x if x.ndim else float(x) for x in jax.device_get(matched(*month.arguments)))


def matched_once(law: Marginal, time: Array) -> tuple:
    """Find the α, β and δ of `matched`, and keep concrete ones for the next call."""
    if placement.is_staged() or not inputs.all_concrete((law, time)):
        return matched(law, time)
    leaves = jax.device_get(jax.tree.leaves((law, time)))
    return _kept_match(_Month(tuple((x.shape, x.tobytes()) for x in leaves), (law, time)))


def _default_driver(model: Model) -> NIG:
    model._check_when_used()
    return NIG(*eagerly_if_concrete(lambda x: matched_once(*at_a_month(_widened(x))), model))


def _widened(model: Any) -> Model:
    """A mixture in float32 has sums of 1 only to that precision, and its paths take float64."""
    if not isinstance(model, Mixture | MixtureSurface):
        return model
    if all(inputs.float_type(x) != np.float32 for x in (model.weight, model.forward_ratio)):
        return model
    weight, ratio = inputs.cast((model.weight, model.forward_ratio), jnp.result_type(float))
    weight = jnp.broadcast_to(weight, inputs.common_shape(model._by_component()))
    weight /= weight.sum(axis=-1, keepdims=True)
    return model._with(
        weight=weight, forward_ratio=ratio / (weight * ratio).sum(axis=-1, keepdims=True)
    )


def with_paths(model: Model) -> Model:
    """The model itself, or for a mixture its process."""
    model = model._without_tables()
    if isinstance(model, Scaled) and isinstance(own := with_paths(model.model), Bass):
        return own._with(model=model._with(model=own.model))
    model = Bass(model) if isinstance(model, Mixture | MixtureSurface) else model
    return model._with(model=_widened(model.model)) if isinstance(model, Bass) else model


def driver_note(model: Model) -> str | None:
    """The sentence by which an output names the process."""
    if not isinstance(process := with_paths(model), Bass):
        return None
    terms = ", ".join(f"{n} = {getattr(process.driver, n):.5g}" for n in ("alpha", "beta", "delta"))
    return f"Path contracts follow a Bass process, whose driver is NIG({terms})."
