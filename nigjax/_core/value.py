"""The base of models, markets and contracts: immutable pytrees that check their fields."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

from nigjax._core import inputs


class Value:
    """Fields become arrays on construction, and concrete ones must obey `_rules`."""

    _rules: ClassVar[tuple[inputs.Rule, ...]] = ()
    _flags: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()
    _counts: ClassVar[tuple[str, ...]] = ()  # static as a whole number or a word, and else an array
    _names: ClassVar[tuple[str, ...]] = ()
    _required: ClassVar[tuple[str, ...]] = ()  # the fields for which None has no meaning
    _extras: ClassVar[tuple[str, ...]] = ()  # the fields that `optional` and `extra` made
    _renamed: ClassVar[dict[str, str]] = {}  # the names that released pickles have for fields
    _listed: tuple[str, ...] = ()  # the fields that were given as lists, which have no float type
    _highest_axis: ClassVar[int] = 0  # in `in_axes`; a higher one is more likely a mistaken value
    # JAX rebuilds a pytree without its constructor, so such a copy is checked when it is used.
    _is_checked = False

    def __post_init__(self) -> None:
        fields = vars(self)
        if self._became_axes():
            return
        if listed := tuple(name for name in self._names if type(fields[name]) in (list, tuple)):
            fields["_listed"] = listed
        for name in (*self._names, *self._given_options()):
            fields[name] = self._convert(name, fields[name])
        self._check()
        for name in self._flags:
            flag = fields[name]
            if isinstance(flag, float | np.ndarray):
                fields[name] = inputs.as_numbers(name, flag != 0)
        fields["_is_checked"] = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update((self._renamed.get(name, name), x) for name, x in state.items())

    def _given_options(self) -> list[str]:
        return [x for x in self._extras if x[0] != "_" and getattr(self, x) is not None]

    def _became_axes(self) -> bool:
        """Take fields that are None or small whole numbers, with some of each, as `in_axes`."""
        fields = vars(self)
        if all(fields[name] is not None for name in self._required):
            return False
        defaults = {x.name: x.default for x in dataclasses.fields(self)}  # type: ignore[arg-type]
        axes = {
            name: None if type(x) is float and x is defaults[name] else x
            for name, x in fields.items()
            if name not in self._static and type(x) is not bool
        }
        numbers = [x for x in axes.values() if x is not None]
        if not numbers or any(type(x) is not int or x > self._highest_axis for x in numbers):
            return False
        fields.update(axes)
        return True

    def _check_when_used(self) -> None:
        """Check a value that its constructor has not checked."""
        if self._is_checked:
            return
        if missing := [x for x in self._required if getattr(self, x) is None]:
            raise ValueError(f"{missing[0]} is None, which suits only in_axes: give it a number")
        self._check()

    def _in_float32(self) -> Self:
        """Return a copy in which the options' terms that were given as lists are float32."""
        lists = {n: x for n, x in self._fields().items() if n in self._listed}
        return self._with(**{n: inputs.narrowed(x) for n, x in lists.items()})

    def _convert(self, name: str, value: Any) -> Any:
        return inputs.as_numbers(name, value)

    def _fields(self) -> dict[str, Any]:
        """The fields that broadcast, option by option."""
        return {name: getattr(self, name) for name in self._names}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        """A copy with `function` applied to each array that broadcasts option by option."""
        leaves, layout = jax.tree.flatten(self)
        return jax.tree.unflatten(layout, map(function, leaves))

    def _check(self) -> None:
        fields = self._fields()
        inputs.common_shape(fields)
        inputs.check(self._rules, fields)

    def _valid(self) -> jax.Array:
        return inputs.satisfied(self._rules, self._fields())

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        instance = object.__new__(cls)
        vars(instance).update(fields)
        return instance

    def _with(self, **changes: Any) -> Self:
        """A copy with other fields, unchecked."""
        return self._unchecked(**{**vars(self), **changes, "_is_checked": False, "_listed": ()})


def optional() -> Any:
    """Declare a public field that may be None. It does not broadcast with the options."""
    return dataclasses.field(default=None, kw_only=True)


def extra() -> Any:
    """Declare a private field that the constructor derives. No rule checks it."""
    return dataclasses.field(default=None, repr=False, kw_only=True)


_ValueType = TypeVar("_ValueType", bound=Value)


@dataclass_transform(frozen_default=True, eq_default=False)
def value(cls: type[_ValueType]) -> type[_ValueType]:
    """Make a `Value` subclass a frozen dataclass and a pytree."""
    made: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
    every = [x for x in dataclasses.fields(made) if x.name not in cls._static]
    cls._extras = tuple(x.name for x in every if x.kw_only and x.default is None)
    cls._names = tuple(x.name for x in every if x.name not in cls._extras)
    cls._required = tuple(x.name for x in every if x.default is not None)

    def flatten(instance: Value) -> tuple[list[Any], Any]:
        # A plain True or False is no leaf, so that jax.grad accepts a whole contract.
        fields = vars(instance)
        fixed = cls._static + tuple(name for name in cls._flags if type(fields[name]) is bool)
        if cls._counts:
            fixed += tuple(name for name in cls._counts if type(fields[name]) in (int, str))
        names = tuple(name for name in cls._names if name not in fixed) if fixed else cls._names
        names += cls._extras
        return list(map(fields.get, names)), (names, tuple((n, fields[n]) for n in fixed))

    def flatten_with_keys(instance: Value) -> tuple[list[Any], Any]:
        children, layout = flatten(instance)
        return list(zip(map(jax.tree_util.GetAttrKey, layout[0]), children, strict=True)), layout

    def unflatten(layout: Any, leaves: Any) -> _ValueType:
        names, fixed = layout
        return cls._unchecked(**dict(zip(names, leaves, strict=True)), **dict(fixed))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls
