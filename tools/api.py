"""Writes the manual's page on the Python API from the docstrings, which Griffe reads and parses.

    python tools/api.py

It lists each public module's `__all__`, and those members of a class that have an example.
"""

import importlib
import inspect
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from pydantic import BaseModel

import beamrig
from beamrig_drivers import FrontEnd, Positioner

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference" / "api.md"
MODULES = (
    "beamrig",
    *(f"beamrig.{name}" for name in beamrig._MODULES),
    "beamrig_profiles",
    "beamrig_drivers",
)
HEAD = """\
# Python API

<!-- Written by tools/api.py from the docstrings. -->

Later releases keep every name on this page, and may change any other. Shapes are in brackets, as in [slot, element].
The examples assume `import numpy as np`, and the names of `beamrig` and their own module.
Start with [the guide](../guides/python.md).
"""
_WIDTH = 110
_DERIVED_FROM = (FrontEnd, Positioner)  # users override their methods, so all are public


def signature(name: str, value: Any) -> str:
    """Without annotations, since the docstring gives shapes and units. A table of keys lists only its fields."""
    if isinstance(value, type) and issubclass(value, BaseModel):
        words = list(value.model_fields)
    elif isinstance(value, type) and not hasattr(value, "__match_args__"):
        return ""
    else:
        words = []
        for each in inspect.signature(value).parameters.values():
            words += ["*"] * (each.kind is each.KEYWORD_ONLY and "*" not in words)
            plain = isinstance(each.default, str | int | float | tuple | None)
            default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
            if each.name[0] != "_" and each.name != "self":
                words.append("**" * (each.kind is each.VAR_KEYWORD) + each.name + default)
    lines = [f"{name}("]
    for word in words:
        if len(lines[-1]) + len(word) > _WIDTH:
            lines.append("    ")
        lines[-1] += f"{word}, "
    return "```text\n" + "\n".join(map(str.rstrip, lines)).removesuffix(",") + ")\n```"


def sections(name: str, value: Any) -> Iterator[str]:
    for section in griffe.Docstring(inspect.getdoc(value) or "").parse("numpy", warnings=False):
        match section:
            case griffe.DocstringSectionText():
                yield section.value
            case griffe.DocstringSectionParameters() | griffe.DocstringSectionAttributes():
                rows = []
                alike = itertools.groupby(section.value, lambda item: (item.annotation, item.description))
                for (shape, text), items in alike:
                    names = ", ".join(f"`{name}`" for item in items for name in item.name.split(", "))
                    rows.append(f"- {names}{f' {shape}' * bool(shape)}{f': {text}' * bool(text)}".strip())
                yield "\n".join(row.replace("\n", "\n  ") for row in rows)
            case griffe.DocstringSectionReturns():
                yield from (
                    f"Returns `{item.annotation}`. {item.description}".strip() for item in section.value
                )
            case griffe.DocstringSectionExamples():
                for kind, text in section.value:
                    yield text if kind is griffe.DocstringSectionKind.text else f"```pycon\n{text}\n```"
            case _:
                raise SystemExit(f"{name} has a section that the page cannot show; make it plain text")


def members(name: str, value: Any) -> dict[str, Any]:
    """The value and its public methods, by name."""
    parts = {each: getattr(value, each, None) for each in (vars(value) if isinstance(value, type) else ())}
    return {name: value} | {
        f"{name}.{each}": part
        for each, part in parts.items()
        if each[0] != "_" and inspect.isroutine(part) and callable(part)
        if value in _DERIVED_FROM or ">>>" in (part.__doc__ or "")
    }


def entry(name: str, value: Any) -> Iterator[str]:
    for title, part in members(name, value).items():
        yield f"{'###' if part is value else '####'} {title}"
        yield from filter(None, (signature(title, part), *sections(title, part)))


def page() -> str:
    """A name that several modules hand on is described under the first."""
    index, parts, homes = ["| module | names |", "|---|---|"], [], dict[int, str]()
    for module in map(importlib.import_module, MODULES):
        title = module.__name__
        parts += [f"## {title}", inspect.cleandoc(module.__doc__ or "")]
        named = {name: getattr(module, name) for name in sorted(module.__all__, key=str.swapcase)}
        if again := [f"`{homes[id(value)]}`" for value in named.values() if id(value) in homes]:
            parts.append(f"It also has {', '.join(again)}.")
        for name, value in named.items():
            if id(value) not in homes:
                homes[id(value)] = f"{title}.{name}"
                parts += entry(name, value)
        index.append(f"| [{title}](#{title.replace('.', '')}) | {', '.join(f'`{name}`' for name in named)} |")
    return "\n\n".join([HEAD.strip(), "\n".join(index), *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
