"""What a contract is told when time passes, and what it answers."""

from typing import Any, NamedTuple


class Passage(NamedTuple):
    """The time from one day to a later one. Every date in between saw the same price."""

    left: Any  # years to maturity on the later day; at 0, the contract has ended
    first: Any  # the price on the first day
    seen: Any  # the price on the dates in between


class Aged(NamedTuple):
    """A contract on the later day."""

    contract: Any
    paid: Any = float("nan")  # by a path contract that has ended, and otherwise NaN
    due: int = 0  # the count of its dates in between


class Hold(NamedTuple):
    """The time to a horizon, through which the spot is held. It may be traced, and be 0."""

    spot: Any
    stated: Any  # the price that barriers see today
    due: Any  # the dates that fall due, or the years for a continuous average
    is_continuous: Any
    years: Any  # 0 for a contract that has expired by then
