"""A schedule timed by two profiles and the host's link. It shares no code with the simulator's clock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamrig.timing.host import HostLink, RecordedHost
from beamrig.timing.schedule import ENDS, SILENT, WRITTEN, TrainingSchedule
from beamrig_drivers.frontend import Pacing
from beamrig_profiles import InputError, Profile
from beamrig_profiles.arrays import Ints

TICKS_PER_S = 10**9
_LONGEST_S = 10**9  # keeps every sum of ticks within 64 bits
Boards = tuple[Profile, Profile]


def bus_ticks(board: Profile, bits: int) -> int:
    """Whole cycles of the board's bus, rounded up to a tick."""
    timing = board.timing
    cycles = (bits + timing.bus_lanes - 1) // timing.bus_lanes
    return (cycles * TICKS_PER_S + timing.bus_hz - 1) // timing.bus_hz if timing.bus_hz else 0


class Span(NamedTuple):
    """An end is busy with an activity from `first` up to `last`, in ticks from the start of its Piece."""

    end: str
    activity: str
    first: int
    last: int


class Piece(NamedTuple):
    """The same spans `repeats` times, `period` apart. `slot` numbers the first repeat; None if it is no slot."""

    start: int
    period: int
    repeats: int
    slot: int | None
    spans: list[Span]


