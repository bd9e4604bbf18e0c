"""Finds profiles: the shipped ones by name, and users' own by path."""

import difflib
from functools import cache
from pathlib import Path

from beamrig_profiles.errors import InputError
from beamrig_profiles.io.settings import check_format, read_toml, validate
from beamrig_profiles.schema import FORMAT, Profile

FOLDER = Path(__file__).parent / "profiles"


@cache
def shipped_profiles() -> tuple[str, ...]:
    """Names of the profiles that come with beamrig."""
    return tuple(sorted(path.stem for path in FOLDER.glob("*.toml")))


def load_profile(name: str | Path) -> Profile:
    """The shipped profile of that name, or else the profile in that TOML file."""
    if isinstance(name, str) and name in shipped_profiles():
        return _shipped(name)
    path = Path(name)
    if not path.suffix and not path.exists():
        near = difflib.get_close_matches(path.name, shipped_profiles(), n=1)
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
    return validate(Profile, {"name": path.stem[:64], **data}, place)
