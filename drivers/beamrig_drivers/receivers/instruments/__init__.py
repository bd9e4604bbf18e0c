"""Instrument files: the commands that make one model of instrument take a reading. The shipped ones lie here."""

import re
from pathlib import Path
from string import Formatter
from typing import Literal, Self

from pydantic import Field, model_validator

from beamrig_profiles.errors import InputError
from beamrig_profiles.io.settings import Section, check_format, read_toml, validate

FORMAT = 1
FOLDER = Path(__file__).parent
FIELDS = ("frequency_hz", "span_hz", "bandwidth_hz")
BAND_FIELDS = ("start_hz", "stop_hz", "points")


class InstrumentModel(Section):
    """One instrument file. docs/boards/instruments.md explains each key."""

    format: Literal[1] = 1
    name: str
    identity: tuple[str, ...] = ()
    reading: Literal["dbm", "watts", "complex"]
    mode: dict[str, str] = Field(default_factory=dict)
    settings: dict[str, str] = Field(default_factory=dict)
    optional_settings: dict[str, str] = Field(default_factory=dict)
    band_settings: dict[str, str] = Field(default_factory=dict)
    open: tuple[str, ...] = ()
    trigger: tuple[str, ...] = ()
    read: str
    close: tuple[str, ...] = ()
    sweep_time: str | None = None
    overload: str | None = None
    overload_bits: int = Field(0xFFFF, ge=1)
    no_power_error: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, value in self:
            if key in ("mode", "settings", "optional_settings", "band_settings"):
                value = tuple(f"{header} {text}" for header, text in value.items())
            elif key in ("read", "sweep_time", "overload") and value is not None:
                if "?" not in value:
                    raise ValueError(f"{key} = {value!r} must be a query; end its header with ?")
                value = (value,)
            elif key not in ("open", "trigger", "close"):
                continue
            for command in value or ():
                _check_template(key, command)
        if self.band_settings and (
            self.reading != "complex" or self.band_settings.keys() - self.settings.keys()
        ):
            raise ValueError(
                'band_settings needs reading = "complex", and may have only headers of [settings]'
            )
        return self

    def matches(self, identity: str) -> bool:
        """Whether a reply to *IDN? starts as one of `identity` does, whatever its case and spaces.

        >>> load_model("rs-fsw").matches("Rohde&Schwarz,FSW-43,1331.5003K43/101234,5.10")
        True
        """
        return any(_squeezed(identity).startswith(_squeezed(start)) for start in self.identity)


def _squeezed(text: str) -> str:
    return re.sub(r'[\s"]', "", text).lower()


def _check_template(key: str, command: str) -> None:
    known = FIELDS + BAND_FIELDS * (key == "band_settings")
    try:
        fields = [part[1:] for part in Formatter().parse(command) if part[1] is not None]
        sound = all(name in known and not spec and conversion is None for name, spec, conversion in fields)
    except ValueError:
        sound = False
    if not (sound and command.isascii() and command.isprintable()):
        raise ValueError(
            f"{key} has {command[:60]!r}; write one line of ASCII, with braces only in "
            f"{', '.join(f'{{{name}}}' for name in known)}"
        )


def shipped_models() -> list[str]:
    """The names that `?model=` takes."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_model(name: str) -> InstrumentModel:
    """The shipped instrument file of that name, or else the one at that path."""
    path = FOLDER / f"{name.lower()}.toml" if name.lower() in shipped_models() else Path(name)
    if not path.suffix and not path.exists():
        raise InputError(
            f"there is no model {name[:60]!r}; give a .toml file or one of {', '.join(shipped_models())}"
        )
    data, place = read_toml(path)
    check_format(data, FORMAT, str(path))
    return validate(InstrumentModel, {"name": path.stem, **data}, place)
