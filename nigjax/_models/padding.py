"""The same model or market on more knots, so that fits of any size share compiled code.

Past its last knot each holds its parameters, and the knots that are added there say the same.
"""

from typing import Any

import numpy as np

from nigjax._core.inputs import all_concrete
from nigjax._models import broken_line
from nigjax._models.market import MarketCurve
from nigjax._models.mixture.surface import MixtureSurface
from nigjax._models.surface import Surface

_KNOTS = 64


def padded(value: Any) -> Any:
    """Add the knots. A model or a market that has none, or that is traced, stays as it is."""
    if not (isinstance(value, Surface | MixtureSurface | MarketCurve) and all_concrete(value)):
        return value
    knots = np.asarray(value.maturity, float)
    count, last = knots.size, knots.size - 1
    rows = np.minimum(np.arange(count + -count % _KNOTS), last)
    fields: dict[str, Any] = {
        x: np.asarray(getattr(value, x), float)[rows] for x in value._names if x != "spot"
    }
    fields["maturity"] = knots = knots[rows] + (np.arange(rows.size) - rows)
    if isinstance(value, MixtureSurface) and value.clock is not None:
        pace = broken_line.on_host(np.asarray(value.clock), knots) / knots
        fields["delta"][count:] *= pace[count:, None] / pace[last]
    if isinstance(value, MarketCurve):
        spot = value.spot if np.ndim(value.spot) else float(value.spot)
        fields |= {"spot": spot, "stated_spot_ratio": float(value._stated_ratio)}
        if value.steps is not None:
            paid = broken_line.on_host(np.asarray(value.steps), knots) / knots
            fields["dividend"][count:] += paid[count:] - paid[last]
    return value._with(**fields)


def gradient_before_padding(gradient: Any, model: Any) -> Any:
    """Turn a gradient in `padded(model)` into one in the model, whose last knot stands for more."""
    if not isinstance(model, Surface | MixtureSurface):
        return gradient
    count, whole = len(model.maturity), padded(model)
    fields = {"maturity": gradient.maturity[:count]}
    for name in set(model._names) - {"maturity"}:
        slopes, own = getattr(gradient, name), getattr(whole, name)
        if name == "delta":  # which the clock may have scaled
            slopes = np.concatenate([slopes[:count], slopes[count:] * own[count:] / own[count - 1]])
        fields[name] = np.concatenate([slopes[: count - 1], [slopes[count - 1 :].sum(axis=0)]])
    return gradient._with(**fields)
