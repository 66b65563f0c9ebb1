"""Asians and lookbacks. One table serves every strike and every spot."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from nigjax._contracts import Asian, Lookback
from nigjax._engines.base import Estimate
from nigjax._engines.bass.induction import Grid
from nigjax._engines.bass.knocks import COPIES, Claims
from nigjax._engines.bass.nodes import spline
from nigjax._engines.paths.average import weights_of
from nigjax._engines.paths.barrier import log_level
from nigjax._engines.paths.course import Course
from nigjax._engines.paths.extreme import settled
from nigjax._engines.paths.mesh import constant
from nigjax._kernels.blocks import computed_once
from nigjax._models.intervals import count_below

_NODES_A_STRIKE, _LEVELS = 3, 48
_NEAREST = 0.1  # of the nodes' core: from there on, a lookback's levels spread out by factors


def _cubic(knots: Array, table: Array, x: Array) -> Array:
    """Each row of the table at that row of x, inside the knots, by Newton's divided differences."""
    first = jnp.clip(count_below(knots, x) - 2, 0, knots.size - 4)
    differences = [table]
    for order in (1, 2, 3):
        differences.append(jnp.diff(differences[-1]) / (knots[order:] - knots[:-order]))
    own = [jnp.take_along_axis(d, first, axis=1, mode="promise_in_bounds") for d in differences]
    found = own[3]
    for order in (2, 1, 0):
        found = own[order] + (x - knots.at[first + order].get(mode="promise_in_bounds")) * found
    return found


class AsianRules:
    """Column k is a put on the average of X over the dates to come, struck at `strikes[k]`.

    A geometric average enters the payoff to a power, which is its dates' share in the whole.
    """

    def __init__(self, grid: Grid, course: Course, option: Asian, spot: Array, seen: Array) -> None:
        self._grid, self._course, self._option, self._spot = grid, course, option, spot
        self._count = grid.size // _NODES_A_STRIKE + 2
        self._strikes = grid.nodes.values(self._count)[1:-1]
        self._own, self._share = weights_of(course, option)
        self._is_geometric = option.geometric[0]
        growth = jnp.where(self._is_geometric, 1, jnp.exp(course.stages.carry))
        self._weights = self._share * self._own * growth
        self._tails = lax.associative_scan(jnp.add, self._weights, reverse=True)

    @staticmethod
    def width(size: int, count: int) -> int:
        return size // _NODES_A_STRIKE

    def _paid(self, average: Array, tail: Array) -> Array:
        return lax.cond(self._is_geometric, lambda: average**tail, lambda: tail * average)

    def _put(self, table: Array, paid: Array, tail: Array) -> Array:
        """At any strike, as `_paid` gives it. Past the highest, it is in the money."""
        knots = computed_once(self._paid(self._strikes, tail))
        inside = _cubic(knots, table, jnp.clip(paid, knots[0], knots[-1]))
        return jnp.maximum(inside, 0) * jnp.clip(paid / knots[0], 0, 1) + jnp.maximum(
            paid - knots[-1], 0
        )

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        nodes, size, strikes = self._grid.nodes, self._grid.size, self._strikes
        values = nodes.values(size)[:, None]
        values = values.at[0].set(values[1] * 1e-9)  # which has a logarithm
        weight, tail, later = self._weights[date], self._tails[date], self._tails[date + 1]

        def last() -> Array:
            slope = jnp.where(self._is_geometric, tail * strikes ** (tail - 1), tail)
            smoothing = nodes.payoffs(strikes, -1.0, size) - jnp.maximum(strikes - values, 0)
            return (
                jnp.maximum(self._paid(strikes, tail) - self._paid(values, tail), 0)
                + slope * smoothing
            )

        def sooner() -> Array:
            whole, own = computed_once((self._paid(strikes, tail), self._paid(values, weight)))
            factor = jnp.where(self._is_geometric, own, 1)
            left = jnp.where(self._is_geometric, whole * (1 / own), whole - own)
            return factor * self._put(table, left, later)

        return lax.switch(1 + jnp.sign(date - self._course.dates), [sooner, last, lambda: table])

    def read(self, means: Array) -> Estimate:
        option, spot, share, tail = self._option, self._spot, self._share, self._tails[1]
        past, carry = jnp.where(option.average > 0, option.average, 1), self._course.stages.carry
        # The average is known + size × paid.
        known = jnp.where(self._is_geometric, 0, (1 - share) * past + self._weights[0] * spot)
        flat = option._mean(share, spot) * jnp.exp(share * (self._own * carry).sum())
        size = jnp.where(self._is_geometric, flat, spot)
        paid = (option.strike - known) / size
        root = jnp.exp(jnp.clip(jnp.log(jnp.maximum(paid, 1e-300)) / tail, -50, 50))
        strike = jnp.where(self._is_geometric, root, paid / tail)

        put = self._put(means[None], paid[None], tail)[0]
        # Cubics that meet at the knots would leave their corners in gamma.
        index = self._grid.nodes.index_of(jnp.log(jnp.maximum(strike, 1e-300)), self._count) - 1
        sharpened = means - jnp.pad(jnp.diff(means, 2), 1) / 6
        smooth = spline(index[:, None] - np.arange(float(means.size))) @ sharpened
        put = jnp.where(abs(index / means.size - 0.5) < 0.4, smooth, put)

        geometric = self._paid(self._strikes[-1], tail) - means[-1]
        owed = paid - jnp.where(self._is_geometric, geometric, tail)
        value = jnp.maximum(jnp.where(option.is_call, put - owed, put), 0)
        return Estimate(jnp.exp(-self._course.final.interest) * size * value)


