"""The time of a large batch, beside Black and Scholes's formula on the same options."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._check import references
from nigjax._check.trials import REPEATS
from nigjax._contracts import European
from nigjax._core import placement
from nigjax._kernels.elementary import divide, erfcx, exp, log_ratio, sqrt
from nigjax._kernels.kernel import kernel
from nigjax._kernels.programs import program
from nigjax._pricing.chunks import price_batch
from nigjax._pricing.prices import price

_RUNS = 5
_VOLATILITY = 0.2


class Times(NamedTuple):
    """Holds the seconds that one batch takes by NIG and by Black and Scholes's formula."""

    nig: float
    black_scholes: float


class Speed(NamedTuple):
    options: int
    on_the_device: Times
    with_transfers: Times  # from NumPy's arrays to NumPy's


@program()
@kernel()
def tuned_black_scholes(
    spot: Array, strike: Array, maturity: Array, rate: Array, dividend: Array, volatility: Array
) -> Array:
    """Price calls by Black and Scholes's formula, with our own elementary functions and loop."""

    def normal(d: Array) -> Array:
        tail = erfcx(jnp.abs(d) * math.sqrt(0.5)) * exp(-d * d / 2) / 2
        return jnp.where(d > 0, 1 - tail, tail)

    total = volatility * sqrt(maturity)
    d = divide(log_ratio(spot, strike) + (rate - dividend) * maturity, total) + total / 2
    asset, cash = spot * exp(-dividend * maturity), strike * exp(-rate * maturity)
    return asset * normal(d) - cash * normal(d - total)


def _black_scholes(option: European) -> Array:
    numbers = references.SPOT, references.RATE, 0.0, _VOLATILITY
    spot, *others = np.array(numbers, option.strike.dtype)
    return tuned_black_scholes(spot, option.strike, option.maturity, *others)


def _best(work: Callable[[], Any]) -> float:
    def seconds() -> float:
        start = time.perf_counter()
        jax.block_until_ready(work())
        return time.perf_counter() - start

    return min(seconds() for _ in range(1 + _RUNS))  # the first compiles


def measured(dtype: str) -> Speed:
    """Time the batch with its options on the default device, and with them on the host."""
    option, model, market = references.smile(np.dtype(dtype), False, REPEATS).arguments
    option = jax.device_get(option)
    placed = jax.device_put(option, placement.default_device())
    resident = Times(
        _best(lambda: price(placed, model, market)),
        _best(lambda: _black_scholes(placed)),
    )
    moved = Times(
        _best(lambda: price_batch(option, model, market)),
        _best(lambda: np.asarray(_black_scholes(option))),
    )
    return Speed(option.strike.size, resident, moved)
