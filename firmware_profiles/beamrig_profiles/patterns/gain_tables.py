"""Reads one element's gain from a table: an HFSS report, a grid of azimuth and elevation, or one or two cuts."""

import re
from pathlib import Path

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Mask, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.tables import Table, column_names, read_table
from beamrig_profiles.patterns.gridding import from_cuts, from_theta_phi, gridded
from beamrig_profiles.patterns.table import PatternTable

_HORIZONTAL, _VERTICAL = r"(az|horiz|h(?![a-z])|hplane)", r"(el|vert|[ev](?![a-z])|eplane)"
_DECIBELS = r".*(?<![a-z])db"
_KINDS = {  # what a column holds, by the first of these that its name matches
    "frequency": r"freq",
    "horizontal": rf"(gain.)?{_HORIZONTAL}.*(db|gain)|gain.{_HORIZONTAL}|horizontal$",
    "vertical": rf"(gain.)?{_VERTICAL}.*(db|gain)|gain.{_VERTICAL}|vertical$",
    "gain": rf"{_DECIBELS}|.*(gain|dirtotal|directivity)",
    "theta": r"theta",
    "phi": r"phi",
    "azimuth": r"az",
    "elevation": r"el(ev|(?![a-z]))",
    "angle": r"angle|deg",
    "cut": r"cut|plane",
}
_HERTZ = {"ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1.0}
_CROSSING_DB = 1.0  # two cuts that agree this well at boresight are on one scale
_FORMS = (
    "name its columns azimuth_deg, elevation_deg, gain_db; or angle_deg, azimuth_db, elevation_db for two cuts; "
    "or export Phi, Theta and dB(GainTotal) from HFSS"
)
Columns = dict[str, list[str]]


def read_gain_table(path: Path, carrier_hz: float) -> tuple[PatternTable, bool]:
    """The pattern, and whether it is in a solver's axes and not the array's."""
    names = column_names(path, lambda row: len({_kind(name) for name in row} - {None}) >= 2)
    columns: Columns = {}
    for name in names or ():
        if kind := _kind(name):
            columns.setdefault(kind, []).append(name)
    if not columns.keys() & {"gain", "horizontal", "vertical"}:
        raise InputError(f"{path} has no header with angles and a gain; {_FORMS}")
    table = read_table(path, [name for group in columns.values() for name in group])
    frequency_hz = None
    if "frequency" in columns:
        hertz = table.numbers(columns["frequency"][0], low=0) * _unit(columns["frequency"][0])
        frequency_hz = float(hertz[np.abs(hertz - carrier_hz).argmin()])
        table = table.where(hertz == frequency_hz)
    solver = "theta" in columns
    pattern = _solver_report(table, columns, carrier_hz) if solver else _in_own_axes(table, columns)
    return pattern.model_copy(update={"frequency_hz": frequency_hz}), solver


def _kind(name: str) -> str | None:
    return next((kind for kind, form in _KINDS.items() if re.match(form, name.casefold().strip())), None)


def _unit(name: str) -> float:
    return next((factor for unit, factor in _HERTZ.items() if unit in name.casefold()), 1.0)


def _degrees(table: Table, name: str, most: float = 720) -> Real:
    return (
        np.degrees(table.numbers(name, -13, 13))
        if "rad" in name.casefold()
        else table.numbers(name, -most, most)
    )


def _decibels(table: Table, name: str) -> Real:
    """HFSS's plain GainTotal is a ratio of powers; any other column is in dB."""
    if "[]" in name and not re.match(_DECIBELS, name.casefold()):
        return 10 * np.log10(np.maximum(table.numbers(name, 0, 1e30), 1e-30))
    return table.numbers(name, high=limits.LEVEL_DB)


def _amplitudes(table: Table, longitude: Real, latitude: Real, gain_db: Real) -> PatternTable:
    return gridded(table.path, longitude, latitude, 10 ** (gain_db[None] / 20))


def _solver_report(table: Table, columns: Columns, carrier_hz: float) -> PatternTable:
    """Phi has a column, or each gain's column is named for its own, as in "dB(GainTotal) [] - Phi='90deg'"."""
    gains = columns.get("gain", [])
    gains = [name for name in gains if "total" in name.casefold()] or gains
    tuned = [abs((_named(name, "freq") or carrier_hz) - carrier_hz) for name in gains]
    gains = [name for name, offset in zip(gains, tuned, strict=True) if offset == min(tuned)]
    theta = _degrees(table, columns["theta"][0])
    if gains and "phi" in columns:
        cuts = [(_degrees(table, columns["phi"][0]), gains[0])]
    else:
        cuts = [
            (np.full(len(table), phi), name) for name in gains if (phi := _named(name, "phi")) is not None
        ]
    if not cuts:
        raise InputError(f"{table.path} has Theta, but no Phi or no gain; {_FORMS}")
    angles = from_theta_phi(np.tile(theta, len(cuts)), np.concatenate([phi for phi, _ in cuts]))
    return _amplitudes(table, *angles, np.concatenate([_decibels(table, name) for _, name in cuts]))


def _named(name: str, variable: str) -> float | None:
    found = re.search(rf"{variable}='(-?\d+(?:\.\d+)?)(\w*)'", name.casefold())
    return float(found[1]) * _unit(found[2]) if found else None


def _in_own_axes(table: Table, columns: Columns) -> PatternTable:
    first = {kind: names[0] for kind, names in columns.items()}
    angle = first.get("angle") or first.get("azimuth")
    if angle is None:
        raise InputError(f"{table.path} has no column of azimuths or angles; {_FORMS}")
    if "horizontal" in first and "vertical" in first:
        cuts = []
        for kind, along in (("horizontal", angle), ("vertical", first.get("elevation", angle))):
            cut = table.where(np.array([bool(cell) for cell in table.cells(first[kind])]))
            cuts += [_degrees(cut, along), _decibels(cut, first[kind])]
        return _joined(table, *cuts)
    if "vertical" in first:
        raise InputError(f"{table.path} has a vertical cut and no horizontal one; {_FORMS}")
    azimuth, gain_db = _degrees(table, angle), _decibels(table, first.get("gain") or first["horizontal"])
    elevation = _degrees(table, first["elevation"], 90) if "elevation" in first else np.zeros(len(table))
    if "cut" in first and "elevation" not in first:
        level = _is_horizontal(table, first["cut"])
        if not level.all():
            return _joined(table, azimuth[level], gain_db[level], azimuth[~level], gain_db[~level])
    if azimuth.any() and elevation.any() and not (azimuth * elevation).any():  # a cross through boresight
        level, upright = elevation == 0, azimuth == 0
        return _joined(table, azimuth[level], gain_db[level], elevation[upright], gain_db[upright])
    _, firsts = np.unique(azimuth + 1j * elevation, return_index=True)
    for row in np.setdiff1d(np.arange(len(table)), firsts)[:1]:
        raise table.refusal(int(row), f"this direction came before; give each once. For two cuts, {_FORMS}")
    return _amplitudes(table, azimuth, elevation, gain_db)


def _is_horizontal(table: Table, name: str) -> Mask:
    cells = [cell.casefold() for cell in table.cells(name)]
    for row, cell in enumerate(cells):
        if not re.match(f"{_HORIZONTAL}|{_VERTICAL}", cell):
            raise table.refusal(row, f"{name} is {cell[:40]!r}; write horizontal or vertical")
    return np.array([bool(re.match(_HORIZONTAL, cell)) for cell in cells])


def _joined(
    table: Table, azimuth: Real, horizontal_db: Real, elevation: Real, vertical_db: Real
) -> PatternTable:
    """The horizontal cut sets the level. It runs along the horizon, or else through the vertical cut's peak."""
    if not len(azimuth) or not len(elevation):
        raise InputError(f"{table.path}: one of its two cuts has no rows; {_FORMS}")
    ahead, level = horizontal_db[np.abs(azimuth).argmin()], vertical_db[np.abs(elevation).argmin()]
    crossing = level if abs(ahead - level) < _CROSSING_DB else vertical_db.max()
    return from_cuts(table.path, azimuth, horizontal_db, elevation, vertical_db - crossing)
