"""Files of element errors: what `calibrate` saves, with the board that it belongs to, and plain tables."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from beamrig.experiment import EndName
from beamrig.numerics.notebook import html_table, html_warnings, short_repr
from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.arrays import Complex
from beamrig_profiles.io.files import read_text
from beamrig_profiles.io.memory import MemoryFile
from beamrig_profiles.io.settings import Section, check_format, validate
from beamrig_profiles.io.tables import read_table

FORMAT = 2
DEAD_DB = -20  # an element this far below the others adds more noise than signal
_MOST_BYTES = 8 << 20
_CARRIER_TOLERANCE = 5e-4  # a feed line of 20 wavelengths turns by 3.6° over this
_MOST_GAIN_DB = 100  # no element is this far off; the number is in another unit
_COMMON_GAIN_DB = 3  # a larger gain that all elements share is the set-up's, and not their error
Model = TypeVar("Model", bound=Section)


class Element(Section):
    """One element's error in a `Calibration`, with one standard deviation of each part. A dead one counts as zero.

    Examples
    --------
    >>> import beamrig
    >>> board = beamrig.load_experiment(None, {"bs.profile": "horn", "emulator.ms_dead": [2]})
    >>> beamrig.calibrate(board, end="ms").elements[2].dead
    True
    """

    element: int
    gain_db: float = Field(ge=-_MOST_GAIN_DB, le=_MOST_GAIN_DB)
    phase_deg: float = Field(ge=-360, le=360)
    gain_std_db: float = Field(ge=0)
    phase_std_deg: float = Field(ge=0)
    dead: bool


class Calibration(Section):
    """What `calibrate` found. The keys `bs.calibration` and `ms.calibration` take one.

    The live elements' mean power gain is 1, and the sum of their errors has a phase of 0. The manual's page on
    calibration explains each field.

    Attributes
    ----------
    errors : [element]
        What each element's ideal response is multiplied by.
    dead
        The numbers of the elements that do not respond.

    Examples
    --------
    >>> import beamrig
    >>> found = beamrig.calibrate(beamrig.load_experiment(None, {"bs.profile": "horn"}), end="ms")
    >>> found.errors.shape, found.dead
    ((32,), [])
    """

    kind: Literal["beamrig calibration"] = "beamrig calibration"
    format: Literal[1, 2] = 2
    end: EndName
    profile: str
    carrier_hz: float = Field(gt=0)
    layout: str
    measured_at: str
    angle_deg: float = Field(ge=-180, le=180)
    elevation_deg: float = Field(default=0.0, ge=-90, le=90)
    method: Literal["coherent", "powers"]
    slots: int
    power_db: float
    gain_std_db: float
    phase_std_deg: float
    warnings: tuple[str, ...] = ()
    elements: tuple[Element, ...] = Field(min_length=1, max_length=limits.ELEMENTS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for place, row in enumerate(self.elements):
            if row.element != place:
                raise ValueError(f"elements has number {row.element} in place {place}; list each, from 0 up")
        if len(self.dead) == len(self.elements):
            raise ValueError("elements are all dead; calibrate again")
        return self

    @property
    def errors(self) -> Complex:
        """[element]: e, by which each element differs from an ideal one."""
        gain_db, phase_deg, dead = np.array([(e.gain_db, e.phase_deg, e.dead) for e in self.elements]).T
        return np.where(dead, 0, 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))

    @property
    def dead(self) -> list[int]:
        return [row.element for row in self.elements if row.dead]

    def __repr__(self) -> str:
        fields = self.model_dump(include={"end", "profile", "gain_std_db", "phase_std_deg"})
        counts = {"elements": len(self.elements), "dead": self.dead, "warnings": len(self.warnings) or None}
        return short_repr("Calibration", fields | counts)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = [row.model_dump() for row in self.elements]
        return html_table(f"Errors of {self.profile}", rows) + html_warnings(self.warnings)

    def text(self) -> str:
        """JSON with an element on each line."""
        head = json.dumps(self.model_dump(exclude={"elements"}), indent=1).removesuffix("\n}")
        rows = ",\n".join(f"  {json.dumps(row.model_dump())}" for row in self.elements)
        return f'{head},\n "elements": [\n{rows}\n ]\n}}\n'


class ErrorTable(NamedTuple):
    """A calibration made by other means: `errors` [element], and nothing of the board or the set-up."""

    errors: Complex


def read_error_table(path: Path, elements: int) -> Complex:
    """[element]: what each one multiplies by, from the columns element, gain_db and phase_deg.

    An element that is left out has no error, and one of the last two columns may be left out as all zero.
    """
    table = read_table(path, ("element",), ("gain_db", "phase_deg"))
    if "gain_db" not in table and "phase_deg" not in table:
        raise InputError(f"{path} has no column gain_db or phase_deg; name the columns so, above the rows")
    if isinstance(path, MemoryFile) and len(table) != elements:
        raise InputError(
            f"{path} has errors for {len(table)} elements; give one for each, of shape [{elements}]"
        )
    if sorted(numbers := table.numbers("element")) == list(range(1, elements + 1)):
        cause = f"the elements are numbered from 1 to {elements}; number them from 0"
        raise table.refusal(int(numbers.argmax()), cause)
    listed = table.integers("element", 0, elements - 1)
    for row in np.setdiff1d(np.arange(len(listed)), np.unique(listed, return_index=True)[1])[:1]:
        raise table.refusal(int(row), f"element {listed[row]} is listed twice; keep one row")
    errors = np.ones(elements, dtype=np.complex128)
    errors[listed] = table.gains(_MOST_GAIN_DB)
    return errors


def layout(profile: Profile) -> str:
    """Stands for where the elements lie and how they are wired, and not for bits, chains or timings."""
    wiring = profile.board.wiring
    points = profile.array.points.round(4) + 0.0
    places = points if points[:, [0, 2]].any() else points[:, 1]
    facts = json.dumps([places.tolist(), wiring], sort_keys=True)
    return hashlib.sha256(facts.encode()).hexdigest()[:16]


def read_stored(path: Path, model: type[Model], newest: int, command: str) -> Model:
    """The JSON file that `beamrig command` wrote, of the model's own `kind`."""
    text, cause = read_text(path, _MOST_BYTES), ""
    try:
        data: Any = json.loads(text)
        if isinstance(data, dict) and data.get("kind") == model.model_fields["kind"].default:
            check_format(data, newest, str(path))
            return validate(model, data, lambda key: str(path))
    except ValueError as error:
        cause = f" ({error})"
    except RecursionError:
        cause = " (it is nested too deeply)"
    raise InputError(
        f"{path} is not a whole file from `beamrig {command}`{cause}; make one with that command"
    )


