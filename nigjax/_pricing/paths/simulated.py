"""A pass by Monte Carlo, in chunks of paths that go to every device in turn."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import PathContract, PathPayoff
from nigjax._contracts.dates import count_of
from nigjax._core import inputs, placement, progress
from nigjax._core.trees import namespace
from nigjax._engines.base import Estimate
from nigjax._engines.bass.nodes import Nodes
from nigjax._engines.monte_carlo import MonteCarlo
from nigjax._engines.paths import simulation
from nigjax._engines.paths.course import Course
from nigjax._engines.paths.simulation import Walk
from nigjax._kernels import threads
from nigjax._kernels.guards import without_derivative
from nigjax._kernels.offload import offloaded
from nigjax._kernels.programs import program
from nigjax._kernels.user_functions import jit_by_payoff
from nigjax._models.base import Model
from nigjax._models.bass import Bass
from nigjax._models.nig import NIG
from nigjax._pricing import evaluation
from nigjax._pricing.paths import blocks, differences
from nigjax._pricing.paths.built import Built
from nigjax._pricing.paths.differences import STENCIL
from nigjax._pricing.paths.faults import Failure
from nigjax._pricing.paths.on_nodes import with_fault
from nigjax._pricing.paths.outcome import Outcome
from nigjax._pricing.paths.passes import Pass, fetched
from nigjax._pricing.paths.schedule import STILL, Moves, times_alone
from nigjax._pricing.paths.walks import ExactWalk, NodeWalk, TabledWalk

NO_DERIVATIVE = (
    "MonteCarlo has no derivatives for contracts that see the path. Leave out method= to use the "
    "default; for a PathPayoff, call nj.greeks or nj.vega"
)
_LONGEST_CHUNK, _MOST_PRICES = 2**15, 2**23  # paths, and their prices that a payoff sees at once
# A payoff may jump, so the moves are long enough for many paths to feel them.
_SHARES = Moves(*np.array([0.02, 0.002, 0.002, 0.05, 0.05, 0.03, 0.02]))
_BUMP = 0.05  # of the spot, in deviations


def chunk_size(contract: PathContract, method: MonteCarlo) -> int:
    """Choose how many paths are drawn at once."""
    size = min(_LONGEST_CHUNK, 1 << (method.paths - 1).bit_length())
    if not isinstance(contract, PathPayoff):
        return size
    return min(size, 1 << (_MOST_PRICES // count_of(contract.dates)).bit_length() - 1)


@partial(jit_by_payoff, static=("size",))
def chunk_moments(option: Any, terms: tuple, index: Any, paths: Any, size: int) -> Array:
    """Find the payments' mean and variance in the chunk with this index among so many paths."""
    walk, course, spot, count, key = terms
    key, is_counted = jax.random.fold_in(key, index), jnp.arange(size) < paths - index * size
    return simulation.payments(walk, course, option, spot, count, key, is_counted)


def _each_chunk(terms: tuple, method: MonteCarlo, size: int, count: int) -> Any:
    def moments(own: tuple, index: Any) -> Array:
        return chunk_moments(own[0], own[1:], index, method.paths, size=size)

    if placement.is_staged():
        return lax.map(partial(moments, terms), jnp.arange(count))

    def on_the_devices(_: int) -> np.ndarray:
        with placement.uploading():
            copies = [jax.device_put(terms, x) for x in placement.batch_devices()[:count]]

        def together(indices: range) -> list[np.ndarray]:
            if len(copies) == 1:
                return threads.in_lanes(lambda x: jax.device_get(moments(copies[0], x)), indices)
            with placement.uploading():
                return jax.device_get(list(map(moments, copies, indices)))

        lanes = len(copies) if len(copies) > 1 else threads.LANES
        groups = [range(start, min(start + lanes, count)) for start in range(0, count, lanes)]
        return np.concatenate(progress.each(together, groups))

    # A smaller chunk would draw other paths.
    return offloaded(on_the_devices, "the simulation", most_halvings=0)


