"""The options of a calibration, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._calibration.loop import Choices
from nigjax._calibration.losses import LOSSES
from nigjax._calibration.result import STRUCTURES
from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._engines.contour import Contour
from nigjax._engines.series import Series
from nigjax._models.marginal import PARAMETER_RULES

PARAMETERS = ("alpha", "beta", "delta")
DEFAULT_STEPS, _MIXTURE_STEPS, _OTHER_STEPS = 300, 1000, 10_000
_USUAL_COMPONENTS, _FEWEST_COMPONENTS, _MOST_COMPONENTS = 3, 2, 5


class Plan(NamedTuple):
    """The checked options of a calibration."""

    structure: str
    choices: Choices
    fixed: dict[str, Any]
    max_steps: int
    components: int  # 1 for any structure but a mixture


def one_of(name: str, given: str, choices: tuple[str, ...]) -> str:
    if given not in choices:
        raise ValueError(f"{name} = {given!r}: {name} must be one of {', '.join(choices)}")
    return given


def _is_optimizer(given: Any) -> bool:
    import optax

    return isinstance(given, optax.GradientTransformation)


def _component_count(structure: str, components: int | None, **unusable: bool) -> int:
    """`unusable` tells for each option that a mixture cannot honour whether it was given."""
    if structure != "mixture":
        if components is not None:
            raise ValueError(
                f"components is for the structure mixture, not {structure}: pass "
                'structure="mixture" (--structure mixture), or leave components out'
            )
        return 1
    reasons = {
        "fixed": "fixed= (--fix): each of its components has its own alpha, beta and delta",
        "series": "the series: the search for arbitrage goes far outside its radius",
        "optimizer": "optimizer=: only its own steps keep it free of arbitrage",
    }
    if given := [reasons[name] for name, is_given in unusable.items() if is_given]:
        raise ValueError(
            f"a mixture cannot take {given[0]}. Leave that out, or use another structure"
        )
    components = _USUAL_COMPONENTS if components is None else components
    inputs.check_count("components", components, _FEWEST_COMPONENTS, _MOST_COMPONENTS)
    return int(components)


def make_plan(
    has_spread: bool,
    structure: str,
    loss: str | None,
    method: Any,
    optimizer: Any,
    fixed: Mapping[str, Numeric] | None,
    robust: bool,
    max_steps: int | None,
    components: int | None,
) -> Plan:
    if not jax.config.read("jax_enable_x64"):
        raise ValueError(
            "calibration needs 64-bit arithmetic: unset JAX_ENABLE_X64, or set it to 1"
        )
    structure, loss = (
        one_of("structure", structure, STRUCTURES),
        one_of("loss", loss or "spread", LOSSES),
    )
    if not isinstance(method, Contour | Series | None):
        raise ValueError(f"method = {method!r}: calibration takes nj.Contour() or nj.Series()")
    if optimizer is not None and not _is_optimizer(optimizer):
        raise ValueError(
            f"optimizer = {optimizer!r}: pass an optax optimiser, like optax.adam(0.05)"
        )
    components = _component_count(
        structure,
        components,
        fixed=bool(fixed),
        series=isinstance(method, Series),
        optimizer=optimizer is not None,
    )
    fixed = {
        one_of("fixed", n, PARAMETERS): inputs.as_numbers(n, x) for n, x in (fixed or {}).items()
    }
    if any(np.ndim(x) for x in fixed.values()):
        raise ValueError("each fixed parameter must be one number, which holds for every expiry")
    rules = [rule for rule in PARAMETER_RULES if set(rule.fields) <= set(fixed)]
    inputs.check([*map(inputs.finite, fixed), *rules], fixed)
    if structure == "surface" and "delta" in fixed:
        raise ValueError(
            "a surface needs delta free to stay free of arbitrage: use the structure "
            "per-expiry or single"
        )
    if max_steps is None:
        usual = _MIXTURE_STEPS if structure == "mixture" else DEFAULT_STEPS
        max_steps = usual if optimizer is None else _OTHER_STEPS
    inputs.check_count("max_steps", max_steps, 1)
    loss = "volatility" if loss == "spread" and not has_spread else loss
    return Plan(
        structure,
        Choices(loss, bool(robust), method or Contour(), optimizer),
        fixed,
        max_steps,
        components,
    )
