"""Joins an emulator to one end of the simulated link: weights go in, and a radio's samples come out."""

import math

import numpy as np

from beamrig_drivers.frontend import Flag, FrontEnd, Pacing, Schedule, set_band
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import Beams, encode_beams, level_codes, rx_gains_cdb
from beamrig_profiles.schema import Baseband, Profile

SLOT_SAMPLES = 4096
"""So many of an emulator's samples have, together, the SNR of one simulated slot."""

NOISE_DBM = -80.0
"""One antenna's noise, as an emulated instrument or detector reads it."""

_RADIO_NOISE = 0.01  # the radio's own noise power, over one antenna's
_OVERLOAD = 1e9
_OFF_TONE = 0.01  # of the spacing: the channel is known only on the subcarriers
_DETECTOR_SLOTS = 256  # the floor then scatters by 0.27 dB
_ONE = np.zeros(1, np.int64)


def high_resolution(profile: Profile) -> Profile:
    """The same array with shifters and converters fine enough to take whatever an emulator's registers say."""
    fine = {"phase_bits": 9, "gain_bits": 7} | dict.fromkeys(
        ("phase_states", "gain_step_db", "iq_bits", "fixed_beams")
    )
    baseband = Baseband(adc_bits=16, rx_gain_min_db=-96, rx_gain_step_db=12, rx_gain_steps=11)
    return profile.model_copy(update={"rf": profile.rf.model_copy(update=fine), "baseband": baseband})


def _beam(profile: Profile, weights: Complex) -> tuple[Beams, float]:
    """Codes for the weights [element] or [element, chain], and what full gain stands for in them."""
    matrix = weights.reshape(len(weights), -1) * profile.connected
    peak = max(float(abs(matrix).max()), 1e-3)
    return encode_beams(profile, matrix[None] / peak), peak


class TransmitAntennas:
    """The BS's antennas, which radiate `power_db` in all when every weight has size 1."""

    def __init__(self, front: FrontEnd, profile: Profile, power_db: float) -> None:
        self._front, self._profile = front, high_resolution(profile)
        self._level_db = power_db - 10 * math.log10(profile.active_elements)
        front.open(self._profile, "tx")
        front.set_rf(True)

    def steer(self, weights: Complex) -> None:
        beam, peak = _beam(self._profile, weights)
        self._front.load(Schedule(_ONE, level_codes([self._level_db + 20 * math.log10(peak)]), beam))


class ReceiveAntennas:
    """The MS's antennas. One antenna's noise has a power of 1 in a sample. Only `sweep` sees beyond the carrier."""

    def __init__(self, front: FrontEnd, profile: Profile, seed: int, band: Band = ONE_TONE) -> None:
        self._front, self._profile, self.band = front, high_resolution(profile), band
        self.random = np.random.default_rng(seed)
        self._gains = 10 ** (rx_gains_cdb(self._profile.baseband) / 2000)
        opened = front.open(self._profile, "rx")
        if band.wide:
            set_band(front, opened, band)
        front.set_rf(True)
        self.steer(np.zeros(profile.array.elements, np.complex128))

    def steer(self, weights: Complex) -> None:
        self._beam, self._peak = _beam(self._profile, weights)
        matrix = weights.reshape(len(weights), -1) * self._profile.connected
        self._noise = np.linalg.norm(matrix, axis=0)

    def _slots(self, count: int) -> Complex:
        """[slot, chain]: simulated slots, on the carrier."""
        return self._over_band(count)[:, self.band.subcarriers // 2]

    def _over_band(self, count: int) -> Complex:
        """[slot, subcarrier, chain], at the highest gain that does not clip. Saturated antennas overload."""
        for code in reversed(range(len(self._gains))):
            self._front.arm(Schedule(_ONE.repeat(count), np.full(count, code), self._beam))
            capture = self._front.capture(Pacing())
            if not (capture.flags & Flag.CLIPPED).any():
                return np.asarray(capture.words @ np.array([1, 1j]) * (self._peak / self._gains[code]))
        return np.asarray(np.tile(self._noise * _OVERLOAD, (count, self.band.subcarriers, 1)), np.complex128)

    def _slot(self) -> Complex:
        return np.asarray(self._slots(1)[0])

    def mean_power_mw(self) -> float:
        """The first chain's power as a detector reads it, which smooths the noise to a steady floor."""
        slots = self._slots(min(_DETECTOR_SLOTS, self._front.capacity(True, False)))[:, 0]
        return float(np.mean(abs(slots) ** 2) + _RADIO_NOISE) * 10 ** (NOISE_DBM / 10)

    def reading(self) -> complex:
        """The first chain's amplitude in √mW, with the noise of one slot and the instrument's own."""
        own = self._white(1)[0, 0] * math.sqrt(_RADIO_NOISE)
        return complex(self._slot()[0] + own) * math.sqrt(10 ** (NOISE_DBM / 10))

    def sweep(self, offsets_hz: Real) -> Complex:
        """[point]: a `reading` at each of these offsets from the carrier; noise alone between the subcarriers."""
        place = offsets_hz / self.band.spacing_hz + self.band.subcarriers // 2
        nearest = np.clip(np.rint(place), 0, self.band.subcarriers - 1).astype(np.int64)
        heard = self._over_band(1)[0, nearest, 0] * (abs(place - nearest) < _OFF_TONE)
        own = self._white(len(heard))[:, 0] * math.sqrt(_RADIO_NOISE)
        return np.asarray((heard + own) * math.sqrt(10 ** (NOISE_DBM / 10)))

    def _white(self, count: int) -> Complex:
        shape = count, 2 * len(self._noise)
        return self.random.standard_normal(shape).view(np.complex128) * math.sqrt(0.5)

    def samples(self, count: int, cycles: float | None, turns: float) -> Complex:
        """[sample, chain] with the tone at `cycles` a sample from the phase `turns`, or out of band if None.

        In each SLOT_SAMPLES, white noise has its part along the tone replaced by a slot of the simulator.
        """
        padded = -(-count // SLOT_SAMPLES) * SLOT_SAMPLES
        heard = self._white(padded) * self._noise
        for first in range(0, padded * (cycles is not None), SLOT_SAMPLES):
            block = heard[first : first + SLOT_SAMPLES]
            phases = turns + (cycles or 0) * np.arange(first, first + SLOT_SAMPLES)
            carrier = np.exp(2j * np.pi * phases) / math.sqrt(SLOT_SAMPLES)
            block += carrier[:, None] * (self._slot() - carrier.conj() @ block)
        return np.asarray(heard[:count] + self._white(count) * math.sqrt(_RADIO_NOISE))
