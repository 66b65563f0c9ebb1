"""The premiums of options, each on a lattice of its own, for NumPy's vectors or for JAX's."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._core.trees import namespace, stop_gradient
from nigjax._kernels.stepwise import in_short_parts
from nigjax._pricing import early_exercise, slices
from nigjax._pricing.early_exercise import FINEST, Terms, traced
from nigjax._pricing.slices import FlatTerms, take
from nigjax._quotes.carry.dividends import Dividends

_LEAST_LEVEL = 2  # of the lattice, for gamma's sake; the other slopes take one less
_NO_LATTICE = -2  # the level of an option that gains nothing by early exercise
_RATE_STEP, _STEP, _CASH_STEP = 5e-4, 0.02, 0.05  # the last two are shares


class Held(NamedTuple):
    """What options are worth if they are not exercised today."""

    premium: Any
    time_value: Any  # the whole value less sign × (spot − strike)
    deviation: Any  # volatility × √maturity
    is_by_time_value: Any  # whether that gives the better price


class _Values(NamedTuple):
    european: Any
    premium: Any
    deviation: Any


class _Case(NamedTuple):
    """Options in one market, as vectors."""

    sign: Any
    strike: Any
    terms: FlatTerms
    level: Any
    delay: Any  # years that are added to each ex-date
    volatility_factor: Any
    cash_factor: Any

    def with_market(self, **fields: Any) -> "_Case":
        return self._replace(terms=self.terms._replace(market=self.terms.market._with(**fields)))

    def lattice_terms(self, dividends: Dividends, deviation: Any) -> Terms:
        _, market, maturity = self.terms
        years, shares = dividends
        cash = shares * (market.spot * self.cash_factor)[:, None]
        carry = market.spot, self.terms.forward, market.rate * maturity
        paid = years + self.delay[:, None], cash
        return Terms.of(self.sign, self.strike, maturity, *carry, deviation, *paid)

    def values(self, dividends: Dividends, choices: tuple[int, ...]) -> "_Values":
        xp, (_, market, maturity) = namespace(self.strike), self.terms
        forward = self.terms.forward
        unit_price, deviation = slices.out_of_the_money(self.terms, xp.log(self.strike / forward))
        terms = self.lattice_terms(dividends, self.volatility_factor * deviation)
        premium: Any
        if xp is np:
            premium = early_exercise.held_premium(terms, self.level)
        else:
            premium = traced.held_premium(terms, self.level, choices)
        is_out = (self.strike >= forward) == (self.sign > 0)
        european = forward * unit_price + xp.where(is_out, 0, self.sign * (forward - self.strike))
        return _Values(xp.exp(-market.rate * maturity) * european, premium, deviation)


@dataclasses.dataclass(frozen=True)
class Americans:
    """A vector of options on one underlying.

    dividends: as shares of the spot.
    dividend_drop: what they take off the log of each option's forward.
    curves: finds the options' terms at other maturities, for theta.
    """

    case: _Case
    dividends: Dividends
    dividend_drop: Any
    curves: Callable[[Any], FlatTerms]

    @classmethod
    def of(
        cls,
        is_call: Any,
        strike: Any,
        terms: FlatTerms,
        dividends: Dividends,
        dividend_drop: Any,
        curves: Callable[[Any], FlatTerms],
    ) -> "Americans":
        """Make the options. An expiry's calls or puts share one level, so that no price jumps."""
        xp, is_live = namespace(strike), terms.maturity > 0
        zero, one = xp.zeros_like(strike), xp.ones_like(strike)
        dividends = dividends.within(terms.maturity) if xp is np else dividends
        terms = terms._replace(maturity=xp.where(is_live, terms.maturity, 1))
        case = _Case(xp.where(is_call, one, -one), strike, terms, None, zero, one, one)
        at_the_money = case._replace(strike=terms.forward)
        own = stop_gradient(at_the_money).lattice_terms(dividends, one)
        level = xp.maximum(early_exercise.needed_levels(own), _LEAST_LEVEL)
        level = xp.where(is_live & (own.incentive > 0), level, _NO_LATTICE)
        return cls(case._replace(level=level), dividends, dividend_drop, curves)

    @property
    def has_premium(self) -> Any:
        return self.case.level >= 0

    def with_strikes(self, rows: np.ndarray, strike: np.ndarray) -> "Americans":
        """Make options that are like some of these but for the strike."""
        case, drop = take((self.case, self.dividend_drop), rows)
        return dataclasses.replace(self, case=case._replace(strike=strike), dividend_drop=drop)

    def _values(self, cases: Sequence[_Case], coarser: int = 0) -> _Values:
        """Value several cases in one vector, and return arrays of the shape (cases, options)."""
        xp = namespace(self.case.strike)
        joined = jax.tree.map(lambda *x: xp.concatenate(x), *cases)
        choices = tuple(range(_LEAST_LEVEL - coarser, FINEST + 1 - coarser))
        joined = joined._replace(level=joined.level - coarser)
        found = in_short_parts(lambda x: x.values(self.dividends, choices), joined)
        return _Values(*(x.reshape(len(cases), -1) for x in found))

    def held(self, spot_factors: Any) -> Held:
        """Value the options at multiples of the spot, of the shape (multiples, options or 1)."""
        case = self.case
        found = self._values([case._replace(strike=case.strike / x) for x in spot_factors])
        gain = case.sign * (spot_factors * case.terms.market.spot - case.strike)
        time_value = spot_factors * (found.european + found.premium) - gain
        is_by_time_value = namespace(gain).zeros(gain.shape, bool)
        return Held(spot_factors * found.premium, time_value, found.deviation, is_by_time_value)

    def prices_if_held(self) -> Any:
        """Price the options with the Europeans that gave their volatilities, to compile less."""
        (european,), (premium,), _ = self._values([self.case])
        return european + namespace(premium).maximum(premium, 0)

    def _step(self, name: str) -> Any:
        if name == "maturity":
            return _STEP * namespace(self.case.strike).minimum(self.case.terms.maturity, 0.01)
        return {"volatility": _STEP, "cash": _CASH_STEP}.get(name, _RATE_STEP)

    def _moved(self, name: str, step: Any) -> _Case:
        case, (_, market, maturity) = self.case, self.case.terms
        if name == "volatility":
            return case._replace(volatility_factor=case.volatility_factor + step)
        if name == "maturity":  # the dividends keep their distance from the expiry
            return case._replace(terms=self.curves(maturity + step), delay=step)
        if name == "cash":
            lost = -np.log1p(-step * np.expm1(self.dividend_drop))
            moved = case.with_market(dividend=market.dividend + lost / maturity)
            return moved._replace(cash_factor=case.cash_factor + step)
        return case.with_market(**{name: getattr(market, name) + step})

    def slopes(self, names: Sequence[str]) -> Any:
        """Differentiate the held premiums, and return the shape (names, options).

        names: "rate", "dividend" or "maturity"; or "volatility" or "cash", for the log of that.
        """
        cases = [self._moved(name, side * self._step(name)) for name in names for side in (-1, 1)]
        found = self._values(cases, coarser=1).premium
        pairs = zip(names, found[::2], found[1::2], strict=True)
        return namespace(found).stack([(b - a) / (2 * self._step(name)) for name, a, b in pairs])
