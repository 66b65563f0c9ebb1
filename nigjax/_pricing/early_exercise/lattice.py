"""The premium for early exercise on one lattice. No input is checked.

The American and the European are valued on one trinomial lattice, so that most of its error
cancels in their difference. Cash dividends are escrowed: the share less those up to the expiry is
lognormal. Time runs from 0 to 1, the expiry.

The strike is on a node, so the payoff's kink and the exercise boundary keep their places as the
spot moves. The first step goes from the spot to four nodes, with the weights of a cubic B-spline.
Those have one step's variance wherever the spot lies, and make the result smooth in it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import placement
from nigjax._core.trees import namespace
from nigjax._kernels.programs import program

_SIDE, _STEPS = 16, 21  # at level 0: nodes on each side of the money, which reach 6 deviations
# Exercise only on the steps loses, on average, this share of what one step's wait costs.
_MISSED = 0.25
_BATCHES = (128, 128, 32, 32)  # by level
_ACCELERATOR_BATCHES = 32
_WIDE, _NARROWER = 64, (0.75, 0.5)  # a side from which it pays to drop nodes; and the shares kept
_FREQUENCIES = 25  # of the steps' transform, past which it is 0 to within rounding
_DEVIATIONS = (1e-4, 6.0)  # the lattice's range


class Terms(NamedTuple):
    """One row for each option, as NumPy's arrays or as JAX's."""

    sign: Any  # 1 for a call and −1 for a put
    strike: Any
    forward: Any
    interest: Any  # rate × maturity
    growth: Any  # (rate − dividend yield) × maturity
    deviation: Any  # volatility × √maturity
    dates: Any  # (options, dividends), rising, as shares of the maturity
    cash: Any  # likewise; 0 for those past the expiry

    @classmethod
    def of(
        cls,
        sign: Any,
        strike: Any,
        maturity: Any,
        spot: Any,
        forward: Any,
        interest: Any,
        deviation: Any,
        ex_years: Any,
        cash: Any,
    ) -> "Terms":
        """Find the growth that carries the spot, less its dividends, to each forward."""
        xp, dates = namespace(strike), ex_years / maturity[:, None]
        growth, cash = xp.log(forward / spot), xp.where(dates <= 1, cash, 0)
        for _ in range(4 if cash.size else 0):
            escrow = (cash * xp.exp(-growth[:, None] * xp.minimum(dates, 1))).sum(axis=1)
            growth = xp.log(forward / xp.maximum(spot - escrow, 1e-3 * spot))
        deviation = xp.clip(deviation, *_DEVIATIONS)
        return cls(sign, strike, forward, interest, growth, deviation, dates, cash)

    def take(self, rows: Any) -> "Terms":
        return Terms(*(x[rows] for x in self))

    def with_room_for(self, dividends: int) -> "Terms":
        """Add dividends of 0, up to a positive multiple of this count."""
        xp, count = namespace(self.strike), self.cash.shape[1]
        spare = [(0, 0), (0, -count % dividends if count else dividends)]
        return self._replace(dates=xp.pad(self.dates, spare), cash=xp.pad(self.cash, spare))

    @property
    def incentive(self) -> Any:
        """What early exercise can gain at most, roughly, as a share of the strike."""
        xp, held = namespace(self.strike), self.interest - self.growth
        carry = xp.maximum(self.sign * held, 0) + xp.maximum(-self.sign * self.interest, 0)
        return carry + xp.where(self.sign > 0, self.cash.sum(axis=1) / self.strike, 0)


def _time_grid(dates: Array, cash: Array, steps: int) -> tuple[Array, Array, Array]:
    """Merge the ex-dates into equal steps, without a sort.

    Returns the times, which fall from 1 to 0; the cash that is paid at them; and each dividend's
    place among them, which is past the end if it is not paid.
    """
    room, is_paid = steps + 2 + len(dates), cash > 0
    later = jnp.cumsum(is_paid[::-1], axis=0, dtype=int)[::-1]
    place = jnp.where(is_paid, jnp.floor((1 - dates) * steps).astype(int) + later, room)
    empty, option = jnp.zeros((room, cash.shape[1]), cash.dtype), jnp.arange(cash.shape[1])
    paid, ex_dates = (empty.at[place, option].set(x, mode="drop") for x in (cash, dates))
    equal = jnp.arange(room)[:, None] - jnp.cumsum(paid > 0, axis=0, dtype=int)
    times = jnp.maximum(steps - equal, 0).astype(cash.dtype) / steps
    return jnp.where(paid > 0, ex_dates, times), paid, place


class _Grid(NamedTuple):
    """The lattices of some options, which are on the last axis."""

    times: Array
    cash: Array  # paid at each time
    ex_places: Array  # of each dividend among the times
    steps: int  # without the ex-dates
    chances: Array  # of a move up in each step, and of one down
    means: Array  # of the price's factor in each step, which is divided out for an exact forward
    cell: Array  # the distance between nodes, in the log of the price
    place: Array  # of the forward, in cells from the strike
    side: int  # nodes on each side of the middle one

    @classmethod
    def of(cls, terms: Terms, level: int) -> "_Grid":
        steps = _STEPS * 4**level
        times, cash, ex_places = _time_grid(terms.dates.T, terms.cash.T, steps)
        # With a step of a third of the squared spacing, the lattice has the normal's kurtosis.
        cell = terms.deviation * (3 / steps) ** 0.5
        chances = -jnp.diff(jnp.maximum(times, 1 / steps), axis=0) * (steps / 6)
        means = 1 + chances * (2 * jnp.sinh(cell / 2)) ** 2
        whole_mean = (2 * jnp.sinh(cell / 2) / cell) ** 4 * means.prod(axis=0)
        place = jnp.log(terms.forward / (terms.strike * whole_mean)) / cell
        return cls(times, cash, ex_places, steps, chances, means, cell, place, _SIDE * 2**level)

    def nodes(self, side: int) -> np.ndarray:
        return np.arange(-side, side + 1, dtype=self.cell.dtype)[:, None]

    def payoffs(self, sign: Array | int, strike: Array, side: int) -> Array:
        cells = self.nodes(side) + jnp.floor(self.place)
        # A twelfth of a cell on the kink's node removes the error of the second order.
        kink = jnp.where(cells == 0, self.cell / 12, 0)
        return strike * (jnp.maximum(sign * jnp.expm1(self.cell * cells), 0) + kink)

    def at_the_spot(self, values: Array) -> Array:
        """Take the last step, from the values at the nodes −1, 0, 1 and 2."""
        x = self.place - jnp.floor(self.place)
        near, far = (lambda x: 2 / 3 - x * x * (1 - x / 2)), (lambda x: (1 - x) ** 3 / 6)
        return (jnp.stack([far(x), near(x), near(1 - x), far(1 - x)]) * values).sum(axis=0)


def _european(terms: Terms, grid: _Grid) -> Array:
    """Value the European on the lattice without taking its steps, from their Fourier transform."""
    side, dtype = 3 * grid.side // 2, grid.cell.dtype
    angles = 2 * np.pi * np.arange(_FREQUENCIES) / (2 * side + 1)
    bends = (2 * np.cos(angles) - 2).astype(dtype)[:, None]

    def at(rows: Array, offset: int) -> Array:
        found = jnp.take_along_axis(rows, grid.ex_places + offset, 0, "clip")
        return jnp.where(terms.cash.T > 0, found, 0)

    # Only the steps next to an ex-date are short. The others each have a chance of 1/6.
    after = jnp.where(at(grid.cash, 1) > 0, 0, at(grid.chances, 0))
    short = jnp.concatenate([at(grid.chances, -1), after])
    usual = jnp.round(grid.steps - 1 - 6 * short.sum(axis=0))
    transform = (1 + bends / 6) ** usual * (1 + bends[:, None] * short).prod(axis=1)
    waves = np.cos((grid.nodes(side)[:, 0] - np.arange(-1, 3)[:, None, None]) * angles[:, None])
    waves = (waves * np.where(angles > 0, 2, 1)[:, None] / (2 * side + 1)).astype(dtype)
    # A put's payoff is bounded, so rounding in the far nodes' chances does no harm.
    amplitudes = jnp.matmul(waves, grid.payoffs(-1, terms.strike, side), precision="highest")
    put = grid.at_the_spot((amplitudes * transform).sum(axis=1))
    starts = jnp.exp(grid.cell * (grid.nodes(2)[1:] + jnp.floor(grid.place)))
    gain = terms.strike * (grid.at_the_spot(starts) * grid.means.prod(axis=0) - 1)
    parity = jnp.where(terms.sign > 0, gain, 0)
    return jnp.exp(-terms.interest) * (put + parity)


def _gains(terms: Terms, grid: _Grid) -> tuple[list[Array], Array]:
    """Return what exercise gains after each step, and what it gains today.

    The first is the higher of two lines in a node's height, as a slope and an intercept for each.
    The second line adds what exercise on the steps alone would miss.
    """
    sign, strike, forward, interest, growth = terms[:5]
    spans, cash = grid.times[:-1] - grid.times[1:], grid.cash[1:]

    def carry_back(state: tuple[Array, Array], step: tuple[Array, ...]) -> tuple:
        (centre, escrow), (shrink, mean, paid) = state, step
        centre, escrow = centre * shrink * mean, escrow * shrink
        return (centre, escrow + paid), (centre, escrow)

    last = strike * jnp.exp(grid.cell * jnp.floor(grid.place)), jnp.zeros_like(strike)
    steps = jnp.exp(-growth * spans), grid.means, cash
    found: Any = lax.scan(carry_back, last, steps)
    (_, escrow), (centres, escrows) = found
    # A call is exercised just before a dividend, and a put just after.
    owed = escrows + jnp.where(sign > 0, cash, 0)
    missed = jnp.where(cash > 0, 0, _MISSED * jnp.roll(spans, -1, axis=0))
    sign_if_open, more = jnp.where(grid.times[1:] > 0, sign, 0), 1 + missed * (interest - growth)
    lines = centres, owed - strike, more * centres, more * owed - strike * (1 + missed * interest)
    return [sign_if_open * x for x in lines], sign * (forward * jnp.exp(-growth) + escrow - strike)


def _american(terms: Terms, grid: _Grid, gains: list[Array]) -> Array:
    """Value the American on the lattice, if it is held today."""
    side, rise, fall = grid.side, jnp.exp(grid.cell), jnp.exp(-grid.cell)
    discounts = jnp.exp(terms.interest * jnp.diff(grid.times, axis=0))
    # All that is not by node is found before the loop, or XLA would find it again at each node.
    table = discounts * (1 - 2 * grid.chances), discounts * grid.chances, *gains

    def step_back(heights: Array, index: Array, x: Array) -> Array:
        inner, outer, *line = (
            lax.dynamic_index_in_dim(rows, index, allow_negative_indices=False) for rows in table
        )
        # Past the ends, a value is linear in the price.
        below, above = x[:1] - (x[1:2] - x[:1]) * fall, x[-1:] + (x[-1:] - x[-2:-1]) * rise
        around = jnp.concatenate([below, x[:-1]]) + jnp.concatenate([x[1:], above])
        gain = jnp.maximum(line[0] * heights + line[1], line[2] * heights + line[3])
        return jnp.maximum(inner * x + outer * around, gain)

    done, count = 0, grid.steps + (terms.cash > 0).sum(axis=1).max()
    values = grid.payoffs(terms.sign, terms.strike, side)
    # Nearer to today, the spot can reach fewer nodes.
    for width in (*_NARROWER, 0) if side >= _WIDE else (0,):
        heights, end = jnp.exp(grid.cell * grid.nodes(side)), count - int(grid.steps * width**2)
        done, values = end, lax.fori_loop(done, end, partial(step_back, heights), values)
        dropped = side - int(grid.side * width) - 2 if width else 0
        side, values = side - dropped, values[dropped : len(values) - dropped]
    return grid.at_the_spot(values[side - 1 : side + 3])


@program("level", purpose="early exercise", has_many_loops=True)
def premiums(terms: Terms, level: int) -> Array:
    """Return each option's premium if it is held today, and that if it is exercised."""
    grid = _Grid.of(terms, level)
    gains, exercised = _gains(terms, grid)
    values = jnp.stack([_american(terms, grid, gains), exercised], axis=1)
    return values - _european(terms, grid)[:, None]


def batch_size(level: int) -> int:
    """Choose how many options go through a lattice together. A CPU keeps them in its cache."""
    return _BATCHES[level] * (_ACCELERATOR_BATCHES if placement.is_accelerated() else 1)
