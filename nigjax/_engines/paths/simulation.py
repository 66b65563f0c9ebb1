"""What each contract keeps of a simulated path, and pays. It shares no step with the inductions."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import (
    Asian,
    Autocallable,
    Barrier,
    Lookback,
    PathPayoff,
    Touch,
    VarianceSwap,
)
from nigjax._engines.paths.average import weights_of
from nigjax._engines.paths.course import Course


class Walk(Protocol):
    """A pytree that draws paths of X = price / forward."""

    def start(self, key: Array, paths: int) -> Any:
        """Their state today."""

    def advance(self, state: Any, key: Array, date: Array) -> tuple[Any, Array]:
        """Their state at the next date, which has this index, and X there."""


class Watcher(NamedTuple):
    """Prices are over the spot."""

    start: Any  # for one path
    see: Callable[[Any, Array, Array], Any]  # what was kept, a date's index, and its price
    pay: Callable[[Any, Array, Any, Array], Array]  # one option, its spot, kept, the last price


def _growth(course: Course, index: Array) -> Array:
    """What 1 paid on a date is worth at maturity."""
    return jnp.exp(course.final.interest - course.stages.interest[index])


def _barrier(course: Course, option: Any, spot: Array) -> Watcher:
    """Watch a path for its first touch, and keep the `_growth` from that date, or 0."""
    first = option._map_options(lambda x: x[0])

    def see(kept: Array, index: Array, price: Array) -> Array:
        price *= spot[0] * jnp.where(index == 0, course.stated, 1)
        is_watched = (index <= course.dates) & ((index > 0) | first.include_spot)
        is_new = (kept == 0) & is_watched & first._touches(price)
        return jnp.where(is_new, _growth(course, index), kept)

    def pay(one: Any, spot: Array, kept: Array, last: Array) -> Array:
        if isinstance(one, Touch):
            return ((kept > 0) != one.no_touch).astype(float)
        rebate = one.rebate * jnp.where(one.knock_in, 1, kept)
        return jnp.where((kept > 0) == one.knock_in, one._exercised(spot * last), rebate)

    return Watcher(0.0, see, pay)


def _autocallable(course: Course, note: Autocallable, spot: Array) -> Watcher:
    """Watch a path for the date of the call, which is 0 until then, and for a knock-in."""
    first = course.dates if note.knock_in_dates == "maturity" else 1

    def see(kept: tuple[Array, Array], index: Array, price: Array) -> tuple[Array, Array]:
        is_called = (course.calls[index] > 0) & (spot[0] * price >= note.trigger[0])
        is_knocked = (index >= first) & (spot[0] * price <= note.knock_in[0])
        return jnp.where(is_called & (kept[0] == 0), index, kept[0]), kept[1] | is_knocked

    def pay(one: Autocallable, spot: Array, kept: tuple[Array, Array], last: Array) -> Array:
        called = one._called(course.calls[kept[0]]) * _growth(course, kept[0])
        held = 1 - jnp.where(kept[1] | one.knocked_in, one._loss(spot * last), 0)
        return jnp.where(kept[0] > 0, called, held)

    return Watcher((jnp.zeros((), "int32"), False), see, pay)


def _asian(course: Course, option: Asian, spot: Array) -> Watcher:
    (weights, share), is_geometric = weights_of(course, option), option.geometric[0]

    def see(kept: Array, index: Array, price: Array) -> Array:
        return kept + weights[index] * lax.cond(is_geometric, jnp.log, lambda x: x, price)

    def pay(one: Asian, spot: Array, kept: Array, last: Array) -> Array:
        return one._exercised(one._mean(share, spot * jnp.where(is_geometric, jnp.exp(kept), kept)))

    return Watcher(0.0, see, pay)


def _lookback(course: Course, option: Lookback, spot: Array) -> Watcher:
    first = option._map_options(lambda x: x[0])

    def see(kept: Array, index: Array, price: Array) -> Array:
        return jnp.where(index <= course.dates, first._further(kept, price), kept)

    return Watcher(1.0, see, lambda one, spot, kept, last: one._settled(spot * last, spot * kept))


def _variance_swap(course: Course, swap: VarianceSwap, spot: Array) -> Watcher:
    """Add up a path's squared log returns. The first stays apart, for each swap's last fixing."""

    def see(kept: tuple[Array, ...], index: Array, price: Array) -> tuple[Array, ...]:
        (last, first, later), log = kept, jnp.log(price)
        later += jnp.where((index > 1) & (index <= course.dates), (log - last) ** 2, 0)
        return log, jnp.where(index == 1, log, first), later

    def pay(one: VarianceSwap, spot: Array, kept: tuple[Array, ...], last: Array) -> Array:
        squares = (one._return_to(spot) + kept[1]) ** 2 + kept[2]
        return one._settled(squares, course.dates.astype(float))

    return Watcher((0.0, 0.0, 0.0), see, pay)


def _path_payoff(course: Course, option: PathPayoff, spot: Array) -> Watcher:
    """Record a path's prices, and pay the user's function of those on the dates.

    Here `dates` is their count. Today and any later maturity take a row each too.
    """

    def see(kept: Array, index: Array, price: Array) -> Array:
        return lax.dynamic_update_index_in_dim(kept, price, index, 0)

    def pay(one: PathPayoff, spot: Array, kept: Array, last: Array) -> Array:
        return one.function(spot * kept[1:-1].T)

    return Watcher(jnp.zeros(option.dates + 2), see, pay)


WATCHERS: dict[type, Callable[..., Watcher]] = {
    Barrier: _barrier,
    Touch: _barrier,
    Autocallable: _autocallable,
    Asian: _asian,
    Lookback: _lookback,
    VarianceSwap: _variance_swap,
    PathPayoff: _path_payoff,
}


def _watched(
    walk: Walk, watcher: Watcher, carry: Array, steps: Array, key: Array, paths: int
) -> tuple[Any, Array]:
    """What is kept of each path, and its last price."""

    def step(index: Array, state: tuple) -> tuple:
        walked, x = walk.advance(state[0], jax.random.fold_in(key, index), index)
        price = x * jnp.exp(carry[index])
        return walked, watcher.see(state[1], index, price), price

    today, ones = jnp.zeros_like(steps), jnp.ones(paths)
    kept = jax.tree.map(
        lambda x: jnp.broadcast_to(jnp.asarray(x)[..., None], (*jnp.shape(x), paths)), watcher.start
    )
    start = walk.start(jax.random.fold_in(key, 0), paths), watcher.see(kept, today, ones), ones
    return lax.fori_loop(today + 1, steps + 1, step, start)[1:]


def payments(
    walk: Walk,
    course: Course,
    option: Any,
    spot: Array,
    count: Array,
    key: Array,
    is_counted: Array,
) -> Array:
    """The mean and the variance of what the first `count` options pay, in today's money."""
    watcher = WATCHERS[type(option)](course, option, spot)
    kept, last = _watched(walk, watcher, course.stages.carry, course.steps, key, is_counted.size)

    def of_option(index: Array, found: Array) -> Array:
        one = option._map_options(lambda x: x[index])
        paid = jnp.exp(-course.final.interest) * watcher.pay(one, spot[index], kept, last)
        return found.at[:, index].set([paid.mean(where=is_counted), paid.var(where=is_counted)])

    return lax.fori_loop(0 * count, count, of_option, jnp.zeros((2, spot.size)))
