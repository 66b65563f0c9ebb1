"""`Positions`: a vector of contracts of one kind, with their sizes and their underlyings."""

import dataclasses
from functools import cached_property
from operator import itemgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from nigjax._contracts import American, PathContract
from nigjax._core.grouping import rows_by
from nigjax._pricing.slices import take

_SAMPLE = 1024  # rows; if no two of them share a maturity, too few of the others will


@dataclasses.dataclass(frozen=True, eq=False)
class Maturities:
    """The distinct pairs of an underlying and a maturity, at which laws are found once."""

    underlying_index: np.ndarray
    years: np.ndarray
    place: np.ndarray | None  # of each option's pair; None if each has its own

    @classmethod
    def of(cls, underlying_index: np.ndarray, years: np.ndarray) -> "Maturities":
        if years.size > _SAMPLE and np.unique(years[:_SAMPLE]).size == _SAMPLE:
            return cls(underlying_index, years, None)
        place, distinct = pd.factorize(years)
        if 2 * distinct.size > years.size:
            return cls(underlying_index, years, None)
        rank = np.argsort(order := np.argsort(distinct))
        place, pairs = pd.factorize(underlying_index * order.size + rank[place], sort=True)
        return cls(pairs // order.size, distinct[order][pairs % order.size], place)

    @classmethod
    def of_one(cls, years: np.ndarray) -> "Maturities":
        """Take maturities as they are, for a state that has one underlying."""
        return cls(np.zeros(years.size, int), years, None)

    def expand_to_options(self, by_maturity: Any) -> Any:
        """Give each option the values of its own pair."""
        return take(by_maturity, self.place)


@dataclasses.dataclass(frozen=True, eq=False)
class Positions:
    """Contracts of one kind, as vectors.

    Those that see the path are on one underlying. Others may be on several, if their laws have
    equally many components.
    """

    contract: Any
    size: np.ndarray  # in units of the contract
    underlying_index: np.ndarray

    @classmethod
    def of(cls, contract: Any, size: Any = 1.0, underlying_index: Any = 0) -> "Positions":
        shape = np.shape(contract.maturity)
        return cls(contract, *(np.broadcast_to(x, shape) for x in (size, underlying_index)))

    def __len__(self) -> int:
        return self.size.size

    @cached_property
    def maturities(self) -> Maturities:
        years = np.asarray(self.contract.maturity, float)
        if isinstance(self.contract, PathContract) and not isinstance(self.contract, American):
            return Maturities(self.underlying_index, years, None)  # each may need its own shock
        return Maturities.of(self.underlying_index, years)

    def take(self, sorted_indices: np.ndarray) -> Self:
        if sorted_indices.size == len(self):
            return self
        contract = self.contract._map_options(itemgetter(sorted_indices))
        return type(self)(contract, *take((self.size, self.underlying_index), sorted_indices))

    def rows_by_underlying(self) -> list[tuple[int, np.ndarray]]:
        return rows_by(self.underlying_index)

    def with_contract(self, contract: Any) -> Self:
        """Replace the contracts by others of the same maturities, which share their laws."""
        other = dataclasses.replace(self, contract=contract)
        vars(other)["maturities"] = self.maturities
        return other
