"""The default method for contracts that see the path."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import (
    Asian,
    Autocallable,
    Barrier,
    Bermudan,
    Contract,
    Lookback,
    PathContract,
    Touch,
    VarianceSwap,
)
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._engines.paths import average, barrier, exercise, extreme, variance
from nigjax._engines.paths.course import Course
from nigjax._engines.paths.mesh import GradedMesh

FINEST = 3
STRETCHES = (1.0, 1.35)  # of the mesh that gives the result, and of the one that checks it
# With the points in an element at resolution 1. Gamma is a derivative of a lookback's function.
_ENGINES: dict[type, tuple[Callable[..., Estimate], int]] = {
    Barrier: (barrier.price, 6),
    barrier.SingleBarrier: (barrier.price, 6),
    Touch: (barrier.touch, 6),
    Autocallable: (barrier.autocallable, 6),
    Bermudan: (exercise.price, 6),
    Asian: (average.price, 6),
    Lookback: (extreme.price, 8),
    VarianceSwap: (variance.price, 6),
}


class Usual(float):
    """Tells the default from a user's own choice of the same number."""


@public
@dataclasses.dataclass(frozen=True)
class Elements(Method):
    """Steps through the dates on polynomial elements. It is the default for path contracts.

    Each price is made on two meshes. On a mixture or a `Bass`, they are the nodes of a Markov
    chain.

    resolution: 1, 2 or 3, each several times as slow as the last. By default it rises as far as
        each option needs; under `jit`, `vmap` or `grad`, where it cannot, it is 1.
    tolerance: a price is refused if the meshes differ by more than this times the spot or the
        strike, whichever is larger. On a mixture or a `Bass` it is 5e-4 unless it is given.
    """

    resolution: int | None = None
    tolerance: float = Usual(1e-6)

    _refusal = (
        "its two meshes disagree by more than the tolerance, or a variance swap rests on a left "
        "tail that runs past them. Pass method=nj.Elements(tolerance=…) with a larger one or a "
        "higher resolution, or for a check, method=nj.MonteCarlo()"
    )

    def __post_init__(self) -> None:
        if self.resolution is not None:
            inputs.check_count("resolution", self.resolution, 1, FINEST)
        inputs.checked_arguments([inputs.positive("tolerance")], tolerance=self.tolerance)

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        raise self._not_covered(contract, "contracts that see the path")


def on_mesh(
    stretch: Array | float, course: Course, option: PathContract, spot: Array, resolution: int
) -> Estimate:
    """The prices of options that share a pass, and any error that a second mesh would not show."""
    engine, points = _ENGINES[type(option)]
    mesh = GradedMesh(points + 2 * (resolution - 1), (1.0, 1.5, 2.5)[resolution - 1])
    return engine(mesh, jnp.asarray(stretch, float), course, option, spot)
