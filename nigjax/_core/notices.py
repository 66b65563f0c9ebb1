"""Warnings about input that can be used but looks wrong."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataWarning(UserWarning):
    """A file or a quote could be used, but something in it deserves a look."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def percentage_notice(name: str, largest: float) -> str | None:
    """The words for a rate so large that it was probably meant as a percentage."""
    if not abs(largest) >= 0.25:
        return None
    return (
        f"{name} = {largest:g} means {largest:.0%} a year. If it is a percentage, "
        f"give {largest / 100:g}"
    )
