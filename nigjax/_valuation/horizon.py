"""What is left of each maturity's law and rates at a horizon, with the spot held."""

from typing import Any, NamedTuple

import numpy as np

from nigjax._models import aging
from nigjax._models import law as laws
from nigjax._models.law import Law
from nigjax._pricing import slices
from nigjax._pricing.slices import FlatTerms


def _variance(terms: FlatTerms, volatility: np.ndarray) -> Any:
    """Return one law's own variance, which adds up over time, or else Black's.

    A mixture's own would rest on its tails, which the quotes do not fix.
    """
    first, *others = terms.law.components
    if others:
        return volatility**2 * terms.maturity
    return laws.cumulants(Law(first.alpha, first.beta, first.delta * terms.maturity))[1]


class Spent(NamedTuple):
    """What has passed by a horizon."""

    years: Any
    variance: Any
    interest: Any  # rate × years
    dividends: Any  # likewise

    @classmethod
    def by(cls, terms: FlatTerms, volatility: np.ndarray) -> "Spent":
        """Read it from the terms at the horizon, and the volatility at the money there."""
        years, market = terms.maturity, terms.market
        variance = np.asarray(_variance(terms, volatility))
        return cls(years, variance, years * market.rate, years * market.dividend)

    def left_of(self, terms: FlatTerms, volatility: np.ndarray) -> FlatTerms:
        """Take it off each maturity, given its volatility at the money. An expired one becomes 0.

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
        rate, dividend = (
            np.where(is_live, (own * maturity - spent) / span, 0)
            for own, spent in ((market.rate, self.interest), (market.dividend, self.dividends))
        )
        law, market = law._with(components=tuple(components)), market._with(rate=rate)
        later = FlatTerms(law, market._with(dividend=dividend), left)
        return slices.scaled(later, np.sqrt(share)) if is_mixture else later
