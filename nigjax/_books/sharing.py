"""Joins a block's path rows into the bundles that share a Bass process."""

from collections import defaultdict
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._contracts import American, PathContract
from nigjax._contracts.bundle import Bundle
from nigjax._contracts.dates import DAYS_A_YEAR, Aligned, times_of
from nigjax._core.grouping import rows_by
from nigjax._models import broken_line
from nigjax._models.base import Model, Wrapper
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import Market
from nigjax._pricing import slices
from nigjax._pricing.paths.schedule import times_alone
from nigjax._pricing.paths.unions import sets_that_share
from nigjax._reading.books.rows import Group, RowReader

# A price moves with the relative change in its dates' spacing, times the volatility. Up to this
# product, barriers near the spot on real fits move by about a third of the tolerance at most.
_LARGEST_CHANGE = 0.005
_LEAST_VOLATILITY = 0.32  # since a touch's price moves as much at any lower one
_SHORT = 64  # with fewer dates, an option feels its last interval, which therefore stays


def _taken(group: Group, places: np.ndarray) -> Group:
    inputs = {name: x[places] for name, x in group.inputs.items()}
    contract = group.contract._map_options(itemgetter(places))
    return Group(group.rows[places], contract, group.owner[places], inputs)


def _jumps(model: Any, market: Any) -> np.ndarray:
    """Return the times of the events and of the cash dividends, in rising order."""
    while isinstance(model, Wrapper):
        model = model.model
    tables = getattr(model, "clock", None), getattr(market, "steps", None)
    times = [x[0, broken_line.steps_of(x)] for x in jax.device_get(tables) if x is not None]
    return np.sort(np.concatenate([[], *times]))


def _aligned(contract: PathContract, volatility: float, jumps: np.ndarray) -> PathContract:
    """Move daily dates to whole trading days from today, where those of other maturities are too.

    Each moves by under half a day. The maturity stays, and so does a date that would pass a jump.
    """
    count, maturity = contract.dates, float(contract.maturity[0])
    days = DAYS_A_YEAR * maturity
    if not (contract._is_monitored and isinstance(count, int) and count == round(days) > 1):
        return contract
    if abs(days / count - 1) * max(volatility, _LEAST_VOLATILITY) > _LARGEST_CHANGE:
        return contract
    own, common = times_of(count, maturity)[:-1], np.arange(1, count) / DAYS_A_YEAR
    stays = np.searchsorted(jumps, own) != np.searchsorted(jumps, common)
    stays[-1] |= count < _SHORT
    return contract._with(dates=Aligned.on(np.append(np.where(stays, own, common), maturity)))


def _all_aligned(contracts: list[PathContract], model: Model, market: Any) -> list[PathContract]:
    years, jumps = np.array([x.maturity[0] for x in contracts], float), _jumps(model, market)
    terms = slices.terms_at(model._without_tables(), Market(1.0), years)
    volatilities = slices.total_volatilities(terms, 0 * years) / np.sqrt(years)
    return [_aligned(*x, jumps) for x in zip(contracts, volatilities.tolist(), strict=True)]


class _Part(NamedTuple):
    """Holds the rows of a group that have one maturity."""

    group: int
    places: np.ndarray
    own: Group


def _bundled(parts: list[_Part], contracts: list[PathContract]) -> Group:
    groups = [x.own for x in parts]
    inputs = {name: np.concatenate([x.inputs[name] for x in groups]) for name in groups[0].inputs}
    rows = np.concatenate([x.rows for x in groups])
    owner = np.concatenate([x.owner for x in groups])
    return Group(rows, Bundle.of(contracts), owner, inputs)


def _parts_by_underlying(groups: list[Group], reader: RowReader) -> dict[int, list[_Part]]:
    """Split the groups that have dates on a Bass process."""
    found: dict[int, list[_Part]] = defaultdict(list)
    for index, group in enumerate(groups):
        contract = group.contract
        if not isinstance(contract, PathContract) or isinstance(contract, American):
            continue
        if isinstance(with_paths(reader.laws_of(group)[0]), Bass):
            years, place = np.unique(contract.maturity, return_inverse=True)
            live = [places for x, places in rows_by(place) if years[x] > 0]
            for places in live:
                found[int(group.owner[0])].append(_Part(index, places, _taken(group, places)))
    return found


def with_bundles(groups: list[Group], reader: RowReader) -> list[Group]:
    """Return a block's groups, with those path rows bundled for which that is cheaper."""
    bundles, is_left = [], [np.ones(x.rows.size, bool) for x in groups]
    for parts in _parts_by_underlying(groups, reader).values():
        if len(parts) == 1:
            continue
        contracts = _all_aligned([x.own.contract for x in parts], *reader.laws_of(parts[0].own))
        sets = [*map(times_alone, contracts)]
        for members in sets_that_share(sets):
            # Rows on the very same dates share the process that each has alone.
            if len({times_alone(parts[x].own.contract).tobytes() for x in members}) == 1:
                continue
            bundles.append(_bundled([parts[x] for x in members], [contracts[x] for x in members]))
            for part in (parts[x] for x in members):
                is_left[part.group][part.places] = False
    pairs = zip(groups, is_left, strict=True)
    rest = [x if left.all() else _taken(x, np.flatnonzero(left)) for x, left in pairs if left.any()]
    return rest + bundles
