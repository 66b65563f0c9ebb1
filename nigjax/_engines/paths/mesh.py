"""Piecewise polynomials on a mesh that is graded towards 0.

A function is its values at each element's Gauss points, as an array (..., elements, points).
Positions are in deviations of the log price. See "Path-dependent contracts" in docs/mathematics.md.
"""

import dataclasses
import operator
from functools import cached_property, reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core.trees import total
from nigjax._engines.panels import unit_rule

# Dense where a bell curve bends. Towards 0 they follow a day's spike, and outwards a heavy tail.
_EDGES = (6e-5, 4e-4, 1.6e-3, 6e-3, 0.02, 0.06, 0.17, 0.4, 0.85, 1.5, 2.4, 3.7, 6, 11, 25, 80, 400)
_OUTERMOST = 4000.0  # one more element takes the error that the mesh's ends cause
REACH = _EDGES[-1]


def constant(x: np.ndarray) -> Array:
    return jnp.asarray(x, float)


def _taken(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds")


@dataclasses.dataclass(frozen=True)
class GradedMesh:
    points: int  # in each element
    density: float = 1.0  # of elements, against `_EDGES`

    @cached_property
    def edges(self) -> np.ndarray:
        logs, last = np.log(_EDGES), len(_EDGES) - 1
        places = np.linspace(0, last, round(last * self.density) + 1)
        deeper = _EDGES[0] / 4.0 ** np.arange(round(2 * self.density - 2), 0, -1)
        half = np.r_[deeper, np.exp(np.interp(places, np.arange(last + 1), logs)), _OUTERMOST]
        return np.r_[-half[::-1], 0, half]

    @property
    def half(self) -> int:
        """The number of elements on each side."""
        return len(self.edges) // 2

    @property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        return unit_rule(self.points)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * self.rule[0]

    @cached_property
    def weights(self) -> np.ndarray:
        return np.diff(self.edges)[:, None] * self.rule[1]

    def basis(self, place: Array) -> Array:
        """Lagrange's polynomials, on a new first axis, at places from 0 to 1 in an element."""
        nodes, shape = self.rule[0], (-1, *[1] * place.ndim)
        others = (np.roll(nodes, turn) for turn in range(1, self.points))
        factors = [(place - constant(x).reshape(shape), nodes - x) for x in others]
        gaps, sizes = (reduce(operator.mul, column) for column in zip(*factors, strict=True))
        return gaps * constant(1 / sizes).reshape(shape)

    def element_of(self, y: Array) -> Array:
        """At 0, the element to its left."""
        edges = self.edges[self.half + 1 : -1].tolist()
        count = total((abs(y) > edge).astype("int32") for edge in edges)
        return self.half + jnp.where(y > 0, count, -1 - count)

    def place_in(self, element: Array, y: Array) -> Array:
        start, inverse = (
            _taken(constant(x), element) for x in (self.edges, 1 / np.diff(self.edges))
        )
        return (y - start) * inverse

    def within(self, y: Array) -> Array:
        return jnp.clip(y, float(self.edges[0]), float(self.edges[-1]))

    def inside(self, rows: Array, place: Array) -> Array:
        """The polynomials with these values, at places from 0 to 1 in their elements."""
        nodes, value, product = self.rule[0], jnp.zeros_like(place), jnp.ones_like(place)
        for i, node in enumerate(nodes.tolist()):
            size = float(np.prod(np.delete(node - nodes, i)))
            value = value * (place - node) + rows[..., i] * (product * (1 / size))
            product *= place - node
        return value

    def at(self, values: Array, y: Array) -> Array:
        """One function at any positions. Past the ends, it keeps its last value."""
        element = self.element_of(y := self.within(y))
        return self.inside(_taken(values, element), self.place_in(element, y))

    def below(self, values: Array, limit: Array, rate: Array | float = 0.0) -> Array:
        """∫ f(y) exp(rate × (y − limit)) dy up to each limit, for a rate that is not negative."""
        inside, (nodes, weights) = self.within(limit), map(constant, self.rule)
        element, ends = self.element_of(inside), constant(self.edges[1:])
        decay = jnp.exp(rate * (constant(self.nodes) - ends[:, None]))
        masses = (values * constant(self.weights) * decay).sum(axis=-1)
        is_whole = jnp.arange(ends.size, dtype=element.dtype) < element[..., None]
        decay = jnp.exp(rate * jnp.where(is_whole, ends - limit[..., None], 0))
        whole = jnp.where(is_whole, masses * decay, 0).sum(axis=-1)

        width = (inside - constant(self.edges)[element])[..., None]
        place = self.place_in(element, inside)[..., None] * nodes
        decay = jnp.exp(rate * (width * (nodes - 1) - jnp.maximum(limit - inside, 0)[..., None]))
        part = self.inside(_taken(values, element)[..., None, :], place) * decay * width * weights
        return whole + part.sum(axis=-1)

    def spike(self) -> Array:
        """A mass of 1 at 0."""
        own = self.basis(jnp.zeros(())) / constant(2 * self.weights[self.half])
        return jnp.pad(jnp.stack([own[::-1], own]), [(self.half - 1, self.half - 1), (0, 0)])
