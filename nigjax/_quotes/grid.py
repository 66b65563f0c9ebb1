"""Quotes as rectangular arrays, for calibration under JAX's transformations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nigjax._core.naming import public
from nigjax._core.trees import padded_length
from nigjax._quotes.table import Table, expiries_of


@public
class QuoteGrid(NamedTuple):
    """A chain with one row per expiry, in rising maturity. It is a pytree of arrays.

    maturity, forward, discount: one value for each row. Maturities are in years.
    strike, is_call, price: the quotes, which broadcast to (expiries, quotes).
    weight: multiplies a quote's squared residual. A quote with weight 0 is padding and may hold
        anything, and rows of padding go last.
    spread: ask − bid + tick. Only the spread loss needs it.
    """

    strike: Any
    is_call: Any
    price: Any
    maturity: Any
    forward: Any
    discount: Any
    weight: Any = 1.0
    spread: Any = None

    @classmethod
    def stack(cls, grids: Sequence["QuoteGrid"]) -> "QuoteGrid":
        """Pad several grids to one shape and stack them, for `jax.vmap`.

        grids: one for each chain.

        Returns a `QuoteGrid` with a new first axis.
        """
        if not grids:
            raise ValueError("there are no grids to stack: pass at least one")
        if len({grid.spread is None for grid in grids}) > 1:
            raise ValueError(
                "only some grids have a spread: clear it with grid._replace(spread=None)"
            )
        rows, columns = np.max([np.shape(grid.price) for grid in grids], axis=0)
        fields = zip(*(with_padding(grid, rows, columns) for grid in grids), strict=True)
        return cls(*(None if values[0] is None else np.stack(values) for values in fields))


ROW_FIELDS = ("maturity", "forward", "discount")


def _with_later_maturities(grid: QuoteGrid, real_rows: int) -> QuoteGrid:
    """Rows of padding get rising maturities, so that a surface over all the rows is valid."""
    extra = np.maximum(np.arange(len(grid.maturity)) - real_rows + 1, 0)
    return grid._replace(maturity=grid.maturity + extra)


def with_padding(grid: QuoteGrid, rows: int, columns: int) -> QuoteGrid:
    shape = np.shape(grid.price)
    room = ((0, rows - shape[0]), (0, columns - shape[1]))
    fields = {}
    for name, values in grid._asdict().items():
        if name in ROW_FIELDS:
            fields[name] = np.pad(np.broadcast_to(values, shape[:1]), room[0], "edge")
        elif values is not None:
            values = np.broadcast_to(values, shape)
            fields[name] = np.pad(values, room, "constant" if name == "weight" else "edge")
    return _with_later_maturities(QuoteGrid(**fields), shape[0])


Places = tuple[np.ndarray, np.ndarray]


def _gathered(quotes: Table, places: Places, by_row: np.ndarray, by_quote: np.ndarray) -> QuoteGrid:
    weight = np.zeros(by_quote.shape)
    weight[places] = quotes.weight if "weight" in quotes else 1
    return QuoteGrid(
        **{name: quotes.columns[name][by_quote] for name in ("strike", "is_call", "price")},
        **{name: quotes.columns[name][by_row] for name in ROW_FIELDS},
        weight=weight,
        spread=quotes.width[by_quote] if "bid" in quotes else None,
    )


def grid_by_expiry(quotes: Table, is_rounded_up: bool) -> tuple[QuoteGrid, Places]:
    """The grid with a row for each expiry, and each quote's row and column in it."""
    firsts, row = expiries_of(quotes.maturity)
    order, counts = np.argsort(row, kind="stable"), np.bincount(row)
    column = np.empty_like(row)
    column[order] = np.arange(row.size) - np.repeat(np.cumsum(counts) - counts, counts)
    rows, columns = firsts.size, int(counts.max())
    if is_rounded_up:
        # Compiling takes far longer than fitting the padding, so the size classes are wide.
        rows, columns = padded_length(rows, 16, 4), padded_length(columns, 128, 4)
    by_row = firsts[np.minimum(np.arange(rows), firsts.size - 1)]
    by_quote = np.repeat(by_row[:, None], columns, axis=1)
    by_quote[row, column] = np.arange(row.size)
    grid = _gathered(quotes, (row, column), by_row, by_quote)
    return _with_later_maturities(grid, firsts.size), (row, column)


def grid_in_one_row(quotes: Table) -> tuple[QuoteGrid, Places]:
    """For a single model, which needs less padding: every field has a value for each quote."""
    count = len(quotes)
    by_quote = np.minimum(np.arange(padded_length(count, 256)), count - 1)[None]
    places = (np.zeros(count, int), np.arange(count))
    return _gathered(quotes, places, by_quote, by_quote), places
