"""The parts of JAX that a later version may move, and that nigjax uses only for speed."""

import functools
import importlib
import warnings
from typing import Any


@functools.cache
def _warn_once(name: str) -> None:
    warnings.warn(
        f"this version of JAX has no {name}. Results are the same, but nigjax is slower without "
        "it: upgrade nigjax, or install an earlier JAX",
        RuntimeWarning,
        stacklevel=3,
    )


def optional_import(module: str, name: str) -> Any:
    """Return `module.name`, or else warn once and return None."""
    try:
        return getattr(importlib.import_module(module), name)
    except AttributeError:
        _warn_once(f"{module}.{name}")
    except ImportError:
        _warn_once(module)
    return None
