"""A contract that sees the path, on a later day. The dates in between saw one price."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._contracts import Asian, Autocallable, Bermudan, Lookback
from nigjax._contracts import dates as schedules
from nigjax._contracts.paths import Watched
from nigjax._models import aging


class Redated(NamedTuple):
    contract: Any
    paid: np.ndarray  # by those that have ended; NaN for the others
    due: int = 0  # the count of the dates in between


def _times(contract: Any, maturity: float) -> np.ndarray:
    if isinstance(dates := contract.dates, str):
        return np.zeros(0)
    if isinstance(dates, int):
        return maturity * np.arange(1, dates + 1) / max(dates, 1)
    return np.asarray(dates, float)


def _having_seen(contract: Any, first: Any, seen: Any, due: int, years: float) -> Any:
    """With its fields for the past: the `first` price, and that which was `seen` on `due` dates."""
    if isinstance(contract, Asian):
        if isinstance(contract.dates, str):
            return contract._with_fixings(years + 0 * seen, seen)
        begun = contract._with_fixings(contract.include_spot.astype(float), first)
        return begun._with_fixings(due + 0 * seen, seen)._with(include_spot=first < 0)
    if isinstance(contract, Lookback):
        extreme = contract._further(first, contract.extreme)
        return contract._with(extreme=contract._further(seen, extreme) if due else extreme)
    if isinstance(contract, Watched):  # one that had touched gets a barrier that is past the price
        has_touched = contract._touches(first)
        lower = np.where(has_touched, 2 * np.maximum(first, seen), contract.lower)
        return contract._with(lower=lower, upper=np.where(has_touched, np.inf, contract.upper))
    if isinstance(contract, Autocallable):
        lowest = {"daily": np.minimum(first, seen), "dates": seen if due else np.inf}
        is_in = lowest.get(contract.knock_in_dates, np.inf) <= contract.knock_in
        return contract._with(
            knocked_in=contract.knocked_in | is_in, periods=contract.periods + due
        )
    return contract


def redated(contract: Any, left: float, first_spot: float, spot: float) -> Redated:
    """For options of one maturity, of which so many years are `left`. At 0, all have ended."""
    maturity, paid = float(contract.maturity[0]), np.full(contract.maturity.size, np.nan)
    years, times = maturity - left, _times(contract, maturity)
    if left and abs(years) < schedules.SAME_TIME:
        return Redated(contract, paid)
    is_coming = aging.outlives(times, years) & (left > 0)
    first, seen = (np.full(paid.size, x) for x in (first_spot, spot))
    due, coming = int((~is_coming).sum()), np.minimum(times[is_coming] - years, left)
    later = jax.device_get(_having_seen(contract, first, seen, due, years))
    if not left:
        paid = np.asarray(later._payoff(later.average if isinstance(later, Asian) else seen))
    if isinstance(contract, Autocallable):
        is_called = (due > 0) & (spot >= contract.trigger)
        paid = np.where(is_called, contract._called(jnp.ones(())), paid)
        later = later._with(dates=(*coming[:-1].tolist(), left))
    elif times.size:
        later = later._with(
            dates=np.array([left]) if isinstance(later, Bermudan) and not coming.size else coming
        )
    return Redated(later._with(maturity=np.full(paid.size, left)), paid, due)
