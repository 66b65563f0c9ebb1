"""Tables for one vector of options, of just the cells that its strikes need."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from nigjax._core import placement
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_chunks, is_long
from nigjax._pricing.slices import Direction, FlatTerms, take
from nigjax._pricing.tabulated import lookup
from nigjax._pricing.tabulated.cells import CELLS_A_PANEL, COARSE, FINE, Grid, grid_of, span_of
from nigjax._pricing.tabulated.fitting import NODES, PANELS, Smiles, tabulate
from nigjax._pricing.tabulated.lookup import Carry, Options, Tables
from nigjax._valuation.state import Slices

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


def _cells(directions: dict[str, Direction]) -> int:
    """Choose the most cells in an octave. Gamma needs finer ones than prices alone."""
    return FINE if directions else COARSE


def _needed_panels(grid: Grid, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Mark the panels between two values of k, and those at the peak, which the check needs."""
    grid = jax.tree.map(lambda x: x[:, None], grid)
    start, length = span_of(grid, CELLS_A_PANEL * np.arange(PANELS))
    low, high = np.sort([start, start + CELLS_A_PANEL * length], axis=0)
    is_central = np.arange(PANELS) % (PANELS // 2) == 0
    return is_central | (high >= lowest[:, None]) & (low <= highest[:, None])


def _panels_that_pay(
    strike: np.ndarray, place: np.ndarray, terms: FlatTerms, spot_factors: np.ndarray, cells: int
) -> np.ndarray | None:
    """Mark the panels of each maturity at which they take fewer exact prices than its options."""
    _, market, years = terms
    prices = spot_factors.size * np.bincount(place, minlength=years.size) * (years > 0)
    if not is_long(prices[is_tried := prices > _FEWEST_PANELS * _COST_OF_A_PANEL].sum()):
        return None
    lowest, highest = np.full(years.size, np.inf), np.zeros(years.size)
    np.minimum.at(lowest, place, strike)
    np.maximum.at(highest, place, strike)
    ends = np.array([lowest / spot_factors.max(), highest / spot_factors.min()])
    ends = np.log(ends / market.spot) - (market.rate - market.dividend) * years
    is_needed = np.zeros((years.size, PANELS), bool)
    is_needed[is_tried] = _needed_panels(grid_of(take(terms, is_tried), cells), *ends[:, is_tried])
    saved = is_tried * (prices - _COST_OF_A_PANEL * is_needed.sum(axis=1))
    return is_needed & (saved > 0)[:, None] if is_long(saved[saved > 0].sum()) else None


class _Built(NamedTuple):
    has_panel: np.ndarray  # by maturity and panel
    table_index: np.ndarray  # of each maturity's table, or −1
    smiles: Smiles
    carry: Carry

    @classmethod
    def of(cls, terms: FlatTerms, directions: dict[str, Direction], panels: np.ndarray) -> "_Built":
        chosen, count = np.flatnonzero(panels.any(axis=1)), _FEWEST_TABLES
        while count < chosen.size:
            count *= 4
        index = np.full(len(panels), -1, np.int32)
        index[chosen] = np.arange(chosen.size)
        own, moves = take((terms, directions), np.pad(chosen, (0, count - chosen.size), "edge"))
        smiles = tabulate(
            own, moves, grid_of(own, _cells(directions)), np.flatnonzero(panels[chosen])
        )._replace(error=None)
        with placement.uploading():
            shared = jax.device_put((smiles, Carry.of(own.market, own.maturity)))
        return cls(panels, index, *shared)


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
        slices: Slices,
        directions: dict[str, Direction],
        spot_factors: np.ndarray,
    ) -> "BookTables | None":
        """Build the tables, or take those that an earlier block left with the slices."""
        if place is None or type(contract) not in lookup.CONTRACTS:
            return None
        panels = _panels_that_pay(
            contract.strike, place, slices.terms, spot_factors, _cells(directions)
        )
        if panels is None:
            return None
        built = slices.tables.get(key := tuple(directions))
        if built is None or (panels & ~built.has_panel).any():
            panels = panels | built.has_panel if built else panels
            built = slices.tables[key] = _Built.of(slices.terms, directions, panels)
        options = Options(contract, slices.terms.market.spot[place], built.table_index[place])
        return cls(built.smiles, built.carry, options)

    def derivatives(self) -> dict[str, np.ndarray]:
        """Return `price`, `delta`, `gamma`, and the derivative in each tabulated direction."""
        return in_chunks(_derivatives, self.options, shared=[self.smiles, self.carry])

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        """Price each option at each multiple of the spot."""
        shared = [self.smiles, self.carry, spot_factors]
        return np.stack(in_chunks(_prices_at, self.options, shared=shared))
