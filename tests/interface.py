"""Describe the public interface. At a release: python tests/interface.py > FILE"""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import typer

import nigjax as nj
from nigjax import _cli

FORMAT_1 = Path(__file__).parent / "reference" / "fit_format_1.json"
MODULES = (nj, nj.approximations, nj.diagnostics, nj.distribution, nj.special)


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def describe_class(name, cls):
    found = {name: {} if issubclass(cls, Warning) else {"parameters": parameters(cls)}}
    if issubclass(cls, tuple):
        found[name]["fields"] = list(cls._fields)
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in {*dir(cls), *fields} - {*dir(tuple), *dir(Warning)}:
        if not member.startswith("_"):
            value = getattr(cls, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{name}.{member}"] = {"parameters": parameters(value)} if is_method else {}
    return found


def describe_commands():
    found, root = {}, typer.main.get_command(_cli.app)
    for name, command in {"": root, **root.commands}.items():
        for option in command.params:
            default, is_choice = option.default, isinstance(option.default, enum.Enum)
            for flag in (*option.opts, *option.secondary_opts):
                found[" ".join(filter(None, ["nigjax", name, flag]))] = {
                    "default": str(default),
                    "takes_value": not getattr(option, "is_flag", False),
                    "choices": list(map(str, type(default))) if is_choice else [],
                }
    return found


def describe():
    found = describe_commands()
    for module in MODULES:
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            if inspect.isclass(value):
                found |= describe_class(name, value)
            else:
                found[name] = {"parameters": parameters(value)} if callable(value) else {}
    # Users get slices from a fit, and never name their class.
    found["Fit.slices[0]"] = {"fields": list(nj.load_fit(FORMAT_1).slices[0]._fields)}
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(describe().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
