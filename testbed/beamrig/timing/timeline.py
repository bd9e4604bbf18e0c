"""A script timed by two profiles, in integer ticks. It shares no code with the simulator's clock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamrig.experiment import EndName
from beamrig.timing.schedule import Loading, Script
from beamrig_drivers.frontend import Pacing
from beamrig_profiles import InputError, Profile
from beamrig_profiles.arrays import Ints

ENDS: tuple[EndName, EndName] = ("bs", "ms")
TICKS_PER_S = 10**9
_LONGEST_S = 10**9  # keeps every sum of ticks within 64 bits
Boards = tuple[Profile, Profile]


class Costs(NamedTuple):
    """What one end takes to `write` a beam over its bus, to `recall` one from its table, and to `settle`."""

    write: int
    recall: int
    settle: int

    def load(self, loading: Ints) -> Ints:
        return np.asarray(np.array([0, self.recall, self.write])[loading])

    def switch(self, loading: Ints) -> Ints:
        return np.where(loading == Loading.SILENT, 0, self.load(loading) + self.settle)


def costs_of(profile: Profile) -> Costs:
    """A timing that the profile lacks counts as 0, which makes every time a lower bound."""
    timing = profile.timing

    def over_bus(bits: int) -> int:
        if timing.bus_hz is None:
            return 0
        cycles = (bits + timing.bus_lanes - 1) // timing.bus_lanes
        return (cycles * TICKS_PER_S + timing.bus_hz - 1) // timing.bus_hz

    recall = over_bus(timing.recall_bits) + (timing.recall_ns or 0)
    return Costs(over_bus(profile.beam_bits), recall, timing.settle_ns or 0)


class Span(NamedTuple):
    """An end is busy with an activity from `first` up to `last`, in ticks from the start of its Piece."""

    end: EndName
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

    Each [run]: `storing` and `delay` pass before its `start`; each of its slots lasts `length`, with the
    slower end's beam settled after `switch` and the capture beginning after `guard`.
    Each [turn]: from `turn_start`, `processing`, then `turning`, `sending` and `turning` again.
    """

    def __init__(self, script: Script, boards: Boards, pacing: Pacing) -> None:
        self.script, self.boards, self.pacing = script, boards, pacing
        runs, turns, receiver = script.runs, script.turns, boards[1].timing
        self.costs = bs, ms = costs_of(boards[0]), costs_of(boards[1])
        self.capture, self.processing = receiver.capture_ns or 0, receiver.processing_ns or 0
        self.switch = np.maximum(bs.switch(runs.bs), ms.switch(runs.ms))
        self.guard = (
            self.switch if pacing.guard_ticks is None else np.full_like(self.switch, pacing.guard_ticks)
        )
        self.busy = np.maximum(self.guard + self.capture, self.switch)
        self.length = np.maximum(self.busy, pacing.period_ticks or 0)
        operations = (runs.slots + runs.dropped + runs.bs_stored + runs.ms_stored).sum()
        if (
            int(operations) * max(int(self.length.max(initial=0)), bs.write, ms.write)
            > _LONGEST_S * TICKS_PER_S
        ):
            raise InputError(
                "these timings make the training last for years; check the profiles' timing.bus_hz"
            )
        self.storing = runs.bs_stored * bs.write + runs.ms_stored * ms.write
        self.delay = runs.late + runs.dropped * self.length
        self.turning = (turns.bits > 0) * max(board.timing.turnaround_ns or 0 for board in boards)
        self.sending = turns.bits * (receiver.feedback_bit_ns or 0)
        self.run_ticks = self.storing + self.delay + runs.slots * self.length
        self.turn_ticks = self.processing + 2 * self.turning + self.sending + turns.slow

        runs_done, turns_done = (
            np.concatenate([[0], np.cumsum(t)]) for t in (self.run_ticks, self.turn_ticks)
        )
        self.turns_before = np.searchsorted(turns.runs, np.arange(len(runs.slots)), side="right")
        self.start = runs_done[:-1] + turns_done[self.turns_before] + self.storing + self.delay
        self.turn_start = runs_done[turns.runs] + turns_done[:-1]
        self.total = int(runs_done[-1] + turns_done[-1])

    def captures(self) -> Ints:
        """[slot]: when each capture starts, which is what a device stamps it with."""
        script, run = self.script, np.repeat(np.arange(len(self.start)), self.script.runs.slots)
        within = np.arange(script.slots) - script.firsts[run]
        return np.asarray((self.start + self.guard)[run] + within * self.length[run])

    def parts(self) -> dict[str, int]:
        """Where the time goes; these add up to `total`. Loading and settling count until the capture starts."""
        runs, (bs, ms) = self.script.runs, self.costs
        changing = np.minimum(self.switch, self.guard)
        loading = np.minimum(np.maximum(bs.load(runs.bs), ms.load(runs.ms)), changing)
        ticks = {
            "uploads": self.storing.sum(),
            "loading": runs.slots @ loading,
            "settling": runs.slots @ (changing - loading),
            "capture": self.script.slots * self.capture,
            "waiting": runs.slots @ (self.length - changing - self.capture),
            "processing": len(self.turning) * self.processing,
            "turnaround": 2 * self.turning.sum(),
            "feedback": self.sending.sum(),
            "faults": self.delay.sum() + self.script.turns.slow.sum(),
        }
        return {name: int(value) for name, value in ticks.items()}

    def pieces(self) -> Iterator[Piece]:
        """All that both ends do, in order of time. No span is empty, or reaches beyond its period."""
        turn, firsts = 0, self.script.firsts
        for run, turns in enumerate(self.turns_before.tolist()):
            yield from map(self._turn, range(turn, turns))
            turn = turns
            if self.storing[run] or self.delay[run]:
                yield self._before(run)
            yield self._slots(run, int(firsts[run]))
        yield from map(self._turn, range(turn, len(self.turning)))

    def _before(self, run: int) -> Piece:
        storing, ticks = int(self.storing[run]), int(self.storing[run] + self.delay[run])
        middle = int(self.script.runs.bs_stored[run]) * self.costs[0].write
        spans = [Span("bs", "upload", 0, middle), Span("ms", "upload", middle, storing)]
        spans += [Span(end, "fault", storing, ticks) for end in ENDS]
        return Piece(int(self.start[run]) - ticks, ticks, 1, None, _filled(spans))

    def _slots(self, run: int, first: int) -> Piece:
        runs, guard, spans = self.script.runs, int(self.guard[run]), []
        for end, costs, loading, activity in zip(
            ENDS, self.costs, (runs.bs[run], runs.ms[run]), ("pilot", "capture"), strict=True
        ):
            if loading != Loading.SILENT:
                how, loaded = (
                    ("write", costs.write) if loading == Loading.WRITTEN else ("recall", costs.recall)
                )
                spans += [Span(end, how, 0, loaded), Span(end, "settle", loaded, loaded + costs.settle)]
                spans.append(Span(end, activity, guard, guard + self.capture))
        return Piece(int(self.start[run]), int(self.length[run]), int(runs.slots[run]), first, _filled(spans))

    def _turn(self, turn: int) -> Piece:
        lengths = (self.turning[turn], self.sending[turn], self.turning[turn], self.script.turns.slow[turn])
        spans, now = [Span("ms", "processing", 0, self.processing)], self.processing
        for activity, length in zip(("turnaround", "feedback", "turnaround", "fault"), lengths, strict=True):
            spans += [Span(end, activity, now, now + int(length)) for end in ENDS]
            now += int(length)
        return Piece(int(self.turn_start[turn]), now, 1, None, _filled(spans))


def _filled(spans: list[Span]) -> list[Span]:
    return [span for span in spans if span.last > span.first]