def _estimate(
    walk: Walk, course: Course, option: Any, spot: Any, one: Pass, method: MonteCarlo
) -> Estimate:
    if isinstance(option, PathPayoff):
        option = one.option._with(dates=int(one.schedule.count))
    size = chunk_size(option, method)
    shares = np.diff([*range(0, method.paths, size), method.paths]) / method.paths
    terms = option, walk, course, spot, one.used, method._random_key()
    moments = _each_chunk(terms, method, size, shares.size)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = shares @ moments[:, 0]
        variance = shares @ (moments[:, 1] + (moments[:, 0] - mean) ** 2)
    return Estimate(mean, (variance / (method.paths - 1)) ** 0.5)


@program(purpose="the simulation")
def _bump(spread: Nodes | Course) -> Array:
    return _BUMP * (spread.deviation if isinstance(spread, Nodes) else spread.final.deviation)


def _walk(one: Pass, moves: Moves, near: Built | None) -> tuple[Walk, Course, Array, Built | None]:
    if isinstance(one.model, Bass):
        found = Built.of([one], 1, moves, near)
        return NodeWalk.of(found.process), found.routes[0].course, found.times, found
    course, times = one.course(moves)
    if isinstance(one.model, NIG):
        return ExactWalk(course.stages), course, times, None
    starts = blocks.starts(one.schedule.most_steps(False), not placement.is_staged())
    return TabledWalk.of(course.stages, starts), course, times, None


@partial(jax.tree_util.register_dataclass, data_fields=["method", "built"], meta_fields=["wanted"])
@dataclasses.dataclass(frozen=True)
class Simulated:
    """Every value of a Greek's difference is on the same random numbers."""

    method: MonteCarlo
    wanted: tuple[str, ...]
    built: tuple[NodeWalk, Any] | None = None  # the walk that all passes take, and its fault

    def ready_to_trace(self, contract: PathContract, model: Model) -> "Simulated":
        """Build a process now if nothing in it is traced, or each traced call would build it."""
        is_known = isinstance(model, Bass) and not self.wanted
        if not (is_known and inputs.all_concrete((model, contract.maturity, contract.dates))):
            return self
        maturity = placement.on_host(contract.maturity)
        if evaluation.shape_of(model) or np.ndim(maturity) or not maturity > 0:
            return self
        times = times_alone(contract._with(maturity=maturity))[1:]
        built = threads.eagerly_if_concrete(NodeWalk.on, model, times)
        return dataclasses.replace(self, built=built)

    def __call__(self, one: Pass) -> Outcome:
        if placement.is_staged():
            held = one.option, one.spot, one.model, one.market, one.schedule.given
            option, spot, model, market, given = jax.tree.map(
                lambda x: without_derivative(x, NO_DERIVATIVE), held
            )
            one = Pass(option, spot, one.schedule._replace(given=given), model, market, one.used)
        walk: Walk
        if self.built:
            (walk, process_fault), (course, times), found = self.built, one.course(), None
        else:
            walk, course, times, found = _walk(one, STILL, None)
            process_fault = found.fault(one) if found else Failure.NONE
        bump = fetched(_bump(found.process.fine.grid.nodes if found else course))

        # Without a user's function, the programs around the simulation serve every one.
        bare = one.option._with(function=None) if isinstance(one.option, PathPayoff) else one.option

        def rows_on(
            walk: Walk, course: Course, stencil: np.ndarray, delay: Any = STILL.maturity
        ) -> Any:
            terms = course, bare, one.spot, delay
            own, option = differences.engine_inputs(*terms)
            each = [
                _estimate(walk, own, option, x * one.spot, one, self.method)
                for x in 1 + bump * stencil
            ]
            values = jax.tree.map(lambda *x: namespace(x[0]).stack(x), *each)
            return fetched(differences.spot_rows(values, bump, *terms))

        def value_at(moves: Moves) -> Any:
            return rows_on(*_walk(one, moves, found)[:2], STENCIL[:1], moves.maturity)[0][0]

        rows, error = rows_on(walk, course, STENCIL if self.wanted else STENCIL[:1])
        xp = namespace(rows)
        if self.wanted:
            slopes = differences.slopes(value_at, rows[0], one, times, _SHARES, self.wanted, True)
            rows = xp.concatenate([rows, slopes])
        is_lost = isinstance(one.option, PathPayoff) & ~xp.isfinite(rows).all(axis=0)
        fault = xp.where(is_lost, Failure.PAYOFF, Failure.NONE)
        fault = xp.where(process_fault, process_fault, fault)
        zeros = xp.zeros_like(error)
        return with_fault(Outcome(rows, error, zeros, zeros), fault)
