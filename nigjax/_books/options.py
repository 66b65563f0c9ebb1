"""A vector of options on one fit or on several, whose laws are found once for each maturity."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._books import flat
from nigjax._books.flat import FlatTerms
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing.expansion import Greeks
from nigjax._quotes.carry.dividends import Dividends
from nigjax._reading.books.fits import by_owner

_REMEMBERED = 512  # maturities


def _distinct(maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The maturities, and each option's among them. That is None where few are shared."""
    if 2 * np.unique(maturity).size > maturity.size:
        return maturity, None
    return np.unique(maturity, return_inverse=True)


def taken(tree: Any, index: Any) -> Any:
    return tree if index is None else jax.tree.map(itemgetter(index), tree)


class _Remembered:
    """A function of maturities. A book's blocks mostly ask for the same few."""

    def __init__(self, function: Callable[[np.ndarray], FlatTerms]) -> None:
        self._function, self._maturity = function, np.zeros(0)
        self._found: Any = None

    def __call__(self, maturity: np.ndarray) -> FlatTerms:
        if np.array_equal(maturity, self._maturity):
            return self._found
        found = self._function(maturity)
        if maturity.size <= _REMEMBERED:
            self._maturity, self._found = maturity, found
        return found


class Curves:
    """A model and a market; and a fit's cash dividends, if its Americans take their premium."""

    def __init__(self, model: Model, market: AnyMarket, dividends: Dividends | None = None) -> None:
        self.model, self.market, self.dividends = model, market, dividends
        self.terms = _Remembered(partial(flat.terms_at, model, market))
        self.term_slopes = _Remembered(partial(flat.term_slopes_at, model, market))

    @classmethod
    def of(cls, fit: Any) -> "Curves":
        return cls(fit.model, fit.market, fit._dividend_shares if fit._takes_premiums else None)


CurvesOf = Callable[[int], Curves]  # by owner


def joined(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *x: np.concatenate(x), *trees) if trees[1:] else trees[0]


class Options(NamedTuple):
    contract: Any
    place: np.ndarray | None  # of each option's maturity, in the other fields
    terms: FlatTerms
    at_the_money: Any  # the pair that `flat` gives for a factor of 1; None if it is not needed
    owner: np.ndarray

    @classmethod
    def of(cls, contract: Any, curves: Curves) -> "Options":
        """Without `at_the_money`."""
        maturity, index = _distinct(contract.maturity)
        return cls(contract, index, curves.terms(maturity), None, np.zeros(maturity.size, int))

    @classmethod
    def on(cls, contract: Any, curves_of: CurvesOf, owner: np.ndarray) -> "Options":
        """Each on its owner's curves, whose laws must have equally many components."""
        if len(parts := by_owner(owner)) == 1:
            alone = cls.of(contract, curves_of(parts[0][0]))
            return alone._replace(owner=alone.owner + parts[0][0])
        place, terms, owners = np.zeros(owner.size, int), [], []
        count = 0
        for number, rows in parts:
            maturity, index = np.unique(contract.maturity[rows], return_inverse=True)
            place[rows], count = count + index, count + maturity.size
            terms.append(curves_of(number).terms(maturity))
            owners.append(np.full(maturity.size, number))
        return cls(contract, place, joined(terms), None, np.concatenate(owners))

    def with_volatility(self) -> "Options":
        law, _, maturity = self.terms
        return self._replace(at_the_money=flat.at_the_money(law, maturity, np.ones_like(maturity)))

    def own(self, by_maturity: Any) -> Any:
        """For each option."""
        return taken(by_maturity, self.place)

    def only(self, rows: np.ndarray) -> "Options":
        contract, index = self.contract._map_options(itemgetter(rows)), None
        if self.place is not None:
            rows, index = np.unique(self.place[rows], return_inverse=True)
        return Options(contract, index, *taken(self[2:], rows))

    def slopes(self) -> np.ndarray:
        """Price, delta, gamma, the slope in the log return's scale, and rho."""
        return np.stack(flat.slopes(self.contract, self.own(self.terms)))

    def term_slopes(self, curves_of: CurvesOf) -> FlatTerms:
        maturity = self.terms.maturity
        return joined([curves_of(x).term_slopes(maturity[i]) for x, i in by_owner(self.owner)])

    def greeks(self, curves_of: CurvesOf) -> Greeks:
        return flat.all_greeks(self.contract, *self.own((self.terms, self.term_slopes(curves_of))))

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
