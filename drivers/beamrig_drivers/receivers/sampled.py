"""A receiver made of any front end that steers, and a radio that hears a tone through it.

It gives the same words as a board with its own converters would. A word is the tone's amplitude in a run of
the radio's samples, scaled by the noise measured beside the tone, so that one antenna's noise is 1 LSB rms at
a receive gain of 0 dB. That gain is digital: the radio's own stays put, as its phase would move with it.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from beamrig_drivers.frontend import Capture, Flag, FrontEnd, Identity, Pacing, Schedule
from beamrig_drivers.receivers import tone
from beamrig_drivers.receivers.paired import PairedReceiver
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import Beams, encode_beams, rx_gains_cdb
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.schema import Profile

Scan = Callable[[], list[Complex]]
"""Takes fresh samples through each of a few beams at full gain, which between them hear every direction."""

_MOST_BEAMS = 16
_SEARCH_SLOTS, _SEARCH_S = 8, 2.0  # a transmitter's first beams may point away; after either, give up


class Radio(Protocol):
    """length: the samples in a slot. on_clipping: what to do about it. dropped: set at each loss of samples."""

    label: str
    length: int
    on_clipping: str
    dropped: bool

    def open(self, profile: Profile) -> None: ...

    def close(self) -> None:
        """Safe to call at any time, and never raises."""

    def fresh(self) -> Complex:
        """[sample, chain], unbroken, unmirrored and all taken after this call began; full scale is 1."""

    def find(self, scan: Scan) -> tuple[float, list[Complex]] | None:
        """Sets the radio up for the tone, and gives its frequency and a scan of it; None if there is none."""

    def no_signal(self, scan: Scan) -> Exception:
        """What to raise when the tone is not found."""


def length_in(address: Uri) -> int:
    """The samples in a slot that a URI asks for."""
    length = address.number("length", 4096, 1024, 1 << 17)
    if length % 1 or int(length).bit_count() != 1:
        raise address.wrong(f"length = {length:g} is not a power of two; give one, such as 4096")
    return int(length)


class _Tone(NamedTuple):
    cycles: float
    noise: float


def search_beams(profile: Profile) -> Beams:
    """Orthogonal beams on each chain's elements; on a large array, as many wider ones."""
    places = np.cumsum(profile.connected, axis=0) - 1
    reached = int(places.max()) + 1
    count = min(reached, _MOST_BEAMS)
    widening = places**2 / (2 * reached) if reached > count else 0
    turns = (np.arange(max(count, 4))[:, None, None] * places + widening) / count
    return encode_beams(profile, np.exp(2j * np.pi * turns))


class Sampled(PairedReceiver):
    """The tone's phase is lost between slots, though the chains of one slot share it."""

    def __init__(self, beams: FrontEnd, radio: Radio) -> None:
        super().__init__(beams, radio.label)
        self._radio = radio

    def _open_listener(self, profile: Profile, steering: Identity) -> Identity:
        if profile.baseband.words_per_slot > self._radio.length:
            raise InputError(f"{self._radio.label}: set length to baseband.words_per_slot or more")
        self._radio.open(profile)
        self._search_beams, self._searched_ns = search_beams(profile), 0
        self._tone: _Tone | None = None
        return replace(steering, bursts=False, scene=b"", lacks=frozenset({"phase"}))

    def _close_listener(self) -> None:
        self._radio.close()

    def _now(self) -> int:
        """The search for the tone is no part of the training, and takes no time on this clock."""
        return super()._now() - self._searched_ns

    def _scan(self) -> list[Complex]:
        captures = []
        for row in range(len(self._search_beams)):
            self._steer(Schedule(np.array([row]), np.zeros(1, np.int64), self._search_beams))
            captures.append(self._radio.fresh())
        return captures

    def _search(self, slot: Schedule) -> None:
        began = time.perf_counter_ns()
        found = self._radio.find(self._scan)
        self._searched_ns += time.perf_counter_ns() - began
        if found is not None:
            cycles, captures = found
            for samples in captures:
                self._refuse_clipped(samples)
            self._tone, self._radio.dropped = _Tone(cycles, tone.noise_power(captures, cycles)), False
        elif self._slots + 1 >= _SEARCH_SLOTS or self._searched_ns > _SEARCH_S * 1e9:
            raise self._radio.no_signal(self._scan)
        self._steer(slot)

    def _refuse_clipped(self, samples: Complex) -> None:
        if max(abs(samples.real).max(), abs(samples.imag).max()) >= 0.999:
            raise DeviceError(
                f"{self._radio.label}: the capture clips in slot {self._slots}; {self._radio.on_clipping}"
            )

    def capture(self, pacing: Pacing) -> Capture:
        (slot, began), profile = self._take_loaded(), self._opened()
        if self._tone is None:
            self._search(slot)
        flags, ticks, baseband = self._pace(began, pacing), self._now(), profile.baseband
        values = np.zeros((baseband.words_per_slot, profile.rf.chains), np.complex128)
        if self._tone is None:
            flags |= Flag.UNHEARD
        else:
            samples, noise = self._radio.fresh(), self._tone.noise
            self._refuse_clipped(samples)
            self._tone = _Tone(tone.follow(samples, self._tone.cycles, noise), noise)
            antennas = profile.connected.sum(axis=0).mean()
            unit = math.sqrt(noise / antennas * baseband.words_per_slot / len(samples))
            gain = 10 ** (rx_gains_cdb(baseband)[slot.levels.item()] / 2000)
            values = tone.amplitudes(samples, self._tone.cycles, baseband.words_per_slot) * (gain / unit)
        if self._radio.dropped:
            flags, self._radio.dropped = flags | Flag.DROPPED, False
        parts, top = np.rint(np.stack([values.real, values.imag], axis=-1)), 2 ** (baseband.adc_bits - 1)
        if parts.max() >= top or parts.min() < -top:
            flags |= Flag.CLIPPED
        return self._captured(parts.clip(-top, top - 1).astype(np.int16), flags, ticks)
