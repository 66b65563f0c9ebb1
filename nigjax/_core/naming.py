"""Where public names say that they live, and where released pickles look for them."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

_Named = TypeVar("_Named", bound=Callable[..., Any])

# Modules that released pickles name, and where their classes are now. Never remove a row.
# Pickles also name _calibration.result, _contracts, _engines.contour, _engines.series, and
# _quotes.chain, .grid, .table and .carry.dividends, which must go on exporting their classes.
_OLD_MODULES = {
    "nigjax._batch": "nigjax",
    "nigjax._batch.books": "nigjax",
    "nigjax._calibration.fit": "nigjax._calibration.result",
    "nigjax._greeks": "nigjax",
    "nigjax._io": "nigjax",
    "nigjax._io.quotes": "nigjax",
    "nigjax._io.quotes.dividends": "nigjax._quotes.carry.dividends",
    "nigjax._io.quotes.table": "nigjax._quotes.table",
    "nigjax._market": "nigjax",
    "nigjax._model": "nigjax",
    "nigjax._notices": "nigjax",
    "nigjax._surface": "nigjax",
}


def public(named: _Named) -> _Named:
    """Make a class or a function report `nigjax` as its module, so that it is free to move."""
    named.__module__ = "nigjax.special" if ".special." in named.__module__ else "nigjax"
    return named


class OldModules:
    """An import hook that serves each old module as a stand-in, which forwards its names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _OLD_MODULES else None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        def forward(name: str) -> Any:
            package = sys.modules["nigjax"]
            home = "nigjax" if name in package.__all__ else _OLD_MODULES[module.__name__]
            return getattr(importlib.import_module(home), name)

        vars(module)["__getattr__"] = forward
