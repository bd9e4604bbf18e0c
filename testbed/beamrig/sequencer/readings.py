"""Turns a meter's readings into samples whose noise is that of the model: unit power at each antenna.

A detector reads P = |s|² + floor, with an error that is partly fixed and partly a fraction of P. It has no scale that
ties P to its noise, so a few slots before the training find both:

- random beams show the signal's level, and repeats of the strongest show the scatter;
- with the source silent, the readings are the floor itself.

A source that cannot be silenced leaves the floor to be fitted. Through random beams |s|² is exponential, so n readings
are a shifted exponential, whose shift is their minimum less (mean − minimum)/(n − 1) (Johnson, Kotz and Balakrishnan,
Continuous Univariate Distributions, vol. 1, chapter 19). Only the part that is all but sure is taken off, and the rest
counts as noise. The fit improves with each batch; the scale stays as the first batch set it.

A power reading becomes the real sample √(P − floor). A complex reading keeps its phase, less what leaks past the
silent source. Only a complex reading may have subcarriers; they share one scale.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.units import abs_squared
from beamrig.protocol.requests import Listen, Transmit
from beamrig_drivers.frontend import LOWEST_DB, Words
from beamrig_drivers.receivers.metered import reading_levels_db, reading_phases
from beamrig_profiles import Beams, encode_beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import fixed_beams

_POWER_SLOTS = 8  # with 20 of training and two at the end, a run takes 30 readings
_COMPLEX_SLOTS = 24
_ENOUGH_READINGS = 4096
_LEAST_ERROR = 0.02  # of an amplitude: no real array follows its model more closely than 0.2 dB
_SCATTER_MARGIN = 3.0  # the floor's scatter is known from very few readings
_FLOOR_DEVIATIONS = 3.0  # the fitted floor is then too high one time in twenty
_SURE_DEVIATIONS = 8.0  # a floor that is reported must be more certain than that
_UNSURE_FLOOR = 0.25  # the part of a floor that may be left in the readings, and acts as noise
_RAYLEIGH_VARIANCE = 1 - math.pi / 4  # of the magnitude of unit noise, which is all that a meter sees of it
_SILENT_SLOTS = 3
_THRESHOLD = 12.0  # about the SNR that a strategy asks of the best of a few readings
_CLEAR_OF_FLOOR = 1.5  # a steady floor may differ this much from beam to beam
_FAR_ABOVE = 1e6  # 120 dB, more than any two readings differ
_NOTHING_MW = 10 ** (LOWEST_DB / 10)


class Strongest(NamedTuple):
    """The slot with the highest reading for its power."""

    level_db: float
    transmit: Transmit
    listen: Listen


class Readings:
    """`antennas` is how many add their noise to a sample.

    Attributes
    ----------
    last_db : [slot]
        The last measurement's readings as the meter gave them: dBm, or a complex reading's level, over its band.
    strongest
        Of the present training.
    """

    def __init__(self, coherent: bool, antennas: float, band: Band = ONE_TONE) -> None:
        self.coherent, self._antennas, self._band = coherent, antennas, band
        self.last_db: Real = np.zeros(0)
        self.strongest: Strongest | None = None
        self.ready = False
        self._heard: Real = np.zeros(0)  # powers, with the source on
        self._silent: Complex | None = None
        self._repeats: Complex = np.zeros(0, np.complex128)
        self._floor, self._scale = 0.0, 0.0

    def amplitudes(self, words: Words) -> Complex:
        """[slot, (subcarrier,) 1]: in the meter's own unit, √mW for power."""
        words = words.reshape(len(words), *self._band.shape, -1, *words.shape[2:])
        levels_db = reading_levels_db(words)
        amplitudes = np.asarray(10 ** (levels_db / 20) * np.exp(1j * reading_phases(words)))
        self.last_db = 10 * np.log10(abs_squared(amplitudes).mean(axis=1)) if self._band.wide else levels_db
        return amplitudes[..., None]

    def measure_noise(
        self,
        take: Callable[[Transmit | None, Listen], Complex],
        arrays: tuple[AntennaArray, AntennaArray],
        power_db: float,
        can_silence: bool,
    ) -> None:
        """`take` gives the `amplitudes` of some slots."""
        slots = _COMPLEX_SLOTS if self.coherent else _POWER_SLOTS
        repeats = slots * 3 // 8
        silent = repeats * can_silence
        bs, ms = (_random_beams(array, slots - repeats - silent, end) for end, array in enumerate(arrays))
        rows = np.arange(len(bs))
        heard = take(Transmit(bs, rows, power_db), Listen(ms, rows))
        rows = np.full(repeats, self.last_db.argmax())
        self._repeats = np.concatenate(
            [take(Transmit(bs, rows, power_db), Listen(ms, rows)), heard[rows[:1]]]
        )
        self._heard = abs_squared(heard).ravel()
        if silent:
            self._silent = take(None, Listen(ms, rows))
            self._floor = float(abs_squared(self._silent).mean())
        self.ready = True

    def samples(self, amplitudes: Complex) -> Complex:
        """[slot, (subcarrier,) 1]: as `Listen` describes them."""
        powers = abs_squared(amplitudes)
        fits_floor = self._silent is None and not self.coherent and len(self._heard) < _ENOUGH_READINGS
        if fits_floor or not self._scale:
            self._heard = np.append(self._heard, powers)
        if fits_floor:
            self._floor = min(max(self._floor, self._fitted_floor(_FLOOR_DEVIATIONS)), self._heard.min())
        if not self._scale:
            self._scale = math.sqrt(self._antennas / max(self._noise_power(), _NOTHING_MW))
        if self.coherent:
            leak = 0 if self._silent is None else self._silent.mean(axis=0)
            return np.asarray((amplitudes - leak) * self._scale, np.complex128)
        return np.asarray(np.sqrt(np.maximum(powers - self._floor, 0)) * self._scale, np.complex128)

    def _fitted_floor(self, deviations: float) -> float:
        heard = self._heard
        return float(heard.min() - deviations * (heard.mean() - heard.min()) / (len(heard) - 1))

    def _noise_power(self) -> float:
        """In the meter's unit."""
        mean, scatter = float(self._heard.mean()), float(self._repeats.var(axis=0, ddof=1).mean())
        if self.coherent:
            silent = 0 if self._silent is None else float(self._silent.var(axis=0, ddof=1).mean())
            return max(scatter, silent) + _LEAST_ERROR**2 * mean
        error = max(math.sqrt(scatter / abs_squared(self._repeats).mean()), _LEAST_ERROR)  # of an amplitude
        floor_scatter, unsure = 2 * error * self._floor, 0.0
        if self._silent is None:
            unsure = _UNSURE_FLOOR * float(self._heard.min() - self._floor)
        else:
            floor_scatter = max(floor_scatter, float(abs_squared(self._silent).std(ddof=1)))
        return error**2 * mean / _RAYLEIGH_VARIANCE + _SCATTER_MARGIN * floor_scatter + unsure

    @property
    def floor_dbm(self) -> float | None:
        """A power meter's floor: measured, or fitted; None if it lies too far below the readings to show."""
        if self.coherent or (self._silent is None and self._fitted_floor(_SURE_DEVIATIONS) <= 0):
            return None
        floor = self._fitted_floor(1) if self._silent is None else self._floor
        return round(10 * math.log10(floor), 2) if floor > 10 * _NOTHING_MW else None

    def note_strongest(self, transmit: Transmit, listen: Listen, steady_level: bool) -> None:
        """Looks through the last measurement. Without a `steady_level`, each reading is taken for its power."""
        power_db = np.broadcast_to(transmit.power_db, self.last_db.shape)
        levels_db = self.last_db if steady_level else self.last_db - power_db
        slot = [int(levels_db.argmax())]
        if self.strongest is None or levels_db.max() > self.strongest.level_db:
            self.strongest = Strongest(
                float(levels_db.max()),
                Transmit(transmit.beams, transmit.rows[slot], float(power_db[slot[0]])),
                Listen(listen.beams, listen.rows[slot]),
            )


