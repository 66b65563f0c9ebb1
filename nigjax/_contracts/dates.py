"""The dates on which a contract sees the price."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from nigjax._core import inputs, placement
from nigjax._core.inputs import Rule

MOST_DATES = 4000
DAYS_A_YEAR = 252
CONTINUOUS = "continuous"
SAME_TIME = 1e-12  # of the maturity, within which the last date is the maturity
_SAME_TIME_IN_FLOAT32 = 3e-7
_FORMS = "a whole number of equally spaced dates, like 12, or a list of years, like [0.5, 1]"


class Aligned(int):
    """Counts dates that a book has moved a little, onto those of its other rows."""

    times: np.ndarray  # in years, of which the last is the maturity

    @classmethod
    def on(cls, times: np.ndarray) -> "Aligned":
        count = cls(times.size)
        count.times = times
        return count


def as_dates(dates: Any) -> Any:
    """A count as an `int`, times as an array, and a word as it is."""
    if isinstance(dates, str):
        return dates
    is_list = isinstance(dates, list | tuple) or np.ndim(dates) > 0
    if is_list:
        return inputs.as_numbers("dates", dates)
    if not inputs.is_concrete(dates):
        raise ValueError("a count of dates cannot be traced: make it a static argument of jit")
    if np.asarray(dates).dtype.kind not in "iu":
        raise ValueError(f"dates = {dates!r}: dates must be {_FORMS}")
    return int(dates)


def are_over(dates: Any) -> bool:
    """Whether none is to come: an empty list, or a count of 0."""
    return dates == 0 if isinstance(dates, int) else np.shape(dates) == (0,)


def count_of(dates: Any) -> int:
    """Count the dates of a count or a list."""
    return dates if isinstance(dates, int) else dates.size


def slack(dates: Any, maturity: Any) -> float:
    """The share of the maturity by which rounding may part it from the last date."""
    is_narrow = any(jnp.result_type(x) == np.float32 for x in (dates, maturity))
    return _SAME_TIME_IN_FLOAT32 if is_narrow else SAME_TIME


def check(dates: Any, maturity: Any) -> None:
    if isinstance(dates, str):
        raise ValueError(f"dates = {dates!r}: dates must be {_FORMS}")
    if isinstance(dates, int):
        inputs.check_count("dates", dates, 1, MOST_DATES)
        return
    if dates.ndim != 1 or not 0 < dates.size <= MOST_DATES:
        raise ValueError(
            f"dates has shape {dates.shape}: give one list of 1 to {MOST_DATES} times, which "
            "all the options in a call share"
        )
    if not inputs.is_concrete(dates):
        return
    times, limit = placement.on_host(dates).astype(float), 1 + slack(dates, maturity)
    rules = [
        Rule(
            ("dates",), lambda x: x > 0, "must be years after today. Leave out today and the past"
        ),
        Rule(("dates", "before"), lambda x, before: x > before, "must rise. Sort them"),
    ]
    inputs.check(rules, {"dates": times, "before": np.append(0, times[:-1])})
    if inputs.is_concrete(maturity):
        rule = Rule(
            ("dates", "maturity"), lambda x, end: x <= end * limit, "must not pass maturity"
        )
        inputs.check([rule], {"dates": times[-1].item(), "maturity": placement.on_host(maturity)})


def times_of(dates: Any, maturity: float) -> np.ndarray:
    """Return concrete dates as years. A continuous average has none."""
    if isinstance(dates, str):
        return np.zeros(0)
    if isinstance(dates, Aligned):
        return dates.times
    if isinstance(dates, int):
        return maturity * np.arange(1, dates + 1) / max(dates, 1)
    return np.asarray(dates, float)
