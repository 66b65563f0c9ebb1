"""The premium of options that are held, as a function of JAX's arrays.

Its derivatives are central differences. Autodiff would keep every node of every step, and its
second derivatives would miss the movement of the exercise boundary.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._pricing.early_exercise.lattice import Terms, batch_size, premiums

_PRICE_STEP, _CARRY_STEP = 0.02, 0.002  # in deviations
# As shares of themselves. The premium ripples as a date crosses the lattice's steps, so a date
# moves by a whole one where there is room.
_DEVIATION_STEP, _DATE_STEPS = 0.01, (1e-7, 1 / 336)
_MOVED = ("strike", "forward", "interest", "growth", "deviation", "dates")


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def held_premium(terms: Terms, levels: Array, choices: tuple[int, ...]) -> Array:
    """Find each premium on its level, which gives 0 unless it is one of the `choices`.

    The cash has no derivative, and an option's dates may move only in proportion.
    """
    count, size = levels.size, min(batch_size(choices[-1]), levels.size)
    order = jnp.argsort(levels)  # so that few batches need two levels
    rows = jnp.pad(order, (0, -count % size), "edge").reshape(-1, size)

    def of_batch(batch: tuple[Terms, Array]) -> Array:
        (own, own_levels), found = batch, jnp.zeros(size, terms.strike.dtype)
        for level in choices:

            def with_level(found: Array, level: int = level) -> Array:
                return jnp.where(own_levels == level, premiums(own, level=level)[:, 0], found)

            found = lax.cond((own_levels == level).any(), with_level, lambda x: x, found)
        return found

    found = lax.map(of_batch, (terms.with_room_for(1).take(rows), levels[rows])).ravel()[:count]
    return jnp.zeros_like(found).at[order].set(found)


def _steps(terms: Terms) -> list[Array]:
    """Choose a step for each of `_MOVED`. That of the dates is a share, and passes no expiry."""
    deviation, last = terms.deviation, jnp.where(terms.cash > 0, terms.dates, 0).max(axis=1)
    return [
        *(_PRICE_STEP * jnp.minimum(deviation, 1) * x for x in (terms.strike, terms.forward)),
        *[_CARRY_STEP * deviation] * 2,
        _DEVIATION_STEP * deviation,
        jnp.clip((1 - last) / 2, *_DATE_STEPS),
    ]


def _moved(terms: Terms, name: str, step: Array) -> Terms:
    if name != "dates":
        return terms._replace(**{name: getattr(terms, name) + step})
    return terms._replace(dates=jnp.minimum(terms.dates * (1 + step[:, None]), 1))


@held_premium.defjvp
def _held_premium_jvp(
    choices: tuple[int, ...], primals: tuple, tangents: tuple
) -> tuple[Array, Array]:
    (terms, levels), rates = primals, tangents[0]._asdict()
    if terms.cash.size:
        rates["dates"] = rates["dates"][:, 0] / terms.dates[:, 0]
    names = _MOVED if terms.cash.size else _MOVED[:-1]
    steps = dict(zip(names, lax.stop_gradient(_steps(terms.with_room_for(1))), strict=False))
    # One call takes all the moves, so that each order of derivative compiles one lattice.
    cases = [terms, *(_moved(terms, n, side * steps[n]) for n in names for side in (-1, 1))]
    joined = jax.tree.map(lambda *x: jnp.concatenate(x), *cases)
    value, *moved = held_premium(joined, jnp.tile(levels, len(cases)), choices).reshape(
        len(cases), -1
    )
    pairs = zip(names, moved[::2], moved[1::2], strict=True)
    slopes = [(high - low) / (2 * steps[name]) * rates[name] for name, low, high in pairs]
    return value, sum(slopes[1:], slopes[0])
