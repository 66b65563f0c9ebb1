"""Joins a block's path rows into the bundles that share a Bass process."""

from collections import defaultdict
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from nigjax._contracts import American, PathContract
from nigjax._contracts.bundle import Bundle
from nigjax._contracts.dates import DAYS_A_YEAR, Daily
from nigjax._core.grouping import rows_by
from nigjax._models.bass import Bass, with_paths
from nigjax._pricing.paths.schedule import times_alone
from nigjax._pricing.paths.unions import sets_that_share
from nigjax._reading.books.rows import Group, RowReader

_FEWEST_DAYS = 21  # with fewer, a move of half a day can show in a price


def _taken(group: Group, places: np.ndarray) -> Group:
    inputs = {name: x[places] for name, x in group.inputs.items()}
    contract = group.contract._map_options(itemgetter(places))
    return Group(group.rows[places], contract, group.owner[places], inputs)


def _on_common_days(contract: PathContract) -> PathContract:
    """Put daily dates a whole number of days from today, where those of other maturities are."""
    count, days = contract.dates, round(DAYS_A_YEAR * float(contract.maturity[0]))
    is_daily = contract._is_monitored and isinstance(count, int) and count == days >= _FEWEST_DAYS
    return contract._with(dates=Daily(count)) if is_daily else contract


class _Part(NamedTuple):
    """The rows of a group that have one maturity."""

    group: int
    places: np.ndarray
    own: Group


def _bundled(parts: list[_Part], contracts: list[PathContract]) -> Group:
    groups = [x.own for x in parts]
    inputs = {name: np.concatenate([x.inputs[name] for x in groups]) for name in groups[0].inputs}
    rows, owner = (
        np.concatenate(x) for x in zip(*((x.rows, x.owner) for x in groups), strict=True)
    )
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
            found[int(group.owner[0])] += [_Part(index, x, _taken(group, x)) for x in live]
    return found


def with_bundles(groups: list[Group], reader: RowReader) -> list[Group]:
    """Return a block's groups, with those path rows bundled for which that is cheaper."""
    bundles, is_left = [], [np.ones(x.rows.size, bool) for x in groups]
    for parts in _parts_by_underlying(groups, reader).values():
        contracts = [_on_common_days(x.own.contract) for x in parts]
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