class Timeline:
    """Tick 0 is where the training's clock starts, with the tables filled beforehand.

    A timing that a profile lacks counts as 0, which makes every time a lower bound.

    Each [run]: the host's `arming`, `storing` and `delay` pass before its `start`, and the host's `reading` after
    its slots. Each slot lasts `length`. After the host's `stepping`, the slower end's beam has settled by
    `switch`, and the capture begins at `guard`. A run `follows` the one before if no turnaround is between.
    Each [turn]: from `turn_start`, `processing`, `turning`, `sending`, the host's `relaying` and `turning` again.
    """

    def __init__(
        self,
        schedule: TrainingSchedule,
        boards: Boards,
        pacing: Pacing,
        link: HostLink | RecordedHost | None = None,
    ) -> None:
        self.schedule, self.boards, self.pacing = schedule, boards, pacing
        runs, turns, receiver = schedule.runs, schedule.turns, boards[1].timing
        self.host = host = (link or HostLink()).times(schedule, boards)
        self.capture, self.processing = receiver.capture_ns or 0, receiver.processing_ns or 0
        self.write = [bus_ticks(board, board.beam_bits) for board in boards]
        recall = [bus_ticks(b, b.timing.recall_bits) + (b.timing.recall_ns or 0) for b in boards]
        self.loading = np.array([runs.bs, runs.ms])  # [end, run], like `loaded` and `settled`
        self.loaded = np.array([(0, 0), recall, self.write])[self.loading, [[0], [1]]]
        self.settled = self.loaded + (self.loading != SILENT) * [[b.timing.settle_ns or 0] for b in boards]
        self.switch = self.settled.max(axis=0)
        self.guard = self.switch if pacing.guard_ticks is None else 0 * self.switch + pacing.guard_ticks
        self.busy = host.stepping + np.maximum(self.guard + self.capture, self.switch)
        self.length = np.maximum(self.busy, pacing.period_ticks or 0)
        operations = int((runs.slots + runs.dropped + runs.bs_stored + runs.ms_stored).sum())
        if operations * max(int(self.length.max(initial=0)), *self.write) > _LONGEST_S * TICKS_PER_S:
            raise InputError(
                "these timings make the training last for years; check the profiles' timing.bus_hz"
            )
        self.storing = runs.bs_stored * self.write[0] + runs.ms_stored * self.write[1]
        self.delay = runs.late + runs.dropped * self.length
        self.lead = host.arming + self.storing + self.delay
        self.turning = (turns.bits > 0) * max(board.timing.turnaround_ns or 0 for board in boards)
        self.sending = turns.bits * (receiver.feedback_bit_ns or 0)
        self.run_ticks = self.lead + runs.slots * self.length + host.reading
        self.turn_ticks = self.processing + 2 * self.turning + self.sending + host.relaying + turns.slow

        runs_done, turns_done = (np.append(0, np.cumsum(each)) for each in (self.run_ticks, self.turn_ticks))
        self.turns_before = np.searchsorted(turns.runs, np.arange(len(runs.slots)), side="right")
        self.follows = self.turns_before == np.append(-1, self.turns_before[:-1])
        self.start = runs_done[:-1] + turns_done[self.turns_before] + self.lead
        self.turn_start = runs_done[turns.runs] + turns_done[:-1]
        self.total = int(runs_done[-1] + turns_done[-1])

    def captures(self) -> Ints:
        """[slot]: when each capture starts, which is what a device stamps it with."""
        run = np.repeat(np.arange(len(self.start)), self.schedule.runs.slots)
        within = np.arange(len(run)) - self.schedule.firsts[run]
        return np.asarray((self.start + self.host.stepping + self.guard)[run] + within * self.length[run])

    def parts(self) -> dict[str, int]:
        """Where the time goes; these add up to `total`. Loading and settling count until the capture starts."""
        slots, host = self.schedule.runs.slots, self.host
        changing = np.minimum(self.switch, self.guard)
        loading = np.minimum(self.loaded.max(axis=0), changing)
        ticks = {
            "uploads": self.storing,
            "loading": slots * loading,
            "settling": slots * (changing - loading),
            "capture": slots * self.capture,
            "waiting": slots * (self.length - host.stepping - changing - self.capture),
            "processing": len(self.turning) * self.processing,
            "turnaround": 2 * self.turning,
            "feedback": self.sending,
            "host": np.append(host.arming + slots * host.stepping + host.reading, host.relaying),
            "faults": np.append(self.delay, self.schedule.turns.slow),
        }
        return {name: int(np.sum(value)) for name, value in ticks.items()}

    def pieces(self) -> Iterator[Piece]:
        """All that both ends do, in order of time. No span is empty, or reaches beyond its period."""
        turn, runs, firsts = 0, self.schedule.runs, self.schedule.firsts
        for run, turns in enumerate(self.turns_before.tolist()):
            yield from map(self._turn, range(turn, turns))
            turn, slots = turns, self._slots(run, int(firsts[run]))
            if self.lead[run]:
                uploads = (runs.bs_stored[run] * self.write[0], runs.ms_stored[run] * self.write[1])
                steps = [
                    ("bs", "upload", uploads[0]),
                    ("ms", "upload", uploads[1]),
                    ("", "fault", self.delay[run]),
                ]
                yield _in_turn(slots.start - self.lead[run], ("", "host", self.host.arming[run]), *steps)
            yield slots
            if self.host.reading[run]:
                yield _in_turn(
                    slots.start + slots.period * slots.repeats, ("", "host", self.host.reading[run])
                )
        yield from map(self._turn, range(turn, len(self.turning)))

    def _slots(self, run: int, first: int) -> Piece:
        step, guard = int(self.host.stepping[run]), int(self.host.stepping[run] + self.guard[run])
        spans = [Span(end, "host", 0, step) for end in ENDS]
        for side in np.flatnonzero(self.loading[:, run] != SILENT).tolist():
            loaded, settled = step + int(self.loaded[side, run]), step + int(self.settled[side, run])
            spans += [
                Span(ENDS[side], "write" if self.loading[side, run] == WRITTEN else "recall", step, loaded),
                Span(ENDS[side], "settle", loaded, settled),
                Span(ENDS[side], ("pilot", "capture")[side], guard, guard + self.capture),
            ]
        spans = [span for span in spans if span.last > span.first]
        return Piece(
            int(self.start[run]), int(self.length[run]), int(self.schedule.runs.slots[run]), first, spans
        )

    def _turn(self, turn: int) -> Piece:
        turning = "", "turnaround", self.turning[turn]
        steps = [
            turning,
            ("", "feedback", self.sending[turn]),
            ("", "host", self.host.relaying[turn]),
            turning,
        ]
        fault = "", "fault", self.schedule.turns.slow[turn]
        return _in_turn(self.turn_start[turn], ("ms", "processing", self.processing), *steps, fault)


def _in_turn(start: int, *steps: tuple[str, str, int]) -> Piece:
    """Activities one after the other, each with its end, or "" for both, and its ticks."""
    spans, now = [], 0
    for end, activity, ticks in steps:
        spans += [Span(each, activity, now, now + int(ticks)) for each in ENDS if ticks and end in ("", each)]
        now += int(ticks)
    return Piece(int(start), now, 1, None, spans)
