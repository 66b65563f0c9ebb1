"""Carrying values back through a block of steps, for any contract."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from nigjax._engines.base import Estimate
from nigjax._engines.bass.nodes import Nodes


class Grid(NamedTuple):
    nodes: Nodes
    first: Array  # each node's chance after the first step
    last: Array  # and at maturity

    @property
    def size(self) -> int:
        return self.first.size


class Rules(Protocol):
    """What some options do to a table of values, which has a row for each node.

    They are made of a grid, a course, the options, their spots, and the spots `seen` today, which
    stay as they are when the others move for a Greek.
    """

    @staticmethod
    def width(size: int, count: int) -> int:
        """The table's columns, for so many nodes and options."""

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        """`date` is an index in the course. `stay` is each node's chance to hold until the next."""

    def read(self, means: Array) -> Estimate:
        """The prices, from today's mean of each column."""


def carried_back(
    rules: Rules, grid: Grid, state: Any, flows: Array, dates: Array
) -> tuple[Any, Estimate]:
    """The state before these steps, and the prices if they are the first.

    `dates` has the date on which each step ends, or 0.
    """

    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Any, None]:
        (table, stay), (flows, date) = state, row
        table, stay = lax.cond(
            date > 0, lambda: (rules.on_date(table, date, stay), jnp.ones_like(stay)), lambda: state
        )
        leaving = jnp.pad(jnp.diagonal(flows), (0, 1)) - jnp.pad(jnp.diagonal(flows, -1), (1, 0))
        return (table + flows @ jnp.diff(table, axis=0), stay * (1 - leaving)), None

    state, _ = lax.scan(step, state, (flows, dates), reverse=True)
    return state, rules.read(grid.first @ state[0])
