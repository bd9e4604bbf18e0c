"""A receiver made of any front end that steers, and a meter that takes one reading a slot.

A meter has no converters and no gain to set, so it lacks "samples", and a slot's word holds the reading itself:
I is its level in hundredths of a dB (dBm, for power), and Q its phase in 2⁻¹⁶ of a turn. Recordings and replay thus
carry readings as they do any words. The controller finds the noise floor, and scales them.
"""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from beamrig_drivers.frontend import LOWEST_DB, Capture, FrontEnd, Identity, Lack, Pacing, Words, narrowband
from beamrig_drivers.receivers.paired import PairedReceiver
from beamrig_profiles.arrays import Real
from beamrig_profiles.band import Band
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.schema import Profile

_HIGHEST_DB = 300.0  # above it lie only codes for "not a number", such as SCPI's 9.91E37
_WORDS_A_TURN = 1 << 16


class Meter(ABC):
    """Something that takes a reading: a power detector, a spectrum analyser or a network analyser.

    Attributes
    ----------
    label
        Names it in messages.
    coherent
        Whether its readings are complex, with a phase that holds from one to the next. `open` may set it.

    Examples
    --------
    >>> class Detector(Meter):
    ...     def read(self):
    ...         return -42.5
    >>> Detector().read()
    -42.5
    """

    label, coherent = "the receiver", False

    def open(self, profile: Profile) -> str:
        """Connects and tunes to the MS's `profile.carrier_hz`, and gives the meter's name."""
        return self.label

    def close(self) -> None:
        """Puts back what `open` changed. Safe to call at any time, and never raises."""

    def set_band(self, band: Band) -> None:
        """Makes `read_band` give these subcarriers, until it is closed. Only a coherent meter can."""
        raise narrowband(self.label, band, ", or use a network analyser")

    def read_band(self) -> Sequence[float | complex]:
        """As `read`, on each subcarrier from the lowest."""
        return [self.read()]

    @abstractmethod
    def read(self) -> float | complex:
        """A reading begun after this call: dBm, or if `coherent` a complex amplitude in any linear unit.

        No power at all is −inf. Every failure is a DeviceError.
        """

    def describe(self) -> dict[str, str]:
        """Lines for `beamrig probe`, found without changing a setting."""
        return {"device": f"{self.label}, which takes readings (--receiver)"}


def reading_levels_db(words: Words) -> Real:
    """[slot, ...]: each reading's level, from words [slot, ..., word, chain, 2]; in dBm from a meter of power.

    >>> reading_levels_db(np.array([[[[-4250, 0]]]], np.int16)).tolist()
    [-42.5]
    """
    return np.asarray(words[..., 0, 0, 0] / 100)


def reading_phases(words: Words) -> Real:
    """[slot, ...]: each reading's phase in radians; 0 from a meter of power."""
    return np.asarray(words[..., 0, 0, 1] * (2 * np.pi / _WORDS_A_TURN))


class Metered(PairedReceiver):
    def __init__(self, beams: FrontEnd, meter: Meter) -> None:
        super().__init__(beams, meter.label)
        self._meter = meter

    def _open_listener(self, profile: Profile, steering: Identity) -> Identity:
        if profile.rf.chains > 1:
            raise InputError(
                f"{self._label} reads one output, and {profile.name} has {profile.rf.chains} RF chains; set "
                "ms.rf_chains = 1"
            )
        name = self._meter.open(profile)
        lacks = frozenset[Lack]({"samples"} if self._meter.coherent else {"samples", "phase"})
        self._identity = Identity(f"{steering.name} with {name}", bursts=False, lacks=lacks)
        return self._identity

    def set_band(self, band: Band) -> Identity:
        self._opened()
        self._meter.set_band(band)
        return self._identity

    def _close_listener(self) -> None:
        self._meter.close()

    def capture(self, pacing: Pacing) -> Capture:
        _, began = self._take_loaded()
        flags, ticks = self._pace(began, pacing), self._now()
        words = np.array([[self._word(reading)] for reading in self._meter.read_band()], np.int16)
        return self._captured(words.repeat(self._opened().baseband.words_per_slot, 0), flags, ticks)

    def _word(self, reading: float | complex) -> tuple[int, int]:
        level_db, phase = reading.real, 0.0
        if self._meter.coherent:
            size, phase = cmath.polar(reading)
            level_db = 20 * math.log10(size) if size else LOWEST_DB
        if not level_db < _HIGHEST_DB:
            raise DeviceError(
                f"{self._label} read {reading} in slot {self._slots}, which is no measurement; check it for an "
                "overload, and attenuate the signal"
            )
        half = _WORDS_A_TURN // 2
        return round(100 * max(level_db, LOWEST_DB)), (round(phase / math.pi * half) + half) % (
            2 * half
        ) - half
