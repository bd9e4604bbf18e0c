"""Reads the far-field text files of field solvers and antenna makers: HFSS .ffd, CST .ffs and MSI Planet.

Only the total gain is kept. All elements share the pattern, so its phase would only turn each path as a whole,
and the link is modelled in one polarisation.
"""

import math
import re
from itertools import islice
from pathlib import Path

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.files import split_lines
from beamrig_profiles.io.tables import read_table_text
from beamrig_profiles.patterns.gridding import from_cuts, from_theta_phi, gridded
from beamrig_profiles.patterns.table import PatternTable

_FREE_SPACE_OHMS = 376.73
_DIPOLE_DBI = 2.15
_EFFICIENCIES = (0.05, 1.1)  # a pattern that radiates less or more of its stated power has another scale
_LARGEST = 1e30


class _Lines:
    """A file's lines that are neither empty nor comments, taken one by one."""

    def __init__(self, path: Path) -> None:
        self.path, self.number = path, 0
        numbered = enumerate(split_lines(read_table_text(path)), 1)
        self._lines = ((n, text) for n, line in numbered if (text := line.strip()) and text[0] not in "/#!")
        self.ahead = next(self._lines, None)

    def next_is(self, word: str) -> bool:
        return self.ahead is not None and self.ahead[1].casefold().startswith(word)

    def text(self, wanted: str) -> str:
        if self.ahead is None:
            raise InputError(f"{self.path} ends after line {self.number}, before {wanted}; export it again")
        (self.number, text), self.ahead = self.ahead, next(self._lines, None)
        return text

    def numbers(self, count: int, wanted: str, skip: int = 0) -> list[float]:
        """The next line's numbers, after so many words."""
        text = self.text(wanted)
        cells = text.replace(";", " ").split()[skip:]
        if len(cells) != count or any(cell.endswith(",") for cell in cells):
            cells = " ".join(cells).replace(",", " ").split()
        try:
            values = [float(cell.replace(",", ".").replace("−", "-")) for cell in cells]
        except ValueError:
            values = []
        if len(values) != count or not all(abs(value) < _LARGEST for value in values):
            raise self.refusal(f"{text[:60]!r} stands where {wanted} should")
        return values

    def count(self, value: float, what: str) -> int:
        if not (value.is_integer() and 1 <= value <= limits.TABLE_LINES):
            raise self.refusal(f"the number of {what} is {value:g}")
        return int(value)

    def rows(self, count: int, width: int, wanted: str) -> Real:
        """[count, width]."""
        return np.array([self.numbers(width, f"row {row + 1} of {count} ({wanted})") for row in range(count)])

    def end(self) -> None:
        if self.ahead is not None:
            self.text("")
            raise self.refusal("there are more rows than its header counts")

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {cause}; correct it, or export the file again")


_FIELD = "Re Eθ, Im Eθ, Re Eφ, Im Eφ"


def read_ffd(path: Path, carrier_hz: float) -> PatternTable:
    """HFSS's fields for 1 W, with phi running fastest, at the frequency nearest to the carrier."""
    lines, sweeps = _Lines(path), []
    for name in ("theta", "phi"):
        start, stop, count = lines.numbers(3, f"{name}'s start, stop and count")
        sweeps.append(np.linspace(start, stop, lines.count(count, f"{name} angles")))
    blocks: list[tuple[float | None, Real]] = []
    declared = lines.numbers(1, "Frequencies N", skip=1)[0] if lines.next_is("frequencies") else 1.0
    for _ in range(lines.count(declared, "frequencies")):
        frequency = lines.numbers(1, "Frequency HZ", skip=1)[0] if lines.next_is("frequency") else None
        blocks.append((frequency, lines.rows(len(sweeps[0]) * len(sweeps[1]), 4, _FIELD)))
    lines.end()
    frequency, fields = min(blocks, key=lambda block: abs((block[0] or carrier_hz) - carrier_hz))
    theta, phi = (angles.ravel() for angles in np.meshgrid(*sweeps, indexing="ij"))
    return _from_fields(path, theta, phi, fields, 1.0, frequency)


