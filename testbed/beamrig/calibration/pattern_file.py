"""A measured beam pattern, and its files."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamrig.antenna.calibration_file import read_stored
from beamrig.antenna.field_of_view import mesh
from beamrig.calibration.faults import Verdict, written
from beamrig.experiment import EndName
from beamrig.numerics.notebook import html_table, html_warnings, short_repr
from beamrig_profiles.arrays import Real
from beamrig_profiles.io.files import write_whole
from beamrig_profiles.io.settings import Section

FORMAT = 2
FILE, CSV_FILE = "pattern.json", "pattern.csv"

Azimuth = Annotated[float, Field(ge=-180, le=180)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
Levels = tuple[Annotated[float, Field(ge=-1000, le=1000)], ...]

_FIGURES = {  # the fields of a Cut that tables show, with their titles and formats
    "pointing_error_deg": ("pointing error, °", ".1f"),
    "beamwidth_deg": ("beamwidth in azimuth, °", ".1f"),
    "elevation_beamwidth_deg": ("beamwidth in elevation, °", ".1f"),
    "peak_sidelobe_db": ("peak sidelobe, dB", "z.1f"),
    "misfit": ("power that the prediction misses", ".1%"),
    "sidelobe_error_db": ("largest error of a sidelobe, dB", "+z.1f"),
    "null_shift_deg": ("largest shift of a null, °", ".1f"),
}


class Cut(Section):
    """One sweep. Levels are in dB over the highest measured in any sweep, with one for each steered direction.

    predicted_db is scaled to the measured total power; so is explained_db, the pattern of the mistake
    that `verdict` names, if it names one. A figure is None if the sweep does not show it, and in format 1.

    Examples
    --------
    >>> import beamrig
    >>> board = beamrig.load_experiment(None, {"bs.profile": "horn", "ms.profile": "cn0566"})
    >>> pattern = beamrig.measure_pattern(board, end="ms", angle_deg=20)
    >>> round(pattern.cuts[0].peak_deg)
    20
    """

    calibrated: bool
    verdict: Verdict
    finding: str
    peak_deg: Azimuth
    peak_elevation_deg: Elevation | None = None
    pointing_error_deg: float | None = None
    beamwidth_deg: float | None = None
    elevation_beamwidth_deg: float | None = None
    peak_sidelobe_db: float | None = None
    predicted_beamwidth_deg: float | None = None
    predicted_elevation_beamwidth_deg: float | None = None
    predicted_peak_sidelobe_db: float | None = None
    misfit: float | None = None
    sidelobe_error_db: float | None = None
    null_shift_deg: float | None = None
    noise_db: float
    measured_db: Levels
    predicted_db: Levels
    explained_db: Levels | None = None

    @property
    def title(self) -> str:
        return "with calibration" if self.calibrated else "without calibration"

    @property
    def peak(self) -> str:
        return written(
            (self.peak_deg, self.peak_elevation_deg or 0), "+z.1f", self.peak_elevation_deg is not None
        )


class Pattern(Section):
    """What `measure_pattern` found. `notes` say what this measurement could not have shown.

    Attributes
    ----------
    steered_deg, steered_elevation_deg : [beam]
        Each beam's azimuth and elevation, on a grid with the elevation running fastest. Format 1 has no elevations.
    cuts
        The sweep without the calibration, and that with it if the end has one.

    Examples
    --------
    >>> import beamrig
    >>> board = beamrig.load_experiment(None, {"bs.profile": "horn", "ms.profile": "cn0566"})
    >>> pattern = beamrig.measure_pattern(board, end="ms", angle_deg=20)
    >>> len(pattern.cuts[0].measured_db) == len(pattern.steered_deg)
    True
    """

    kind: Literal["beamrig pattern"] = "beamrig pattern"
    format: Literal[1, 2] = 2
    end: EndName
    profile: str
    angle_deg: Azimuth
    elevation_deg: Elevation = 0.0
    slots: int
    notes: tuple[str, ...]
    steered_deg: tuple[Azimuth, ...] = Field(min_length=2)
    steered_elevation_deg: tuple[Elevation, ...] | None = None
    cuts: tuple[Cut, ...] = Field(min_length=1, max_length=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        curves = [c for cut in self.cuts for c in (cut.measured_db, cut.predicted_db, cut.explained_db)]
        if any(curve is not None and len(curve) != len(self.steered_deg) for curve in curves):
            raise ValueError("cuts must have a level for each of steered_deg; measure the pattern again")
        steered = self.steered_deg, self.steered_elevation_deg
        if steered[1] is not None and tuple(map(tuple, mesh(self.ticks).T.tolist())) != steered:
            raise ValueError(
                "steered_deg and steered_elevation_deg must make a grid; measure the pattern again"
            )
        return self

    @property
    def ticks(self) -> tuple[Real, Real]:
        """The grid's azimuths and elevations. One of them is a single value, unless the array tells both."""
        if self.steered_elevation_deg is None:
            return np.array(self.steered_deg), np.zeros(1)
        return np.unique(self.steered_deg), np.unique(self.steered_elevation_deg)

    @property
    def source(self) -> str:
        return written(
            (self.angle_deg, self.elevation_deg), "+g", len(self.ticks[1]) > 1 or self.elevation_deg != 0
        )

    def __repr__(self) -> str:
        cut = self.cuts[-1].model_dump(include={"verdict", "peak_deg", "beamwidth_deg", "peak_sidelobe_db"})
        return short_repr("Pattern", {"end": self.end, "profile": self.profile, **cut})

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return html_table(f"{self.profile}: {self.cuts[-1].finding}", self.figures()) + html_warnings(
            self.notes
        )

    def figures(self) -> list[dict[str, str]]:
        """A table's rows: each figure of each sweep, and as predicted."""
        rows = []
        for field, (title, form) in _FIGURES.items():
            values = {cut.title: getattr(cut, field) for cut in self.cuts}
            values["predicted"] = getattr(self.cuts[-1], f"predicted_{field}", None)
            if any(value is not None for value in values.values()):
                rows.append(
                    {"": title} | {name: "" if v is None else format(v, form) for name, v in values.items()}
                )
        return rows


def read_pattern(folder: Path) -> Pattern:
    return read_stored(folder / FILE, Pattern, FORMAT, "pattern")


def write_pattern(folder: Path, pattern: Pattern) -> None:
    """The whole of it as JSON, and its levels as a table with a row for each beam."""
    columns = {"azimuth_deg": pattern.steered_deg, "elevation_deg": pattern.steered_elevation_deg or ()}
    for cut in pattern.cuts:
        start = "calibrated_" * cut.calibrated
        columns |= {f"{start}measured_db": cut.measured_db, f"{start}predicted_db": cut.predicted_db}
    rows = [columns, *zip(*columns.values(), strict=True)]
    write_whole(folder / FILE, json.dumps(pattern.model_dump()) + "\n")
    write_whole(folder / CSV_FILE, "".join(",".join(map(str, row)) + "\n" for row in rows))
