"""Warnings about input that can be used but looks wrong."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from nigjax._core.naming import public

_PACKAGE = str(Path(__file__).parent.parent)
_LARGEST_PLAUSIBLE_RATE = 0.25
_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


@public
class DataWarning(UserWarning):
    """A file or a quote could be used, but something in it deserves a look."""


def printable(text: object) -> str:
    """One line, in which text from a file cannot steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


@contextlib.contextmanager
def collected(heard: list[str]) -> Iterator[None]:
    """This thread's warnings go to a list. `warnings.catch_warnings` would take every thread's."""
    token = _heard.set(heard)
    try:
        yield
    finally:
        _heard.reset(token)


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller's own line."""
    if (heard := _heard.get()) is not None:
        heard.append(printable(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), DataWarning, stacklevel=level)


def percentage_notices(fields: Mapping[str, Any]) -> dict[str, str]:
    """The words for a `rate` or a `dividend` so far from 0 that it is probably a percentage."""
    import numpy as np  # the command line loads this module before it needs NumPy

    found = {}
    for name in ("rate", "dividend"):
        values = np.append(np.asarray(fields.get(name, 0), float), 0)
        largest = values[np.nanargmax(np.abs(values))]
        if abs(largest) >= _LARGEST_PLAUSIBLE_RATE:
            found[name] = (
                f"{name} = {largest:g} means {largest:.0%} a year. If it is a percentage, "
                f"give {largest / 100:g}"
            )
    return found