class PlainReadings(Readings):
    """For boards with fixed beams, whose readings are held against earlier ones that had the floor in them too.

    Nothing is taken off, and no beam is read but those that the strategy asks for. The scale puts the detection
    threshold just clear of the floor; if the source cannot be silenced, any reading is far above it.
    """

    def measure_noise(
        self,
        take: Callable[[Transmit | None, Listen], Complex],
        arrays: tuple[AntennaArray, AntennaArray],
        power_db: float,
        can_silence: bool,
    ) -> None:
        self.ready, ms = True, arrays[1]
        if can_silence:
            beams = fixed_beams(ms.profile) if ms.profile.rf.fixed_beams else _random_beams(ms, 1, 1)
            self._silent = take(None, Listen(beams, np.zeros(_SILENT_SLOTS, np.int64)))[:, 0]
            powers = abs_squared(self._silent)
            self._floor = float(powers.mean())
            clear = _CLEAR_OF_FLOOR * self._floor + _THRESHOLD * float(powers.std(ddof=1))
            self._scale = math.sqrt(_THRESHOLD * self._antennas / clear) * (self._floor > 2 * _NOTHING_MW)

    def samples(self, amplitudes: Complex) -> Complex:
        heard = abs_squared(amplitudes) > 2 * _NOTHING_MW
        if not self._scale and heard.any():
            self._scale = _FAR_ABOVE / float(np.abs(amplitudes[heard][0]))
        return amplitudes * heard * self._scale

    @property
    def floor_dbm(self) -> float | None:
        return None if self._silent is None else super().floor_dbm


def _random_beams(array: AntennaArray, count: int, end: int) -> Beams:
    phasors = RandomStream("noise floor", end).phasors(count, array.elements, array.chains)
    return encode_beams(array.profile, phasors if array.elements > 1 else np.ones_like(phasors))
