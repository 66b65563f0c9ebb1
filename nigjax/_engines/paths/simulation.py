"""Monte Carlo over the dates, as a cross-check. It shares no step with the mesh's engines."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import Asian, Barrier, Lookback
from nigjax._engines.base import Estimate
from nigjax._engines.paths.average import weights_of
from nigjax._engines.paths.course import Course


class _Watcher(NamedTuple):
    """What a contract keeps of a path. Prices are over the spot."""

    start: Array | float
    see: Callable[[Array, Array, Array], Array]  # what was kept, a step's index, and its price
    pay: Callable[[Any, Array, Array, Array], Array]  # one option, its spot, kept, the last price


def _barrier(course: Course, option: Barrier, spot: Array) -> _Watcher:
    """It keeps what 1 paid on touching is worth at maturity, or 0."""
    first, growth = (
        option._map_options(lambda x: x[0]),
        course.final.interest - course.stages.interest,
    )

    def see(kept: Array, index: Array, price: Array) -> Array:
        price *= spot[0] * jnp.where(index == 0, course.stated, 1)
        is_new = (kept == 0) & (index <= course.dates) & first._touches(price)
        return jnp.where(is_new, jnp.exp(growth[index]), kept)

    def pay(one: Barrier, spot: Array, kept: Array, last: Array) -> Array:
        rebate = one.rebate * jnp.where(one.knock_in, 1, kept)
        return jnp.where((kept > 0) == one.knock_in, one._exercised(spot * last), rebate)

    return _Watcher(0.0, see, pay)


def _asian(course: Course, option: Asian, spot: Array) -> _Watcher:
    (weights, share), is_geometric = weights_of(course, option), option.geometric[0]

    def see(kept: Array, index: Array, price: Array) -> Array:
        return kept + weights[index] * jnp.where(is_geometric, jnp.log(price), price)

    def pay(one: Asian, spot: Array, kept: Array, last: Array) -> Array:
        return one._exercised(one._mean(share, spot * jnp.where(is_geometric, jnp.exp(kept), kept)))

    return _Watcher(0.0, see, pay)


def _lookback(course: Course, option: Lookback, spot: Array) -> _Watcher:
    first = option._map_options(lambda x: x[0])

    def see(kept: Array, index: Array, price: Array) -> Array:
        return jnp.where(index <= course.dates, first._further(kept, price), kept)

    return _Watcher(1.0, see, lambda one, spot, kept, last: one._settled(spot * last, spot * kept))


WATCHERS: dict[type, Callable[..., _Watcher]] = {
    Barrier: _barrier,
    Asian: _asian,
    Lookback: _lookback,
}


def simulate(
    growth: Callable[[Array], Array], paths: int, course: Course, option: Any, spot: Array
) -> Estimate:
    """`growth(index)` draws that step's price ratios, with a mean of 1."""
    watcher, carry = WATCHERS[type(option)](course, option, spot), course.stages.carry

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        price = state[1] * growth(index) * jnp.exp(carry[index] - carry[index - 1])
        return watcher.see(state[0], index, price), price

    today, ones = jnp.zeros_like(course.steps), jnp.ones(paths)
    start = watcher.see(watcher.start * ones, today, ones), ones
    kept, last = lax.fori_loop(today + 1, course.steps + 1, step, start)

    def priced(own: tuple) -> Estimate:
        paid = watcher.pay(own[0], own[1], kept, last)
        return Estimate(paid.mean(), paid.std(ddof=1) / math.sqrt(paths))

    return jax.tree.map(
        lambda x: jnp.exp(-course.final.interest) * x, lax.map(priced, (option, spot))
    )
