"""What a training does, with no times: its slots as runs of like ones, and the turnarounds between them."""

from array import array
from bisect import bisect_left
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from beamrig.experiment.emulator import Emulator
from beamrig.sequencer.events import Clock, EndSlots, Event, Opened, Slots, Turnaround, Upload
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_profiles.arrays import Ints

ENDS = ("bs", "ms")
SILENT, RECALLED, WRITTEN = range(
    3
)  # how an end gets its beam in a slot: not at all, from its table, or whole
Column = TypeVar("Column", int, Ints)


class Runs(NamedTuple, Generic[Column]):
    """Each [run], in the order of time.

    The ends store beams in their tables; the host arms a `burst` of so many slots, with the beams that are
    `written` in it; `late` ticks and `dropped` empty slots pass; and then come `slots` slots, with each end
    SILENT, RECALLED or WRITTEN. `burst` is 0 where the one before goes on. `retake` marks a try after clipping.
    """

    bs_stored: Column
    ms_stored: Column
    burst: Column
    bs_written: Column
    ms_written: Column
    late: Column
    dropped: Column
    slots: Column
    bs: Column
    ms: Column
    retake: Column


class Turns(NamedTuple):
    """Each [turn]: after so many `runs`, the MS sends `bits` back, and takes `slow` ticks longer than it should."""

    runs: Ints
    bits: Ints
    slow: Ints


class TrainingSchedule(NamedTuple):
    """If it is `stepped`, the host loads each slot by itself, and there are no bursts."""

    runs: Runs[Ints]
    turns: Turns
    stepped: bool

    @property
    def slots(self) -> int:
        return int(self.runs.slots.sum())

    @property
    def firsts(self) -> Ints:
        """[run + 1]: the number of each run's first slot, and then the number of slots."""
        return np.append(0, np.cumsum(self.runs.slots))

    @property
    def retaken(self) -> int:
        return int(self.runs.slots @ self.runs.retake)

    def first_runs(self, count: int) -> "TrainingSchedule":
        return self._replace(runs=Runs(*(column[:count] for column in self.runs)))


class ScheduleBuilder:
    """Takes a training's steps in order, and puts in the timing faults that `faults` asks the simulator for.

    It also serves as the sequencer's observer, and then never looks at a clock or a timestamp.
    `readings` come before the strategy's slots: a power detector takes them to find its noise.
    """

    def __init__(self, faults: Emulator, stepped: bool = False, readings: int = 0) -> None:
        self._late = {slot: round(us * TICKS_PER_US) for slot, us in faults.late_slots}
        self._slow = {slot: round(us * TICKS_PER_US) for slot, us in faults.slow_turnarounds}
        self._dropped = set(faults.dropped_slots)
        self._breaks = sorted(self._late.keys() | self._dropped)
        self._runs, self._turns, self._beams = array("q"), array("q"), (array("q"), array("q"))
        self._open: tuple[int, int, int] | None = None  # the kind of slot that may join the last run
        self._slots = self._turned_at = 0
        self.stepped, self.stored = stepped, [0, 0]
        if readings:
            self.play(readings, WRITTEN, WRITTEN, (readings, readings))
            for beams in self._beams:
                beams.extend([-1] * readings)

    def play(self, count: int, bs: int, ms: int, beams: tuple[int, int], retake: int = 0) -> None:
        """A burst, or stepped slots, on so many different `beams` at each end."""
        last, kind = self._slots + count, (bs, ms, retake)
        armed = (0, 0, 0) if self.stepped else (count, beams[0] * (bs == WRITTEN), beams[1] * (ms == WRITTEN))
        inside = self._breaks[bisect_left(self._breaks, self._slots + 1) : bisect_left(self._breaks, last)]
        for end in (*inside, last):
            before = (*self.stored, *armed, self._late.get(self._slots, 0), self._slots in self._dropped)
            if kind == self._open and not any(before):
                self._runs[Runs._fields.index("slots") - len(Runs._fields)] += end - self._slots
            else:
                self._runs.extend((*before, end - self._slots, *kind))
            self._slots, self._open, self.stored, armed = end, kind, [0, 0], (0, 0, 0)

    def turn(self, bits: int) -> None:
        slow = sum(ticks for slot, ticks in self._slow.items() if self._turned_at <= slot < self._slots)
        self._turns.extend((len(self._runs) // len(Runs._fields), bits, slow))
        self._turned_at, self._open = self._slots, None

    def __call__(self, event: Event) -> None:
        if isinstance(event, Opened):
            self.stepped |= not event.bursts
        elif isinstance(event, Upload):
            self.stored[ENDS.index(event.end)] += event.beams
        elif isinstance(event, Clock) and event.moment == "start":
            self.stored = [0, 0]  # what filled the tables beforehand takes no air time
        elif isinstance(event, Turnaround):
            self.turn(len(event.sent))
        elif isinstance(event, Slots) and event.purpose == "training":
            count = len(event.power_db)
            bs, ms = ([-1] * count if side is None else side.rows.tolist() for side in (event.bs, event.ms))
            self.play(count, _loading(event.bs), _loading(event.ms), (len({*bs}), len({*ms})), event.retake)
            self._beams[0].extend(bs)
            self._beams[1].extend(ms)

    def schedule(self) -> TrainingSchedule:
        runs, turns = columns(self._runs, len(Runs._fields)), columns(self._turns, len(Turns._fields))
        return TrainingSchedule(Runs(*runs), Turns(*turns), self.stepped)

    def beams(self) -> Ints:
        """[end, slot]: each observed slot's row in the strategy's bank, or −1 for a silent BS."""
        return np.array(self._beams, np.int64)


def columns(rows: "array[int]", width: int) -> Ints:
    """[width, row], from rows that lie end to end."""
    return np.array(rows, np.int64).reshape(-1, width).T.copy()


def _loading(side: EndSlots | None) -> int:
    return SILENT if side is None else RECALLED if side.schedule.direct is None else WRITTEN