def _chebyshev_sum(series: Array, x: Array) -> Array:
    def clenshaw(sums: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
        return (term + 2 * x * sums[0] - sums[1], sums[0]), None

    (first, second), _ = lax.scan(clenshaw, (0 * x, 0 * x), series, reverse=True)
    return first - x * second


class LookbackRules:
    """The mean extreme is the integral of the chance of passing each level, by Chebyshev's rule."""

    def __init__(
        self, grid: Grid, course: Course, option: Lookback, spot: Array, seen: Array
    ) -> None:
        self._course, self._option, self._spot, self._seen = course, option, spot, seen
        self._sign, nodes = option._sign(spot.dtype)[0], grid.nodes
        self._unit = _NEAREST * nodes.core
        far = abs(nodes.log_at((1 + self._sign) / 2))
        self._span = jnp.arcsinh(far / self._unit) + 1  # it begins a little short of the spot
        self._points = chebyshev.chebpts1(_LEVELS)
        angles = (self._points + 1) / 2 * self._span - 1
        self._logs = self._sign * self._unit * jnp.sinh(angles)
        self._slopes = jnp.exp(self._logs) * self._unit * jnp.cosh(angles) * self._span / 2
        if option.strike is None:  # it sees the price at maturity
            course = course._replace(dates=course.steps)
        self._claims = Claims(grid, course, jnp.ones((grid.size, _LEVELS)))

    @staticmethod
    def width(size: int, count: int) -> int:
        return COPIES * _LEVELS

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        lower, upper = log_level(jnp.array([0, jnp.inf]), jnp.ones(()))
        levels = (
            jnp.where(self._sign > 0, lower, self._logs),
            jnp.where(self._sign > 0, self._logs, upper),
        )
        return self._claims.cut(table, date, stay, levels, 0.0)

    def read(self, means: Array) -> Estimate:
        option, spot, sign = self._option, self._spot, self._sign
        fit = np.linalg.inv(chebyshev.chebvander(self._points, self._points.size - 1))
        passing = self._slopes * (1 - self._claims.values(means))
        series = constant(-chebyshev.chebint(fit, lbnd=1)) @ passing

        def further_than(level: Array, distance: Array) -> Array:
            """The mean of `level` or the coming extreme, whichever is further."""
            place = 2 * (jnp.arcsinh(distance / self._unit) + 1) / self._span - 1
            beyond = _chebyshev_sum(series, jnp.clip(place, -1, 1))
            return level + sign * spot * beyond

        return Estimate(settled(self._course, option, spot, self._seen, further_than))
