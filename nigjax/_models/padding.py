"""The same model or market on more knots, so that fits of any size share compiled code.

Past its last knot each holds its parameters, and the knots that are added there say the same.
"""

from typing import Any

import numpy as np

from nigjax._models import broken_line
from nigjax._models.market import MarketCurve
from nigjax._models.mixture.surface import MixtureSurface
from nigjax._models.surface import Surface

_KNOTS = 64


def padded(value: Any) -> Any:
    """For concrete arrays. A model or a market without knots stays as it is."""
    if not isinstance(value, Surface | MixtureSurface | MarketCurve):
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
