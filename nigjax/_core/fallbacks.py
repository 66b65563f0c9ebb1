"""The parts of JAX that a later version may move, and that nigjax uses only for speed."""

import functools
import importlib
import warnings
from typing import Any


@functools.cache
def optional_import(module: str, name: str) -> Any:
    """Return `module.name`, or else warn once and return None."""
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        warnings.warn(
            f"this version of JAX has no {module}.{name}. Results are the same, but nigjax is "
            "slower without it: upgrade nigjax, or install an earlier JAX",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
