"""Symmetric matrices of square blocks in which only neighbouring expiries are coupled."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from nigjax._core.trees import namespace


def at_ends(early: Array, late: Array) -> Array:
    """For each row, `early` of the interval after it, plus `late` of the one before."""
    return namespace(early).concatenate([early[:1], early[1:] + late[:-1], late[-1:]])


class Tridiagonal(NamedTuple):
    diagonal: Array  # (rows, n, n)
    upper: Array  # (rows − 1, n, n): row j's coordinates by row j + 1's

    def times(self, x: Array) -> Array:
        einsum = namespace(x).einsum
        from_next = einsum("rij,rj->ri", self.upper, x[1:])
        from_last = einsum("rij,ri->rj", self.upper, x[:-1])
        return einsum("rij,rj->ri", self.diagonal, x) + at_ends(from_next, from_last)

    def shifted(self, amount: Array) -> "Tridiagonal":
        """With `amount`, one number or one for each row, added along the diagonal."""
        identity = np.eye(self.diagonal.shape[1])
        return self._replace(diagonal=self.diagonal + amount[..., None, None] * identity)

    def plus_pairs(self, blocks: Array) -> "Tridiagonal":
        """With a matrix of (2n, 2n) added for each pair of neighbours."""
        n = self.diagonal.shape[1]
        own = at_ends(blocks[:, :n, :n], blocks[:, n:, n:])
        return Tridiagonal(self.diagonal + own, self.upper + blocks[:, :n, n:])

    def solve(self, vector: Array) -> Array:
        """By Cholesky's method, in time linear in the rows. NaN unless positive definite."""
        if namespace(self.diagonal) is np:
            return self._solve_as_a_band(vector)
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

    def _solve_as_a_band(self, vector: Array) -> Any:
        from scipy.linalg.lapack import dpbsv

        rows, size = vector.shape
        wide = np.zeros((rows, size + 1, 3 * size))
        wide[:, :size, :size], wide[:-1, :size, size : 2 * size] = self
        # Read with lines that are one longer, each line starts on the diagonal.
        lines = wide.reshape(rows, -1)[:, : size * (3 * size + 1)].reshape(rows, size, -1)
        band = lines[..., : 2 * size].reshape(rows * size, -1)
        _, solution, failure = dpbsv(band.T, vector.ravel(), lower=True, overwrite_ab=True)
        return solution.reshape(rows, size) * (np.nan if failure else 1)
