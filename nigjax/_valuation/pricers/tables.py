"""Tables for one vector of options, of just the cells that its strikes need."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import placement
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_chunks, is_long
from nigjax._pricing.slices import Direction, FlatTerms, take
from nigjax._pricing.tabulated import lookup
from nigjax._pricing.tabulated.cells import CELLS_A_PANEL, grid_of, span_of
from nigjax._pricing.tabulated.fitting import NODES, PANELS, Smiles, tabulate
from nigjax._pricing.tabulated.lookup import Carry, Options, Tables

_COST_OF_A_PANEL = 1.5 * NODES  # in exact prices
_FEWEST_PANELS = 8  # that any book needs
_FEWEST_TABLES = 64  # their count is raised to this times a power of 4, to share compiled code


@program(purpose="the tables")
def _derivatives(smiles: Smiles, carry: Carry, options: Options) -> dict[str, Array]:
    return lookup.derivatives(smiles, carry, options)


@program(purpose="the tables")
def _prices_at(smiles: Smiles, carry: Carry, factors: Array, options: Options) -> list[Array]:
    tables = Tables.of(smiles, carry)
    return list(
        lax.map(lambda x: lookup.price(tables, options._replace(spot=x * options.spot)), factors)
    )


def _needed_panels(terms: FlatTerms, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Mark the panels between two values of k, and those at the peak, which the check needs."""
    grid = jax.tree.map(lambda x: x[:, None], grid_of(terms))
    start, length = span_of(grid, CELLS_A_PANEL * np.arange(PANELS))
    low, high = np.sort([start, start + CELLS_A_PANEL * length], axis=0)
    is_central = np.arange(PANELS) % (PANELS // 2) == 0
    return is_central | (high >= lowest[:, None]) & (low <= highest[:, None])


class BookTables(NamedTuple):
    """The tables, and the options that read them. An option without a table gives NaN."""

    smiles: Smiles
    carry: Carry
    options: Options

    @classmethod
    @np.errstate(all="ignore")
    def if_they_pay(
        cls,
        contract: Any,
        place: np.ndarray | None,
        terms: FlatTerms,
        directions: dict[str, Direction],
        spot_factors: np.ndarray,
    ) -> "BookTables | None":
        """Tabulate each maturity at which that takes fewer exact prices than its options do."""
        if place is None or type(contract) not in lookup.CONTRACTS:
            return None
        _, market, years = terms
        prices = spot_factors.size * np.bincount(place, minlength=years.size) * (years > 0)
        if not is_long(prices[is_tried := prices > _FEWEST_PANELS * _COST_OF_A_PANEL].sum()):
            return None
        interest, dividends = market.rate * years, market.dividend * years
        lowest, highest = np.full(years.size, np.inf), np.zeros(years.size)
        np.minimum.at(lowest, place, contract.strike)
        np.maximum.at(highest, place, contract.strike)
        ends = np.array([lowest / spot_factors.max(), highest / spot_factors.min()])
        ends = np.log(ends / market.spot) - (interest - dividends)
        is_needed = _needed_panels(take(terms, is_tried), *ends[:, is_tried])
        saved = prices[is_tried] - _COST_OF_A_PANEL * is_needed.sum(axis=1)
        if not is_long(saved[pays := saved > 0].sum()):
            return None

        chosen, count = np.flatnonzero(is_tried)[pays], _FEWEST_TABLES
        while count < chosen.size:
            count *= 4
        index = np.full(years.size, -1, np.int32)
        index[chosen] = np.arange(chosen.size)
        chosen = np.pad(chosen, (0, count - chosen.size), "edge")
        smiles = tabulate(
            take(terms, chosen), take(directions, chosen), np.flatnonzero(is_needed[pays])
        )
        carry = take(Carry(interest - dividends, np.exp(-interest), np.exp(-dividends)), chosen)
        with placement.uploading():
            smiles, carry = jax.tree.map(jnp.asarray, (smiles._replace(error=None), carry))
        return cls(smiles, carry, Options(contract, market.spot[place], index[place]))

    def derivatives(self) -> dict[str, np.ndarray]:
        """Return `price`, `delta`, `gamma`, and the derivative in each tabulated direction."""
        return in_chunks(_derivatives, self.options, shared=[self.smiles, self.carry])

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        """Price each option at each multiple of the spot."""
        shared = [self.smiles, self.carry, spot_factors]
        return np.stack(in_chunks(_prices_at, self.options, shared=shared))
