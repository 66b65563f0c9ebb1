"""One step's maps, by Newton's method, and their derivatives by the implicit function theorem."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from nigjax._core.trees import choose
from nigjax._engines.bass import targets
from nigjax._engines.bass.jumps import Jumps
from nigjax._kernels.blocks import computed_once
from nigjax._kernels.guards import without_derivative
from nigjax._models.law import Law

TOLERANCE = 1e-6  # of the largest gain, and of the mean distance that each node moves
_MOST_ROUNDS, _MOST_CENTRINGS = 40, 40
_OFF_CENTRE = 0.3  # the log of a node's rises over its falls, past which it is centred first
_SHORTEST = 0.1  # a Newton step that is cut under this is taken even if it does not help
_FAST = 0.3
_SECOND_ORDER = "nj.Bass has no second derivative in the model. Take differences of its gradient"


class Step(NamedTuple):
    before: Array  # the out-of-the-money prices at the inner nodes
    after: Array
    driver: Law  # over this step
    whole: Array  # the driver's scale from today to the step's end
    is_solved: Array  # else it stands still


class Maps(NamedTuple):
    positions: Array  # of the inner nodes
    edges: Array  # between the cells of all the nodes

    @property
    def moves(self) -> Array:
        return self.edges - self.positions[:, None]

    @property
    def is_rise(self) -> Array:
        shape = self.positions.size, self.edges.size
        return lax.broadcasted_iota(np.int32, shape, 1) > lax.broadcasted_iota(np.int32, shape, 0)

    def flows(self, jumps: Jumps) -> Array:
        return jumps.flows(self.moves, self.is_rise)


class _Equations(NamedTuple):
    values: Array
    masses: Array  # of the inner nodes, before the step
    gains: Array  # that are wanted
    jumps: Jumps

    @classmethod
    def of(cls, values: Array, step: Step) -> "_Equations":
        masses = targets.masses(values, step.before)[1:-1]
        return cls(values, masses, step.after - step.before, Jumps.of(step.driver))

    @property
    def spacing(self) -> Array:
        return jnp.diff(self.values)

    def gained(self, flows: Array, drifts: Array) -> Array:
        """By each option. The sums run inwards, so that the tails keep their digits."""
        across, own = self.spacing * (self.masses @ flows), self.masses * drifts
        puts = jnp.cumsum(own - across[:-1])
        calls = lax.cumsum(across[1:] - own, reverse=True) + own
        return jnp.where(self.values[1:-1] < 1, puts, calls)

    def weights(self, maps: Maps) -> Array:
        """The slopes of each node's mean in each edge, but for their sign."""
        return self.jumps.density_at(maps.moves) * self.spacing


class _Jacobian(NamedTuple):
    """With the positions eliminated, it is the Laplacian of a graph on the edges."""

    masses: Array
    weights: Array
    rows: Array
    sizes: Array  # by which the Laplacian is scaled on both sides
    factor: Array

    @classmethod
    def of(cls, equations: _Equations, maps: Maps) -> "_Jacobian":
        weights = computed_once(equations.weights(maps))
        rows = weights.sum(axis=1)
        shares = equations.masses / rows
        sizes = jnp.sqrt(shares @ (weights * weights))
        # Sums of positive terms lose nothing that matters in float32, and take a third of the time.
        narrow = (weights * jnp.sqrt(shares)[:, None] * (1 / sizes)).astype(np.float32)
        is_own = jnp.eye(sizes.size, dtype=bool)
        links = jnp.matmul(narrow.T, narrow, precision="highest")
        links = jnp.where(is_own, 0, links).astype(sizes.dtype)
        degrees = links @ sizes / sizes
        # Tying the heaviest edge down fixes the shift that changes nothing.
        is_tied = jnp.arange(sizes.size) == jnp.argmax(degrees * sizes**2)
        system = jnp.where(is_own, degrees * jnp.where(is_tied, 2, 1 + 1e-13), -links.T)
        factor = lax.linalg.cholesky(system, symmetrize_input=False)
        return cls(equations.masses, weights, rows, sizes, factor)

    @classmethod
    def idle(cls, equations: _Equations, maps: Maps) -> "_Jacobian":
        """A stand-in with no NaN."""
        rows, columns = jnp.ones_like(maps.positions), jnp.ones_like(maps.edges)
        return cls(rows, jnp.zeros((rows.size, columns.size)), rows, columns, jnp.eye(columns.size))

    def correction(self, drifts: Array, shortfalls: Array) -> Maps:
        """The change that undoes these drifts and adds these gains, to first order."""
        masses, weights, rows, sizes, factor = self
        own = masses * drifts
        side = jnp.diff(jnp.pad(shortfalls, 1)) + jnp.pad(own, (0, 1)) - (own / rows) @ weights
        half = solve_triangular(factor, side / sizes, lower=True)
        edges = solve_triangular(factor, half, lower=True, trans=1) / sizes
        return Maps((weights @ edges - drifts) / rows, edges)


