"""What lies between the two arrays: the quantised channel and the noise at the antennas."""

import hashlib
from dataclasses import dataclass

import numpy as np

from beamrig_drivers.sim import fixed, noise
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Profile


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth that an emulator plays: `channel` is H, [MS element, BS element]."""

    channel: Complex
    seed: int = 0
    trial: int = 0


class Air:
    """Carries a transmitter's element words to a receiver's antennas, in units of 1 / NOISE_RMS."""

    def __init__(self, bs: Profile, ms: Profile, scene: Scene) -> None:
        shape = (ms.array.elements, bs.array.elements)
        if scene.channel.shape != shape or not np.isfinite(scene.channel).all():
            raise InputError(f"the channel must be a finite matrix of shape {list(shape)}, [MS, BS]")
        self._channel, self._scale = fixed.block_float(scene.channel.T)
        self._key = noise.stream_key(scene.seed, scene.trial, noise.Purpose.THERMAL)
        self._words, self._elements = ms.baseband.words_per_slot, ms.array.elements
        facts = (self._channel + 0.0).astype("<c16").tobytes() + repr((self._scale, self._key)).encode()
        self.digest = hashlib.sha256(facts).digest()[:8]

    def propagate(self, sent: Complex, scale: Real, first: int, ticks: Ints) -> Complex:
        """[slot, word or 1, MS element] from `sent` [slot, BS element], each word worth `scale` [slot].

        `first` is the first slot's number, and `ticks` the start of each capture.
        """
        factor = scale[:, None] * (self._scale * noise.NOISE_RMS)
        return fixed.rounded(sent @ self._channel, factor)[:, None]

    def disturb(self, signal: Complex, first: int, ticks: Ints) -> Complex:
        """[slot, word, MS element]: the signal with all that the antennas add to it."""
        heard = noise.gaussian(noise.hashes(self._key, first, len(signal), self._words, self._elements))
        heard += signal
        return heard
