"""Turning what users pass into arrays, and saying exactly what is wrong with it."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._core import placement

Numeric = Any
"""A number, a list, a NumPy or JAX array, or a pandas Series."""

# Above this size an array becomes JAX's once, not on every call. A GPU's memory might not hold it.
_DEVICE_SIZE = 65_536


class Rule(NamedTuple):
    """A condition on named fields; the first is the one to blame. It holds element by element."""

    fields: tuple[str, ...]
    holds: Callable[..., Any]
    requirement: str


# Equal rules must be one object, since a check on a device is compiled for its rules.
@cache
def finite(field: str) -> Rule:
    return Rule((field,), lambda x: abs(x) < np.inf, "must be a finite number")


@cache
def positive(field: str) -> Rule:
    return Rule((field,), lambda x: (x > 0) & (x < np.inf), "must be positive and finite")


@cache
def not_negative(field: str) -> Rule:
    return Rule((field,), lambda x: (x >= 0) & (x < np.inf), "must be finite and not negative")


@cache
def boolean(field: str) -> Rule:
    def holds(x: Any) -> Any:
        return True if type(x) is bool or jnp.result_type(x) == np.bool_ else (x == 0) | (x == 1)

    return Rule((field,), holds, "must be True or False")


def is_concrete(value: Any) -> bool:
    """Whether the numbers in `value` can be read here and now."""
    if isinstance(value, jax.core.Tracer):
        return False
    return getattr(value, "is_fully_addressable", True)


def all_concrete(tree: Any) -> bool:
    return all(is_concrete(leaf) for leaf in jax.tree.leaves(tree))


def is_cleared_on_device(condition: Callable[..., Any], *arguments: Any) -> bool:
    """Whether these are concrete, partly on a device, and found there to meet the condition."""
    leaves = jax.tree.leaves(arguments)
    is_remote = all_concrete(leaves) and not all(map(placement.is_on_host, leaves))
    return is_remote and placement.holds_on_device(condition, *arguments)


def as_numbers(field: str, value: Numeric) -> Any:
    """A Python float or an immutable array. Only float32 keeps a narrow type."""
    if type(value) in (float, int, np.float64):
        return float(value)
    if type(value) is bool:
        return value
    if isinstance(value, jax.Array):
        array: Any = value
    elif isinstance(value, list | tuple) and not all_concrete(value):
        array = jnp.asarray(value)
    else:
        array = _read_array(field, value)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{field} must hold real numbers, not {array.dtype} values: {value!r:.60}")
    if isinstance(array, jax.Array):
        return array
    if array.ndim == 0 and array.dtype != np.float32:
        return array.item() if array.dtype == np.bool_ else float(array)
    if array.dtype not in (np.bool_, np.float32):
        array = array.astype(np.float64, copy=False)
    if array.size > _DEVICE_SIZE and not placement.is_accelerated():
        with jax.ensure_compile_time_eval(), placement.uploading():
            return jnp.array(array)
    array = array.copy()
    array.flags.writeable = False
    return array


def _read_array(field: str, value: Numeric) -> np.ndarray:
    if type(value) is np.ndarray and value.dtype != object:
        return value
    try:
        array = np.asarray(np.ma.filled(value, np.nan) if np.ma.is_masked(value) else value)
        is_mixed = array.dtype == object and not any(isinstance(x, str) for x in array.flat)
        return array.astype(float) if is_mixed and value is not None else array
    except (TypeError, ValueError) as error:
        message = f"{field} must be a number or a rectangular array of numbers, not {value!r:.60}"
        raise ValueError(message) from error


def float_type(*trees: Any) -> np.dtype:
    """float32 if every floating-point array is that narrow; otherwise JAX's default float."""
    widths = {
        leaf.dtype.itemsize
        for leaf in jax.tree.leaves(trees)
        if hasattr(leaf, "dtype")
        and jnp.issubdtype(leaf.dtype, jnp.floating)
        and not getattr(leaf, "weak_type", False)
    }
    return np.dtype(np.float32) if widths and max(widths) < 8 else jnp.result_type(float)


def narrowed(x: Any) -> Any:
    """Return a concrete array of floats in float32, and anything else as it is."""
    return x.astype(np.float32) if is_concrete(x) and np.result_type(x) == np.float64 else x


