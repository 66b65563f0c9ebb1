"""Two fits of one underlying, and the markets that lead from the first to the second."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from nigjax._calibration.result import Result
from nigjax._reading.books.fits import Fits, plain_name
from nigjax._risk.explain.rolling import rolled
from nigjax._tables.dates import parse_argument
from nigjax._tables.names import listed
from nigjax._valuation.state import MarketState, Shock, UnderlyingMarket

SPLIT = math.log(1.45)  # a larger move of the spot may be a split of 3 for 2
_LEAST_TIME = 1e-9
_STRIKE_ROUNDING = 0.011  # adjusted strikes are in cents


def years_between(earlier: Result, later: Result) -> float:
    """Return the years between two fits."""
    first, last = earlier._timeline, later._timeline
    if first is None and last is None:
        return 0.0
    if first is None or last is None:
        raise ValueError(
            f"the {'later' if first else 'earlier'} fit has no quote date, so the time between the "
            "two is not known: calibrate its chain with --quote-date"
        )
    if (years := first.until(first.moment(last.now)) - last.lead) < -_LEAST_TIME:
        times = (f"{x.start:%Y-%m-%d %H:%M}" for x in (first, last))
        raise ValueError(
            "the fits are in the wrong order: the first is of {}, and the second of {}. Give the "
            "earlier one first (--from), and then the later one (--to)".format(*times)
        )
    return years if years > _LEAST_TIME else 0.0


def _split_ratio(earlier: Result, later: Result) -> Fraction | None:
    """Return the new shares for each old one, if the strikes moved as the spot did."""
    if earlier._quotes is None or later._quotes is None:
        return None
    old, new = (np.unique(fit._quotes.strike) for fit in (earlier, later))  # type: ignore[union-attr]

    def kept(ratio: Fraction) -> float:
        nearest = np.abs(new[:, None] - old / float(ratio)).min(axis=1)
        return float(np.mean(nearest < _STRIKE_ROUNDING))

    move = earlier.spot / later.spot
    ratios = {Fraction(*x) for x in itertools.permutations(range(1, 11), 2)}
    near = [x for x in ratios if abs(math.log(move / x)) < min(0.08, abs(math.log(x)) / 3)]
    best = max(near, key=kept, default=None)
    return best if best and kept(best) > max(0.7, kept(Fraction(1)) + 0.2) else None


class StepMarkets(NamedTuple):
    """The market at the start, after each of three steps, and at the end."""

    earlier: MarketState
    after_time: MarketState
    after_spot: MarketState
    after_rates: MarketState
    later: MarketState


@dataclasses.dataclass(frozen=True)
class FitPair:
    earlier: Result
    later: Result
    elapsed: float
    stickiness: float | None = None  # None lets the smile move with the spot

    @functools.cached_property
    def markets(self) -> StepMarkets:
        first, last = UnderlyingMarket.of(self.earlier), UnderlyingMarket.of(self.later)
        aged = rolled(self.earlier, self.elapsed) if self.elapsed else first
        market = aged.market._with(
            spot=last.market.spot, stated_spot_ratio=self.later.market.stated_spot_ratio
        )
        moved = UnderlyingMarket(aged.model, market, aged.dividends)
        dividends = None if aged.dividends is None else self.later._dividend_shares
        carried = UnderlyingMarket(aged.model, last.market, dividends)
        for own in (aged, moved, carried):
            own.stickiness = self.stickiness or 0.0
        states = StepMarkets(*map(MarketState.of, (first, aged, moved, carried, last)))
        if not self.stickiness:
            return states
        factor = self.later.spot / self.earlier.spot
        return states._replace(
            after_spot=states.after_spot.following_the_spot(factor, Shock()),
            after_rates=states.after_rates.following_the_spot(factor, Shock()),
        )


class FitPairs:
    """Matches each earlier fit, by its index, with the later one of its underlying."""

    def __init__(
        self,
        earlier: Fits,
        later: Fits,
        settlements: Mapping[Any, float],
        stickiness: Callable[[int], float | None],
    ) -> None:
        self._stickiness = stickiness
        self.earlier, self._later = earlier, later
        self._found: dict[int, FitPair | None] = {}
        self.lacking: set[str] = set()
        names = [sorted(fits.offers.keys() - {""}) for fits in (earlier, later)]
        if all(names) and set(names[0]).isdisjoint(names[1]):
            raise ValueError(
                f"the fits are of different underlyings: first {listed(names[0])}, and then "
                f"{listed(names[1])}. Give two of the same; if these are, name both as NAME=FILE "
                "(a dict in Python)"
            )
        if settlements and earlier.are_several:
            raise ValueError("settlements are for one underlying: explain it by itself")
        self.settlements = {
            parse_argument("--settlement", date, None).date: _price(price)
            for date, price in settlements.items()
        }
        if not earlier.are_several:
            self.of(0)  # which checks their order

    def of(self, owner: int) -> FitPair | None:
        """Return an underlying's two fits, or None if there is no later one."""
        if owner not in self._found:
            name, are_named = self.earlier.names[owner], self.earlier.are_several
            is_only = not (self._later.are_several or are_named)
            if (other := 0 if is_only else self._later.owner_of(plain_name(name))) < 0:
                self._found[owner] = None
                self.lacking.add(name)
            else:
                fits = self.earlier[owner], self._later[other]
                self._found[owner] = FitPair(*fits, years_between(*fits), self._stickiness(owner))
        return self._found[owner]

    def _each(self, owners: list[int]) -> dict[str, FitPair]:
        pairs = {self.earlier.names[x] or "the underlying": self.of(x) for x in owners}
        return {name: pair for name, pair in pairs.items() if pair}

    def facts(self, owners: list[int]) -> dict[str, list]:
        """Columns for a table by underlying."""
        pairs = self._each(owners).values()
        return {
            f"{when}_{name}": [fact(getattr(pair, when)) for pair in pairs]
            for name, fact in (
                ("date", lambda fit: fit.quote_date),
                ("spot", lambda fit: fit._share_price),
            )
            for when in ("earlier", "later")
        }

    def title(self, names: str, owners: list[int]) -> str:
        facts = self.facts(owners if self.earlier.are_several else [0])
        first, last = (sorted(filter(None, facts[f"{x}_date"])) for x in ("earlier", "later"))
        return f" on {names}" * bool(names) + (f", {first[0]} to {last[-1]}" if first else "")

    def moves(self) -> list[str]:
        """A sentence on the only pair."""
        if self.earlier.are_several or not (pair := self.of(0)):
            return []
        first, last, days = pair.earlier._share_price, pair.later._share_price, 365 * pair.elapsed
        sticky = f" Volatility follows it by a stickiness of {pair.stickiness or 0:g}."
        return [
            f"In {days:.3g} day{'s' * (f'{days:.3g}' != '1')}, the spot went from {first:,.6g} to "
            f"{last:,.6g} ({last / first - 1:+z.2%}).{sticky * (pair.stickiness is not None)}"
        ]

    def doubts(self, owners: list[int]) -> dict[str, str]:
        """Warnings, by kind."""
        pairs, found = self._each(owners), {}
        checks = {
            "a fit of {} did not converge": lambda x: (
                not (x.earlier.converged and x.later.converged)
            ),
            "the fits of {} have no quote dates, so no time is taken to pass": lambda x: (
                x.earlier.quote_date is None
            ),
            "the spot of {} moved so far that a split, or a fit of something else, may be the "
            "cause. The book is not adjusted for one": lambda x: (
                abs(math.log(x.later.spot / x.earlier.spot)) > SPLIT
            ),
        }
        for note, is_so in checks.items():
            if names := [name for name, pair in pairs.items() if is_so(pair)]:
                found[note] = note.format(listed(names))
        for name, pair in pairs.items():
            if ratio := _split_ratio(pair.earlier, pair.later):
                found[f"split of {name}"] = (
                    f"the strikes of {name} moved with its spot, as in a split of "
                    f"{ratio.numerator} for {ratio.denominator}. The book is not adjusted for one, "
                    "so its change is no gain or loss"
                )
        if len({pair.later.quote_date for pair in pairs.values()}) > 1:
            found["later dates"] = "the later fits are from different dates; see by_underlying"
        return found


def _price(given: Any) -> float:
    try:
        price = float(given)
    except (TypeError, ValueError):
        price = math.nan
    if not 0 < price < math.inf:
        raise ValueError(f"a settlement is a positive price, like 2025-01-17=5012.4, not {given!r}")
    return price
