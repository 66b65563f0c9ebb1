"""What a kernel computes: an element-wise function of flat arrays, or a derivative of one."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._kernels import cpu_tables
from nigjax._kernels.blocks import in_one_piece
from nigjax._kernels.cpu_loops import apart
from nigjax._kernels.forms import Form, tracing


@dataclass(frozen=True)  # and no tuple, since JAX keeps weak references to what can be called
class Body:
    """A function of flat arguments, with flat results of their broadcast shape."""

    function: Callable[..., list[Array]]
    result_count: int
    is_loop: bool = True
    ahead: "Call | None" = None  # its results follow the arguments, where a loop has found them
    tables: int = 0  # how many of the first leaves are looked up in, and have no say in the shape
    is_chained: bool = False
    is_paired: bool = False

    def __call__(self, *leaves: Array) -> list[Array]:
        shape = self._shape(leaves)
        return [jnp.broadcast_to(x, shape) for x in self.function(*leaves)]

    def _shape(self, leaves: Sequence[Array]) -> tuple[int, ...]:
        return jnp.broadcast_shapes(*map(jnp.shape, leaves[self.tables :]))

    def first_loop(self, leaves: Sequence[Array]) -> "Body":
        """Return `ahead` as a body of its own."""
        assert self.ahead
        with tracing(tracing.value or Form.QUICK):
            return Body(self.ahead, len(jax.eval_shape(self.ahead, *leaves)))

    def on_cpu(self, leaves: Sequence[Array], is_spread: bool) -> list[Array]:
        """Compute the same results as a CPU does fastest. Spread arrays keep their shape."""
        shape, function = (
            self._shape(leaves),
            functools.partial(self.__call__, *leaves[: self.tables]),
        )
        leaves = leaves[self.tables :]
        if self.result_count > 1 and not self.is_paired:
            stages: list[cpu_tables.Stage] = [(function, self.result_count)]
            if self.ahead:
                stages.insert(0, (self.ahead, self.first_loop(leaves).result_count))
            return cpu_tables.side_by_side(stages, leaves, is_spread)

        def loop(*leaves: Array) -> list[Array]:
            if self.result_count > 1:
                return cpu_tables.in_pairs(function, self.result_count, leaves)
            if self.is_chained:  # it reads the columns of earlier kernels' results in place
                return apart(lambda x: x, function(*leaves))
            return apart(function, *leaves)

        return loop(*leaves) if is_spread else in_one_piece(loop, shape, leaves)

    def in_terms_of(self, indices: Sequence[int], leaves: Sequence[Array]) -> Callable[..., Any]:
        """Return the body as a function of some arguments, with the others held."""

        def moved(*values: Array) -> list[Array]:
            changes = dict(zip(indices, values, strict=True))
            return self(*(changes.get(i, x) for i, x in enumerate(leaves)))

        return moved

    def widened(self, arrays: Sequence[Array], leaves: Sequence[Array]) -> list[Array]:
        """Give arrays the results' shape and type, so that each element has its own derivative."""
        floats = [x for x in leaves[self.tables :] if jnp.issubdtype(x.dtype, jnp.floating)]
        dtype, shape = jnp.result_type(*floats), self._shape(leaves)
        return [jnp.broadcast_to(x, shape).astype(dtype) for x in arrays]

    def computing(self, derivative: "WithSlopes | Linear") -> "Body":
        """Return a body with this one's kind of loop, and a derivative as its function."""
        return replace(self, function=derivative, result_count=derivative.result_count)

    def __repr__(self) -> str:
        return repr(self.function)


@dataclass(frozen=True)
class Call:
    """A function of pytrees, called with their leaves.

    Any further leaves are passed as a list, in place of its last argument.
    """

    function: Callable[..., Any]
    layout: Any
    options: tuple[tuple[str, Any], ...] = ()

    def __call__(self, *leaves: Array) -> list[Array]:
        count = self.layout.num_leaves
        arguments = jax.tree.unflatten(self.layout, leaves[:count])
        if leaves[count:]:
            arguments = (*arguments[:-1], list(leaves[count:]))
        return jax.tree.leaves(self.function(*arguments, **dict(self.options)))

    def __repr__(self) -> str:
        return self.function.__name__


@dataclass(frozen=True)
class WithSlopes:
    """A body's results and then their slopes, for one result or for one moving argument."""

    body: Body
    moving: tuple[int, ...]

    @property
    def result_count(self) -> int:
        return self.body.result_count * (1 + len(self.moving))

    def __call__(self, *leaves: Array) -> list[Array]:
        function = self.body.in_terms_of(self.moving, leaves)
        point = self.body.widened([leaves[i] for i in self.moving], leaves)
        if self.body.result_count > 1:
            values, slopes = jax.jvp(function, point, [jnp.ones_like(point[0])])
            return [*values, *slopes]
        (value,), pull_back = jax.vjp(function, *point)
        return [value, *pull_back([jnp.ones_like(value)])]


@dataclass(frozen=True)
class Linear:
    """A body's Jacobian, or its transpose, times the vectors that follow the body's arguments."""

    body: Body
    moving: tuple[int, ...]  # the arguments that are the Jacobian's columns
    kept: tuple[int, ...]  # the results that are its rows
    is_transposed: bool = False

    @property
    def result_count(self) -> int:
        return len(self.moving if self.is_transposed else self.kept)

    @property
    def vector_count(self) -> int:
        return len(self.kept if self.is_transposed else self.moving)

    def __call__(self, *leaves: Array) -> list[Array]:
        arguments, vectors = leaves[: -self.vector_count], leaves[-self.vector_count :]
        whole = self.body.in_terms_of(self.moving, arguments)

        def function(*point: Array) -> list[Array]:
            return [x for i, x in enumerate(whole(*point)) if i in self.kept]

        point = self.body.widened([arguments[i] for i in self.moving], leaves)
        wide = self.body.widened(vectors, leaves)
        if self.is_transposed:
            return list(jax.vjp(function, *point)[1](wide))
        return jax.jvp(function, point, wide)[1]

    def transposed(self, vectors: Sequence[int], results: Sequence[int]) -> "Linear":
        """Return the transpose of the part that takes these of its vectors to these results."""
        columns, rows = (results, vectors) if self.is_transposed else (vectors, results)
        return replace(
            self,
            moving=tuple(self.moving[i] for i in columns),
            kept=tuple(self.kept[i] for i in rows),
            is_transposed=not self.is_transposed,
        )
