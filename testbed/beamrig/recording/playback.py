"""Replay: the same strategy and sequencer, on front ends that answer from a recording."""

from dataclasses import replace

import numpy as np

from beamrig.link.diagnostics import OTHER_SCENE
from beamrig.link.result import Result
from beamrig.link.steps import CutShort, run_link
from beamrig.recording.reader import RecordedEnd, Recording
from beamrig.sequencer.events import Observer
from beamrig.simulation.scoring import score
from beamrig_drivers import Capture, Identity, Pacing, Schedule, Status
from beamrig_drivers.frontend import FREE_RUNNING
from beamrig_profiles import Beams, InputError, Profile
from beamrig_profiles.arrays import Ints
from beamrig_profiles.schema import Direction


def replay_recording(recording: Recording, observe: Observer | None = None) -> Result:
    """`observe` gets the events that the run's own observer got, though not cut into the same bursts."""
    ms = _Playback(recording, recording.ms, None)
    bs = _Playback(recording, recording.bs, ms)
    result = run_link(recording.plan, bs, ms, mean_gain=recording.mean_gain, observe=observe)
    if any(event["event"] == "other_scene" for event in recording.events):
        result = replace(result, warnings=(*result.warnings, OTHER_SCENE))
    return result if recording.truth is None else score(result, recording.plan, recording.truth)


def _fingerprint(beams: Beams, row: int) -> int:
    codes = (beams.phase[row], beams.gain[row], beams.baseband[row].real, beams.baseband[row].imag)
    return hash(tuple(part.astype(np.int32).tobytes() for part in codes))


class _Playback:
    """Gives the recorded samples only for the very beams and levels with which they were taken."""

    def __init__(self, recording: Recording, track: RecordedEnd, receiver: "_Playback | None") -> None:
        self._recording, self._track, self._receiver = recording, track, receiver or self
        self._recorded = [_fingerprint(track.beams, row) for row in range(len(track.beams))]
        self._clocks = iter([event for event in recording.events if event["event"] == "clock"])
        self._table: dict[int, int] = {}
        self._slots = self._waiting = 0
        self._rf_on = False

    def _cut(self) -> CutShort:
        slots = len(self._recording.words)
        return CutShort(f"the recording was cut after {slots} slots, and is replayed that far")

    def open(self, profile: Profile, direction: Direction) -> Identity:
        noted = next((event for event in self._recording.events if event["event"] == "lacks"), {})
        lacks = noted.get("bs" if direction == "tx" else "ms", [])
        if not isinstance(lacks, list) or not all(lack in sorted(FREE_RUNNING) for lack in lacks):
            raise InputError(
                f"{self._recording.folder}: its journal says that a device lacks {str(lacks)[:80]}, which this "
                "beamrig does not know of; upgrade it, or restore the journal from a copy"
            )
        return Identity(profile.name, bursts=True, lacks=frozenset(lacks))

    def close(self) -> None:
        self._rf_on = False

    def set_rf(self, on: bool) -> None:
        self._rf_on = on

    def store(self, entries: Ints, beams: Beams) -> None:
        self._table.update({entry: _fingerprint(beams, row) for row, entry in enumerate(entries.tolist())})

    def capacity(self, direct: bool, drive: bool) -> int:
        return max(len(self._recording.words) - self._receiver._slots, 1)

    def arm(self, schedule: Schedule) -> None:
        first, entries, direct = self._receiver._slots, schedule.entries.tolist(), schedule.direct
        if first + len(entries) > len(self._recording.words):
            raise self._cut()
        table = self._table if direct is None else {row: _fingerprint(direct, row) for row in set(entries)}
        for slot, (entry, level) in enumerate(zip(entries, schedule.levels.tolist(), strict=True), first):
            row = self._track.rows[slot]
            if row < 0 or table[entry] != self._recorded[row] or level != self._track.levels[slot]:
                raise InputError(
                    f"{self._recording.folder}: in slot {slot} the replay asks for another beam or level than was "
                    "recorded, so the samples do not apply; replay it unedited, with the strategy that made it"
                )
        if self._receiver is self:
            self._waiting = len(entries)
        else:
            self._slots += len(entries)

    def load(self, slot: Schedule) -> None:
        self.arm(slot)

    def capture(self, pacing: Pacing) -> Capture:
        recording, slots = self._recording, slice(self._slots, self._slots + self._waiting)
        self._slots, self._waiting = slots.stop, 0
        flags = recording.flags[slots].astype(np.uint8)
        return Capture(slots.start, recording.words[slots], flags, recording.ticks[slots])

    def turn_round(self, bits: int) -> None:
        """Its time is in the recorded clock."""

    def status(self) -> Status:
        if self._receiver is not self:
            return Status(self._slots, 0, self._rf_on)
        clock = next(self._clocks, None)
        if clock is None or not isinstance(clock.get("ticks"), int):
            raise self._cut()
        return Status(self._slots, clock["ticks"], self._rf_on)
