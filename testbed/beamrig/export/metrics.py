"""What a codebook's codes do, as figures. Nothing but the file's content goes into them."""

from typing import Any

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.directions import degrees
from beamrig.beamforming.patterns import coverage, peaks, unit_weights
from beamrig.numerics.units import decibels
from beamrig_profiles.exports import CodebookFile
from beamrig_profiles.exports.codebook_file import from_pairs


def array_of(codebook: CodebookFile) -> AntennaArray:
    """The array that the codebook was made for, with the calibration that it undoes."""
    errors = codebook.header.calibration
    return antenna_array(codebook.profile, None if errors is None else from_pairs(errors))


def codebook_metrics(codebook: CodebookFile, array: AntennaArray) -> dict[str, Any]:
    """What `--json` prints. Only a hierarchical codebook has sectors, and so `levels`."""
    header, weights = codebook.header, unit_weights(array, codebook.beams)
    sines, gains = peaks(array, weights)
    for beam, asked in enumerate(np.sin(np.radians(header.angles_deg or ()))):
        lobes = np.array([sines[beam], *array.aliases(sines[beam])])
        sines[beam] = lobes[abs(lobes - asked).argmin()]
    columns = {
        "level": codebook.level.tolist(),
        "sector": codebook.sector.tolist(),
        **({"asked_deg": header.angles_deg} if header.angles_deg else {}),
        "peak_deg": [round(degrees(sine), 3) + 0.0 for sine in sines.tolist()],
        "peak_gain_db": decibels(gains).round(3).tolist(),
        "trim_db": (codebook.trims / 100).tolist(),
    }
    levels = [
        {"level": number, "beams": len(level), **coverage(array, level, header.tree[0])._asdict()}
        for number, level in enumerate(codebook.by_level(weights), 1)
        if header.tree
    ]
    return {
        "kind": header.kind,
        "profile": header.profile.name,
        "direction": header.direction,
        "calibrated": array.errors is not None,
        "made_from": header.made_from,
        "notes": header.notes,
        "checksum": codebook.checksum,
        "levels": levels,
        "beams": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    }
