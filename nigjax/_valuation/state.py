"""`MarketState`: the markets of a book's underlyings, today or after a shock or some time."""

import dataclasses
import functools
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._core.grouping import rows_by
from nigjax._models import aging, broken_line
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import shifts, slices
from nigjax._pricing.slices import AtTheMoney, Direction, FlatTerms, take
from nigjax._quotes.carry.dividends import Dividends
from nigjax._valuation.horizon import Spent
from nigjax._valuation.positions import Maturities

_REMEMBERED = 512  # maturities
LEAST_VOLATILITY = 0.25  # the share of itself that a volatility keeps in any move


class UnderlyingMarket:
    """The model and the market of one underlying.

    dividends: a fit's cash dividends as shares of its spot, if its Americans take their premium.
    is_batch: whether to hand the options whole to `price_batch`, as those must be that have
        parameters of their own. Such a market gives only `Greeks`, and takes no shock.
    stickiness: the skew-stickiness ratio. As the log of the spot moves by x, the volatility at each
        forward is expected to move by this, times the skew there, times x.
    is_future: whether the underlying is a future, which rho holds still as the rate moves.
    """

    def __init__(
        self,
        model: Model,
        market: AnyMarket,
        dividends: Dividends | None = None,
        is_batch: bool = False,
        stickiness: float = 1.0,
        is_future: bool = False,
    ) -> None:
        self.stickiness, self.is_future = stickiness, is_future
        self.model, self.market, self.dividends, self.is_batch = model, market, dividends, is_batch
        self._last: dict[Any, tuple[np.ndarray, FlatTerms]] = {}

    @classmethod
    def of(cls, fit: Any, stickiness: float = 1.0, is_future: bool = False) -> "UnderlyingMarket":
        dividends = fit._dividend_shares if fit._takes_premiums else None
        return cls(fit.model, fit.market, dividends, stickiness=stickiness, is_future=is_future)

    def with_model(self, model: Model) -> "UnderlyingMarket":
        return UnderlyingMarket(model, self.market, self.dividends, stickiness=self.stickiness)

    def remembered(self, function: Callable[..., FlatTerms], years: np.ndarray) -> FlatTerms:
        """Call `terms_at` or `term_slopes_at`. A book's blocks mostly ask for the same years."""
        if function in self._last and np.array_equal(self._last[function][0], years):
            return self._last[function][1]
        found = function(self.model, self.market, years)
        if years.size <= _REMEMBERED:
            self._last[function] = years, found
        return found


class Shock(NamedTuple):
    """An instant move. Each part is a number, or an array with one for each of the `Maturities`."""

    spot: Any = 1.0  # a factor on the spot, and so on every forward
    volatility: Any = 0.0  # added at the forward, by scaling the log return
    scale: Any = 1.0  # a further factor on the log return
    rate: float = 0.0  # added to the interest rate at every maturity, with the dividend yield held


@dataclasses.dataclass(frozen=True, eq=False)
class Slices:
    """A market state at some maturities."""

    terms: FlatTerms
    # What was done to the underlyings' own markets, for the pricers that follow those through time.
    elapsed: Any = 0.0
    spot_factor: Any = 1.0
    scale: Any = 1.0
    rate_shift: float = 0.0
    tables: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False)  # a pricer's

    @cached_property
    def at_the_money(self) -> AtTheMoney:
        return slices.at_the_money(self.terms, np.ones_like(self.terms.maturity))

    @cached_property
    def scale_direction(self) -> Direction:
        return slices.scale_direction(self.terms)

    def factors_for(self, shift: Any) -> np.ndarray:
        """Return the scalings that shift the volatility so, or NaN where there is none."""
        return shifts.factors_for(self.terms, self.at_the_money, shift)

    def moved(self, shock: Shock) -> "Slices":
        terms, scale = self.terms, shock.scale
        if np.any(shock.volatility):
            scale = scale * self.factors_for(shock.volatility)
        if is_scaled := np.any(scale != 1):
            terms = slices.scaled(terms, scale * np.ones_like(terms.maturity))
        spot, rate = terms.market.spot * shock.spot, terms.market.rate + shock.rate
        moved = Slices(
            terms._replace(market=terms.market._with(spot=spot, rate=rate)),
            self.elapsed,
            self.spot_factor * shock.spot,
            self.scale * scale,
            self.rate_shift + shock.rate,
        )
        if not is_scaled:
            known = vars(self).keys() & {"at_the_money", "scale_direction"}
            vars(moved).update({name: vars(self)[name] for name in known})
        return moved


