"""The codebook of the strategies that sweep: one steered beam for each direction."""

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