def _centred(equations: _Equations, maps: Maps, slack: Array) -> tuple[Maps, Array, Array, Array]:
    """With positions whose rises and falls cancel to within `slack`, as the log of their ratio.

    Also the flows, and each node's drift and mean distance moved.
    """
    spacing, size = equations.spacing, maps.positions.size

    def moved(positions: Array, bracket: Array, odds: Array, rises: Array, falls: Array) -> tuple:
        own = maps._replace(positions=positions)
        shares = jnp.where(own.is_rise, 1 / rises[:, None], 1 / falls[:, None])
        newton = positions - odds / ((equations.jumps.density_at(own.moves) * shares) @ spacing)
        low, high = bracket = jnp.where(jnp.stack([odds < 0, odds > 0]), positions, bracket)
        return jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), bracket

    def trial(state: tuple) -> tuple:
        count, _, positions, bracket, *_ = state
        flows = maps._replace(positions=positions).flows(equations.jumps)
        rises, falls = (jnp.maximum(x, 0) @ spacing for x in (flows, -flows))
        odds = jnp.log(rises / falls)
        is_off = (abs(odds).max() > slack) & (count < _MOST_CENTRINGS)
        found = lax.cond(is_off, moved, lambda *x: x[:2], positions, bracket, odds, rises, falls)
        return count + 1, is_off, *found, flows, rises - falls, rises + falls

    reach = maps.edges[-1] - maps.edges[0] + 100 * equations.jumps.unit
    bracket = jnp.stack([maps.edges[0] - reach, maps.edges[-1] + reach])[:, None] * jnp.ones(size)
    start: Any = (
        0,
        True,
        maps.positions,
        bracket,
        jnp.zeros((size, size + 1)),
        *jnp.zeros((2, size)),
    )
    _, _, positions, _, flows, drifts, distances = lax.while_loop(lambda x: x[1], trial, start)
    return maps._replace(positions=positions), flows, drifts, distances


class _Iterate(NamedTuple):
    maps: Maps
    drifts: Array
    shortfalls: Array
    merit: Array  # the sum of the misses' squares
    miss: Array  # to set against the tolerance

    @classmethod
    def near(cls, equations: _Equations, maps: Maps, slack: Array) -> "_Iterate":
        maps, flows, drifts, distances = _centred(equations, maps, slack)
        gained = jnp.maximum(equations.gained(flows, drifts), 1e-30 * equations.gains)
        ratios = jnp.log(equations.gains / gained)
        misses = jnp.concatenate([ratios, drifts / distances])
        # Far out, where the last digits come slowest, a gain adds next to nothing to any price.
        weights = jnp.sqrt(equations.gains / equations.gains.max())
        miss = (weights * jnp.maximum(abs(ratios), abs(drifts) / distances)).max()
        return cls(maps, drifts, gained * ratios, misses @ misses, miss)


