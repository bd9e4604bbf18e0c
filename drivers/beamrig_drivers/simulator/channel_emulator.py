"""What lies between the two arrays: the quantised channel, its impairments, and the noise at the antennas.

Subcarriers do not mix, so each is a narrowband link with a matrix and a noise of its own. Their matrices are stacked
on a leading axis, which matrix products carry along. From the antennas on they only give a slot more words.
"""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamrig_drivers.frontend import LOWEST_DB
from beamrig_drivers.simulator import datapath, fixed, noise, phases
from beamrig_drivers.simulator.noise import NOISE_RMS, Purpose
from beamrig_drivers.simulator.scene import INTERFERERS, MOVING_PATHS, Scene
from beamrig_profiles.arrays import Complex, Ints, Mask, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Profile


class ChannelEmulator:
    """Carries a transmitter's element words to a receiver's antennas, in units of 1 / NOISE_RMS.

    digest: eight bytes that stand for all that it does. width: the most values that it holds for one word.
    moves: whether `propagate` depends on the time. log: a logged scene's levels, in hundredths of a dB.
    words: how many a slot has, over all subcarriers.
    """

    def __init__(self, bs: Profile, ms: Profile, scene: Scene) -> None:
        self._scene, self._words, self._elements = scene, ms.baseband.words_per_slot, ms.array.elements
        self._boards, self._began, self.frames = (bs, ms), 0, scene.frames
        self._facts, self.band, tones = hashlib.sha256(), scene.band, scene.band.shape
        self.words = self._words * self.band.subcarriers
        self._channel, self._scale = self._quantised(
            "channel", scene.channel, *tones, self._elements, bs.array.elements
        )
        key = noise.stream_key(scene.seed, scene.trial, Purpose.THERMAL)
        self._note(key)
        self._thermal = noise.NoiseStream(key, self._words, self._elements, self.band.subcarriers)
        self._capture_ticks, self.width = ms.timing.capture_ns or 0, self._elements
        self._oscillator, self.moves = None, scene.motion is not None
        if carrier := scene.carrier:
            self._oscillator = phases.Oscillator(carrier, scene)
            self._note(float(carrier.offset_hz), float(carrier.linewidth_hz), carrier.jumps, carrier.tracked)
        if motion := scene.motion:
            count = self._widen("moving paths", len(motion.doppler_hz), MOVING_PATHS)
            departures, scale = self._quantised(
                "departures", motion.departures, *tones, bs.array.elements, count
            )
            self._departures, self._path_shift = (
                departures.swapaxes(-1, -2),
                2.0 ** -(13 + (bs.array.elements - 1).bit_length()),
            )
            self._arrivals, self._moving_scale = self._quantised(
                "arrivals", motion.arrivals, *tones, self._elements, count
            )
            self._moving_scale *= scale / self._path_shift
            self._rates = np.array(list(map(phases.turns_per_tick, motion.doppler_hz.tolist())), np.uint64)
            self._note(self._rates.tolist(), motion.data_ticks)
        if others := scene.interferers:
            count = self._widen("interferers", others.amplitudes.shape[-1], INTERFERERS)
            self._others, self._others_scale = self._quantised(
                "interferers", others.amplitudes, self._elements, count
            )
            self._others_key = noise.stream_key(scene.seed, scene.trial, Purpose.INTERFERENCE)
            self._note(others.in_training, others.in_data)
        if faults := scene.faults:
            self._note(
                sorted(faults.late.items()),
                sorted(faults.dropped),
                sorted(faults.slow_turns.items()),
                faults.jitter,
            )
        self._noise_scale = None
        if scene.noise_error_cdb:
            mantissa, power = fixed.amplitude(np.array([scene.noise_error_cdb]))
            self._noise_scale = mantissa * power
            self._note("noise error", scene.noise_error_cdb)
        self.log = None
        if scene.logged:
            self.log = np.rint(2000 * np.log10(np.maximum(np.abs(scene.channel), 10 ** (LOWEST_DB / 20))))
            self._note("log", self.log.tolist())
        self.digest = self._facts.digest()[:8]

    def _note(self, *facts: object) -> None:
        self._facts.update(repr(facts).encode())

    def _widen(self, what: str, count: int, most: int) -> int:
        if not 0 < count <= most:
            raise InputError(f"the air takes 1 to {most:,} {what}, not {count:,}")
        self.width = max(self.width, count)
        return count

    def _quantised(self, name: str, matrix: Complex, *shape: int) -> tuple[Complex, Real]:
        """Each matrix transposed and in block floating point. It enters the digest."""
        if matrix.shape != shape or not np.isfinite(matrix).all():
            raise InputError(f"the {name} must be a finite matrix of shape {list(shape)}")
        words, scale = fixed.block_float(matrix.swapaxes(-1, -2))
        self._facts.update(fixed.parts(words).astype("<i4").data)
        self._note(name, shape, *scale.ravel().tolist())
        return words, scale

    def change(self, channel: Complex) -> None:
        """Plays another H from the next slot on, as when an array is turned. The digest stays."""
        self._channel, self._scale = self._quantised("channel", channel, *self._scene.channel.shape)

    def followed_by(self, scene: Scene, ticks: int) -> "ChannelEmulator":
        """The air of a frame that begins at `ticks`. The noise and the oscillator run on."""
        later = ChannelEmulator(*self._boards, scene)
        later._thermal, later._oscillator, later._began = self._thermal, self._oscillator, ticks
        return later

    def reset(self) -> None:
        if self._oscillator:
            self._oscillator.reset()

    def propagate(self, sent: Complex, scale: Real, ticks: Ints, data: bool) -> Complex:
        """[slot, word or 1, MS element] from `sent` [slot, BS element], each word worth `scale` [slot, 1].

        `sent` may also be [subcarrier, slot, BS element]. `ticks` is the start of each capture.
        """
        motion = self._scene.motion
        if motion is None or data:
            heard = fixed.round_in_place(sent @ self._channel, scale * (self._scale * NOISE_RMS))
            return self._by_slot(heard[..., None, :])
        paths = fixed.rounded(sent @ self._departures, self._path_shift)[..., None, :]
        elapsed = (self._times(ticks) - (self._began + motion.data_ticks)).view(np.uint64)
        turned = phases.rotate(paths, elapsed[..., None] * self._rates)
        worth = (scale * (self._moving_scale * NOISE_RMS))[..., None]
        return self._by_slot(fixed.rounded(_product(turned, self._arrivals), worth))

    def _by_slot(self, heard: Complex) -> Complex:
        """[slot, word, element] from a wideband [subcarrier, slot, word or 1, element]."""
        if not self.band.wide:
            return heard
        tones, slots, _, elements = heard.shape
        words = np.broadcast_to(heard.swapaxes(0, 1), (slots, tones, self._words, elements))
        return words.copy().reshape(slots, -1, elements)

    def on_each_subcarrier(self, by_word: NDArray[Any]) -> NDArray[Any]:
        """Values [..., word] for all of a slot's words. The subcarriers are taken at the same moments."""
        return np.tile(by_word, self.band.subcarriers) if self.band.wide else by_word

    def disturb(self, signal: Complex, first: int, ticks: Ints, data: bool) -> tuple[Complex, Mask | None]:
        """[slot, word, MS element]: what is heard from slot `first` on, and the slots that saturate."""
        carrier, others, clean = self._scene.carrier, self._scene.interferers, signal
        if carrier and self._oscillator:
            turns = self._oscillator.advance(first, self._times(ticks))
            if not (data and carrier.tracked):
                signal = phases.rotate(signal, self.on_each_subcarrier(turns)[..., None])
        if others and (others.in_data if data else others.in_training):
            bits = noise.hashes(
                self._others_key, first, len(signal), self._words, len(self._others), self.band.subcarriers
            )
            signal = signal + fixed.rounded(_product(noise.gaussian(bits), self._others), self._others_scale)
        saturated = None if signal is clean else datapath.saturate(signal)
        thermal = self._thermal.values(first, len(signal))
        if self._noise_scale is not None:
            thermal = fixed.rounded(thermal, self._noise_scale)
        return thermal + signal, saturated

    def _times(self, ticks: Ints) -> Ints:
        """[slot, word]: the middle of each word."""
        return ticks[:, None] + np.arange(1, 2 * self._words, 2) * self._capture_ticks // (2 * self._words)


def _product(words: Complex, matrix: Complex) -> Complex:
    """words [..., slot, word, k] @ matrix [..., k, element], as one product rather than one a slot."""
    return (words.reshape(*words.shape[:-3], -1, words.shape[-1]) @ matrix).reshape(*words.shape[:-1], -1)
