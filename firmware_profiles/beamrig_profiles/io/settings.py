"""Reads TOML into pydantic models, with messages that name the file, the line, the key and the remedy."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from beamrig_profiles import limits
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.files import read_text

Place = Callable[[str], str]
"""Says where a dotted key was set, such as "lab.toml, line 4"; empty where there is nothing to say."""


class Section(BaseModel):
    """A table of a settings file: frozen, with no unknown keys, no NaN and no guessing of types."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        """Only the keys that were set, as a file has them."""
        return [(key, value) for key, value in super().__repr_args__() if key in self.model_fields_set]


Model = TypeVar("Model", bound=BaseModel)

_WINDOWS_PATH = re.compile(r'=\s*"([^"\\]*\\[^"]*)"')
_PATH_KEY = re.compile(
    r'(?:[^#]*[{,])?\s*[\w.]*(?:file|profile|element_model|patterns|calibration|errors|codebook|rules|strategy)\s*(=\s*"[^"]*")'
)


def read_toml(path: Path) -> tuple[dict[str, Any], Place]:
    """The file's tables, and where each key stands in it."""
    text = read_text(path, limits.SETTINGS_BYTES)
    lines = text.split("\n")
    try:
        data = parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"\(at line (\d+), column (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        if found:
            _refuse_typography(path, number, lines[number - 1], int(found[2]))
        _refuse_backslashes(path, number, lines[number - 1])
        cause = re.sub(r" \(at .*\)", "", str(error))
        raise InputError(
            f"{path}, line {number}: {cause}. Write key = value, with text in straight quotes, "
            "a point for decimals and each key once"
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    for number, line in enumerate(lines, 1):
        if found := _PATH_KEY.match(line):  # "C:\temp\new.csv" is valid TOML, with a tab and a newline in it
            meant = re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", found[1])
            if "\\" in meant:
                _refuse_backslashes(path, number, found[1])
    return data, lambda key: f"{path}{_line_of(lines, key)}"


def parse_toml(text: str) -> dict[str, Any]:
    """Like tomllib.loads, but deep nesting is a ValueError."""
    too_deep = ValueError(f"values are nested past the limit of {limits.NESTING} levels; flatten them")
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"'-]+ *\. *){{{limits.NESTING}}}", text):
        raise too_deep  # tomllib takes quadratic time over a long dotted key
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [data]
    for _ in range(limits.NESTING):
        tables = [item.values() if isinstance(item, dict) else item for item in level]
        level = [inner for table in tables for inner in table if isinstance(inner, dict | list)]
    if level:
        raise too_deep
    return data


def _refuse_typography(path: Path, number: int, line: str, column: int) -> None:
    """Names a character that came from a word processor or a web page, if TOML stopped at one."""
    sign = line[column - 1 : column]
    if not sign.isascii() and not sign.isalpha():
        name = unicodedata.name(sign, "unknown sign").lower()
        raise InputError(
            f"{path}, line {number}, column {column}: TOML does not take this {name} (U+{ord(sign):04X}); "
            "type plain spaces, straight quotes and - for minus, and give numbers without their units"
        )


def _refuse_backslashes(path: Path, number: int, line: str) -> None:
    found = _WINDOWS_PATH.search(line)
    if found:
        forward = found[1].replace("\\", "/")
        doubt = ". If this is no path, save the file as UTF-8" * (not found[1].isascii())  # Shift JIS or GBK
        raise InputError(
            f"{path}, line {number}: in double quotes, TOML reads the backslashes of a Windows path as "
            f"escapes. Use single quotes, '{found[1]}', or forward slashes, \"{forward}\"{doubt}"
        )


def _line_of(lines: Sequence[str], key: str) -> str:
    """ ", line N" for the line that sets `key`, or else the nearest table round it."""
    table, counts, numbers = "", dict[str, int](), dict[str, int]()
    for number, line in enumerate(lines, 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]\]?\s*(#|$)", line):
            table = header[2]
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table = f"{table}.{counts[table]}"
            numbers.setdefault(table, number)
        elif name := re.match(r"\s*([\w.-]+)\s*=", line):
            numbers.setdefault(f"{table}.{name[1]}".lstrip("."), number)
    while key and key not in numbers:
        key = key.rpartition(".")[0]
    return f", line {numbers[key]}" if key else ""


def validate(model: type[Model], data: Mapping[str, Any], place: Place = lambda key: "") -> Model:
    """`data` as a `model`, or an InputError that lists what is wrong with it."""
    try:
        return model.model_validate(_with_tuples(data))
    except ValidationError as error:
        lines = []
        for problem in error.errors()[:5]:
            key, text = _describe(model, problem)
            lines.append(f"{place(key)}: {text}".removeprefix(": "))
        raise InputError("\n".join(lines)) from None


def _with_tuples(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list | tuple) else value


def _describe(model: type[BaseModel], problem: ErrorDetails) -> tuple[str, str]:
    """The dotted key at fault, and a sentence about it."""
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        inner = problem["input"]
        if isinstance(inner, dict) and inner:
            key = f"{key}.{next(iter(inner))}"
        return key, f"unknown key {key}; {_suggestion(model, key)}"
    if problem["type"] == "missing":
        return key, f"{key} is missing; add it"
    if problem["type"] == "value_error":  # a model's own check, which starts with the key that it blames
        text = problem["msg"].removeprefix("Value error, ")
        return text.split(" ")[0], text
    need = problem["msg"].replace("Input should", "it must").replace("a valid tuple", "a list in brackets")
    if problem["type"] == "model_type":
        need = f"it must be a table, such as [{key}]"
    shown = repr(problem["input"])
    return key, f"{key} = {shown if len(shown) < 60 else shown[:57] + '...'} is refused: {need}"


def _suggestion(model: type[BaseModel], key: str) -> str:
    known = dotted_keys(model)
    table, _, name = re.sub(r"\.\d+", "", key).rpartition(".")
    moved = [other for other in known if other.rpartition(".")[2] == name.lower()]
    near = moved or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.75)
    if near:
        return f"did you mean {' or '.join(near)}?"
    beside = [other for other in known if other.rpartition(".")[0] == table]
    if not table or not beside:
        beside = list(model.model_fields)
    return f"the keys here are {', '.join(beside)}"


def dotted_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    """Every key of a model and of the models inside it."""
    keys = []
    for name, field in model.model_fields.items():
        if name == "behind_beams":  # a profile fills it in from its [array]
            continue
        kinds = (field.annotation, *get_args(field.annotation)) if field.repr else ()  # else read from a file
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        keys += dotted_keys(inner[0], f"{prefix}{name}.") if inner else [prefix + name]
    return keys


def check_format(data: Mapping[str, Any], newest: int, what: str) -> None:
    """Refuses a file from a later release before any of its new keys can be blamed."""
    version = data.get("format", newest)
    if isinstance(version, int) and version > newest:
        raise InputError(f"{what} has format {version}, and this beamrig reads up to {newest}; upgrade it")
