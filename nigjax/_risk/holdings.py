"""How a group of rows is valued: at maturity, by path, by premium, or by the forward."""

import dataclasses
from typing import Any, Self

import numpy as np

from nigjax._books import flat, linear
from nigjax._books.options import Curves, CurvesOf, Options
from nigjax._books.premiums import Premiums
from nigjax._books.pricing import path_rows
from nigjax._contracts import American, European, PathContract
from nigjax._contracts.linear import Linear
from nigjax._engines.paths.method import Elements
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import paths
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.paths import adjoint, gradient
from nigjax._pricing.paths.outcome import Outcome
from nigjax._quotes.carry.dividends import Dividends
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.fits import by_owner
from nigjax._risk.horizon import Horizon


@dataclasses.dataclass(frozen=True)
class Holding:
    """A vector of options that see only the price at maturity. They may be on several fits."""

    options: Options
    size: np.ndarray
    curves_of: CurvesOf

    @property
    def kind(self) -> type:
        return type(self.options.contract)

    @property
    def owner(self) -> np.ndarray:
        return self.options.own(self.options.owner)

    @property
    def curves(self) -> Curves:
        """Where it is on one fit."""
        return self.curves_of(int(self.options.owner[0]))

    def only(self, rows: np.ndarray) -> Self:
        """Their numbers must rise."""
        if rows.size == self.size.size:
            return self
        return dataclasses.replace(self, options=self.options.only(rows), size=self.size[rows])

    def by_owner(self) -> list[tuple[int, Self]]:
        return [(owner, self.only(rows)) for owner, rows in by_owner(self.owner)]

    def at(self, horizon: Horizon) -> Self:
        """The same holding then, which can only be valued."""
        return dataclasses.replace(self, options=horizon.aged(self.options))

    def under(self, curves: Curves) -> Self:
        """On another model, where it can only be valued."""
        options = Options.of(self.options.contract, curves)
        return dataclasses.replace(self, options=options, curves_of=lambda _: curves)

    def with_volatility(self) -> Self:
        return dataclasses.replace(self, options=self.options.with_volatility())

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        """Any of these rows that has none fails."""
        return self.options.price()

    def prices(self, factor: np.ndarray, spots: np.ndarray) -> Any:
        """A row for each multiple of the spot, with each maturity's log return scaled."""
        return self.options.prices(factor, spots)

    def scaled(self, factor: np.ndarray) -> Self:
        """With each maturity's log return scaled. It can only be given its `price`."""
        law, market, maturity = self.options.terms
        terms = flat.FlatTerms(flat.scaled(law, maturity, factor), market, maturity)
        return dataclasses.replace(self, options=self.options._replace(terms=terms))

    def model_slopes(self, model: Model) -> Model:
        """The total's gradient in another model of its one fit."""
        return self.options.model_slopes(self.size, model, self.curves.market)


@dataclasses.dataclass(frozen=True)
class ByForward(Holding):
    """Shares, futures and forwards."""

    def _values(self, multiple: float) -> Any:
        market = self.options.own(self.options.terms.market)
        market = market._with(spot=multiple * market.spot)
        return linear.greeks_of(self.options.contract, market).price

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        return self._values(1.0)

    def prices(self, factor: np.ndarray, spots: np.ndarray) -> Any:
        return list(map(self._values, spots))


@dataclasses.dataclass(frozen=True)
class _ByPath(Holding):
    elapsed: float = 0.0

    def at(self, horizon: Horizon) -> Self:
        options = horizon.aged(self.options)._replace(contract=self.options.contract)
        return dataclasses.replace(self, options=options, elapsed=horizon.years)

    def scaled(self, factor: np.ndarray) -> Self:
        if (factor == 1).all():
            return self
        curves = Curves(Scaled(self.curves.model, self.options.own(factor)), self.curves.market)
        return dataclasses.replace(self, curves_of=lambda _: curves)

    def _outcome(self, model: Model, market: AnyMarket) -> Outcome:
        return paths.evaluate(
            self.options.contract, model, market, Elements(), elapsed=self.elapsed
        )

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        found = self._outcome(self.curves.model, self.curves.market)
        return path_rows(found, rows, cells, "at the horizon, " * (self.elapsed > 0))[0]

    def prices(self, factor: np.ndarray, spots: np.ndarray) -> Any:
        if np.isnan(factor).any():
            return np.full((spots.size, self.size.size), np.nan)
        model, market = self.scaled(factor).curves.model, self.curves.market
        return self._outcome(model, market._with(spot=market.spot * spots[:, None])).rows[0]

    def model_slopes(self, model: Model) -> Model:
        terms, market = (self.options.contract, self.size), self.curves.market
        if isinstance(process := with_paths(model), Bass):
            return flat.model_slopes(model, *adjoint.law_slopes(*terms, process, market))
        return gradient.model_slopes(*terms, model, market)


