"""Sector beams of every width, each overlapping its neighbours by half, for a search that picks its own way."""

import math

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import steered_beams
from beamrig.beamforming.sectors import analog_codes, ideal_beams, paired_phases
from beamrig_profiles import Beams, encode_beams
from beamrig_profiles.arrays import Real
from beamrig_profiles.codes import baseband_codes, join_beams


def sector_counts(directions: int) -> list[tuple[int, int]]:
    """For each width from the widest, how many sectors fill the span and how many shifted sets there are."""
    halvings = max(int(math.log2(directions)) - 1, 0)
    return [(math.ceil(directions / 2**level), 2) for level in range(halvings, 0, -1)]


def pencil_count(directions: int) -> int:
    return math.ceil(1.5 * directions)


def overlapping_beams(array: AntennaArray, directions: int) -> Beams:
    """The sectors of `sector_counts`, then `pencil_count` pencil beams."""
    banks = []
    for sectors, sets in sector_counts(directions):
        each = 2 * math.ceil(directions / sectors)
        for shift in range(sets):
            places = (np.arange(sectors * each) + 0.5) / each + shift / sets
            banks.append(_sectors(array, array.span * (places / sectors - 0.5), sectors))
    return join_beams([*banks, steered_beams(array, array.grid(pencil_count(directions)))])


def _sectors(array: AntennaArray, sines: Real, sectors: int) -> Beams:
    profile, chains = array.profile, np.arange(array.chains)
    if len(chains) > 1 and profile.rf.connection == "full":
        pair = paired_phases(array.corrected(ideal_beams(array, sines, sectors)))
        used = chains < len(chains) // 2 * 2
        return encode_beams(profile, pair[..., chains % 2], np.tile(used + 0j, (sectors, 1)))
    codes = analog_codes(array, sines, sectors, np.ones(array.elements, dtype=np.bool_))
    baseband = baseband_codes(np.ones((sectors, len(chains)), np.complex128), profile.baseband.weight_bits)
    return Beams(codes[0][..., None] * profile.connected, codes[1][..., None] * profile.connected, baseband)
