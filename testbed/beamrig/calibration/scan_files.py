"""What a turntable scan leaves in its folder: a journal to resume from, and the table made of it.

The journal has one JSON object on each line, written as soon as it is known: a `Start`, then a `Heading` before each
move and a `Row` after each direction.
"""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from beamrig.numerics.units import decibels
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex
from beamrig_profiles.io.files import cannot_write, read_text, write_whole
from beamrig_profiles.io.settings import Section, check_format, validate

FORMAT = 1
JOURNAL = "scan.jsonl"
Measure = Literal["beams", "elements"]
TABLES: dict[Measure, str] = {"beams": "beam_patterns.csv", "elements": "element_patterns.csv"}
Pairs = tuple[tuple[float, float], ...]

_NOTHING_DB = -250  # a level below this stands for no power at all


class Start(Section):
    """What a resumed scan must share with its beginning.

    Attributes
    ----------
    settings
        Stands for the end, both boards and the beams.
    far
        The phase codes of the other end's beam.
    reference, scatter
        The outputs of fixed random beams while the array faces the other end, and how well they repeat.
    """

    format: Literal[1] = 1
    measure: Measure
    settings: str
    coherent: bool
    far: tuple[int, ...]
    reference: Pairs
    scatter: float


class Heading(Section):
    heading: tuple[float, float]


class Row(Section):
    """`values` are each beam's amplitude, or each element's response, in one direction."""

    azimuth_deg: float
    elevation_deg: float
    values: Pairs


class Journal:
    """Reads what the folder holds, if anything. A last line that was cut short is dropped."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / JOURNAL
        self.start: Start | None = None
        self._whole: str | None = None  # what to keep of a journal whose last line is torn
        self.heading = (0.0, 0.0)
        self.rows: dict[tuple[float, float], Complex] = {}
        if not self._path.exists():
            if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
                raise InputError(f"{folder} holds something other than a scan to resume; give a new folder")
            return
        *lines, torn = read_text(self._path).split("\n")
        for number, line in enumerate(lines, 1):
            self._keep(self._parsed(line, f"{self._path}, line {number}"))
        self._whole = "".join(f"{line}\n" for line in lines) if torn else None

    def _parsed(self, line: str, place: str) -> Start | Heading | Row:
        try:
            facts: dict[str, Any] = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{place} is damaged; remove that line, or scan into a new folder") from None
        check_format(facts, FORMAT, str(self._path))
        if "heading" in facts:
            return validate(Heading, facts, lambda key: place)
        if self.start is None:
            return validate(Start, facts, lambda key: place)
        row = validate(Row, facts, lambda key: place)
        if len(row.values) != len(next(iter(self.rows.values()), row.values)):
            raise InputError(f"{place} is not as long as the rows before it; remove that line")
        return row

    def _keep(self, entry: Start | Heading | Row) -> None:
        if isinstance(entry, Start):
            self.start = entry
        elif isinstance(entry, Heading):
            self.heading = entry.heading
        else:
            self.rows[entry.azimuth_deg, entry.elevation_deg] = complex_of(entry.values)

    def add(self, entry: Start | Heading | Row) -> None:
        if self._whole is not None:
            write_whole(self._path, self._whole)
            self._whole = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                file.write(entry.model_dump_json() + "\n")
        except OSError as error:
            raise cannot_write(self._path, error) from None
        self._keep(entry)

    def note_heading(self, pose: tuple[float, float]) -> None:
        self.add(Heading(heading=pose))

    def write_table(self, measure: Measure) -> None:
        """The rows so far, by elevation and azimuth. The elevations have a column only if any is not 0."""
        if not self.rows:
            return
        directions = sorted(self.rows, key=lambda direction: direction[::-1])
        names = ["azimuth_deg", "elevation_deg"][: 1 + any(elevation for _, elevation in directions)]
        angles = [",".join(f"{angle:z.10g}" for angle in direction[: len(names)]) for direction in directions]
        values = np.array([self.rows[direction] for direction in directions])
        lines = (_beam_lines if measure == "beams" else _element_lines)(",".join(names), angles, values)
        write_whole(self.folder / TABLES[measure], "".join(f"{line}\n" for line in lines))


def _beam_lines(names: str, angles: list[str], amplitudes: Complex) -> list[str]:
    """A beam that was not heard has a blank."""
    levels_db = 20 * np.log10(np.abs(amplitudes) + 1e-20)
    head = ",".join([names, *(f"beam_{beam}" for beam in range(amplitudes.shape[1]))])
    cells = [[f"{level:.2f}" if level > _NOTHING_DB else "" for level in row] for row in levels_db]
    return [head, *(",".join([place, *row]) for place, row in zip(angles, cells, strict=True))]


def _element_lines(names: str, angles: list[str], responses: Complex) -> list[str]:
    """0 dB is the elements' mean power in the direction where that is highest."""
    powers = np.abs(responses) ** 2
    gains_db, phases_deg = decibels(powers / powers.mean(axis=1).max()), np.angle(responses, deg=True)
    return [
        f"{names},element,gain_db,phase_deg",
        *(
            f"{angles[row]},{element},{gains_db[row, element]:z.3f},{phases_deg[row, element]:z.2f}"
            for row, element in np.ndindex(responses.shape)
        ),
    ]


def pairs_of(values: Complex) -> Pairs:
    return tuple((float(f"{value.real:.6g}"), float(f"{value.imag:.6g}")) for value in values.tolist())


def complex_of(pairs: Pairs) -> Complex:
    return np.array([complex(*pair) for pair in pairs], np.complex128)
