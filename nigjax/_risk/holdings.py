"""The three ways in which a group of options is valued: at maturity, by path, or by premium."""

import dataclasses
from typing import Any, Self

import numpy as np

from nigjax._books.premiums import Premiums
from nigjax._books.pricing import path_rows, takes_premium
from nigjax._contracts import American, European, PathContract
from nigjax._engines.paths.method import Elements
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import paths
from nigjax._pricing.greeks import Greeks
from nigjax._pricing.paths import adjoint, gradient
from nigjax._pricing.paths.outcome import Outcome
from nigjax._quotes.carry.dividends import Dividends
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import Given
from nigjax._reading.books.rows import Group
from nigjax._risk import flat
from nigjax._risk.horizon import Horizon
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

    def at(self, horizon: Horizon) -> Self:
        """The same holding then, which can only be valued."""
        return dataclasses.replace(self, options=self.options.at(horizon))

    def with_volatility(self) -> Self:
        return dataclasses.replace(self, options=self.options.with_volatility())

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        """At the horizon. Any of these rows that has none there fails."""
        return self.options.price()

    def values(self, factor: np.ndarray, spots: np.ndarray) -> np.ndarray:
        """The total at each multiple of the spot, with each maturity's log return scaled."""
        return np.array(
            [np.einsum("i,i", x, self.size) for x in self.options.prices(factor, spots)]
        )

    def model_slopes(self, model: Model) -> Model:
        """The total's gradient in another model."""
        return self.options.model_slopes(self.size, model, self.market)


@dataclasses.dataclass(frozen=True)
class _ByPath(Holding):
    elapsed: float = 0.0

    def at(self, horizon: Horizon) -> Self:
        options = self.options.at(horizon)._replace(contract=self.options.contract)
        return dataclasses.replace(self, options=options, elapsed=horizon.years)

    def _outcome(self, model: Model, market: AnyMarket) -> Outcome:
        return paths.evaluate(
            self.options.contract, model, market, Elements(), elapsed=self.elapsed
        )

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        return path_rows(self._outcome(self.model, self.market), rows, cells, "at the horizon, ")[0]

    def values(self, factor: np.ndarray, spots: np.ndarray) -> np.ndarray:
        if np.isnan(factor).any():
            return np.full(spots.size, np.nan)
        market = self.market._with(spot=self.market.spot * spots[:, None])
        model = self.model if (factor == 1).all() else Scaled(self.model, self.options.own(factor))
        return self._outcome(model, market).rows[0] @ self.size

    def model_slopes(self, model: Model) -> Model:
        terms = self.options.contract, self.size
        if isinstance(process := with_paths(model), Bass):
            return flat.model_slopes(model, *adjoint.law_slopes(*terms, process, self.market))
        return gradient.model_slopes(*terms, model, self.market)


def _premiums(options: Options, dividends: Dividends, factor: Any = None) -> Premiums:
    """For Europeans, with any factor on each maturity's log return."""
    law, market, maturity = options.terms
    law = law if factor is None else flat.scaled(law, maturity, factor)
    option = American._unchecked(**options.contract._fields())
    return Premiums(option, options.own(law), options.own(market), dividends)


@dataclasses.dataclass(frozen=True)
class _ByPremium(Holding):
    """Its `options` are the Europeans."""

    dividends: Dividends
    model_factor: np.ndarray  # on the European's sensitivities to the model

    def only(self, is_held: np.ndarray) -> Self:
        return dataclasses.replace(super().only(is_held), model_factor=self.model_factor[is_held])

    def at(self, horizon: Horizon) -> Self:
        dividends = self.dividends.after(horizon.years)
        return dataclasses.replace(super().at(horizon), dividends=dividends)

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        return _premiums(self.options, self.dividends).price(self.options.price())

    def values(self, factor: np.ndarray, spots: np.ndarray) -> np.ndarray:
        now = _premiums(self.options, self.dividends, factor)
        moved = (now._replace(market=now.market._with(spot=x * now.market.spot)) for x in spots)
        europeans = self.options.prices(factor, spots)
        return np.array(list(map(Premiums.price, moved, europeans))) @ self.size

    def model_slopes(self, model: Model) -> Model:
        return self.options.model_slopes(self.size * self.model_factor, model, self.market)


def held(group: Group, size: np.ndarray, cells: Cells, given: Given) -> tuple[Holding, np.ndarray]:
    """The group's holding, and its options' slopes in the order of `Options.slopes`."""
    _, contract, model, market = group
    holding: Holding
    if takes_premium(group, given):
        dividends = given.dividends
        options = Options.of(European._unchecked(**contract._fields()), model, market)
        price, delta, gamma, scale, rho = options.slopes()
        european = Greeks(*[0 * price] * 9)._replace(price=price, delta=delta, gamma=gamma, rho=rho)
        greeks, factor = _premiums(options, dividends).greeks(european, is_whole=False)
        holding, scale = _ByPremium(options, size, model, market, dividends, factor), factor * scale
    elif isinstance(contract, PathContract):
        *rows, scale = path_rows(
            paths.evaluate(*group[1:], Elements(), paths.RISK), group.rows, cells
        )
        greeks, holding = Greeks(*rows), _ByPath(Options.of(*group[1:]), size, model, market)
    else:
        options = Options.of(contract, model, market)
        return Holding(options, size, model, market), options.slopes()
    return holding, np.stack([*greeks[:3], scale, greeks.rho])
