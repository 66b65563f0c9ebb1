"""Errors that say which argument would mend them, so that several can be reported at once."""

from typing import Any, NamedTuple


class Lack(NamedTuple):
    """Something that an input does not say."""

    name: str  # of the argument, or of the column's meaning
    cause: str
    guess: Any = None  # a value that the input suggests
    stand_in: Any = None  # any value with which the work can go on
    is_choice: bool = False  # among values that the input has


def refusal(lack: Lack, remedy: str) -> ValueError:
    """Make a plain `ValueError` that remembers what is lacking."""
    error = ValueError(f"{lack.cause}. {remedy}")
    vars(error)["lack"] = lack
    return error


def lack_of(error: ValueError) -> Lack | None:
    return vars(error).get("lack")