class MarketState:
    """The markets of all the underlyings, each found by its index when it is first needed.

    It is one object for them all, so that their options are valued together as one vector.
    """

    def __init__(self, underlying: Callable[[int], UnderlyingMarket]) -> None:
        self.underlying = functools.cache(underlying)
        self._find: Callable[[Maturities], Slices] | None = None
        self._found: weakref.WeakKeyDictionary[Maturities, Slices] = weakref.WeakKeyDictionary()
        self._last: tuple[Any, Slices] | None = None

    @classmethod
    def of(cls, underlying: UnderlyingMarket) -> "MarketState":
        """Make the state in which every index has this one market."""
        return cls(lambda _: underlying)

    @property
    def is_moved(self) -> bool:
        """Whether it differs from its underlyings' own markets."""
        return self._find is not None

    def _joined(self, function: Callable[..., FlatTerms], maturities: Maturities) -> FlatTerms:
        groups, years = rows_by(maturities.underlying_index), maturities.years
        parts = [self.underlying(x).remembered(function, years[rows]) for x, rows in groups]
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([rows for _, rows in groups]))
        return jax.tree.map(lambda *x: np.concatenate(x)[order], *parts)

    def slices(self, maturities: Maturities) -> Slices:
        """Find the law and the rates at each maturity. A book's blocks often have the same ones."""
        if maturities not in self._found:
            key = maturities.underlying_index.tobytes(), maturities.years.tobytes()
            if self._last is None or self._last[0] != key:
                find = self._find or (lambda x: Slices(self._joined(slices.terms_at, x)))
                self._last = key, find(maturities)
            self._found[maturities] = self._last[1]
        return self._found[maturities]

    def term_slopes(self, maturities: Maturities) -> FlatTerms:
        """Differentiate the terms in the maturity, for a state that is not moved."""
        if self.is_moved:
            raise ValueError("a moved market state has no derivative in the maturity")
        return self._joined(slices.term_slopes_at, maturities)

    def _derived(self, find: Callable[[Maturities], Slices]) -> "MarketState":
        other = MarketState(self.underlying)
        other._find = find
        return other

    def moved(self, shock: Shock) -> "MarketState":
        """Return the state after an instant shock. A maturity that it cannot reach gives NaN."""
        return self._derived(lambda maturities: self.slices(maturities).moved(shock))

    def volatility_betas(self, maturities: Maturities) -> np.ndarray:
        """Return stickiness × skew: what the volatility at each forward gains by the log spot."""
        indices, place = np.unique(maturities.underlying_index, return_inverse=True)
        stickiness = np.array([self.underlying(x).stickiness for x in indices.tolist()])
        return stickiness[place] * self.slices(maturities).at_the_money.skew

    def are_futures(self, maturities: Maturities) -> np.ndarray:
        indices, place = np.unique(maturities.underlying_index, return_inverse=True)
        return np.array([self.underlying(x).is_future for x in indices.tolist()], bool)[place]

    def dividend_drops(self, maturities: Maturities) -> np.ndarray:
        """Return what today's cash dividends take off the log of each maturity's forward."""
        drops = np.zeros(maturities.years.size)
        for index, rows in rows_by(maturities.underlying_index):
            if (steps := getattr(self.underlying(index).market, "steps", None)) is not None:
                drops[rows] = broken_line.on_host(np.asarray(steps), maturities.years[rows])
        return drops

    def following_the_spot(self, factor: float, shock: Shock) -> "MarketState":
        """Return the state after a shock, and after what stickiness makes of a factor on the spot.

        The spot itself moves only as the shock says.
        """
        if factor == 1:
            return self.moved(shock)

        def find(maturities: Maturities) -> Slices:
            now, shift = self.slices(maturities), self.volatility_betas(maturities) * np.log(factor)
            shocked = np.maximum(now.at_the_money.volatility + shock.volatility, 0)
            shift = np.maximum(shift, (LEAST_VOLATILITY - 1) * shocked)
            return now.moved(shock._replace(volatility=shock.volatility + shift))

        return self._derived(find)

    def replaced_after(self, later: UnderlyingMarket, years: float) -> "MarketState":
        """Return the state in which one underlying has this market, after some years.

        Contracts keep the maturities that they have today. Only those that see no path may use it.
        """

        def find(maturities: Maturities) -> Slices:
            left = np.where(aging.outlives(maturities.years, years), maturities.years - years, 0)
            return Slices(later.remembered(slices.terms_at, left), years)

        return self._derived(find)

    def advanced(self, years_of: Callable[[int], float]) -> "MarketState":
        """Return the state after the years that each underlying's index gives, with the spot held.

        Contracts keep the maturities that they have today.
        """
        known: dict[int, Any] = {}

        def find(maturities: Maturities) -> Slices:
            indices, place = np.unique(maturities.underlying_index, return_inverse=True)
            if new := [index for index in indices.tolist() if index not in known]:
                then = self.slices(Maturities(np.array(new), np.array([*map(years_of, new)]), None))
                spent = Spent.by(then.terms, then.at_the_money.volatility)
                known.update(zip(new, np.transpose(spent), strict=True))
            spent = take(Spent(*np.transpose([known[x] for x in indices.tolist()])), place)
            now = self.slices(maturities)
            terms = spent.left_of(now.terms, now.at_the_money.volatility)
            return dataclasses.replace(now, terms=terms, elapsed=now.elapsed + spent.years)

        return self._derived(find)
