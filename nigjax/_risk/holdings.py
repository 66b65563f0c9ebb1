"""The three ways in which a group of options is valued: at maturity, by path, or by premium."""

import dataclasses
from typing import Self

import numpy as np

from nigjax._books.premiums import Premiums
from nigjax._books.pricing import path_rows
from nigjax._contracts import American, PathContract
from nigjax._engines.paths.method import Elements
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import paths
from nigjax._pricing.greeks import Greeks
from nigjax._pricing.paths import gradient
from nigjax._quotes.carry.dividends import Dividends
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.rows import Group
from nigjax._reading.books.styles import takes_premium
from nigjax._risk.options import Options


@dataclasses.dataclass(frozen=True)
class Holding:
    """A vector of options that see only the price at maturity, on a fit's model and market."""

    options: Options
    size: np.ndarray
    model: Model
    market: AnyMarket

    def only(self, is_held: np.ndarray) -> Self:
        if is_held.all():
            return self
        return dataclasses.replace(
            self, options=self.options.only(is_held), size=self.size[is_held]
        )

    def values(self, factor: np.ndarray, spots: np.ndarray) -> np.ndarray:
        """The total at each multiple of the spot, with each maturity's log return scaled."""
        return np.array(
            [np.einsum("i,i", x, self.size) for x in self.options.prices(factor, spots)]
        )

    def model_slopes(self, model: Model) -> Model:
        """The total's gradient in another model."""
        return self.options.model_slopes(self.size, model, self.market)

    def _moved(self, factor: np.ndarray, spots: np.ndarray) -> tuple[Model, AnyMarket]:
        market = self.market._with(spot=self.market.spot * spots[:, None])
        return Scaled(self.model, self.options.own(factor)), market


class _ByPath(Holding):
    def values(self, factor: np.ndarray, spots: np.ndarray) -> np.ndarray:
        if np.isnan(factor).any():
            return np.full(spots.size, np.nan)
        outcome = paths.evaluate(self.options.contract, *self._moved(factor, spots), Elements())
        return outcome.rows[0] @ self.size

    def model_slopes(self, model: Model) -> Model:
        return gradient.model_slopes(self.options.contract, self.size, model, self.market)


@dataclasses.dataclass(frozen=True)
class _ByPremium(Holding):
    """Its `options` are the Europeans."""

    dividends: Dividends
    model_factor: np.ndarray  # on the European's sensitivities to the model

    def only(self, is_held: np.ndarray) -> Self:
        return dataclasses.replace(super().only(is_held), model_factor=self.model_factor[is_held])

    def values(self, factor: np.ndarray, spots: np.ndarray) -> np.ndarray:
        option, (model, market) = (
            American._unchecked(**self.options.contract._fields()),
            self._moved(factor, spots),
        )
        at_spots = (
            Premiums(option, model, market._with(spot=x), self.dividends) for x in market.spot[:, 0]
        )
        europeans = self.options.prices(factor, spots)
        return np.array(list(map(Premiums.price, at_spots, europeans))) @ self.size

    def model_slopes(self, model: Model) -> Model:
        return self.options.model_slopes(self.size * self.model_factor, model, self.market)


def held(
    group: Group, size: np.ndarray, cells: Cells, dividends: Dividends
) -> tuple[Holding, np.ndarray]:
    """The group's holding, and its options' slopes in the order of `Options.slopes`."""
    _, contract, model, market = group
    holding: Holding
    if takes_premium(type(contract), model):
        premiums = Premiums(contract, model, market, dividends)
        options, by_maturity = Options.of(premiums.european, model, market)
        price, delta, gamma, scale, theta, rho = options.slopes(by_maturity)
        greeks, factor = premiums.greeks(Greeks(price, delta, gamma, theta, rho, *[0 * price] * 4))
        holding, scale = _ByPremium(options, size, model, market, dividends, factor), factor * scale
    elif isinstance(contract, PathContract):
        *rows, scale = path_rows(group, cells, True)
        options, greeks = Options.of(contract, model, market)[0], Greeks(*rows)
        holding = _ByPath(options, size, model, market)
    else:
        options, by_maturity = Options.of(contract, model, market)
        return Holding(options, size, model, market), options.slopes(by_maturity)
    return holding, np.stack([*greeks[:3], scale, greeks.theta, greeks.rho])
