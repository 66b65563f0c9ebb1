"""Moving a function on the mesh."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from nigjax._core.trees import total
from nigjax._engines.paths.mesh import GradedMesh, constant


class Transport(NamedTuple):
    """The exact projection on the mesh of a density that a rising map has moved.

    The line is cut at the edges and at the points that go to edges, so that each piece comes from
    one element and goes to one.
    """

    source: Array  # (pieces,)
    target: Array
    old: Array  # (points, pieces): the places of each piece's Gauss points in its source
    new: Array  # and in its target
    width: Array

    @classmethod
    def of(cls, mesh: GradedMesh, forth: Callable[[Array], Array], origins: Array) -> "Transport":
        """`origins` are the points that `forth` takes to the inner edges."""
        inner, origins = constant(mesh.edges[1:-1]), mesh.within(origins)
        count = inner.size
        # The two sorted lists are merged by counting, which is much quicker than a sort.
        ranks = jnp.arange(count, dtype="int32") + (inner <= origins[:, None]).sum(1, dtype="int32")
        pieces = jnp.arange(2 * count + 1, dtype="int32")
        target = (ranks < pieces[:, None]).sum(1, dtype="int32")
        source, edges = pieces - target, constant(mesh.edges)
        starts = jnp.concatenate([edges[:1], origins, edges[-1:]])
        low = jnp.maximum(edges[source], starts[target])
        width = jnp.minimum(edges[source + 1], starts[target + 1]) - low
        y = low + width * constant(mesh.rule[0])[:, None]
        new = jnp.clip(mesh.place_in(target, forth(y)), 0, 1)
        return cls(source, target, mesh.place_in(source, y), new, width)

    def __call__(self, mesh: GradedMesh, values: Array) -> Array:
        masses = mesh.inside(values[self.source], self.old) * self.width
        weights = enumerate(mesh.rule[1].tolist())
        moved = total(mesh.basis(self.new[i]) * (weight * masses[i]) for i, weight in weights)
        sums = jnp.zeros_like(values).at[self.target].add(moved.T, mode="promise_in_bounds")
        return sums / constant(mesh.weights)
