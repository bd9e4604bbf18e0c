"""Reads a measured log of sweeps, to be played back in place of the air."""

from pathlib import Path

import numpy as np

from beamrig_profiles import InputError, Profile
from beamrig_profiles.arrays import Complex
from beamrig_profiles.patterns.beam_tables import read_beam_table


def read_log(path: Path, bs: Profile, ms: Profile) -> Complex:
    """[row, MS port, BS port]: each logged level as an amplitude, and 0 for a beam that was not heard."""
    fixed, other = (bs, ms) if bs.rf.fixed_beams else (ms, bs)
    if not fixed.rf.fixed_beams or other.array.elements > 1:
        raise InputError(
            f"channel.file: {path} is a log of beams, which needs fixed beams at one end and one antenna at the "
            'other; set bs.fixed_beams to its number of beams and ms.profile = "horn", or the other way round'
        )
    levels_db = read_beam_table(path, fixed.rf.fixed_beams, fixed.name).levels_db
    amplitudes = np.nan_to_num(10 ** (levels_db / 20)).astype(np.complex128)
    return amplitudes.reshape(len(levels_db), ms.array.elements, bs.array.elements)
