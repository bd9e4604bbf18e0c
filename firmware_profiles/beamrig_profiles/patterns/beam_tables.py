"""Reads a beam table: the level of each of a board's beams, in a row for each direction or sweep."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Mask, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.tables import column_names, read_table

_BEAM = re.compile(r"beam[\W_]*(\d{1,5})[\W_]*(?:db[mi]?\W*)?", re.IGNORECASE)
_UNHEARD = re.compile(r"(?<![^\0])(?:-?nan|-inf(?:inity)?|#?n/?a|null|none|-)(?=\0)", re.IGNORECASE)
_LEAST_TOP_DB = 3.0  # no table in dB has all its levels from 0 up to this
_NULLS = 0.1  # nor this fraction of them between 0 and a 300th of its highest


@dataclass(frozen=True, eq=False)
class MeasuredBeams:
    """A beam table.

    Parameters
    ----------
    source
        The file's name.
    levels_db : [row, beam]
        In dB of any reference; NaN for a beam that was not heard.
    azimuth_deg, elevation_deg : [row], optional
        Where each row was measured, in the board's own frame.

    Examples
    --------
    >>> MeasuredBeams("scan", np.array([[-3.0, 0.0, -9.0]])).levels_db.argmax(axis=1).tolist()
    [1]
    """

    source: str
    levels_db: Real
    azimuth_deg: Real | None = None
    elevation_deg: Real | None = None

    def take(self, rows: Mask) -> "MeasuredBeams":
        angles = (None if angle is None else angle[rows] for angle in (self.azimuth_deg, self.elevation_deg))
        return MeasuredBeams(self.source, self.levels_db[rows], *angles)

    def text(self) -> str:
        """As CSV, which reads back to the same numbers."""
        angles = {
            name: at for name in ("azimuth_deg", "elevation_deg") if (at := getattr(self, name)) is not None
        }
        header = [*angles, *(f"beam_{beam}" for beam in range(self.levels_db.shape[1]))]
        rows = np.column_stack([*angles.values(), self.levels_db]).tolist()
        return "\n".join(
            [",".join(header), *(",".join(map(repr, row)).replace("nan", "") for row in rows), ""]
        )


def is_beam_table(path: Path) -> bool:
    """Whether the file is a table with columns beam_0, beam_1 and so on."""
    return path.suffix.lower() in (".csv", ".tsv", ".txt") and path.is_file() and bool(_beam_columns(path))


def _beam_columns(path: Path) -> list[str]:
    header = column_names(path, lambda row: sum(bool(_BEAM.fullmatch(name)) for name in row) > 1)
    return [name for name in header or () if _BEAM.fullmatch(name)]


def read_beam_table(path: Path, beams: int, board: str) -> MeasuredBeams:
    """The table of a board with so many beams. `board` says where that number comes from, for a refusal."""
    try:
        stamp = path.stat().st_mtime_ns, path.stat().st_size
    except (OSError, ValueError):
        stamp = None  # the reader names the cause
    table = _read(path, stamp)
    if (count := table.levels_db.shape[1]) != beams:
        raise InputError(
            f"{path} has {count} beams, and {board} has {beams}; give the table of this board and codebook, or "
            "correct that number"
        )
    return table


@lru_cache(maxsize=4)
def _read(path: Path, stamp: tuple[int, int] | None) -> MeasuredBeams:
    """Kept while the file stays as it is, since each point of a sweep asks for it."""
    numbers = {name: int(re.findall(r"\d+", name)[0]) for name in _beam_columns(path)}
    names = sorted(numbers, key=numbers.__getitem__)
    if not names:
        raise InputError(
            f"{path} is no beam table; name its columns beam_0, beam_1 and so on, above the rows"
        )
    for expected, name in enumerate(names):
        if numbers[name] != expected:
            raise InputError(
                f"{path}: the header has {name} where beam_{expected} should be; count the beams from 0, each once"
            )
    table = read_table(path, names, ["azimuth_deg", "elevation_deg"])
    for angle in ("azimuth_deg", "elevation_deg"):
        if other := table.lookalike(angle):
            raise InputError(f"{path}: the header has {other!r}; call it {angle}, in degrees, or remove it")
    table = replace(
        table, columns=table.columns | {name: _UNHEARD.sub("", table.columns[name]) for name in names}
    )
    levels = np.stack([table.numbers(name, -limits.LEVEL_DB, blank=np.nan) for name in names], axis=1)
    _check_decibels(path, levels[~np.isnan(levels)])
    if "azimuth_deg" not in table:
        return MeasuredBeams(path.name, levels)
    elevation = table.numbers("elevation_deg", -90, 90) if "elevation_deg" in table else None
    return MeasuredBeams(path.name, levels, table.numbers("azimuth_deg", -360, 360), elevation)


def _check_decibels(path: Path, heard: Real) -> None:
    if not len(heard):
        raise InputError(f"{path} has no reading at all; give each beam's level in dB")
    top = heard.max()
    nulls = np.mean((heard > 0) & (heard < top / limits.LEVEL_DB))
    if top > limits.LEVEL_DB or (heard.min() >= 0 and (top < _LEAST_TOP_DB or nulls > _NULLS)):
        raise InputError(
            f"{path}: its levels run from {heard.min():.3g} to {top:.3g}, which looks like linear power and not dB; "
            "convert each with 10·log10"
        )
