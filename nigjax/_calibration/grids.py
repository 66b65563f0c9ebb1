"""A `QuoteGrid` as the fits need it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core.trees import namespace
from nigjax._quotes.grid import ROW_FIELDS, QuoteGrid


def by_row(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields with a second axis on those that have one value a row, so that all broadcast."""
    return {n: x[:, None] if n in ROW_FIELDS and np.ndim(x) == 1 else x for n, x in fields.items()}


def filled(grid: QuoteGrid) -> QuoteGrid:
    """Every field on two axes, with a real quote in the place of each piece of padding."""
    xp = namespace(grid.price)
    given = {name: x for name, x in grid._asdict().items() if x is not None}
    fields = by_row({n: xp.asarray(x, bool if n == "is_call" else float) for n, x in given.items()})
    shape = xp.broadcast_shapes(*(x.shape for x in fields.values()))
    weight = xp.broadcast_to(fields.pop("weight"), shape)
    is_used = weight != 0
    is_quoted = is_used.any(axis=1)
    row = xp.where(is_quoted, xp.arange(shape[0]), xp.argmax(is_quoted))
    stand_in = xp.argmax(is_used, axis=1)[row]
    for name, x in fields.items():
        if name in ROW_FIELDS and x.shape[-1:] != shape[1:]:
            fields[name] = xp.broadcast_to(x, (shape[0], 1))[row]
        else:
            x = xp.broadcast_to(x, shape)
            fields[name] = xp.where(is_used, x, x[row, stand_in][:, None])
    return QuoteGrid(**fields, weight=weight)


@jax.jit
def quoted_rows_first(grid: QuoteGrid) -> tuple[QuoteGrid, Array]:
    """The grid with its rows of padding last and latest, and the number of other rows.

    A grid of one row gets a row of padding.
    """
    fields = {name: x for name, x in filled(grid)._asdict().items() if x is not None}
    is_quoted = (fields["weight"] != 0).any(axis=1)
    count, position = is_quoted.sum(), jnp.arange(max(is_quoted.size, 2))
    order = jnp.argsort(~is_quoted, stable=True)[jnp.minimum(position, count - 1)]
    fields = {name: x[order, 0] if name in ROW_FIELDS else x[order] for name, x in fields.items()}
    fields["weight"] = jnp.where(position[:, None] < count, fields["weight"], 0)
    fields["maturity"] += jnp.maximum(position - count + 1, 0).astype(float)
    return QuoteGrid(**fields), count
