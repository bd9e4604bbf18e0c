"""TMYTEK's BBox: what its software takes for each channel, which is a switch, a gain in dB and degrees.

Channels count from 1, four to a chip. A chip's channels share a common gain stage, so their gains may
differ only a little (TMYTEK, BBox API Reference Guide, `getELEDR`).
"""

from typing import NamedTuple

import numpy as np

from beamrig_profiles.arrays import Codes, Ints, Mask, Real
from beamrig_profiles.codes import gain_amplitudes, nearest, state_table
from beamrig_profiles.errors import InputError
from beamrig_profiles.registers.wiring import wiring
from beamrig_profiles.schema import Profile

CHANNELS = 4
PHASE_STEP_DEG = 5
GAIN_STEP_DB = 0.5


class ChannelSettings(NamedTuple):
    """Each is [beam, element]. `raised_db` is the most that a gain was raised to keep within the spread."""

    off: Mask
    gain_db: Real
    phase_deg: Ints
    raised_db: float


def check_profile(profile: Profile) -> None:
    """Refuses a profile whose beams a BBox could not hold."""
    if profile.rf.chains > 1:
        raise InputError(
            f"a TMYTEK beam table is for one chain, but {profile.name} is a hybrid array with {profile.rf.chains}; "
            "use a profile with one chain, or the format npz, c, hex or mem"
        )


def channel_numbers(profile: Profile) -> list[int]:
    """Each element's channel, from 1."""
    return [CHANNELS * chip + channel + 1 for chip, channel in wiring(profile, CHANNELS)]


def encode_settings(
    profile: Profile, phase: Codes, gain: Codes, full_gain_db: float, spread_db: float
) -> ChannelSettings:
    """The nearest settings that the device takes for the codes [beam, element, chain].

    A channel that is off keeps the gain of its chip's strongest, since its gain counts in the spread too.

    >>> from beamrig_profiles import load_profile
    >>> phase, gain = np.full((1, 16, 1), 127), np.array([127, 120, 50, 0] * 4).reshape(1, 16, 1)
    >>> settings = encode_settings(load_profile("adar1000-16"), phase, gain, full_gain_db=10, spread_db=2)
    >>> settings.gain_db[0, :4].tolist(), settings.off[0, :4].tolist(), int(settings.phase_deg[0, 0])
    ([10.0, 9.5, 8.0, 10.0], [False, False, False, True], 355)
    """
    check_profile(profile)
    turns = state_table(profile.rf.model_copy(update={"iq_bits": None}))[-1][phase[..., 0]]
    steps = nearest(profile.board.phase_sign * np.angle(turns, deg=True) / PHASE_STEP_DEG)
    amplitudes = gain_amplitudes(profile.rf)[gain[..., 0]]
    off = amplitudes == 0
    wanted_db = GAIN_STEP_DB * nearest(20 * np.log10(amplitudes + off) / GAIN_STEP_DB)
    gain_db, chips = wanted_db.copy(), (np.array(channel_numbers(profile)) - 1) // CHANNELS
    for chip in np.unique(chips):
        levels, idle = wanted_db[:, chips == chip], off[:, chips == chip]
        strongest = np.where(idle, levels.min(axis=1, keepdims=True), levels).max(axis=1, keepdims=True)
        gain_db[:, chips == chip] = np.where(
            idle, strongest, np.maximum(levels, strongest - _floor(spread_db))
        )
    phase_deg = steps.astype(np.int64) * PHASE_STEP_DEG % 360
    return ChannelSettings(off, gain_db + _floor(full_gain_db), phase_deg, float((gain_db - wanted_db).max()))


def _floor(level_db: float) -> float:
    return level_db // GAIN_STEP_DB * GAIN_STEP_DB
