"""What the right to exercise early adds to a Black-Scholes option. No input is checked.

The American and the European value go back through one trinomial lattice, so that most of its error
cancels in their difference. Cash dividends are escrowed: the share less those up to the expiry is
lognormal. Time runs from 0 to 1, the expiry.

The strike is on a node, so the payoff's kink and the exercise boundary keep their places as the
spot moves. The first step goes from the spot to four nodes, with the weights of a cubic B-spline.
Those have one step's variance wherever the spot lies, and make the result smooth in it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.trees import chunks
from nigjax._kernels.programs import program

_SIDE, _STEPS = 16, 21  # at level 0: nodes on each side of the money, which reach 6 deviations
_FINER_FROM = (0.003, 0.025, 0.1)  # the incentives from which each further level is needed
FINEST = len(_FINER_FROM)
_HARDER = 3.0  # counts on the incentive of an option in the money, or with cash dividends
# Exercise only on the steps loses, on average, this share of what one step's wait costs.
_MISSED = 0.25
_BATCHES = (256, 128, 64, 16)  # by level
_FEWEST_DIVIDENDS = 16


class Terms(NamedTuple):
    """One row for each option."""

    sign: np.ndarray  # 1 for a call and −1 for a put
    strike: np.ndarray
    forward: np.ndarray
    interest: np.ndarray  # rate × maturity
    growth: np.ndarray  # (rate − dividend yield) × maturity
    deviation: np.ndarray  # volatility × √maturity
    dates: np.ndarray  # (options, dividends), as shares of the maturity
    cash: np.ndarray  # likewise; 0 for those past the expiry

    def take(self, rows: np.ndarray) -> "Terms":
        return Terms(*(x[rows] for x in self))

    @property
    def incentive(self) -> np.ndarray:
        """What early exercise can gain at most, roughly, as a share of the strike."""
        held = self.interest - self.growth
        carry = np.maximum(self.sign * held, 0) + np.maximum(-self.sign * self.interest, 0)
        return carry + (self.sign > 0) * self.cash.sum(axis=1) / self.strike


def _steps(level: int) -> int:
    return _STEPS * 4**level


def _spline_weights(x: Array) -> Array:
    """Of the nodes −1, 0, 1 and 2, for x from 0 to 1."""
    near, far = (lambda x: 2 / 3 - x * x * (1 - x / 2)), (lambda x: (1 - x) ** 3 / 6)
    return jnp.stack([far(x), near(x), near(1 - x), far(1 - x)])


@program("level", purpose="early exercise")
def _lattice(numbers: Array, times: Array, cash: Array, count: Array, level: int) -> Array:
    """The premium if the option is held today, and that if it is exercised.

    `times` fall from 1 to 0 in `count` steps, and `cash` is paid at them.
    """
    sign, strike, forward, interest, growth, deviation = numbers
    # With a step of a third of the squared spacing, the lattice has the normal's kurtosis.
    side, spacing = _SIDE * 2**level, (3 / _steps(level)) ** 0.5
    cell, nodes = deviation * spacing, np.arange(-side, side + 1.0)[:, None]
    rise, heights, spans = jnp.exp(cell), jnp.exp(cell * nodes), times[:-1] - times[1:]
    chances = -jnp.diff(jnp.maximum(times, 1 / _steps(level)), axis=0) / (2 * spacing**2)
    # Each step's own mean is divided out, so that the forward is exact.
    means = 1 + chances * (rise + 1 / rise - 2)
    spline_mean = (2 * jnp.sinh(cell / 2) / cell) ** 4
    place = jnp.log(forward / (strike * spline_mean * means.prod(axis=0))) / cell
    last = strike * jnp.exp(cell * jnp.floor(place))
    discounts, shrinks = jnp.exp(-interest * spans), jnp.exp(-growth * spans)
    missed = jnp.where(cash[:-1] > 0, 0, _MISSED * spans)

    # A twelfth of a cell on the kink's node removes the error of the second order.
    kink = jnp.where(nodes == -jnp.floor(place), strike * cell / 12, 0)
    payoff = jnp.maximum(sign * (last * heights - strike), 0) + kink

    def expected(values: Array, index: Array) -> Array:
        # Past the ends, a value is linear in the price.
        below = values[:1] - (values[1:2] - values[:1]) / rise
        above = values[-1:] + (values[-1:] - values[-2:-1]) * rise
        around = jnp.concatenate([below, values[:-1]]) + jnp.concatenate([values[1:], above])
        return discounts[index] * (values + chances[index] * (around - 2 * values))

    def step_back(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        american, european, centre, escrow = state
        centre, escrow = centre * shrinks[index] * means[index], escrow * shrinks[index]
        # A call is exercised just before a dividend, and a put just after.
        share = centre * heights + (escrow + jnp.where(sign > 0, cash[index + 1], 0))
        waiting = sign * ((interest - growth) * share - interest * strike)
        gain = sign * (share - strike) + missed[index + 1] * jnp.maximum(waiting, 0)
        american = jnp.maximum(expected(american, index), jnp.where(times[index + 1] > 0, gain, 0))
        return american, expected(european, index), centre, escrow + cash[index + 1]

    *values, _, escrow = lax.fori_loop(0, count, step_back, (payoff, payoff, last, cash[0]))
    weights = _spline_weights(place - jnp.floor(place))
    american, european = ((weights * x[side - 1 : side + 3]).sum(axis=0) for x in values)
    return jnp.stack([american, sign * (forward * jnp.exp(-growth) + escrow - strike)]) - european


def _on_level(terms: Terms, level: int) -> np.ndarray:
    count, steps, dividends = len(terms.sign), _steps(level), terms.cash.shape[1]
    room = steps + 2 + -(-max(dividends, 1) // _FEWEST_DIVIDENDS) * _FEWEST_DIVIDENDS
    results, size = [], _BATCHES[level]
    for batch in chunks(terms, size):
        times, cash = np.zeros((2, room, size))
        times[: steps + 1] = np.linspace(1, 0, steps + 1)[:, None]
        if paid := int(np.count_nonzero(batch.cash, axis=1).max(initial=0)):
            places = np.s_[steps + 1 : steps + 1 + dividends]
            times[places], cash[places] = (batch.dates * (batch.cash > 0)).T, batch.cash.T
            order = np.argsort(-times, axis=0, kind="stable")
            times, cash = (np.take_along_axis(x, order, axis=0) for x in (times, cash))
        results.append(_lattice(np.stack(batch[:6]), times, cash, steps + paid, level=level))
    return np.concatenate([np.zeros((2, 0)), *results], axis=1)[:, :count]


def _on_levels(terms: Terms, levels: np.ndarray | int) -> np.ndarray:
    premiums, levels = np.zeros((2, len(terms.sign))), np.where(terms.incentive > 0, levels, -1)
    for level in np.unique(levels[levels >= 0]).tolist():
        rows = np.flatnonzero(levels == level)
        premiums[:, rows] = _on_level(terms.take(rows), level)
    return premiums


def needed_levels(terms: Terms) -> np.ndarray:
    """Those on which each premium is good to about 1e-4 of the spot."""
    is_hard = (terms.sign * (terms.forward - terms.strike) > 0) | terms.cash.any(axis=1)
    return np.searchsorted(_FINER_FROM, terms.incentive * np.where(is_hard, _HARDER, 1))


def premium(terms: Terms, finest: int = FINEST) -> np.ndarray:
    """On as fine a lattice as each option needs, up to the level `finest`."""
    return _on_levels(terms, np.minimum(needed_levels(terms), finest)).max(axis=0)


def held_premium(terms: Terms, levels: np.ndarray | int) -> np.ndarray:
    """That of an option which is not exercised today. On one level, it is smooth."""
    return _on_levels(terms, levels)[0]
