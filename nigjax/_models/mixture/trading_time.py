"""A surface's clock: how much of an interval's variance has passed by each maturity.

Trading time is a `broken_line` of maturity. It runs slowly while the exchange is shut, and steps at
an event. Between two expiries the surface moves along one path of laws, and trading time sets only
its pace. So it changes no price at an expiry, and brings no arbitrage.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from nigjax._core import curves, inputs, placement
from nigjax._kernels.elementary import divide, exp, log_ratio, looked_up
from nigjax._kernels.kernel import kernel, table_kernel
from nigjax._models import broken_line
from nigjax._models.broken_line import value_at
from nigjax._models.intervals import count_below


def check(clock: Any) -> None:
    """Raise `ValueError` for a concrete clock that is no rising table, or that stands still."""
    broken_line.check("clock", clock)
    if clock is not None and inputs.is_concrete(clock):
        times = placement.on_host(clock)[1]
        if times[1] == 0 or times[-1] == times[-2]:
            raise ValueError("clock must run in its first and its last piece, however slowly")


class Paced(NamedTuple):
    maturity: Array  # at which calendar time gives the same law
    ratio: Array  # of that to the true maturity


@table_kernel(Paced)
def _paced(tables: tuple, count: Array, piece: Array, maturity: Array) -> Paced:
    clock, (expiries, times, powers) = tables
    upper = jnp.minimum(count, expiries.size - 1)
    power = jnp.where(count < expiries.size, looked_up(powers, upper), 1)
    time = value_at(clock, piece, maturity)
    return _paced_to(looked_up(expiries, upper), looked_up(times, upper), power, time, maturity)


@kernel(Paced)
def _paced_to(expiry: Array, end_time: Array, power: Array, time: Array, maturity: Array) -> Paced:
    is_live = maturity > 0
    paced = expiry * exp(power * log_ratio(jnp.where(is_live, time, end_time), end_time))
    return Paced(
        jnp.where(is_live, paced, maturity), divide(paced, jnp.where(is_live, maturity, paced))
    )


def at_expiries(clock: Array, expiries: Array) -> tuple[Array, Array]:
    """Trading time, and its power that runs through the interval before as the maturity does."""
    clock = lax.stop_gradient(clock)
    times = value_at(clock, count_below(clock[0], expiries), expiries)
    spans = [jnp.log1p((x - curves.previous(x)) / curves.previous(x)) for x in (expiries, times)]
    # Where the clock cannot tell two expiries apart, their laws' variances hardly differ.
    return times, jnp.where(spans[1] > 0, spans[0] / jnp.where(spans[1] > 0, spans[1], 1), 1)


def paced(clock: Array, by_expiry: tuple[Array, ...], count: Array, maturity: Array) -> Paced:
    """`by_expiry` has the expiries and `at_expiries`; `count` of them are under the maturity."""
    clock = lax.stop_gradient(clock)
    return _paced((clock, by_expiry), count, count_below(clock[0], maturity), maturity)


def in_years(clock: Array, maturity: Array) -> Array:
    """Trading time, in a unit in which its mean pace is 1."""
    clock = lax.stop_gradient(jnp.asarray(clock, maturity.dtype))
    years, time = clock[:, -1] - clock[:, -2]
    return value_at(clock, count_below(clock[0], maturity), maturity) * (years / time)
