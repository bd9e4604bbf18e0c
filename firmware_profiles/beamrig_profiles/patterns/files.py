"""Reads the files that `array.element_model` and `array.element_patterns` name."""

from pathlib import Path
from typing import get_args

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.tables import read_table
from beamrig_profiles.patterns.far_fields import read_ffd, read_ffs, read_msi
from beamrig_profiles.patterns.gain_tables import read_gain_table
from beamrig_profiles.patterns.gridding import gridded, is_scattered
from beamrig_profiles.patterns.table import Axis, PatternTable, unit_vector

_READERS = {".ffd": read_ffd, ".ffs": read_ffs, ".msi": read_msi, ".pln": read_msi}
_FACING = 2.0  # an element faces another axis than +z if its amplitude there is so many times higher


def read_element_model(
    path: Path, carrier_hz: float, boresight: Axis | None = None, up: Axis | None = None
) -> PatternTable:
    """One element's gain, turned so that the file's axes `boresight` and `up` become the array's +x and +z.

    A solver's pattern is taken to face +z with +y up, unless it is clearly stronger along another axis.
    """
    if reader := _READERS.get(path.suffix.casefold()):
        table, solver = reader(path, carrier_hz), reader is not read_msi
    else:
        table, solver = read_gain_table(path, carrier_hz)
    boresight = boresight or (_facing(table) if solver else "+x")
    up = up or ("+y" if boresight[1] == "z" else "+z")
    if up[1] == boresight[1]:
        raise InputError(f"array.element_up = {up} lies along the boresight, {boresight}; name another axis")
    return table.model_copy(update={"boresight": boresight, "up": up})


def _facing(table: PatternTable) -> Axis:
    axes: tuple[Axis, ...] = get_args(Axis)
    amplitudes = np.nan_to_num(np.abs(table.at(np.array([unit_vector(axis) for axis in axes]))[0]))
    strongest = np.flatnonzero(amplitudes >= 0.99 * amplitudes.max())[0]
    return axes[strongest] if amplitudes[strongest] > _FACING * amplitudes[axes.index("+z")] else "+z"


def read_element_patterns(path: Path) -> PatternTable:
    """Every element's complex response, from a row for each direction and element."""
    table = read_table(path, ["azimuth_deg", "element", "gain_db", "phase_deg"], ["elevation_deg"])
    if other := table.lookalike("elevation_deg"):
        raise InputError(f"{path}: the header has {other!r}; call it elevation_deg, in degrees, or remove it")
    azimuth = table.numbers("azimuth_deg", -360, 360)
    elevation = table.numbers("elevation_deg", -90, 90, blank=None if "elevation_deg" in table else 0)
    element = table.integers("element", 0, limits.ELEMENTS)
    if absent := sorted(set(range(element.max())) - set(element.tolist())):
        raise table.refusal(
            int(element.argmax()), f"there is no row for element {absent[0]}; count them from 0"
        )
    directions, firsts, direction = np.unique(
        azimuth + 1j * elevation, return_index=True, return_inverse=True
    )
    if len(directions) < 2:
        raise InputError(f"{path} has one direction; give a scan, or use it as a calibration")
    if not is_scattered(azimuth, elevation):  # a polar scan passes through its pole many times
        _, once = np.unique(direction * (element.max() + 1) + element, return_index=True)
        for row in np.setdiff1d(np.arange(len(table)), once)[:1]:
            raise table.refusal(
                int(row), f"element {element[row]} came before at this direction; keep one row"
            )
    elements = int(element.max()) + 1
    for short in np.flatnonzero(
        np.bincount(np.unique(direction * elements + element) // elements) < elements
    )[:1]:
        missing = np.setdiff1d(np.arange(elements), element[direction == short])[0]
        raise table.refusal(
            int(firsts[short]),
            f"this direction has no row for element {missing}; add it, or remove the others",
        )
    values = np.zeros((elements, len(directions)), dtype=np.complex128)
    values[element, direction] = table.gains()
    return gridded(path, directions.real, directions.imag, values)
