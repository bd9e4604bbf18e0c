"""The beams that an end selects among, for the strategies that end on one of them."""

from functools import lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import steered_beams
from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.tiling import grid_sectors
from beamrig.experiment import EndName
from beamrig.protocol.strategy import Setup
from beamrig_profiles import Beams
from beamrig_profiles.codes import fixed_beams
from beamrig_profiles.exports import CodebookFile


def selectable_count(array: AntennaArray, file: CodebookFile | None, resolution: int) -> int:
    """How many `swept_beams` gives, without designing them."""
    return array.profile.rf.fixed_beams or len(
        file.beams if file else grid_sectors(array, resolution).centres
    )


@lru_cache(maxsize=8)
def swept_beams(array: AntennaArray, file: CodebookFile | None, resolution: int) -> Beams:
    """A board's fixed beams, those of its codebook file, or else one steered to each direction of the grid."""
    if array.profile.rf.fixed_beams:
        return fixed_beams(array.profile)
    return file.beams if file else steered_beams(array, grid_sectors(array, resolution).centres)


def selectable(setup: Setup, end: EndName) -> Beams:
    """That end's `swept_beams`."""
    return swept_beams(setup.array(end), setup.codebooks[end == "ms"], setup.training.resolution)


def beam_number(bank: Beams, loaded: HybridWeights) -> int | None:
    """Which beam of the bank is loaded, from 0. None if it is none of them, or the only one."""
    same = ((bank.phase == loaded.phase) & (bank.gain == loaded.gain)).all(axis=(1, 2))
    same &= (bank.baseband == loaded.at_carrier.baseband[:, 0]).all(axis=1)
    return int(np.argmax(same)) if len(bank) > 1 and same.any() else None
