"""Compiled programs on disk.

JAX's own cache is keyed on a traced program, so a new process must trace it again to find it. On
one CPU, our programs are kept instead under a key that needs only their arguments.
"""

import dataclasses
import functools
import os
import platform
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from nigjax._core import placement, processor, store
from nigjax._core.fallbacks import optional_import
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._kernels import jax_cache
from nigjax._kernels.cpu_loops import CORES
from nigjax._kernels.forms import chosen_form

_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_threefry_partitionable",
    "jax_default_prng_impl",
    "jax_random_seed_offset",
    "jax_use_simplified_jaxpr_constants",
)
# These must see a program traced, or run in steps.
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_NOT_KEPT = "not kept"
_SERIALIZING = "jax.experimental.serialize_executable"

_loaded: dict[Any, Any] = {}
_locks: dict[Any, threading.Lock] = {}
_chosen_for_jax: set[str] = set()


@public
def use_disk_cache(folder: PathLike | None = None) -> Path:
    """Keep compiled code on disk for later processes. Call this first.

    Past 500 MB, the programs that were used longest ago are removed.

    folder: where to keep it. Only you may be able to write there. By default that is JAX's cache
        folder if you have set one, and otherwise the one that the command line uses.

    Returns the folder.
    """
    own = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    is_ours, is_local = not own or own in _chosen_for_jax, own and "://" not in own
    path = store.keep_in(folder or (own if is_local else None))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if is_ours:
        _chosen_for_jax.add(str(path))
        jax_cache.keep_in(path)
    if is_ours or is_local:
        jax_cache.remove_unsound(path if is_ours else Path(own).resolve(), path)
    store.limit_also(jax_cache.ENTRY if is_ours else None)
    return path


@functools.cache
def _machine() -> tuple:
    versions = jax.__version__, jaxlib.__version__, np.__version__
    return *versions, platform.machine(), processor.features(), CORES


def _is_plain(x: Any) -> bool:
    """Whether `repr` tells all of it. Of a user's function or class, it does not."""
    if isinstance(x, jax.tree_util.PyTreeDef):
        return _is_plain(x.node_data()) and _is_plain(x.children())
    if isinstance(x, tuple | list):
        return all(map(_is_plain, x))
    if isinstance(x, type):
        return x.__module__.partition(".")[0] in ("nigjax", "builtins")
    if dataclasses.is_dataclass(x):
        return _is_plain([type(x), *vars(x).values()])
    return x is None or isinstance(x, str | int | float)


def _loaded_from(parts: tuple) -> Any:
    if b"lapack_" in parts[0]:
        # JAX links LAPACK when it first lowers a call to it. Unlinked, the call would crash.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    return optional_import(_SERIALIZING, "deserialize_and_load")(*parts, backend="cpu")


def _stored(name: str, key: tuple, compile_afresh: Callable[[], Any]) -> Any:
    """A program that cannot be stored or loaded is marked so, and left to JAX's cache."""
    key = (_machine(), key)
    if (parts := store.load(name, key)) == _NOT_KEPT:
        return None
    compiled = None
    if parts is None:
        with jax_cache.switched_off():
            compiled = compile_afresh()
    try:
        if compiled is None:
            return _loaded_from(parts)
        store.save(name, key, optional_import(_SERIALIZING, "serialize")(compiled))
    except Exception:  # JAX does not say what it may raise
        store.save(name, key, _NOT_KEPT)
    return compiled


def _is_for_one_cpu(arguments: tuple) -> bool:
    if placement.is_accelerated() or jax.device_count("cpu") > 1:
        return False
    has_others = jax.devices() != [placement.host()]
    return not has_others or all(map(placement.is_on_host, jax.tree.leaves(arguments)))


def find(
    name: str, arguments: tuple, options: dict[str, Any], compile_afresh: Callable[[], Any]
) -> Any:
    """The program for these concrete arguments and static options, or None if it is not kept."""
    if store.folder is None or not _is_for_one_cpu(arguments):
        return None
    if any(getattr(jax.config, setting) for setting in _DEBUGGING):
        return None
    leaves, layout = jax.tree.flatten(arguments)
    static = tuple(sorted(options.items()))
    settings = (getattr(jax.config, setting, None) for setting in _SETTINGS)
    types = map(_type_of, leaves)
    key = (name, layout, static, chosen_form(), os.environ.get("XLA_FLAGS"), *settings, *types)
    if (found := _loaded.get(key, key)) is key:
        if not _is_plain([layout, static]):
            return None
        with _locks.setdefault(key, threading.Lock()):  # a second thread waits for the first
            if key not in _loaded:
                _loaded[key] = _stored(name, key, compile_afresh)
            found = _loaded[key]
    return found


def _type_of(x: Any) -> Any:
    if type(x) is np.ndarray:
        return x.shape, x.dtype, False
    if type(x) is float:
        return float
    found = jax.typeof(x)
    return found.shape, found.dtype, found.weak_type
