"""Symmetric matrices of square blocks in which only neighbouring expiries are coupled."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular


class Tridiagonal(NamedTuple):
    diagonal: Array  # (rows, n, n)
    upper: Array  # (rows − 1, n, n): row j's coordinates by row j + 1's

    def times(self, x: Array) -> Array:
        from_next = jnp.sum(self.upper * x[1:, None, :], axis=2)
        from_last = jnp.sum(self.upper * x[:-1, :, None], axis=1)
        own = jnp.sum(self.diagonal * x[:, None, :], axis=2)
        return own + jnp.pad(from_next, ((0, 1), (0, 0))) + jnp.pad(from_last, ((1, 0), (0, 0)))

    def shifted(self, amount: Array) -> "Tridiagonal":
        """With `amount`, one number or one for each row, added along the diagonal."""
        identity = jnp.eye(self.diagonal.shape[1])
        return self._replace(diagonal=self.diagonal + amount[..., None, None] * identity)

    def plus_pairs(self, blocks: Array) -> "Tridiagonal":
        """With a matrix of (2n, 2n) added for each pair of neighbours."""
        n = self.diagonal.shape[1]
        early = jnp.pad(blocks[:, :n, :n], ((0, 1), (0, 0), (0, 0)))
        late = jnp.pad(blocks[:, n:, n:], ((1, 0), (0, 0), (0, 0)))
        return Tridiagonal(self.diagonal + early + late, self.upper + blocks[:, :n, n:])

    def solve(self, vector: Array) -> Array:
        """By block elimination, in time linear in the rows. NaN unless positive definite."""
        size = vector.shape[1]
        upper = jnp.pad(self.upper, ((0, 1), (0, 0), (0, 0)))

        def eliminate(carried: Array, row: tuple[Array, Array]) -> tuple[Array, tuple]:
            block, columns = row
            factor = lax.linalg.cholesky(block - carried[:, :size], symmetrize_input=False)
            solved = solve_triangular(
                factor, columns.at[:, size].add(-carried[:, size]), lower=True
            )
            return solved[:, :size].T @ solved, (factor, solved)

        def substitute(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            factor, solved = row
            right = solved[:, size] - solved[:, :size] @ later
            own = solve_triangular(factor, right, lower=True, trans="T")
            return own, own

        columns = jnp.concatenate([upper, vector[..., None]], axis=2)
        _, rows = lax.scan(eliminate, jnp.zeros((size, size + 1)), (self.diagonal, columns))
        return lax.scan(substitute, jnp.zeros(size), rows, reverse=True)[1]
