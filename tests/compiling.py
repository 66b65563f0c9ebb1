"""A pytest plugin that cuts the time spent compiling, which is most of a test run.

Tests marked `as_users_compile` get the compiler's settings that users get. The others check logic,
and compile with few optimisations. `pytest --as-users-compile` treats every test as marked.
"""

import contextlib
import ctypes
import gc
import os
import platform
import sys
from importlib.metadata import version

import pytest

MARK = "as_users_compile"
_QUICK_FLAGS = _USERS_FLAGS = "--xla_cpu_parallel_codegen_split_count=1"  # every core is busy
if version("jax").startswith("0.10."):  # later versions have only the new code generator
    _QUICK_FLAGS += " --xla_cpu_use_fusion_emitters=false"
    _USERS_FLAGS += " --xla_cpu_use_fusion_emitters=true"
# XLA reads its flags only once, unless that reading tells it to read them for each compilation.
_OWN_FLAGS = f"{os.environ.get('XLA_FLAGS', '')} --xla_flags_reset=true"
os.environ["XLA_FLAGS"] = _OWN_FLAGS

# These reach the workers and their children. A fifth of a compilation is glibc's malloc, idle BLAS
# threads spin, and without bytecode each child would parse JAX and pandas again.
os.environ.setdefault(
    "GLIBC_TUNABLES",
    "glibc.malloc.tcache_count=20000:glibc.malloc.trim_threshold=1000000000"
    ":glibc.malloc.top_pad=67108864:glibc.malloc.mmap_threshold=33554432:glibc.malloc.hugetlb=1",
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

import jax  # noqa: E402


def _configure(**options):
    """For this process and for its children."""
    for name, value in options.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)


@contextlib.contextmanager
def dirty_memory():
    """Has glibc fill new memory with rubbish, which shows up compiled code that reads it."""
    option = ctypes.CDLL(None).mallopt if platform.libc_ver()[0] == "glibc" else lambda *_: None
    perturb = -6  # M_PERTURB
    option(perturb, 165)
    try:
        yield
    finally:
        option(perturb, 0)


@contextlib.contextmanager
def compilations():
    """A list that gets the name of each program compiled, or taken from JAX's cache on disk."""
    names = []

    def listen(event, _, fun_name="", **__):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def pytest_addoption(parser):
    parser.addoption("--as-users-compile", action="store_true", help="optimise in every test")


def pytest_configure(config):
    config.addinivalue_line("markers", f"{MARK}: compile with the settings that users get")
    gc.set_threshold(100_000)  # tracing makes many objects, and collecting them often is slow


def pytest_collection_modifyitems(items):
    # A change of settings empties JAX's caches, so each kind of test runs in one stretch.
    # The notebooks and examples are long, and at the end would leave the other cores idle.
    items.sort(key=lambda x: (x.get_closest_marker(MARK) is None, x.path.parent.name != "tests"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    is_quick = not (item.config.getoption(MARK) or item.get_closest_marker(MARK))
    if is_quick != jax.config.read("jax_disable_most_optimizations"):
        jax.clear_caches()
        _configure(jax_disable_most_optimizations=is_quick)
    os.environ["XLA_FLAGS"] = f"{_OWN_FLAGS} {_QUICK_FLAGS if is_quick else _USERS_FLAGS}"


@pytest.fixture(autouse=True, scope="session")
def shared_compilations(tmp_path_factory):
    """One compilation cache for this run's workers and child processes, and not the user's own."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    _configure(
        jax_compilation_cache_dir=os.environ.get("JAX_COMPILATION_CACHE_DIR", f"{root}/compiled"),
        jax_persistent_cache_min_compile_time_secs=0.05,
    )
