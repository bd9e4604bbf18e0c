"""Lists what a release promises to keep: python tests/rigs/public.py > tests/samples/public-VERSION.json

That is each name in the public modules' `__all__` with its members and parameters, each command with its
flags, and the keys of experiments and profiles.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import typing

import pydantic
import typer

MODULES = (
    *("beamrig", "beamrig.report", "beamrig.strategy", "beamrig.sweep", "beamrig.theory"),
    *("beamrig.antenna", "beamrig.beamforming", "beamrig.channels", "beamrig.estimation", "beamrig.plot"),
    *("beamrig_drivers", "beamrig_profiles"),
)


def parameters(function):
    """In order, as `name`, with `=` after one that has a default and `*` before one that must be named."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in listed
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name[0] != "_"
    ]


def members(kind):
    """Its fields, and what beamrig's own classes give it."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("beamrig")]
    names = {name for base in own for name in vars(base)} | set(getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    special = {"__getitem__", "__len__", "__iter__", "__float__"}
    return sorted(name for name in names - {"model_config"} if name[0] != "_" or name in special)


def names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = not isinstance(value, enum.EnumType) and callable(value)
            yield path, parameters(value) if plain else []
            for member in members(value) if isinstance(value, type) else ():
                part = getattr(value, member, None)
                yield f"{path}.{member}", parameters(part) if inspect.isroutine(part) else []


def commands():
    from beamrig.cli.app import build

    for name, command in typer.main.get_command(build([])).commands.items():
        words = [
            ("*" + flag + " VALUE" * (not each.is_flag) if flag[0] == "-" else "ARGUMENT")
            + "=" * (not each.required)
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        ]
        yield f"beamrig {name}", words


def keys(model, prefix):
    for name, field in model.model_fields.items():
        yield f"{prefix}{name}", []
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
                yield from keys(kind, f"{prefix}{name}.")


def listing():
    from beamrig import Experiment
    from beamrig_profiles import Profile

    found = (*names(), *commands(), *keys(Experiment, "experiment: "), *keys(Profile, "profile: "))
    return {name: ", ".join(words) for name, words in found}


if __name__ == "__main__":
    print(json.dumps(listing(), indent=0))
