"""What passed between the controller and the MS in one frame, and two front ends that answer from it again.

A frame's beams are many times the size of its samples, and follow from them: the tracker is deterministic. So a
recording holds the samples and only a checksum of the beams, by which a replay proves that it asked for the same.
"""

import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamrig.link.result import Result
from beamrig.sequencer.events import Clock, Event, Slots
from beamrig_drivers import Capture, Identity, Pacing, Schedule, Status
from beamrig_profiles import Beams, Profile
from beamrig_profiles.arrays import Ints
from beamrig_profiles.schema import Direction


class Tape(NamedTuple):
    """One frame's slots, pilots and noise slots included.

    words: int16 [slot, word, chain, 2]. ticks, flags: [slot]. clocks: each reading of the MS's clock.
    asked: a CRC-32 of every slot's beams and levels, and of the weights that the frame ended on.
    """

    words: bytes
    ticks: list[int]
    flags: list[int]
    clocks: list[int]
    asked: int


class Taping:
    """An observer of the sequencer. What it notes does not depend on how the slots were cut into bursts."""

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self._captures: list[Capture] = []
        self._clocks: list[int] = []
        self._sums = [0] * 8

    def __call__(self, event: Event) -> None:
        if isinstance(event, Clock):
            self._clocks.append(event.ticks)
        elif isinstance(event, Slots):
            self._captures.append(event.capture)
            for first, side in ((0, event.bs), (4, event.ms)):
                if side is not None:
                    beams, rows = side.beams, side.rows
                    parts: list[NDArray[Any]] = [
                        beams.phase[rows],
                        beams.gain[rows],
                        beams.baseband[rows],
                        side.schedule.levels,
                    ]
                    self._sums[first : first + 4] = map(_summed, parts, self._sums[first : first + 4])

    def cut(self, result: Result) -> Tape:
        """The frame that has just ended on this result."""
        asked, captures = zlib.crc32(struct.pack("<8I", *self._sums)), self._captures
        for weights in filter(None, (result.precoder, result.combiner)):
            for part in (weights.phase, weights.gain, weights.baseband):
                asked = _summed(part, asked)
        tape = Tape(
            b"".join(capture.words.astype("<i2", copy=False).tobytes() for capture in captures),
            [tick for capture in captures for tick in capture.ticks.tolist()],
            [flag for capture in captures for flag in capture.flags.tolist()],
            self._clocks,
            asked,
        )
        self._clear()
        return tape


def _summed(codes: NDArray[Any], crc: int) -> int:
    """Codes and levels are whole numbers that fit 16 bits, whatever type holds them."""
    if codes.dtype.kind == "c":
        codes = np.ascontiguousarray(codes, np.complex128).view(np.float64).astype(np.int32)
    return zlib.crc32(np.ascontiguousarray(codes, "<u2").data, crc)


class OffTape(Exception):
    """A replay asks for something else than its frame recorded."""


class TapeFrontEnd:
    """Either end of a replay. The MS's is given each frame's tape with `insert`."""

    def __init__(self, identity: Identity) -> None:
        self._identity, self._rf_on = identity, False
        self._slots = self._waiting = self._played = 0

    def open(self, profile: Profile, direction: Direction) -> Identity:
        self._receives = direction == "rx"
        self._shape = profile.baseband.words_per_slot, profile.rf.chains, 2
        return self._identity

    def insert(self, tape: Tape) -> None:
        self._tape, self._played, self._clocks = tape, 0, iter(tape.clocks)
        self._words = np.frombuffer(tape.words, "<i2").reshape(len(tape.ticks), *self._shape)

    def close(self) -> None:
        self._rf_on = False

    def set_rf(self, on: bool) -> None:
        self._rf_on = on

    def store(self, entries: Ints, beams: Beams) -> None:
        """The tape's checksum covers the beams that are used."""

    def turn_round(self, bits: int) -> None:
        """Its time is in the tape's clocks."""

    def capacity(self, direct: bool, drive: bool) -> int:
        return 1 << 16

    def arm(self, schedule: Schedule) -> None:
        self._waiting = len(schedule)
        self._slots += 0 if self._receives else len(schedule)

    def load(self, slot: Schedule) -> None:
        self.arm(slot)

    def capture(self, pacing: Pacing) -> Capture:
        first, slots = self._slots, slice(self._played, self._played + self._waiting)
        if slots.stop > len(self._words):
            raise OffTape
        self._slots, self._played = first + self._waiting, slots.stop
        flags, ticks = (
            np.array(self._tape.flags[slots], np.uint8),
            np.array(self._tape.ticks[slots], np.int64),
        )
        return Capture(first, self._words[slots], flags, ticks)

    def status(self) -> Status:
        ticks = next(self._clocks, None) if self._receives else 0
        if ticks is None:
            raise OffTape
        return Status(self._slots, ticks, self._rf_on)
