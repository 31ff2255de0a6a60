"""The public names, signatures, fields, commands and flags of the diffprice that is imported.

To pin a release, run this file with that release installed, and keep its output as `VERSION/surface.json`.
"""

import dataclasses
import inspect
import json

import click

import calibrators
import diffprice as dp
from diffprice.cli.main import commands

NAMESPACES = [dp, dp.behaviour, dp.life, dp.microstructure, dp.options, dp.timing, calibrators]


def plain(default):
    """A default as text that is the same in every process."""
    if default is inspect.Parameter.empty:
        return None
    return repr(default) if isinstance(default, str | int | float | tuple | None) else type(default).__name__


def parameters(function):
    try:
        signature = inspect.signature(function)
    except ValueError:  # An exception has none.
        return {}
    return {
        name: {"kind": each.kind.name, "default": plain(each.default)}
        for name, each in signature.parameters.items()
        if not name.startswith("_")
    }


def members(cls):
    """Each public field, property and method that is ours, with a method's parameters."""
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    own = [
        name for base in cls.__mro__ if base.__module__.startswith(("diffprice", "calibrators")) for name in vars(base)
    ]
    return {
        name: parameters(member) if inspect.isroutine(member := getattr(cls, name, None)) else {}
        for name in sorted({*fields, *own})
        if not name.startswith("_")
    }


def python_names():
    """By dotted name, the parameters of whatever has any."""
    names = {}
    for module in NAMESPACES:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = parameters(thing) if callable(thing) else {}
            if inspect.isclass(thing):
                names |= {f"{path}.{member}": own for member, own in members(thing).items()}
    return names


def command_lines(command=commands, line="diffprice"):
    """By command, each spelling of each flag, and each argument by its place."""
    flags, arguments = {}, [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        described = {
            "required": each.required,
            "default": plain(each.default) if isinstance(each.default, str | int | float) and each.default else None,
            "is_flag": getattr(each, "is_flag", False),
            "choices": list(getattr(each.type, "choices", ())),
        }
        spellings = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts + each.secondary_opts
        flags |= dict.fromkeys(spellings, described)
    lines = {line: flags}
    for name, child in getattr(command, "commands", {}).items():
        lines |= command_lines(child, f"{line} {name}")
    return lines


if __name__ == "__main__":
    parts = {"python": python_names(), "commands": command_lines()}
    rows = {
        part: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in own.items()) for part, own in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in rows.items()) + "}")
