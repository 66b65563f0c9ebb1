"""The time to which theta runs, and what is left of each maturity's law and rates by then."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from nigjax._books import flat
from nigjax._books.flat import FlatTerms
from nigjax._books.options import Options, joined
from nigjax._calibration.result import Result
from nigjax._listings.clock import YEAR
from nigjax._models import aging
from nigjax._models import law as laws
from nigjax._models.law import Law
from nigjax._reading.books.fits import Fits
from nigjax._tables import spans
from nigjax._tables.dates import parse_argument

_FORMS = "a date like 2025-01-21, a time like 2025-01-21T12:00, or a span like 3D"
_LONGEST = 100  # years


def _years_until(given: Any, fit: Result) -> float:
    if isinstance(given, dt.timedelta):
        return given / YEAR
    if isinstance(given, int | float | np.number) and not isinstance(given, np.timedelta64):
        raise ValueError(f"horizon = {given!r} has no unit: give {_FORMS}")
    if (years := spans.tenor_years(given)) is not None:
        return years
    try:
        stamp = parse_argument("--horizon", given, None)
    except ValueError as error:
        raise ValueError(f"{error}, or as a span like 3D") from None
    if (timeline := fit._timeline) is None:
        raise ValueError(
            f"the fit has no quote date, from which to count to {given}: give the horizon as a "
            "span, like 3D"
        )
    if stamp.time not in (None, dt.time()):
        return timeline.until(timeline.moment(stamp))
    day = stamp._replace(time=None)
    return max(timeline.until(timeline.moment(day)), timeline.years(day))  # its options expire


def checked_horizon(given: Any, fit: Result) -> tuple[float, str | None]:
    """Its years, and its name if one was given."""
    if given is None:
        return 1 / 365, None
    years = _years_until(given, fit)
    if not 0 < years <= _LONGEST:
        fault = f"over {_LONGEST} years away" if years > 0 else "not after the fit's quotes"
        since = f" of {fit.quote_date}" * bool(fit.quote_date and years <= 0)
        raise ValueError(f"the horizon {given} is {fault}{since}: give {_FORMS}")
    days = f"{365 * years:.4g}"
    return years, f"{days} day{'s' * (days != '1')}"


def _variance(terms: FlatTerms, volatility: np.ndarray) -> Any:
    """One law's own, which adds up over time. A mixture's tails are unsure, so it has Black's."""
    first, *others = terms.law.components
    if others:
        return volatility**2 * terms.maturity
    return laws.cumulants(Law(first.alpha, first.beta, first.delta * terms.maturity))[1]


class Horizon(NamedTuple):
    """What is spent by then: numbers, or one for each maturity where there are several fits."""

    years: Any
    variance: Any
    interest: Any  # rate × years
    dividends: Any  # likewise

    @classmethod
    def each(cls, years: list[float], fits: list[Result]) -> list["Horizon"]:
        """For fits whose laws have equally many components."""
        pairs = zip(fits, years, strict=True)
        terms = joined([flat.terms_at(fit.model, fit.market, np.array([x])) for fit, x in pairs])
        volatility, _ = flat.at_the_money(terms.law, time := terms.maturity, np.ones(len(fits)))
        spent = _variance(terms, volatility), time * terms.market.rate, time * terms.market.dividend
        return list(map(cls, years, *(np.asarray(x).tolist() for x in spent)))

    def aged(self, options: Options) -> Options:
        """The same options then, without `at_the_money`. Expired ones have maturity 0."""
        terms = self.left_of(options.terms, options.at_the_money[0])
        contract = options.contract._with(maturity=options.own(terms.maturity))
        return options._replace(contract=contract, terms=terms, at_the_money=None)

    def left_of(self, terms: FlatTerms, volatility: np.ndarray) -> FlatTerms:
        """With the spot held. `volatility` is that at the money, for each maturity.

        Each law loses its variance as its model does before its first expiry: one law by less δ,
        and a mixture by scaling.
        """
        (law, market, maturity), is_mixture = terms, len(terms.law.components) > 1
        is_live = aging.outlives(maturity, self.years)
        left, span = (np.where(is_live, maturity - self.years, x) for x in (0, 1))
        share = np.where(is_live, aging.share_left(_variance(terms, volatility), self.variance), 1)
        growth = np.where(is_live, maturity / span, 1) * (1 if is_mixture else share)
        components = (
            x._replace(delta=growth * x.delta, forward_ratio=np.where(is_live, x.forward_ratio, 1))
            for x in law.components
        )
        law = law._with(components=tuple(components))
        rate, dividend = (
            np.where(is_live, (own * maturity - spent) / span, 0)
            for own, spent in ((market.rate, self.interest), (market.dividend, self.dividends))
        )
        law = flat.scaled(law, left, np.sqrt(share)) if is_mixture else law
        return FlatTerms(law, market._with(rate=rate, dividend=dividend), left)


class Horizons:
    """Each fit's, found when a row first needs it."""

    def __init__(self, given: Any, fits: Fits) -> None:
        self._given, self._fits = given, fits
        self._found: dict[int, Horizon] = {}
        self.spans: set[str] = set()  # their names, if a horizon was given
        for fit in fits.used:
            self._years(fit)  # which checks it

    def _years(self, fit: Result) -> float:
        years, span = checked_horizon(self._given, fit)
        self.spans |= {span} if span else set()
        return years

    @property
    def name(self) -> str | None:
        if len(self.spans) > 1:
            return f"the time to {self._given}"
        return min(self.spans, default=None)

    def of(self, options: Options) -> Horizon:
        owners, index = np.unique(options.owner, return_inverse=True)
        if new := [owner for owner in owners.tolist() if owner not in self._found]:
            fits = [self._fits[owner] for owner in new]
            self._found |= zip(new, Horizon.each([*map(self._years, fits)], fits), strict=True)
        found = [self._found[owner] for owner in owners.tolist()]
        return found[0] if len(found) == 1 else Horizon(*np.transpose(found)[:, index])
