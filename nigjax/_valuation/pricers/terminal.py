"""Contracts that see only the price at maturity: from tables where those pay, and else exactly."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from nigjax._contracts import European
from nigjax._core.trees import scaled, total
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import padded_chunks
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.marginal import Component
from nigjax._models.padding import gradient_before_padding, padded
from nigjax._pricing import slices
from nigjax._pricing.chunks import price_batch
from nigjax._pricing.slices import Direction, by_option, take
from nigjax._valuation.pricers.base import GREEKS, RISK, Pricer, Valued
from nigjax._valuation.pricers.tables import BookTables


class TerminalPricer(Pricer):
    """Values options on the law at each one's maturity."""

    def _directions(self, names: tuple[str, ...]) -> dict[str, Direction]:
        if names == RISK:
            return {"scale": self.slices.scale_direction}
        terms, slopes = self.slices.terms, self.state.term_slopes(self.positions.maturities)
        found = {n: slices.parameter_direction(terms, x) for n, x in slices.PARAMETERS.items()}
        return found | {"time": slices.time_direction(terms, slopes)}

    def _completed(self, found: Any, exact: Callable[..., Any], *by_maturity: Any) -> Any:
        """Fill in what the tables lack, or all if there are none. Rows are on the last axis."""
        contract, place = self.contract_then(), self.positions.maturities.place
        by_maturity = self.slices.terms, *by_maturity
        if found is None:
            return exact(contract, *(by_option(x, place) for x in by_maturity))
        first = np.atleast_2d(jax.tree.leaves(found)[0])
        if (rows := np.flatnonzero(np.isnan(first).any(axis=0))).size:
            rest = exact(
                take(contract, rows), *(by_option(x, take(place, rows)) for x in by_maturity)
            )
            for whole, part in zip(*map(jax.tree.leaves, (found, rest)), strict=True):
                whole[..., rows] = part
        return found

    def _tables(self, directions: dict[str, Direction], spots: np.ndarray) -> BookTables | None:
        place = self.positions.maturities.place
        return BookTables.if_they_pay(self.contract_then(), place, self.slices, directions, spots)

    def values(self, names: tuple[str, ...]) -> Valued:
        if (own := self.underlying).is_batch:
            contract = self.positions.contract
            dtype, curves = contract.maturity.dtype, (padded(own.model), padded(own.market))
            values = (
                contract,
                *jax.tree.map(lambda x: x.astype(dtype) if _is_wide(x) else x, curves),
            )
            if names == GREEKS:
                return Valued(price_batch(*values, greeks=True)._asdict())
            return Valued({"price": price_batch(*values)})
        one = np.ones(1)
        if names == ("price",):
            tables = self._tables({}, one)
            return Valued(
                {"price": self._completed(tables and tables.prices_at(one)[0], slices.prices)}
            )

        directions = self._directions(names)
        # A digital's gamma would be a table's third derivative, which is too rough.
        tables = (
            self._tables(directions, one) if type(self.positions.contract) is European else None
        )
        found = self._completed(tables and tables.derivatives(), slices.derivatives, directions)
        _, market, years = self.slices.terms
        price, delta = found["price"], found["delta"]
        found |= slices.rate_greeks(price, delta, *self.expand_to_options((market.spot, years)))
        if names == RISK:
            return Valued(found | {"vega": self.vega(found.pop("scale"))})
        moved = self.state.term_slopes(self.positions.maturities).market
        instant = self.expand_to_options(slices.forward_rates(market, moved, years))
        return Valued(found | {"theta": slices.theta(price, delta, found.pop("time"), instant)})

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        tables = self._tables({}, spot_factors)
        return self._completed(
            tables and tables.prices_at(spot_factors),
            lambda contract, terms: slices.prices_at_spots(contract, terms, spot_factors),
        )

    def model_slopes(self, model: Model, known: Mapping[str, np.ndarray]) -> Model:
        years, place = self.positions.maturities.years, self.positions.maturities.place
        terms = slices.terms_at(model, self.underlying.market, years)
        slopes = slices.law_slopes(self.positions.contract, by_option(terms, place))
        size = self.positions.size * known.get("model_factor", 1)

        def summed(x: np.ndarray) -> np.ndarray:
            return size * x if place is None else np.bincount(place, size * x, years.size)

        return through_the_law(model, jax.tree.map(summed, slopes), years)


def _is_wide(x: Any) -> bool:
    return type(x) is np.ndarray and x.dtype == float


@program(purpose="the hedge", has_many_loops=True)
def _pulled_back(model: Model, slopes: tuple[Component, ...], maturity: Array) -> Model:
    def components(model: Model) -> tuple[Component, ...]:
        return slices.as_columns(FrozenMarginal.of(model, maturity).components, maturity)

    with forced(Form.QUICK):  # it has many short loops, which would not repay tuning
        return jax.vjp(components, model)[1](slopes)[0]


def through_the_law(model: Model, slopes: tuple[Component, ...], maturity: np.ndarray) -> Model:
    """Turn derivatives in the law at each maturity into one gradient in the model."""
    running = [
        _pulled_back(padded(model), scaled(is_real, own), years)
        for (own, years), is_real in padded_chunks((slopes, maturity))
    ]
    return gradient_before_padding(total(jax.device_get(running)), model)
