"""The scenarios that choose the trades on one underlying, and those that measure them."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nigjax._risk.history.past import Past
from nigjax._risk.history.stickiness import FEWEST_DAYS
from nigjax._risk.scenarios.moves import DECAYS, FACTORS, WAVES, Moves, Parabolas, factors_at
from nigjax._risk.scenarios.repricing import Lines, Repricer
from nigjax._risk.scenarios.responses import Responses
from nigjax._valuation.positions import Maturities, Positions
from nigjax._valuation.state import LEAST_VOLATILITY, MarketState, UnderlyingMarket

# The first of these choose the trades. The rest measure them, unless real days do.
CHOOSING, _MEASURING = 1536, 512
_FREEDOM = 4  # of Student's t
_DEVIATION = math.sqrt(_FREEDOM / (_FREEDOM - 2))
CONVENTIONS = {"spot": 0.03, "level": 0.02, "term": 0.02, "skew": 0.005, "curvature": 0.005}
# Small waves in the smile keep the choice from resting on the exact shapes of the moves.
_WAVE_SIZE = 0.15  # times the level's size
_FOR_THE_DELTA = np.log([1 - 1e-5, 1 + 1e-5])
_STEEPEST_TILT = 0.5


@functools.cache
def _draws() -> np.ndarray:
    """Draw a row for each move. In each of the two sets, it has every quantile once."""
    from scipy.special import stdtrit

    random, moves = np.random.default_rng(0), 4 + len(DECAYS) + 2 * WAVES
    sets = (np.tile((np.arange(x) + 0.5) / x, (moves, 1)) for x in (CHOOSING, _MEASURING))
    draws = stdtrit(_FREEDOM, np.hstack([random.permuted(x, axis=1) for x in sets]))
    draws[-2 * WAVES :, CHOOSING:] = 0
    return draws


def checked_scales(scale: Any) -> dict[str, float]:
    """Return the factor on each kind of move, from the argument `scenario_scale`."""
    scales = dict(scale) if isinstance(scale, Mapping) else dict.fromkeys(CONVENTIONS, scale)
    for name, factor in scales.items():
        if name not in CONVENTIONS:
            raise ValueError(
                f"no scenario is named {name!r}: scale one of {', '.join(CONVENTIONS)}"
            )
        if not (isinstance(factor, int | float | np.number) and 0 <= factor <= 10):
            raise ValueError(f"a scenario's scale is a factor from 0 to 10, not {factor!r}")
    if not any((scales := dict.fromkeys(CONVENTIONS, 1.0) | scales).values()):
        raise ValueError("with every scale at 0, no scenario has any risk: leave one above 0")
    return scales


def in_words(scales: Mapping[str, float]) -> str:
    """Describe the conventional scenarios."""
    spot, level, term, skew, curvature = (
        f"{100 * x * scales[n]:.3g}" for n, x in CONVENTIONS.items()
    )
    return (
        "The scenarios are conventions, and no forecast of a day: pass --history for real ones. "
        f"They are instant moves, each Student's t with {_FREEDOM} degrees of freedom "
        f"times: {spot}% in the spot; and in points of volatility, {level} in its level, "
        f"{term} at the front that fades in a month, {term} that fades in six, and {skew} of "
        f"skew and {curvature} of curvature at one deviation from the forward."
    )


def _drawn(sizes: Mapping[str, float], count: int, tilt: float = 0.0) -> Parabolas:
    spot, level, *terms, skew, curvature = _draws()[: -2 * WAVES, :count]
    by_level, by_skew = np.split(_WAVE_SIZE * sizes["level"] * _draws()[-2 * WAVES :, :count], 2)
    levels, skews = np.zeros((2, FACTORS, count))
    levels[:] = sizes["level"] * level, *(sizes["term"] * x for x in terms), *by_level
    skews[0], skews[-WAVES:] = sizes["skew"] * skew, by_skew / 2
    curvature = sizes["curvature"] * curvature
    return Parabolas(
        sizes["spot"] * spot, 0 * spot, levels, skews, curvature, LEAST_VOLATILITY, tilt
    )


def _sized_to(past: Past, state: MarketState) -> tuple[dict[str, float], float]:
    """Return the sizes and the tilt that give the drawn moves the spread of the real ones."""
    days, years, maturities = past.moves, past.expiries, Maturities.of_one(past.expiries)
    volatility, left = state.slices(maturities).at_the_money.volatility, years - past.years
    low, middle, high = (days.shifts(left, x + 0 * left, volatility) for x in (-1.0, 0.0, 1.0))
    level = middle - state.volatility_betas(maturities)[:, None] * days.log_spot
    parts = level, (high - low) / 2, (high + low) / 2 - middle
    level, skew, curvature = np.sqrt(np.mean(np.square(parts), axis=-1)) / _DEVIATION + 1e-9
    # The level and the two terms keep equal sizes, and a power of the maturity does the rest.
    level /= np.linalg.norm(factors_at(left)[:, : 1 + len(DECAYS)], axis=1)
    slope = np.polyfit(np.log(left), np.log(level), 1)[0] if left.size > 2 else 0.0
    tilt = float(np.clip(slope, -_STEEPEST_TILT, 0))
    level, skew, curvature = (
        np.sqrt(np.mean((x / left**tilt) ** 2)) for x in (level, skew, curvature)
    )
    spot = np.sqrt(np.mean(days.log_spot**2)) / _DEVIATION
    return dict(zip(CONVENTIONS, (spot, level, level, skew, curvature), strict=True)), tilt


class Scenarios:
    """Drawn moves, and then any real days. With a history, all come after a day has passed."""

    def __init__(
        self, own: UnderlyingMarket, scales: Mapping[str, float], past: Past | None, is_sticky: bool
    ) -> None:
        self._own, self._is_sticky = own, is_sticky
        self._past = past if past and len(past.ordinary) >= FEWEST_DAYS else None
        self.are_real = self._past is not None
        self._years, self._today = past.years if past else 0.0, MarketState.of(own)
        self._then = past.next_day(self._today) if past else self._today
        sizes, tilt = _sized_to(self._past, self._then) if self._past else (CONVENTIONS, 0.0)
        count = CHOOSING + _MEASURING * (not self.are_real)
        self._drawn = _drawn({x: sizes[x] * scales[x] for x in sizes}, count, tilt)
        self._log_spots = np.append(self._drawn.log_spot, past.moves.log_spot if past else [])
        self.count = count + (len(self._past.counted) if self._past else 0)

    def hedged(self, changes: Callable[[MarketState, Moves, bool], np.ndarray]) -> np.ndarray:
        """Return changes in value less those of today's delta hedge, as (scenarios, options).

        `changes` takes the state that is moved, the moves, and whether they are sticky.
        """
        drawn, is_sticky = self._drawn, self._is_sticky
        if self._years:
            bumps = drawn.columns(lambda x: x[..., :0]).and_spots(_FOR_THE_DELTA)
            found = changes(self._then, drawn, is_sticky)
            bumped = changes(self._today, bumps, is_sticky)
        else:  # together they share their tables and a program
            both = changes(self._today, drawn.and_spots(_FOR_THE_DELTA), is_sticky)
            found, bumped = both[:-2], both[-2:]
        log_spots = drawn.log_spot
        if past := self._past:
            found = np.concatenate([found, changes(self._then, past.moves, False)])
            log_spots = np.append(log_spots, past.log_share_prices)
        delta = np.diff(bumped, axis=0) / np.diff(np.exp(_FOR_THE_DELTA))
        return found - delta * np.expm1(log_spots)[:, None]

    def of_options(self, maturity: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Reprice delta-hedged options on a discounted forward of 1, as (scenarios, options).

        `logs` are those of strike / forward.
        """
        lines = Lines(maturity, logs, logs >= 0, *np.ones((2, logs.size)))

        def changes(then: MarketState, moves: Moves, is_sticky: bool) -> np.ndarray:
            return Repricer(self._today, then, moves, is_sticky, is_rough=True).each(lines)

        return self.hedged(changes)

    def responses_of(self, positions: Positions) -> Responses:
        """Reprice options that Black's formula cannot, over all the scenarios' spots."""
        return Responses.of(positions, self._own, self._log_spots, self._years, bool(self._years))

    def risk(self, changes: np.ndarray) -> float:
        """Measure changes in the scenarios that have no part in the choice."""
        return float(changes[CHOOSING:].std(ddof=int(self.are_real)))
