"""The three ways in which a group of options is valued: at maturity, by path, or by premium."""

import dataclasses
from operator import itemgetter
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Contract, PathContract
from nigjax._engines.contour import Contour
from nigjax._engines.paths.method import Elements
from nigjax._io.books.cells import Cells
from nigjax._io.books.premiums import Premiums, takes_premium
from nigjax._io.books.pricing import path_rows
from nigjax._io.books.rows import Group
from nigjax._io.quotes.dividends import Dividends
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import paths
from nigjax._pricing.greeks import Greeks
from nigjax._pricing.paths import gradient
from nigjax._pricing.prices import compiled_price, estimate
from nigjax._risk.positions import chunks, in_chunks, terminal_slopes


@program()
def _model_slopes(contract: Contract, size: Array, model: Model, market: AnyMarket) -> Model:
    def value(model: Model) -> Array:
        return jnp.sum(size * estimate(contract, model, market, Contour()).value)

    return jax.grad(value)(model)


@dataclasses.dataclass(frozen=True)
class Holding:
    """A vector of options that see only the price at maturity."""

    contract: Any
    size: np.ndarray

    def only(self, is_held: np.ndarray) -> Self:
        contract = self.contract._map_options(itemgetter(is_held))
        return dataclasses.replace(self, contract=contract, size=self.size[is_held])

    def values(self, model: Model, factor: np.ndarray, market: AnyMarket) -> np.ndarray:
        """The total at each of a column of spots, with each option's log return scaled."""
        return self._prices(self.contract, model, factor, market) @ self.size

    @staticmethod
    def _prices(contract: Any, model: Model, factor: np.ndarray, market: AnyMarket) -> np.ndarray:
        def of_piece(piece: Contract, own: np.ndarray) -> Array:
            return compiled_price(piece, Scaled(model, own), market, method=Contour())

        return in_chunks(of_piece, contract, factor)

    def model_slopes(self, model: Model, market: AnyMarket) -> list[Model]:
        """Parts of the total's gradient."""
        running = []
        for count, (piece, amount) in chunks(self.contract, self.size):
            amount[count:] = 0
            running.append(_model_slopes(piece, amount, model, market))
        return jax.device_get(running)


class _ByPath(Holding):
    def values(self, model: Model, factor: np.ndarray, market: AnyMarket) -> np.ndarray:
        if np.isnan(factor).any():
            return np.full(len(market.spot), np.nan)
        outcome = paths.evaluate(self.contract, Scaled(model, factor), market, Elements())
        return outcome.rows[0] @ self.size

    def model_slopes(self, model: Model, market: AnyMarket) -> list[Model]:
        return [gradient.model_slopes(self.contract, self.size, model, market)]


@dataclasses.dataclass(frozen=True)
class _ByPremium(Holding):
    dividends: Dividends
    model_factor: np.ndarray  # on the European's sensitivities to the model

    def only(self, is_held: np.ndarray) -> Self:
        return dataclasses.replace(super().only(is_held), model_factor=self.model_factor[is_held])

    def values(self, model: Model, factor: np.ndarray, market: AnyMarket) -> np.ndarray:
        premiums = Premiums(self.contract, Scaled(model, factor), market, self.dividends)
        europeans = self._prices(premiums.european, model, factor, market)
        at_spots = (premiums._replace(market=market._with(spot=x)) for x in market.spot[:, 0])
        return np.array(list(map(Premiums.price, at_spots, europeans))) @ self.size

    def model_slopes(self, model: Model, market: AnyMarket) -> list[Model]:
        european = Premiums(self.contract, model, market, self.dividends).european
        return Holding(european, self.size * self.model_factor).model_slopes(model, market)


def held(
    group: Group, size: np.ndarray, cells: Cells, dividends: Dividends
) -> tuple[Holding, np.ndarray]:
    """The group's holding, and its options' slopes in the order of `terminal_slopes`."""
    _, contract, model, market = group
    if takes_premium(type(contract), model):
        premiums = Premiums(contract, model, market, dividends)
        price, delta, gamma, scale, theta, rho = terminal_slopes(premiums.european, model, market)
        greeks, factor = premiums.greeks(Greeks(price, delta, gamma, theta, rho, *[0 * price] * 4))
        holding, scale = _ByPremium(contract, size, dividends, factor), factor * scale
    elif isinstance(contract, PathContract):
        *rows, scale = path_rows(group, cells, True)
        holding, greeks = _ByPath(contract, size), Greeks(*rows)  # type: ignore[assignment]
    else:
        return Holding(contract, size), terminal_slopes(contract, model, market)
    return holding, np.stack([*greeks[:3], scale, greeks.theta, greeks.rho])
