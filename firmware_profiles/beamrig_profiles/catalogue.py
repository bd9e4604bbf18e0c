"""Finds profiles: the shipped ones by name, and users' own by path."""

import difflib
from functools import cache
from pathlib import Path
from typing import Any, get_args

from beamrig_profiles.errors import InputError
from beamrig_profiles.geometry import ELEMENT_MODELS
from beamrig_profiles.io.memory import object_named
from beamrig_profiles.io.settings import Place, check_format, read_toml, validate
from beamrig_profiles.patterns.files import read_element_model, read_element_patterns
from beamrig_profiles.patterns.table import Axis
from beamrig_profiles.schema import FORMAT, Profile

FOLDER = Path(__file__).parent / "profiles"


@cache
def shipped_profiles() -> tuple[str, ...]:
    """Names of the profiles that come with beamrig.

    Examples
    --------
    >>> "cn0566" in shipped_profiles()
    True
    """
    return tuple(sorted(path.stem for path in FOLDER.glob("*.toml")))


def load_profile(name: str | Path) -> Profile:
    """The shipped profile of that name, in any case, or else the profile in that TOML file.

    Pattern files that it names are read into it. A bad file raises an InputError with its line and key.

    Examples
    --------
    >>> board = load_profile("cn0566")
    >>> board.array.elements, board.rf.chains, board.carrier_hz / 1e9
    (8, 2, 10.525)
    """
    if isinstance(given := object_named(name), Profile):
        return given
    if isinstance(name, str) and name in shipped_profiles():
        return _shipped(name)
    path = Path(name)
    if isinstance(name, str) and name.lower() in shipped_profiles() and not path.is_file():
        return _shipped(name.lower())
    if not path.suffix and not path.exists():
        near = difflib.get_close_matches(path.name.lower(), shipped_profiles(), n=1)
        raise InputError(
            f"there is no profile {path.name!r}; {f'did you mean {near[0]}? ' if near else ''}"
            f"give a .toml file or one of {', '.join(shipped_profiles())}"
        )
    return _read(path)


@cache
def _shipped(name: str) -> Profile:
    return _read(FOLDER / f"{name}.toml")


def _read(path: Path) -> Profile:
    data, place = read_toml(path)
    check_format(data, FORMAT, str(path))
    if isinstance(array := data.get("array"), dict):
        _read_patterns(array, path.parent, data.get("carrier_hz"), place)
    return validate(Profile, {"name": path.stem[:64], **data}, place)


def _read_patterns(array: dict[str, Any], folder: Path, carrier_hz: Any, place: Place) -> None:
    """Puts each pattern file's table in the place of its name, which is relative to the profile."""
    if not isinstance(carrier_hz, int | float):
        carrier_hz = Profile.model_fields["carrier_hz"].default
    axes = [array.get(key) for key in ("element_boresight", "element_up")]
    axes = [axis if axis in get_args(Axis) else None for axis in axes]  # the schema names a bad one
    for key in ("element_model", "element_patterns"):
        if not isinstance(name := array.get(key), str):
            continue
        if key == "element_model" and name.casefold() in ELEMENT_MODELS:
            array[key] = name.casefold()
            continue
        file = folder / name.replace("\\", "/")
        try:
            if key == "element_patterns":
                array[key] = read_element_patterns(file)
            elif file.suffix or file.exists():
                array[key] = read_element_model(file, carrier_hz, *axes)
            else:
                raise InputError(f"{name!r} is unknown; give one of {', '.join(ELEMENT_MODELS)}, or a file")
        except InputError as error:
            raise InputError(f"{place(f'array.{key}')}: array.{key}: {error}") from None
