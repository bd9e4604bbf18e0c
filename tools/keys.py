"""Writes the manual's tables of keys from the models, where each key's description is its field's docstring.

    python tools/keys.py

A page asks for a table with the line `<!-- keys of NAME -->`, and the table follows it. NAME is a table of the TOML
file, or `the file` for its top level.
"""

import ast
import inspect
import itertools
import json
import re
import textwrap
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from beamrig import Experiment
from beamrig_profiles import Profile

REFERENCE = Path(__file__).resolve().parents[1] / "docs" / "reference"
PAGES = {REFERENCE / "keys.md": Experiment, REFERENCE / "profiles.md": Profile}
TABLE = re.compile(r"^<!-- keys of ([\w ]+) -->\n(?:\n?\|.*\n)*", re.MULTILINE)


def descriptions(model: type[BaseModel]) -> dict[str, str]:
    """The docstring below each field, those of base classes too."""
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        assert isinstance(definition, ast.ClassDef)
        for statement, below in itertools.pairwise(definition.body):
            match statement, below:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[name] = " ".join(text.split())
    return found


def table_of(field: FieldInfo) -> type[BaseModel] | None:
    """The model of a field that is a TOML table. Patterns, which are read from files, are left out of `repr`."""
    kinds = (field.annotation, *get_args(field.annotation)) if field.repr else ()
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def as_toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, float):
        return (
            f"{value / 1e9:g}e9" if value >= 1e9 else f"{value / 1e6:g}e6" if value >= 1e6 else f"{value:g}"
        )
    return json.dumps(value)


def markdown(model: type[BaseModel], name: str) -> str:
    """The keys of one TOML table, without the tables inside it."""
    if name != "the file":
        inner = table_of(model.model_fields[name])
        assert inner is not None
        model = inner
    prefix, described = "" if name == "the file" else f"{name}.", descriptions(model)
    lines = ["| key | default | meaning |", "|---|---|---|"]
    for key, field in model.model_fields.items():
        if table_of(field) is None and key != "behind_beams":  # which a profile fills in from its [array]
            if key not in described:
                raise SystemExit(
                    f"{model.__name__}.{key} has no description; put a docstring below the field"
                )
            default = (
                "" if field.is_required() or field.default in (None, "") else f"`{as_toml(field.default)}`"
            )
            lines.append(f"| `{prefix}{key}` | {default} | {described[key]} |")
    return "\n".join(lines) + "\n"


def rewritten(page: Path) -> str:
    """The page's text with every table of keys made anew."""
    text = page.read_text(encoding="utf-8")
    return TABLE.sub(lambda found: f"<!-- keys of {found[1]} -->\n\n{markdown(PAGES[page], found[1])}", text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(rewritten(page), encoding="utf-8")
