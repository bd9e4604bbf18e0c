"""What a codebook's codes do, as figures. Nothing but the file's content goes into them."""

from typing import Any

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.directions import degrees
from beamrig.beamforming.patterns import coverage, peaks, unit_weights
from beamrig.numerics.units import decibels
from beamrig_profiles.exports import CodebookFile
from beamrig_profiles.exports.codebook_file import from_pairs


def array_of(book: CodebookFile) -> AntennaArray:
    """The array that the book was made for, with the calibration that it undoes."""
    errors = book.about.calibration
    return antenna_array(book.profile, None if errors is None else from_pairs(errors))


def codebook_metrics(book: CodebookFile, array: AntennaArray) -> dict[str, Any]:
    """What `--json` prints. Only a hierarchical codebook has sectors, and so `levels`."""
    about, weights = book.about, unit_weights(array, book.beams)
    sines, gains = peaks(array, weights)
    for beam, asked in enumerate(np.sin(np.radians(about.angles_deg or ()))):
        lobes = np.array([sines[beam], *array.aliases(sines[beam])])
        sines[beam] = lobes[abs(lobes - asked).argmin()]
    columns = {
        "level": book.level.tolist(),
        "sector": book.sector.tolist(),
        **({"asked_deg": about.angles_deg} if about.angles_deg else {}),
        "peak_deg": [round(degrees(sine), 3) + 0.0 for sine in sines.tolist()],
        "peak_gain_db": decibels(gains).round(3).tolist(),
        "trim_db": (book.trims / 100).tolist(),
    }
    levels = [
        {"level": number, "beams": len(level), **coverage(array, level, about.tree[0])._asdict()}
        for number, level in enumerate(book.by_level(weights), 1)
        if about.tree
    ]
    return {
        "kind": about.kind,
        "profile": about.profile.name,
        "direction": about.direction,
        "calibrated": array.errors is not None,
        "made_from": about.made_from,
        "notes": about.notes,
        "checksum": book.checksum,
        "levels": levels,
        "beams": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    }
