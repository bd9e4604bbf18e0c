"""What a codebook's codes do, as figures. Nothing but the file's content goes into them."""

from typing import Any

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.directions import Directions, from_angles, to_angles
from beamrig.beamforming.patterns import coverage, edge_losses_db, patterns, peaks, unit_weights
from beamrig.beamforming.tiling import Tree, tree_sectors
from beamrig.numerics.units import decibels
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.exports import CodebookFile, CodebookHeader
from beamrig_profiles.exports.codebook_file import from_pairs

_EQUAL_LOBE = 0.99  # of the peak's power


def array_of(codebook: CodebookFile) -> AntennaArray:
    """The array that the codebook was made for, with the calibration that it undoes."""
    header = codebook.header
    errors = None if header.calibration is None else from_pairs(header.calibration)
    return antenna_array(codebook.profile, errors, header.azimuth_limits_deg, header.elevation_limits_deg)


def _peak_directions(
    array: AntennaArray, weights: Complex, header: CodebookHeader
) -> tuple[Directions, Real]:
    """Where each beam peaks, and its gain there. Of equal lobes, that nearest to where it was asked to point."""
    found, gains = peaks(array, weights)
    directions = array.view.directions(found)
    if header.angles_deg is not None and header.tree is None and array.view.axes:
        for beam, asked in enumerate(from_angles(header.angles_deg, header.elevations_deg or 0.0)):
            lobes = np.vstack([found[beam], array.lookalikes(found[beam])])
            equal = patterns(array, weights[beam], lobes) >= _EQUAL_LOBE * gains[beam]
            candidates = array.view.directions(lobes[equal])
            directions[beam] = candidates[(candidates @ asked).argmax()]
    return directions, gains


def codebook_metrics(
    codebook: CodebookFile, array: AntennaArray, width_hz: float | None = None
) -> dict[str, Any]:
    """What `--json` prints. Only a hierarchical codebook has sectors, and so `levels`.

    The loss at the band's edges is for `width_hz`, by default the board's bandwidth. Measured responses say nothing
    of other frequencies, so with those it is left out.
    """
    header, weights = codebook.header, unit_weights(array, codebook.beams)
    array = array.within(header.azimuth_limits_deg, header.elevation_limits_deg)
    directions, gains = _peak_directions(array.within(None, None), weights, header)
    azimuths, elevations = ((angles.round(3) + 0.0).tolist() for angles in to_angles(directions))
    columns = {
        "level": codebook.level.tolist(),
        "sector": codebook.sector.tolist(),
        **({"asked_deg": header.angles_deg} if header.angles_deg and not header.tree else {}),
        **({"asked_el_deg": header.elevations_deg} if header.elevations_deg and not header.tree else {}),
        "peak_deg": azimuths,
        **({"peak_el_deg": elevations} if array.view.axes == 2 or any(elevations) else {}),
        "peak_gain_db": decibels(gains).round(3).tolist(),
        "trim_db": (codebook.trims / 100).tolist(),
    }
    band: dict[str, float] = {}
    if array.squinting_points.any():
        width_hz = width_hz or array.profile.bandwidth_hz
        losses_db = edge_losses_db(array, weights, directions, width_hz).round(3) + 0.0
        columns["edge_loss_db"] = losses_db.tolist()
        band = {"width_hz": width_hz, "edge_loss_db": float(losses_db.max())}
    levels = [
        {
            "level": number,
            "beams": len(level),
            **coverage(array, level, tree_sectors(array, Tree(*header.tree))[number - 1])._asdict(),
        }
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
        **band,
        "levels": levels,
        "beams": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    }
