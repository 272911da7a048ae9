"""Describes what Ukemi offers to programs: the documented names with their signatures, and the commands' flags.

`python -m tests.release.surface NAME...` prints the description of some names as JSON, which a release adds to
`surface.json`. Entries that are there already never change.
"""

import dataclasses
import inspect
import json
import pkgutil
import sys
from collections.abc import Mapping
from importlib.metadata import entry_points

import click
from pydantic import BaseModel


def parameters_of(function):
    """Return `name`, `name=default`, `*name` or `**name` for each parameter, and `*` before those by keyword alone."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.kind == parameter.KEYWORD_ONLY and not any(text.startswith("*") for text in described):
            described.append("*")
        if parameter.default is parameter.empty:
            described.append(stars + parameter.name)
        else:
            is_plain = isinstance(parameter.default, str | int | float | None)
            described.append(f"{parameter.name}={repr(parameter.default) if is_plain else '...'}")
    return described


def members_of(kind):
    """Return a class's public methods with their parameters, and its other public members with None."""
    members = {}
    for owner in reversed([one for one in kind.__mro__ if one.__module__.startswith("ukemi_")]):
        for name in [*vars(owner).get("__annotations__", ()), *vars(owner)]:
            if not name.startswith(("_", "model_c")):
                member = inspect.getattr_static(kind, name, None)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                members[name] = parameters_of(getattr(kind, name)) if is_method else None
    is_record = dataclasses.is_dataclass(kind) or issubclass(kind, BaseModel | tuple)
    if is_record or getattr(kind.__init__, "__module__", "").startswith("ukemi_"):
        members["()"] = parameters_of(kind)
    return members


def describe(name):
    """Describe `module:attribute`."""
    found = pkgutil.resolve_name(name)
    if inspect.isclass(found):
        bases = [one.__name__ for one in found.__mro__[1:] if issubclass(one, BaseException)]
        abstract = sorted(getattr(found, "__abstractmethods__", ()))
        return {"members": members_of(found), "bases": bases, "abstract": abstract}
    if inspect.isfunction(found):
        return {"members": {"()": parameters_of(found)}}
    return {"keys": sorted(map(str, found))} if isinstance(found, Mapping) else {}


def commands():
    """Return each command's flags and arguments, by its words after `ukemi`."""
    described = {}

    def add(words, command):
        described[words] = {
            option: {"required": parameter.required, "choices": list(getattr(parameter.type, "choices", ()))}
            for parameter in command.params
            for option in (*parameter.opts, *parameter.secondary_opts)
        }
        for name, inner in command.commands.items() if isinstance(command, click.Group) else ():
            add(f"{words} {name}", inner)

    for point in entry_points(group="ukemi.commands"):
        add(point.name, point.load())
    return described


if __name__ == "__main__":
    print(json.dumps({"names": {name: describe(name) for name in sys.argv[1:]}, "commands": commands()}))
