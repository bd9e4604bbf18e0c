"""The codebook of the strategies that sweep: one steered beam for each direction."""

from collections.abc import Sequence

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import degrees
from beamrig.beamforming.codebook import steered_beams
from beamrig.experiment import EndName
from beamrig.protocol.strategy import Codebook, Setup


def grid_codebook(setup: Setup, end: EndName) -> Codebook:
    """A beam for each of the `training.resolution` directions."""
    array, count = setup.array(end), setup.training.resolution
    sines = array.grid(count)
    return Codebook(
        count,
        lambda: steered_beams(array, sines),
        "the sweep",
        lambda most: f"use --set training.resolution={most}, or --angles-deg",
        "sweep",
        f"resolution {count}",
        angles_deg=tuple(round(degrees(sine), 9) + 0.0 for sine in sines),
    )


def angle_codebook(array: AntennaArray, angles_deg: Sequence[float]) -> Codebook:
    """A beam for each of these angles from broadside."""
    return Codebook(
        len(angles_deg),
        lambda: steered_beams(array, np.sin(np.radians(angles_deg))),
        "the sweep",
        lambda most: f"give {most} angles or fewer",
        "sweep",
        "a list of angles",
        angles_deg=tuple(float(angle) + 0.0 for angle in angles_deg),
    )
