"""What a training does, with no times: its slots as runs of like ones, and the turnarounds between them."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from beamrig.experiment import EndName
from beamrig.experiment.emulator import Emulator
from beamrig.sequencer.events import Clock, EndSlots, Event, Slots, Turnaround, Upload
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_profiles.arrays import Ints


class Loading(IntEnum):
    """How an end gets its beam in a slot."""

    SILENT = 0
    RECALLED = 1
    WRITTEN = 2


class Runs(NamedTuple):
    """Each [run]. First the ends store beams, then `late` ticks and `dropped` empty slots pass, and then
    come `slots` slots, with a Loading at each end. `retake` is 1 for a second try after clipping."""

    bs_stored: Ints
    ms_stored: Ints
    late: Ints
    dropped: Ints
    slots: Ints
    bs: Ints
    ms: Ints
    retake: Ints


class Turns(NamedTuple):
    """Each [turn]: after so many `runs`, the MS sends `bits` back, and takes `slow` ticks longer than it should."""

    runs: Ints
    bits: Ints
    slow: Ints


@dataclass(frozen=True, eq=False)
class Script:
    runs: Runs
    turns: Turns

    @property
    def slots(self) -> int:
        return int(self.runs.slots.sum())

    @property
    def firsts(self) -> Ints:
        """[run + 1]: the number of each run's first slot, and then the number of slots."""
        return np.concatenate([[0], np.cumsum(self.runs.slots)])

    @property
    def retaken(self) -> int:
        return int(self.runs.slots @ self.runs.retake)


class ScriptWriter:
    """Takes a training's steps in order, and puts in the timing faults that `faults` asks the simulator for."""

    def __init__(self, faults: Emulator | None = None) -> None:
        keys = faults or Emulator()
        self._late, self._slow = (
            {slot: round(us * TICKS_PER_US) for slot, us in delays}
            for delays in (keys.late_slots, keys.slow_turnarounds)
        )
        self._dropped = set(keys.dropped_slots)
        self._breaks = sorted(self._late.keys() | self._dropped)
        self._runs, self._turns = [array("q") for _ in Runs._fields], [array("q") for _ in Turns._fields]
        self._stored = {"bs": 0, "ms": 0}
        self._slots = self._turned_at = 0
        self._open: tuple[int, int, int] | None = None  # the kind of slot that may join the last run

    def store(self, end: EndName, beams: int) -> None:
        self._stored[end] += beams

    def start(self) -> None:
        """The clock starts here: what has been stored so far takes no air time."""
        self._take_stored()

    def _take_stored(self) -> tuple[int, int]:
        stored, self._stored = self._stored, {"bs": 0, "ms": 0}
        return stored["bs"], stored["ms"]

    def play(self, count: int, bs: int, ms: int, retake: bool = False) -> None:
        last, kind = self._slots + count, (bs, ms, int(retake))
        inside = self._breaks[bisect_left(self._breaks, self._slots + 1) : bisect_left(self._breaks, last)]
        for end in (*inside, last):
            before = (*self._take_stored(), self._late.get(self._slots, 0), self._slots in self._dropped)
            if kind == self._open and not any(before):
                self._runs[Runs._fields.index("slots")][-1] += end - self._slots
            else:
                _append(self._runs, (*before, end - self._slots, *kind))
            self._slots, self._open = end, kind

    def turn(self, bits: int) -> None:
        slow = (
            sum(self._slow.get(slot, 0) for slot in range(self._turned_at, self._slots)) if self._slow else 0
        )
        _append(self._turns, (len(self._runs[0]), bits, slow))
        self._turned_at, self._open = self._slots, None

    def script(self) -> Script:
        runs, turns = (
            [np.array(column, np.int64) for column in table] for table in (self._runs, self._turns)
        )
        return Script(Runs(*runs), Turns(*turns))


def _append(table: "list[array[int]]", row: Iterable[int]) -> None:
    for column, value in zip(table, row, strict=True):
        column.append(value)


class Follower(ScriptWriter):
    """An observer of the sequencer that notes what the training does, and never looks at a clock or timestamp."""

    def __init__(self, faults: Emulator | None = None) -> None:
        super().__init__(faults)
        self._rows = array("q"), array("q")

    def __call__(self, event: Event) -> None:
        if isinstance(event, Upload):
            self.store(event.end, event.beams)
        elif isinstance(event, Clock) and event.moment == "start":
            self.start()
        elif isinstance(event, Turnaround):
            self.turn(len(event.sent))
        elif isinstance(event, Slots) and event.purpose == "training":
            count = len(event.power_db)
            self.play(count, _loading(event.bs), _loading(event.ms), event.retake)
            for rows, side in zip(self._rows, (event.bs, event.ms), strict=True):
                rows.extend([-1] * count if side is None else side.rows.tolist())

    def beams(self) -> Ints:
        """[end, slot]: each slot's row in the strategy's bank, or −1 for a silent BS."""
        return np.array(self._rows, np.int64)


def _loading(side: EndSlots | None) -> Loading:
    if side is None:
        return Loading.SILENT
    return Loading.RECALLED if side.schedule.direct is None else Loading.WRITTEN
