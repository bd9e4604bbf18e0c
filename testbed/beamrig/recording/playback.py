"""Replay: the same strategy and sequencer, on front ends that answer from a recording."""

import math
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from beamrig.link.diagnostics import OTHER_SCENE
from beamrig.link.result import Result
from beamrig.link.steps import CutShort, Replayed, run_link
from beamrig.recording.estimates import AbsentStrategy
from beamrig.recording.following import recorded_halves, recorded_weights
from beamrig.recording.reader import RecordedEnd, Recording
from beamrig.sequencer.engine import RecordedSlots
from beamrig.sequencer.events import Event, Observer
from beamrig.sequencer.exchange import Halves
from beamrig.simulation.scoring import score
from beamrig_drivers import Capture, Identity, Pacing, Schedule, Status
from beamrig_drivers.frontend import Lack
from beamrig_profiles import Beams, InputError, Profile
from beamrig_profiles.arrays import Ints
from beamrig_profiles.band import Band
from beamrig_profiles.codes import fixed_beams
from beamrig_profiles.io.memory import object_named
from beamrig_profiles.schema import Direction

_REFITTED = (
    "this release's strategy would choose other beams or bits than were recorded, so the recorded beams and "
    "samples were fitted instead; the paths may differ a little from those in result.json"
)
_NOT_RUN = (
    "the strategy {} was an object, whose code is not in the recording, so its recorded estimates were taken; to "
    "estimate anew from the samples, call beamrig.replay(folder, strategy=...)"
)
_LEVEL_SLACK = 1  # hundredths of a dB: the journal's powers are rounded


class _OtherChoice(InputError):
    """The replay departs from the recorded run."""


def replay_recording(recording: Recording, observe: Observer | None = None) -> Result:
    """`observe` gets the events that the run's own observer got, though not cut into the same bursts."""
    plan, events = recording.plan, list[Event]()
    refit = plan.strategy().refit
    absent = isinstance(object_named(plan.training.strategy), AbsentStrategy)
    try:
        halves = recorded_halves(recording, None) if absent else plan.halves(0, recording.mean_gain)
        result = _replay(recording, halves, events.append)
        if refit and not _same_training(result, recording):
            raise _OtherChoice
    except _OtherChoice:
        if refit is None:
            raise
        events.clear()
        result = _replay(recording, recorded_halves(recording, refit), events.append)
        result = replace(result, warnings=(*result.warnings, _REFITTED))
    if absent:
        result = replace(result, warnings=(*result.warnings, _NOT_RUN.format(plan.training.strategy)))
    if observe is not None:
        for event in events:
            observe(event)
    if any(event["event"] == "other_scene" for event in recording.events):
        result = replace(result, warnings=(*result.warnings, OTHER_SCENE))
    return result if recording.truth is None else score(result, plan, recording.truth)


def _same_training(result: Result, recording: Recording) -> bool:
    """Whether the replay sent the recorded bits, and as many slots unless the recording is cut before their end."""
    ended = any(event.get("moment") == "end" for event in recording.events)
    pairs = zip(result.stages, recording.feedback, strict=False)
    return all(ours.sent == theirs.sent for ours, theirs in pairs) and not (ended and result.precoder is None)


def _replay(recording: Recording, halves: Halves, observe: Observer) -> Result:
    plan, levels = recording.plan, recording.bs.levels
    options = plan.options(recording.mean_gain)._replace(
        recorded=RecordedSlots(recording.ms.levels, recording.purposes)
    )
    if options.fixed_db is None and len(levels):  # only a BS whose level cannot be set heeds it
        array_db = 10 * math.log10(plan.bs.profile.active_elements)
        options = options._replace(fixed_db=int(levels[0]) / 100 + array_db)
    ms = _Playback(recording, recording.ms, None)
    bs = _Playback(recording, recording.bs, ms)
    replayed = Replayed(options, halves, partial(recorded_weights, recording))
    return run_link(plan, bs, ms, observe=observe, replayed=replayed)


def _fingerprint(beams: Beams, row: int) -> tuple[int, int]:
    """Of a beam's RF matrix, and of its baseband weights."""
    analog, baseband = (
        (beams.phase[row], beams.gain[row]),
        (beams.baseband[row].real, beams.baseband[row].imag),
    )
    return hash(np.array(analog, np.int32).tobytes()), hash(np.array(baseband, np.int32).tobytes())


class _Playback:
    """Gives the recorded samples only for the very beams and levels with which they were taken."""

    def __init__(self, recording: Recording, end: RecordedEnd, receiver: "_Playback | None") -> None:
        self._recording, self._end, self._receiver = recording, end, receiver or self
        self._recorded = [_fingerprint(end.beams, row) for row in range(len(end.beams))]
        self._clocks = iter([event for event in recording.events if event["event"] == "clock"])
        self._table: dict[int, tuple[int, int]] = {}
        self._slots = self._waiting = 0
        self._rf_on = False

    def _cut(self) -> CutShort:
        slots = len(self._recording.words)
        return CutShort(f"the recording was cut after {slots} slots, and is replayed that far")

    def open(self, profile: Profile, direction: Direction) -> Identity:
        noted = next((event for event in self._recording.events if event["event"] == "lacks"), {})
        lacks = noted.get("bs" if direction == "tx" else "ms", [])
        if not isinstance(lacks, list) or not all(lack in get_args(Lack) for lack in lacks):
            raise InputError(
                f"{self._recording.folder}: its journal says that a device lacks {str(lacks)[:80]}, which this "
                "beamrig does not know of; upgrade it, or restore the journal from a copy"
            )
        if profile.rf.fixed_beams:
            self.store(np.arange(profile.rf.fixed_beams), fixed_beams(profile))
        scene = b"recorded" if self._recording.emulated else b""
        self._identity = Identity(profile.name, bursts=True, scene=scene, lacks=frozenset(lacks))
        return self._identity

    def set_band(self, band: Band) -> Identity:
        return self._identity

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
            if not self._fits(slot, table[entry], level, schedule.drive is not None):
                raise _OtherChoice(
                    f"{self._recording.folder}: in slot {slot} the replay asks for another beam or level than was "
                    "recorded, so the samples do not apply; replay it unedited, with the strategy that made it"
                )
        if self._receiver is self:
            self._waiting = len(entries)
        else:
            self._slots += len(entries)

    def _fits(self, slot: int, fingerprint: tuple[int, int], level: int, driven: bool) -> bool:
        """A receiver's baseband weights act after its samples, and a drive takes the place of a sender's."""
        if (row := self._end.rows[slot]) < 0 or fingerprint[0] != self._recorded[row][0]:
            return False
        if self._receiver is self:
            return bool(level == self._end.levels[slot])
        same_level = abs(level - self._end.levels[slot]) <= _LEVEL_SLACK
        return driven or (fingerprint == self._recorded[row] and same_level)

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
