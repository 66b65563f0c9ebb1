"""What the right to exercise early adds to a Black-Scholes option. No input is checked.

The American and the European value go back through one trinomial lattice, so that most of its error
cancels in their difference. Cash dividends are escrowed: the share less those up to the expiry is
lognormal. Time runs from 0 to 1, the expiry.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.trees import chunks
from nigjax._kernels.programs import program

_REACH = 4.5  # in deviations
_COARSEST = 12  # nodes on each side of the money; each level doubles them
_FINER_FROM = (0.003, 0.025, 0.1)  # the incentives from which each further level is needed
FINEST = len(_FINER_FROM)
_HARDER = 3.0  # counts on the incentive of an option in the money, or with cash dividends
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
    """With a step of a third of the squared spacing, the lattice has the normal's kurtosis."""
    return round(3 * (_COARSEST / _REACH) ** 2) * 4**level


@program("level", purpose="early exercise")
def _lattice(numbers: Array, times: Array, cash: Array, count: Array, level: int) -> Array:
    """`times` fall from 1 to 0 in `count` steps, and `cash` is paid at them."""
    sign, strike, forward, interest, growth, deviation = numbers
    side = _COARSEST * 2**level
    spacing = _REACH / side
    rise = jnp.exp(deviation * spacing)
    heights = jnp.exp(deviation * spacing * np.arange(-side, side + 1.0)[:, None])
    spans = times[:-1] - times[1:]
    chances = spans / (2 * spacing**2)
    # Each step's own mean is divided out, so that the forward is exact.
    means = 1 + chances * (rise + 1 / rise - 2)
    last = forward / means.prod(axis=0)
    discounts, shrinks = jnp.exp(-interest * spans), jnp.exp(-growth * spans)

    # The payoff's kink is rounded over one cell, or the error would jump about with the strike.
    gain, cell = sign * (last * heights - strike), strike * deviation * spacing / 2
    payoff = jnp.where(abs(gain) < cell, (gain + cell) ** 2 / (4 * cell), jnp.maximum(gain, 0))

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
        owed = escrow + jnp.where(sign > 0, cash[index + 1], 0) - strike
        american = jnp.maximum(expected(american, index), sign * (centre * heights + owed))
        return american, expected(european, index), centre, escrow + cash[index + 1]

    american, european, *_ = lax.fori_loop(0, count, step_back, (payoff, payoff, last, cash[0]))
    return american[side] - european[side]


def _on_level(terms: Terms, level: int) -> np.ndarray:
    count, steps, dividends = len(terms.sign), _steps(level), terms.cash.shape[1]
    room = steps + 1 + -(-max(dividends, 1) // _FEWEST_DIVIDENDS) * _FEWEST_DIVIDENDS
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
    return np.concatenate([np.zeros(0), *results])[:count]


def rough_premium(terms: Terms) -> np.ndarray:
    """On the coarsest lattice, which is enough for slopes."""
    premiums, rows = np.zeros(len(terms.sign)), np.flatnonzero(terms.incentive > 0)
    premiums[rows] = _on_level(terms.take(rows), 0)
    return premiums


def premium(
    terms: Terms, rough: np.ndarray, finest: int = FINEST, like: Terms | None = None
) -> np.ndarray:
    """To about 1e-4 of the spot at worst, on a lattice as fine as each option or its like needs."""
    like = terms if like is None else like
    is_hard = (like.sign * (like.forward - like.strike) > 0) | like.cash.any(axis=1)
    levels = np.searchsorted(_FINER_FROM, like.incentive * np.where(is_hard, _HARDER, 1))
    premiums, coarser = rough.copy(), rough.copy()
    for level in range(1, min(levels.max(initial=0), finest) + 1):
        rows = np.flatnonzero(levels >= level)
        finer = _on_level(terms.take(rows), level)
        premiums[rows], coarser[rows] = finer + (finer - coarser[rows]) / 3, finer  # Richardson
    return np.maximum(premiums, 0)
