"""The part of a profile that describes a board which takes lines of text.

A command is a template for one line. It takes only its own named fields, each a whole number or a list of them, so
nothing that is filled in can end the line or add a command.
"""

import re
import string
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from beamrig_profiles.io.settings import Section

_WHOLE_NUMBER_FORMAT = re.compile(r"[<>]?[+ ]?#?\d{0,2}[bdoxX]?")
_LONGEST = 1000
_FIELDS = {
    "set_element": ("element", "phase", "gain"),
    "set_beam": ("phases", "gains"),
    "select_beam": ("beam",),
}


class TemplatePart(NamedTuple):
    """Literal text, and then a field with its format; the field is None at the template's end."""

    text: str
    field: str | None
    spec: str


def template_parts(template: str) -> list[TemplatePart]:
    """A ValueError unless its braces pair up."""
    return [
        TemplatePart(text, field if conversion is None else f"{field}!{conversion}", spec or "")
        for text, field, spec, conversion in string.Formatter().parse(template)
    ]


class Commands(Section):
    """The lines that a board takes, as templates.

    >>> commands = Commands(set_element="P {element} {phase:02X}", apply="GO", first_element=1)
    >>> list(commands.beam_lines(phases=[0, 63], gains=[0, 0]))
    ['P 1 00', 'P 2 3F', 'GO']
    """

    open: tuple[str, ...] = Field((), max_length=256)
    """Lines that are sent first, such as `["MODE RX"]`, and again if the board was still starting."""
    set_element: str | None = None
    """Sent for each element with its register codes, such as `"PHASE {element} {phase}"`. With `rf.gain_bits`,
    add `{gain}`."""
    set_beam: str | None = None
    """In place of `set_element`: all elements in one line, such as `"BEAM {phases}"`, and `{gains}` likewise."""
    select_beam: str | None = None
    """For a board with fixed beams: chooses one, such as `"SECTOR {beam}"`."""
    apply: str | None = None
    """Sent after a beam's last element, such as `"LATCH"`."""
    ok: str | None = None
    """The board's reply to each command that sets something, in any letter case and perhaps with more behind
    it. If unset, no reply is awaited."""
    read_power: str | None = None
    """Asks for a reading, such as `"RSSI?"`. The first number in the reply is dBm; digits within a word, as in
    `CH1`, do not count."""
    rf_on: str | None = None
    """Turns the RF on, such as `"TX 1"`. With this at the BS, the noise floor is measured."""
    rf_off: str | None = None
    """Turns the RF off. It is sent at the end of a run, and after a fault."""
    first_element: int = Field(0, ge=0, le=1 << 16)
    """The number that the board gives its first element."""
    separator: str = Field(" ", pattern=r"^[ -~]{0,4}$")
    """What stands between the numbers of `{phases}`."""
    newline: Literal["\n", "\r\n", "\r"] = "\n"
    """What ends a command: `"\\n"`, `"\\r\\n"` or `"\\r"`. Replies may end in any of these ways."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = ("set_element", "set_beam", "select_beam", "apply", "ok", "read_power", "rf_on", "rf_off")
        for key, text in (
            *(("open", line) for line in self.open),
            *((key, getattr(self, key)) for key in keys),
        ):
            if text is not None:
                _check_template(key, text)
        if self.set_element and self.set_beam:
            raise ValueError("commands.set_beam does what commands.set_element does; keep one of them")
        if self.select_beam and (self.set_element or self.set_beam):
            raise ValueError("commands.select_beam is for a board that cannot set its elements; keep one way")
        if (self.rf_on is None) != (self.rf_off is None):
            given, missing = ("rf_on", "rf_off") if self.rf_on else ("rf_off", "rf_on")
            raise ValueError(f"commands.{given} needs commands.{missing} beside it; give both, or neither")
        return self

    @property
    def sends_gains(self) -> bool:
        parts = template_parts(self.set_element or self.set_beam or "")
        return any(part.field in ("gain", "gains") for part in parts)

    def beam_lines(self, phases: Sequence[int], gains: Sequence[int]) -> Iterator[str]:
        """The lines that load one beam's codes, each [element]."""
        if self.set_element:
            for element, (phase, gain) in enumerate(zip(phases, gains, strict=True), self.first_element):
                yield self.set_element.format(element=element, phase=phase, gain=gain)
        elif self.set_beam:
            codes = {"phases": phases, "gains": gains, None: ()}
            yield "".join(
                text + self.separator.join(format(code, spec) for code in codes[field])
                for text, field, spec in template_parts(self.set_beam)
            )
        elif self.select_beam:
            yield self.select_beam.format(beam=list(gains).index(1) + self.first_element)
        if self.apply:
            yield self.apply.format()


def _check_template(key: str, template: str) -> None:
    if not (template.strip() and template.isascii() and template.isprintable() and len(template) <= _LONGEST):
        raise ValueError(
            f"commands.{key} must be one line of 1 to {_LONGEST} printable ASCII characters; leave out line ends, "
            "which commands.newline sets"
        )
    if key == "ok":
        return
    allowed = _FIELDS.get(key, ())
    try:
        fields = {(part.field, part.spec) for part in template_parts(template) if part.field is not None}
    except ValueError:
        raise ValueError(
            f"commands.{key} has a brace without its pair; double a brace that is meant"
        ) from None
    for field, spec in sorted(fields):
        if field not in allowed:
            known = ", ".join(f"{{{name}}}" for name in allowed) or "none"
            raise ValueError(
                f"commands.{key} has the field {{{field}}}, and its fields are {known}; use those, and double a "
                "brace that is meant"
            )
        if not _WHOLE_NUMBER_FORMAT.fullmatch(spec):
            raise ValueError(
                f"commands.{key} formats {{{field}}} as {spec}, which is not for a whole number; use one like "
                f"{{{field}:3d}} or {{{field}:02X}}"
            )
    for needed in (name for name in allowed if "gain" not in name):
        if needed not in dict(fields):
            raise ValueError(f"commands.{key} lacks {{{needed}}}; put it where the board expects that number")