def read_ffs(path: Path, carrier_hz: float) -> PatternTable:
    """CST's fields, in the axes of its own source, at the frequency nearest to the carrier."""
    lines = _Lines(path)
    lines.text("the version")
    if lines.text("the word Farfield").casefold() != "farfield":
        raise lines.refusal("the data type is not Farfield")
    count = lines.count(lines.numbers(1, "the number of frequencies")[0], "frequencies")
    for name in ("position", "z axis", "x axis"):
        lines.numbers(3, f"the {name}")
    names = ("the radiated power", "the accepted power", "the stimulated power", "the frequency")
    heads = [[lines.numbers(1, name)[0] for name in names] for _ in range(count)]
    blocks = []
    for radiated, accepted, stimulated, frequency in heads:
        phis, thetas = (lines.count(n, "angles") for n in lines.numbers(2, "the counts of phi and theta"))
        power_w = next((power for power in (accepted, stimulated, radiated) if power > 0), None)
        blocks.append((frequency, power_w, lines.rows(phis * thetas, 6, f"phi, theta, {_FIELD}")))
    lines.end()
    frequency, power_w, rows = min(blocks, key=lambda block: abs(block[0] - carrier_hz))
    return _from_fields(path, rows[:, 1], rows[:, 0], rows[:, 2:], power_w, frequency)


def _from_fields(
    path: Path, theta: Real, phi: Real, fields: Real, power_w: float | None, frequency_hz: float | None
) -> PatternTable:
    """The gain is 4π·|E|² / (2·η·P). Where P is unknown or cannot be right, the power radiated stands in."""
    intensity = (fields**2).sum(axis=1) / (2 * _FREE_SPACE_OHMS)
    if not intensity.any():
        raise InputError(f"{path}: every field is 0; export a solved design")
    longitude, latitude = from_theta_phi(theta, phi)
    radiated = _radiated_w(gridded(path, longitude, latitude, intensity[None] / intensity.max()))
    radiated *= intensity.max()
    if radiated and not (power_w and _EFFICIENCIES[0] <= radiated / power_w <= _EFFICIENCIES[1]):
        power_w = radiated
    amplitude = np.sqrt(4 * np.pi * intensity / (power_w or 1.0))
    return gridded(path, longitude, latitude, amplitude[None]).model_copy(
        update={"frequency_hz": frequency_hz}
    )


def _radiated_w(intensity: PatternTable) -> float:
    """The integral over the sphere, on a Fibonacci lattice; 0 for a mere cut."""
    if min(len(intensity.longitude_deg), len(intensity.latitude_deg)) < 3:
        return 0.0
    steps = np.arange(40_000) + 0.5
    z, turn = 1 - 2 * steps / len(steps), np.pi * (1 + math.sqrt(5)) * steps
    sphere = np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], axis=1)
    return float(4 * np.pi * np.nan_to_num(intensity.at(sphere).real).mean())


def read_msi(path: Path, carrier_hz: float) -> PatternTable:
    """Two cuts of loss below the peak. Its azimuth is a bearing, clockwise, and its vertical angle goes down."""
    lines, peak_dbi, frequency_hz = _Lines(path), 0.0, None
    cuts: dict[str, Real] = {}
    while lines.ahead is not None:
        key, rest = islice([*lines.text("").casefold().split(maxsplit=1), ""], 2)
        number = re.search(r"[+-]?\d+([.,]\d+)?", rest)
        value = float(number[0].replace(",", ".")) if number else math.nan
        if key in ("horizontal", "vertical"):
            cuts[key] = lines.rows(lines.count(value if number else 360.0, "angles"), 2, "angle and loss")
        elif key == "gain":
            if not abs(value) <= limits.LEVEL_DB:
                raise lines.refusal("GAIN has no number of dB")
            peak_dbi = value + _DIPOLE_DBI * ("dbi" not in rest)
        elif key == "frequency" and 0 < value < _LARGEST:
            frequency_hz = value * (1e9 if "ghz" in rest else 1e6)
        elif cuts and re.fullmatch(r"[-+.,\d]+", key):
            raise lines.refusal("there are more rows than the line above them counts")
    for name in ("horizontal", "vertical"):
        if name not in cuts:
            raise InputError(f"{path} has no line {name.upper()} 360; give an MSI Planet file with both cuts")
    (bearing, across), (down, upward) = cuts["horizontal"].T, cuts["vertical"].T
    across, upward = (np.abs(loss).min() - np.abs(loss) for loss in (across, upward))  # GAIN is the peak's
    table = from_cuts(path, -bearing, peak_dbi + across, -down, upward)
    return table.model_copy(update={"frequency_hz": frequency_hz})