def cast(tree: Any, dtype: np.dtype) -> Any:
    """Every number in `tree` as a JAX array of `dtype`; booleans stay booleans."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, None if jnp.result_type(x) == np.bool_ else dtype), tree
    )


_broadcast_shapes = lru_cache(256)(jnp.broadcast_shapes)


def is_symbolic(shape: Iterable[Any]) -> bool:
    """Say whether a length is unknown, as `jax.export` allows. Nothing can then be chosen by it."""
    return not all(isinstance(length, int | np.integer) for length in shape)


def broadcast(shapes: set[tuple[int, ...]]) -> tuple[int, ...]:
    return _broadcast_shapes(*shapes)


def common_shape(fields: Mapping[str, Any]) -> tuple[int, ...]:
    """The broadcast shape of named arrays."""
    shapes = {name: x.shape for name, x in fields.items() if getattr(x, "shape", ())}
    try:
        return broadcast(set(shapes.values()))
    except (ValueError, TypeError):
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"these shapes do not broadcast: {listed}. Give them one length, or add an axis "
            "with [:, None] for a grid"
        ) from None


def first_failure(holds: Any) -> tuple[tuple[int, ...], str]:
    """The index of the first false element, and the words that point to it."""
    holds = np.asarray(holds)
    index = tuple(int(i) for i in np.unravel_index(np.argmin(holds), holds.shape))
    return index, f" at index {index[0] if len(index) == 1 else index}" if index else ""


def complaint(rule: Rule, values: Iterable[Any], place: str = "") -> str:
    first, *others = (f"{name} = {x!r}" for name, x in zip(rule.fields, values, strict=True))
    context = f" (with {', '.join(others)})" if others else ""
    return f"{first}{place}{context}: {rule.fields[0]} {rule.requirement}"


@dataclasses.dataclass(frozen=True)
class _AllOf:
    rules: tuple[Rule, ...]

    def __call__(self, fields: Mapping[str, Any]) -> jax.Array:
        # One by one, since the rules' shapes need not broadcast.
        return jnp.stack([satisfied([rule], fields).all() for rule in self.rules])


def _left_for_the_host(rules: Iterable[Rule], fields: Mapping[str, Any]) -> list[Rule]:
    """Less the rules on traced values, and those that are found to hold on a device."""
    known = {name for name, x in fields.items() if is_concrete(x)}
    rules = [rule for rule in rules if known.issuperset(rule.fields)]
    away = {name for name in known if not placement.is_on_host(fields[name])}
    if remote := tuple(rule for rule in rules if not away.isdisjoint(rule.fields)):
        needed = {name: fields[name] for rule in remote for name in rule.fields}
        if placement.holds_on_device(_AllOf(remote), needed):
            return [rule for rule in rules if rule not in remote]
    return rules


def check(rules: Iterable[Rule], fields: Mapping[str, Any]) -> None:
    """Raise `ValueError` for the first rule that concrete values break.

    Arrays on a device are checked there, and read only to describe an error.
    """
    is_plain = placement.HOST_TYPES.issuperset(map(type, fields.values()))
    for rule in rules if is_plain else _left_for_the_host(rules, fields):
        values = [fields[name] for name in rule.fields]
        values = values if is_plain else list(map(placement.on_host, values))
        holds = rule.holds(*values)
        if holds is True or (holds is not False and np.count_nonzero(holds) == holds.size):
            continue
        index, place = first_failure(holds)
        culprits = [np.broadcast_to(x, np.shape(holds))[index].item() for x in values]
        raise ValueError(complaint(rule, culprits, place))


def satisfied(rules: Iterable[Rule], fields: Mapping[str, Any]) -> jax.Array:
    """Where all the rules hold, for values that may be traced."""
    holds = jnp.asarray(True)
    for rule in rules:
        holds = holds & rule.holds(*(fields[name] for name in rule.fields))
    return holds


def checked_arguments(rules: Iterable[Rule], **arguments: Numeric) -> list[Any]:
    """A function's arguments as numbers that broadcast and, where concrete, obey the rules."""
    fields = {name: as_numbers(name, value) for name, value in arguments.items()}
    common_shape(fields)
    check(rules, fields)
    return list(fields.values())


def check_count(name: str, value: Any, lowest: int, highest: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{name} = {value!r}: {name} must be a whole number")
    if not lowest <= value <= highest:
        bound = f"at least {lowest}" if value < lowest else f"at most {highest}"
        raise ValueError(f"{name} = {value!r}: {name} must be {bound}")
