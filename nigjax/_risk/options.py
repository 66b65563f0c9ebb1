"""A vector of options on a fit, whose law is found once for each maturity."""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._contracts import Contract
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._risk import flat
from nigjax._risk.flat import FlatTerms
from nigjax._risk.horizon import Horizon


def _distinct(maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The maturities, and each option's among them. That is None where few are shared."""
    if 2 * np.unique(maturity).size > maturity.size:
        return maturity, None
    return np.unique(maturity, return_inverse=True)


def taken(tree: Any, index: Any) -> Any:
    return tree if index is None else jax.tree.map(itemgetter(index), tree)


class Options(NamedTuple):
    contract: Any
    place: np.ndarray | None  # of each option's maturity, in the other fields
    terms: FlatTerms
    at_the_money: Any  # the pair that `flat` gives for a factor of 1; None if it is not needed

    @classmethod
    def of(cls, contract: Contract, model: Model, market: AnyMarket) -> "Options":
        maturity, index = _distinct(contract.maturity)
        return cls(contract, index, flat.terms_at(model, market, maturity), None).with_volatility()

    def with_volatility(self) -> "Options":
        law, _, maturity = self.terms
        return self._replace(at_the_money=flat.at_the_money(law, maturity, np.ones_like(maturity)))

    def at(self, horizon: Horizon) -> "Options":
        """The same options then, without `at_the_money`. Expired ones have maturity 0."""
        terms = horizon.left_of(self.terms, self.at_the_money[0])
        return Options(
            self.contract._with(maturity=self.own(terms.maturity)), self.place, terms, None
        )

    def own(self, by_maturity: Any) -> Any:
        """For each option."""
        return taken(by_maturity, self.place)

    def only(self, is_kept: np.ndarray) -> "Options":
        rows = np.flatnonzero(is_kept)
        contract, index = self.contract._map_options(itemgetter(rows)), None
        if self.place is not None:
            rows, index = np.unique(self.place[rows], return_inverse=True)
        return Options(contract, index, *taken(self[2:], rows))

    def slopes(self) -> np.ndarray:
        """Price, delta, gamma, the slope in the log return's scale, and rho."""
        return np.stack(flat.slopes(self.contract, self.own(self.terms)))

    def price(self) -> np.ndarray:
        return flat.prices(self.contract, self.own(self.terms))

    def prices(self, factor: np.ndarray, spots: np.ndarray) -> list[np.ndarray]:
        """At each multiple of the spot, with a factor on the log return of each maturity."""
        return flat.prices_at(spots, self.contract, *self.own((self.terms, factor)))

    def model_slopes(self, size: np.ndarray, model: Model, market: AnyMarket) -> Model:
        """The gradient of a portfolio in any model."""
        terms = flat.terms_at(model, market, maturity := self.terms.maturity)
        slopes = flat.law_slopes(self.contract, self.own(terms), size)
        if (index := self.place) is not None:
            slopes = jax.tree.map(lambda x: np.bincount(index, x, maturity.size), slopes)
        return flat.model_slopes(model, slopes, maturity)