def stored_calibration(path: Path) -> Calibration | None:
    """What `calibrate` saved there, or None if the file is not JSON, and so may be a table."""
    is_json = re.match(r"\s*(\{|\[\s*[-\[{\d]|$)", read_text(path, _MOST_BYTES))
    return read_stored(path, Calibration, FORMAT, "calibrate") if is_json else None


def load_calibration(path: Path, end: EndName, profile: Profile) -> Calibration | ErrorTable:
    """A table of errors, or what `calibrate` saved if that is for this board at this end."""
    try:
        if (found := stored_calibration(path)) is None:
            return ErrorTable(_without_common_gain(path, read_error_table(path, profile.array.elements)))
    except InputError as error:
        raise InputError(f"{end}.calibration: {error}") from None
    if mismatch := _mismatch(found, end, profile):
        raise InputError(
            f"{end}.calibration: {path} {mismatch}; give this board's own file, or make one with "
            f"`beamrig calibrate --end {end}`"
        )
    return found


def _without_common_gain(path: Path, errors: Complex) -> Complex:
    """A network analyser's readings include the path and the cables, which would mislead the choice of power."""
    gains_db = 20 * np.log10(np.abs(errors) + np.finfo(float).tiny)
    if gains_db.max() < -_MOST_GAIN_DB:
        raise InputError(f"{path} leaves no element alive; give gain_db against an ideal element")
    common_db = float(np.median(gains_db[gains_db > gains_db.max() + DEAD_DB]))
    return errors if abs(common_db) <= _COMMON_GAIN_DB else errors * 10 ** (-common_db / 20)


def _mismatch(found: Calibration, end: EndName, profile: Profile) -> str | None:
    if found.end != end:
        return (
            f"was measured on {found.profile} as the {found.end.upper()}, and the {end.upper()}, {profile.name}, "
            "has other errors, as even one board has in sending and in receiving"
        )
    if len(found.elements) != profile.array.elements:
        return (
            f"is for the {len(found.elements)} elements of {found.profile}, and {profile.name} has "
            f"{profile.array.elements}"
        )
    if abs(found.carrier_hz / profile.carrier_hz - 1) > _CARRIER_TOLERANCE:
        return (
            f"was measured on {found.profile} at a carrier of {found.carrier_hz / 1e9:g} GHz, and {profile.name} "
            f"is at {profile.carrier_hz / 1e9:g} GHz"
        )
    if found.profile != profile.name:
        return f"is for another board, {found.profile}, and not for {profile.name}"
    if found.layout != layout(profile):
        return (
            f"was measured before the element positions or the [board] wiring of {profile.name} were changed"
        )
    return None