def _along(maps: Maps, change: Maps, length: Array) -> Maps:
    """The cells' widths move by factors, so that they stay positive; positions move with them."""
    widths = jnp.diff(maps.edges)
    ratio = jnp.clip(length * jnp.diff(change.edges) / widths, -3, 3)
    edges = jnp.cumsum(jnp.pad(widths * jnp.where(ratio > 0, 1 + ratio, 1 / (1 - ratio)), (1, 0)))
    edges -= edges[edges.size // 2]
    carried = jnp.interp(maps.positions, maps.edges, change.edges)
    slid = maps.positions + length * (change.positions - carried)
    return Maps(slid + jnp.interp(slid, maps.edges, edges - maps.edges), edges)


def _newton(equations: _Equations, start: Maps) -> _Iterate:
    """A Jacobian costs several trials, so each is kept while the miss falls fast.

    The first and the last round only centre. As rounds of the one loop, they compile nothing more.
    """

    def one_round(state: tuple[int, Any, _Iterate]) -> tuple[int, Any, _Iterate]:
        count, _, iterate = state
        is_last = iterate.miss <= TOLERANCE
        is_moving = (count > 0) & ~is_last
        jacobian = lax.cond(is_moving, _Jacobian.of, _Jacobian.idle, equations, iterate.maps)

        def trial(state: tuple[Array, Array, _Iterate]) -> tuple[Array, Array, _Iterate]:
            length, is_fresh, old = state
            maps = lax.cond(
                is_moving,
                lambda: _along(old.maps, jacobian.correction(old.drifts, old.shortfalls), length),
                lambda: old.maps,
            )
            new = _Iterate.near(equations, maps, jnp.where(is_last, TOLERANCE, _OFF_CENTRE))
            is_taken = new.merit < jnp.where(is_moving & (length >= _SHORTEST), old.merit, jnp.inf)
            is_fast = (new.miss < _FAST * old.miss) & (new.miss > TOLERANCE)
            is_cut = is_fresh & (length >= _SHORTEST)
            length = jnp.where(
                is_taken, jnp.where(is_fast, 1.0, 0), jnp.where(is_cut, length / 2, 0)
            )
            return jnp.where(is_moving, length, 0), is_fresh & ~is_taken, choose(is_taken, new, old)

        iterate = lax.while_loop(
            lambda x: x[0] > 0, trial, (jnp.ones(()), jnp.array(True), iterate)
        )[2]
        return count + 1, is_last & (iterate.miss <= TOLERANCE), iterate

    unknown, zeros = jnp.array(jnp.inf, float), jnp.zeros_like(start.positions)
    first = 0, False, _Iterate(start, zeros, zeros, unknown, unknown)
    return lax.while_loop(lambda x: ~x[1] & (x[0] < _MOST_ROUNDS), one_round, first)[2]


def _cold_start(values: Array, step: Step) -> Maps:
    """The edges that would give the law if the driver had run from today."""
    under, over = targets.sides(values, step.after)
    edges = Jumps.of(step.driver._replace(scale=step.whole)).quantiles(jnp.log(under / over))
    return Maps((edges[1:] + edges[:-1]) / 2, edges)


def _resized(maps: Maps, size: int) -> Maps:
    """For `size` inner nodes between the same two ends."""

    def places(count: int) -> Maps:
        return Maps(
            jnp.arange(float(count)) / (count - 1), (jnp.arange(count + 1.0) - 0.5) / (count - 1)
        )

    return jax.tree.map(jnp.interp, places(size), places(maps.positions.size), maps)


def solved(values: Array, step: Step, guess: Maps | None) -> tuple[Maps, Array]:
    """The maps, and by how much they miss. A `guess` may be for another number of nodes."""
    size = step.after.size

    def solve() -> tuple[Maps, Array]:
        start = _cold_start(values, step) if guess is None else _resized(guess, size)
        found = _newton(_Equations.of(values, step), start)
        return found.maps, found.miss

    still = Maps(jnp.arange(0.5, size), jnp.arange(size + 1.0)), jnp.zeros(())
    return lax.cond(step.is_solved, solve, lambda: still)


@jax.custom_jvp
def _implicit(values: Array, step: Step, maps: Maps) -> Maps:
    """The solved `maps`, as a function of the step."""
    return maps


@_implicit.defjvp
def _implicit_slopes(primals: tuple[Array, Step, Maps], tangents: tuple) -> tuple[Maps, Maps]:
    values, step, maps = primals
    held = step._replace(after=without_derivative(step.after, _SECOND_ORDER))

    def misses(step: Step) -> tuple[Array, Array]:
        equations = _Equations.of(values, step)
        flows = maps.flows(equations.jumps)
        drifts = flows @ equations.spacing
        return drifts, equations.gains - equations.gained(flows, drifts)

    jacobian = lax.cond(
        step.is_solved, _Jacobian.of, _Jacobian.idle, _Equations.of(values, held), maps
    )
    change = jacobian.correction(*jax.jvp(misses, [step], [tangents[1]])[1])
    return _implicit(*primals), change


def flows(values: Array, step: Step, maps: Maps) -> Array:
    """From each node, of which the first and the last absorb."""
    own = computed_once(_implicit(values, step, maps).flows(Jumps.of(step.driver)))
    return jnp.pad(jnp.where(step.is_solved, own, 0), [(1, 1), (0, 0)])