def _premiums(options: Options, dividends: Any, factor: Any = None) -> Premiums:
    """For Europeans, with any factor on each maturity's log return."""
    law, market, maturity = options.terms
    law = law if factor is None else flat.scaled(law, maturity, factor)
    option = American._unchecked(**options.contract._fields())
    return Premiums(option, options.own(law), options.own(market), dividends)


@dataclasses.dataclass(frozen=True)
class _ByPremium(Holding):
    """Its `options` are the Europeans."""

    dividends: Dividends
    model_factor: Any = None  # on the European's sensitivities to the model, once it is measured

    @property
    def kind(self) -> type:
        return American

    def only(self, rows: np.ndarray) -> Self:
        return dataclasses.replace(super().only(rows), model_factor=self.model_factor[rows])

    def at(self, horizon: Horizon) -> Self:
        dividends = self.dividends.after(horizon.years)
        return dataclasses.replace(super().at(horizon), dividends=dividends)

    def price(self, rows: np.ndarray, cells: Cells) -> np.ndarray:
        return _premiums(self.options, self.dividends).price(self.options.price())

    def prices(self, factor: np.ndarray, spots: np.ndarray) -> Any:
        now = _premiums(self.options, self.dividends, factor)
        moved = (now._replace(market=now.market._with(spot=x * now.market.spot)) for x in spots)
        return list(map(Premiums.price, moved, self.options.prices(factor, spots)))

    def model_slopes(self, model: Model) -> Model:
        return self.options.model_slopes(self.size * self.model_factor, model, self.curves.market)


def holding_of(contract: Any, size: np.ndarray, owner: np.ndarray, curves_of: CurvesOf) -> Holding:
    """It can only be valued."""
    dividends = curves_of(int(owner[0])).dividends
    if isinstance(contract, American) and dividends is not None:
        options = Options.on(European._unchecked(**contract._fields()), curves_of, owner)
        return _ByPremium(options, size, curves_of, dividends)
    options = Options.on(contract, curves_of, owner)
    if isinstance(contract, PathContract):
        return _ByPath(options, size, curves_of)
    if isinstance(contract, Linear):
        contract = linear.struck(contract, options.own(options.terms.market))
        return ByForward(options._replace(contract=contract), size, curves_of)
    return Holding(options, size, curves_of)


def measured(holding: Holding, rows: np.ndarray, cells: Cells) -> tuple[Holding, np.ndarray]:
    """The holding with all that its risk needs, and slopes in the order of `Options.slopes`."""
    holding = holding.with_volatility()
    options = holding.options
    if isinstance(holding, ByForward):
        market = options.own(options.terms.market)
        greeks, scale = linear.greeks_of(options.contract, market), 0 * market.spot
        # A share is at the stated spot, which moves in proportion to the fit's.
        spots = np.array([holding.curves_of(x).market.spot for x in options.owner.tolist()])
        greeks = greeks._replace(delta=greeks.delta * market.spot / options.own(spots))
    elif isinstance(holding, _ByPremium):
        price, delta, gamma, scale, rho = options.slopes()
        european = Greeks(*[0 * price] * 9)._replace(price=price, delta=delta, gamma=gamma, rho=rho)
        greeks, factor = _premiums(options, holding.dividends).greeks(european, is_whole=False)
        holding, scale = dataclasses.replace(holding, model_factor=factor), factor * scale
    elif isinstance(holding, _ByPath):
        laws = holding.curves.model, holding.curves.market
        found = paths.evaluate(options.contract, *laws, Elements(), paths.RISK)
        *own, scale = path_rows(found, rows, cells)
        greeks = Greeks(*own)
    else:
        return holding, options.slopes()
    return holding, np.stack([*greeks[:3], scale, greeks.rho])
