"""Rule sets: the most time that a standard, or a user's own protocol, gives to each part of a training."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from beamrig.experiment.timing import SHIPPED_RULES
from beamrig_drivers.frontend import Pacing
from beamrig_profiles import InputError
from beamrig_profiles.io.memory import object_named
from beamrig_profiles.io.settings import Section, check_format, read_toml, validate

FORMAT = 1
_TICKS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}
_TIME = re.compile(r"\s*([-+−]?)((?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*(.*)")


def _ticks(value: Any, info: ValidationInfo) -> int:
    said = f"rules.{info.field_name} = {value!r:.60}"
    found = _TIME.fullmatch(str(value).strip())
    if not found:
        raise ValueError(f'{said} is not a time; write a number and its unit in quotes, such as "1.5 us"')
    sign, number, unit = found.groups()
    if sign in ("-", "−"):
        raise ValueError(f"{said} is negative; give the most time that is allowed")
    if not unit:
        raise ValueError(
            f'{said} has no unit; write it in quotes with ns, us, ms or s, such as "{number} us"'
        )
    if unit not in _TICKS:
        raise ValueError(f"{said} has an unknown unit; use ns, us, ms or s, and a point for decimals")
    ticks, most_s = round(Decimal(number) * _TICKS[unit]), 1 if info.field_name in _GRID else 10**6
    if ticks > most_s * _TICKS["s"]:
        raise ValueError(f"{said} is past the limit of {most_s:,} s; check its unit")
    return ticks


_GRID = ("beam_change", "slot")
_Ticks = Annotated[int | None, BeforeValidator(_ticks)]


class Limits(Section):
    """In ticks; None sets no limit. beamrig.timing.rules says what each one is held against."""

    beam_change: _Ticks = None
    slot: _Ticks = None
    turnaround: _Ticks = None
    feedback: _Ticks = None
    training: _Ticks = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError(f"rules is empty; give at least one of {', '.join(type(self).model_fields)}")
        if self.slot is not None and self.slot <= (self.beam_change or 0):
            raise ValueError(
                "rules.slot leaves no time to capture; it includes rules.beam_change, so make it longer"
            )
        return self


class RuleSet(Section):
    format: Literal[1] = 1
    name: str = Field(min_length=1, max_length=64)
    description: str = ""
    sureness: str = ""
    leaves_out: tuple[str, ...] = ()
    rules: Limits

    @property
    def grid(self) -> Pacing:
        """The pace of a link that keeps to these rules, ready or not."""
        return Pacing(self.rules.beam_change, self.rules.slot)


def load_rules(name: str) -> RuleSet:
    """The shipped rule set of that name, or else the one in that TOML file."""
    if (given := object_named(name)) is not None:
        return validate(RuleSet, {"name": name[:64], **given}, lambda key: "timing.rules")
    path = Path(__file__).parent / "rule_sets" / f"{name}.toml" if name in SHIPPED_RULES else Path(name)
    if path.suffix != ".toml" and not path.is_file():
        raise InputError(
            f"there is no rule set {path.name!r}; give a .toml file or one of {', '.join(SHIPPED_RULES)}"
        )
    data, place = read_toml(path)
    check_format(data, FORMAT, str(path))
    return validate(RuleSet, {"name": path.stem[:64], **data}, place)
