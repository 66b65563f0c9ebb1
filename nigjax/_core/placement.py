"""Where arrays live, and questions about them that leave them there."""

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._core.fallbacks import optional_import

HOST_TYPES = frozenset((float, bool, np.ndarray))  # far quicker to test for than `jax.Array`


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


def is_on_host(x: Any) -> bool:
    """Whether NumPy can read a concrete `x` in place, and its results belong where NumPy's go."""
    if type(x) in HOST_TYPES or not isinstance(x, jax.Array):
        return True
    devices: Any = x.sharding.device_set
    device, *others = devices
    return not others and device.platform == "cpu" and device.id == 0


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
