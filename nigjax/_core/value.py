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
    _extras: ClassVar[tuple[str, ...]] = ()  # the fields that `extra` made
    # JAX rebuilds a pytree without its constructor, so such a copy is checked when it is used.
    _is_checked = False

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in self._names:
            fields[name] = self._convert(name, fields[name])
        self._check()
        for name in self._flags:
            flag = fields[name]
            if isinstance(flag, float | np.ndarray):
                fields[name] = inputs.as_numbers(name, flag != 0)
        fields["_is_checked"] = True

    def _convert(self, name: str, value: Any) -> Any:
        return inputs.as_numbers(name, value)

    def _fields(self) -> dict[str, Any]:
        """The fields that broadcast, option by option."""
        return {name: getattr(self, name) for name in self._names}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        """A copy with `function` applied to each array that broadcasts option by option."""
        leaves, layout = jax.tree_util.default_registry.flatten(self)
        return layout.unflatten(map(function, leaves))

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
        return self._unchecked(**{**vars(self), **changes, "_is_checked": False})


def extra() -> Any:
    """A private field that a fit fills in. No rule checks it, and older pickles lack it."""
    return dataclasses.field(default=None, repr=False, kw_only=True)


_ValueType = TypeVar("_ValueType", bound=Value)


@dataclass_transform(frozen_default=True, eq_default=False)
def value(cls: type[_ValueType]) -> type[_ValueType]:
    """Make a `Value` subclass a frozen dataclass and a pytree."""
    made: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
    every = [f.name for f in dataclasses.fields(made) if f.name not in cls._static]
    cls._extras = tuple(name for name in every if name.startswith("_"))
    cls._names = tuple(name for name in every if name not in cls._extras)

    def flatten(instance: Value) -> tuple[list[Any], Any]:
        # A plain True or False is no leaf, so that jax.grad accepts a whole contract.
        fields = vars(instance)
        fixed = cls._static + tuple(name for name in cls._flags if type(fields[name]) is bool)
        if cls._counts:
            fixed += tuple(name for name in cls._counts if type(fields[name]) in (int, str))
        names = tuple(name for name in cls._names if name not in fixed) if fixed else cls._names
        if cls._extras:
            names += tuple(name for name in cls._extras if fields.get(name) is not None)
        return [fields[name] for name in names], (names, tuple((n, fields[n]) for n in fixed))

    def unflatten(layout: Any, leaves: Any) -> _ValueType:
        names, fixed = layout
        return cls._unchecked(**dict(zip(names, leaves, strict=True)), **dict(fixed))

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls
