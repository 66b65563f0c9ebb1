"""The tail probabilities of a law, and their inverse. No input is checked."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._engines import contour
from nigjax._kernels.each import for_each
from nigjax._kernels.guards import nan_unless, trim_rounding
from nigjax._kernels.kernel import inlined
from nigjax._models import law as laws
from nigjax._models.marginal import Marginal, Placed

# By Chernoff's bound, no tail that a float can hold lies beyond this decay.
_LAST_DECAY = 750.0


def tail(law: Marginal, x: Array, sign: Array | float) -> Array:
    """P(sign × X > sign × x)."""

    def own_tail(one: Placed) -> Array:
        point = laws.at_value(one.law, x - one.location)
        return contour.tail(one.law, point, jnp.asarray(sign, x.dtype), None)

    value = law.average(for_each(own_tail, law.placed()))
    return trim_rounding(value, jnp.zeros_like(value), jnp.ones_like(value))


def _bracket(first: Placed, others: list[Placed], side: int) -> Array:
    """The angle, on the first component's hyperbola, beyond which no component has a tail."""
    angles = [side * laws.angle_at_decay(first.law, _LAST_DECAY)]
    for law, location in others:
        end = laws.point_on_hyperbola(law, side * laws.angle_at_decay(law, _LAST_DECAY)).x
        angles.append(laws.angle_of(first.law, end + (location - first.location)))
    return reduce(jnp.maximum if side > 0 else jnp.minimum, angles)


def _invert_tail(law: Marginal, wanted: Array, sign: Array) -> Array:
    first, *others = law.placed()

    def x_at(angle: Array) -> Array:
        return first.location + laws.point_on_hyperbola(first.law, angle).x

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        is_short = sign * (tail(law, x_at(middle), sign) - wanted) > 0
        return jnp.where(is_short, middle, bracket[0]), jnp.where(is_short, bracket[1], middle)

    lowest, highest = (jnp.broadcast_to(_bracket(first, others, s), sign.shape) for s in (-1, 1))
    return x_at(lax.fori_loop(0, 64, halve, (lowest, highest))[0])


@jax.custom_jvp
def _with_implicit_rule(law: Marginal, x: Array, chance: Array, sign: Array) -> Array:
    return x


@inlined()
def _with_tail_held(law: Marginal, x: Array, chance: Array, sign: Array) -> Array:
    """Return a constant `x`, which then moves so that its tail changes only as `chance` does.

    As a primitive it keeps its rule, which a user's `lax.scan` would drop at the second order.
    """
    return _with_implicit_rule(law, x, chance, sign)


@_with_implicit_rule.defjvp
def _implicit_rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (law, _, _, sign), (d_law, _, d_chance, _) = primals, tangents
    x = _with_tail_held(*primals)
    moved = jax.jvp(lambda law: tail(law, x, sign), (law,), (d_law,))[1]
    return x, sign * (moved - d_chance) * jnp.exp(-law.log_density(x))


def draws(law: Marginal, key: Array, shape: tuple[int, ...]) -> Array:
    """Draw from the law. In a derivative, each draw keeps its quantile."""
    x = (held := lax.stop_gradient(law)).draw(key, shape)
    sign = jnp.where(x > held.cumulants()[0], 1, -1).astype(x.dtype)
    return _with_tail_held(law, x, jnp.zeros((), x.dtype), sign)


def quantile(law: Marginal, probability: Array) -> Array:
    probability = jnp.broadcast_arrays(probability, *jax.tree.leaves(law))[0]
    sign = jnp.where(probability > 0.5, 1, -1).astype(probability.dtype)
    wanted = jnp.where(probability > 0.5, 1 - probability, probability)
    chance = jnp.where(wanted > 0, wanted, 0.5)
    x = _with_tail_held(law, _invert_tail(*lax.stop_gradient((law, chance, sign))), chance, sign)
    return nan_unless(wanted >= 0, jnp.where(wanted > 0, x, sign * jnp.inf))
