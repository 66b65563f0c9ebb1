"""This module chooses the device on which work runs, and checks arrays without moving them.

The *host* is this process's first CPU device. Any other device counts as an accelerator, so tests
can stand CPU devices in for GPUs.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._core.fallbacks import optional_import

HOST_TYPES = frozenset((float, bool, np.ndarray))  # far quicker to test for than `jax.Array`

Devices = tuple[Any, ...]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_batch_devices: ContextVar[Devices | None] = ContextVar("batch_devices", default=None)


def _trace_state() -> Callable[[], Any]:
    function = optional_import("jax.extend.core", "get_opaque_trace_state")
    return function or object  # no two of which are equal


_state_here = _trace_state()
# A new thread starts under no transformation, whatever the one that imports this is under.
with ThreadPoolExecutor(1) as _new_thread:
    _AT_REST = _new_thread.submit(_state_here).result()


def is_eager() -> bool:
    """Say whether a call here is surely under none of JAX's transformations.

    A wrong False must cost only speed. To choose between methods, ask `is_staged`.
    """
    return bool(_state_here() == _AT_REST)


def is_staged() -> bool:
    """Say whether operations here are recorded, as under `jax.jit`, and do not run at once."""
    if is_eager():
        return False
    config: Any = jax.config
    return config.jax_disable_jit or isinstance(jax.device_put(False), jax.core.Tracer)


@functools.cache
def host() -> Any:
    """Return the host's device, or None if JAX_PLATFORMS leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def _chosen_devices() -> Devices:
    """Return the default device if one has been set, and otherwise all of its platform's."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def default_device() -> Any:
    """Return the device on which JAX would now run a function of NumPy's arrays."""
    return _chosen_devices()[0]


def is_accelerated() -> bool:
    """Say whether the default device is another than the host."""
    return default_device() != host()


def batch_devices() -> Devices:
    """Return the devices for large batches, which `on_cpu_but_for_batches` leaves as they were."""
    return _batch_devices.get() or _chosen_devices()


def has_accelerator() -> bool:
    """Say whether large batches leave the host."""
    return batch_devices()[0] != host()


@contextlib.contextmanager
def running_on(device: Any, batches: Devices | None = None) -> Iterator[None]:
    """Make a device the default. Large batches go to `batches`, or else to that device alone."""
    token = _batch_devices.set(batches or (device,))
    # JAX compiles afresh under a new setting, even one that names the same device.
    is_same = device == default_device()
    try:
        with contextlib.nullcontext() if is_same else jax.default_device(device):
            yield
    finally:
        _batch_devices.reset(token)


def _from_the_host(function: _Function, sends_batches: bool) -> _Function:
    @functools.wraps(function)
    def placed(*arguments: Any, **options: Any) -> Any:
        with running_on(host() or default_device(), batch_devices() if sends_batches else None):
            return function(*arguments, **options)

    return placed  # type: ignore[return-value]


def on_cpu(function: _Function) -> _Function:
    """Keep all of a function's work on the host. Its many small calls would only wait for a GPU."""
    return _from_the_host(function, sends_batches=False)


def on_cpu_but_for_batches(function: _Function) -> _Function:
    """Keep a function's work on the host, apart from what it hands to `offload.offloaded`."""
    return _from_the_host(function, sends_batches=True)


def is_on_host(x: Any) -> bool:
    """Whether NumPy can read a concrete `x` in place, and its results belong where NumPy's go."""
    if type(x) in HOST_TYPES or not isinstance(x, jax.Array):
        return True
    return x.sharding.device_set == {host()}


def is_spread(x: Any) -> bool:
    """Whether a concrete `x` lies on several devices."""
    return isinstance(x, jax.Array) and len(x.sharding.device_set) > 1


def uploading() -> Any:
    """A context for calls that send Python's and NumPy's numbers to a device on purpose."""
    return jax.transfer_guard_host_to_device("allow")


@functools.partial(jax.jit, static_argnums=0)
def _all(condition: Callable[..., Any], *arguments: Any) -> jax.Array:
    return jnp.all(condition(*arguments))


def holds_on_device(condition: Callable[..., Any], *arguments: Any) -> bool:
    """Whether an element-wise condition is true everywhere. Only the answer is read back.

    Each new `condition` that does not equal an earlier one is compiled.
    """
    with contextlib.nullcontext() if is_eager() else jax.ensure_compile_time_eval(), uploading():
        return bool(jax.device_get(_all(condition, *arguments)))


def holds_everywhere(condition: Callable[[Any], Any], x: Any) -> bool:
    """Test an element-wise condition on a concrete array, where that array lies."""
    if is_on_host(x):
        return bool(condition(np.asarray(x)).all())
    return holds_on_device(condition, x)


def _is_number(x: Any) -> Any:
    return x == x


def has_nan(x: Any) -> bool:
    return not holds_everywhere(_is_number, x)


def on_host(x: Any) -> Any:
    """A JAX array as NumPy's. Python's numbers stay as they are, without a width."""
    if type(x) in HOST_TYPES or not isinstance(x, jax.Array):
        return x
    return np.asarray(x) if is_on_host(x) else jax.device_get(x)
