"""Holds a training against a limit, and finds which unknown times could change the outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from beamrig.experiment.emulator import Emulator
from beamrig.timing import rules
from beamrig.timing.host import HostLink, RecordedHost
from beamrig.timing.rules import Durations, Limit
from beamrig.timing.schedule import ENDS, ScheduleBuilder, TrainingSchedule
from beamrig.timing.timeline import TICKS_PER_S, Boards, Timeline
from beamrig.timing.worst_case import WorstCase
from beamrig_drivers.frontend import Pacing

TIMES = ("recall_ns", "settle_ns", "capture_ns", "processing_ns", "turnaround_ns", "feedback_bit_ns")
_SLOW_S = 10  # stands in for an unknown time, to see whether it matters


@dataclass(frozen=True, eq=False)
class TimingCase:
    """A training to check: its `worst` case, and the schedule that was `seen` of it, on these boards.

    link: None where the host adds no time. direct: beams bypass the tables. faults: those to inject.
    readings: those that find a detector's noise, ahead of the training.
    """

    boards: Boards
    seen: TrainingSchedule | None
    worst: WorstCase | None = None
    link: HostLink | RecordedHost | None = None
    direct: bool = False
    stepped: bool = False
    faults: Emulator = field(default_factory=Emulator)
    retaken: int = 0
    readings: int = 0

    @property
    def depths(self) -> tuple[int, ...]:
        return tuple(0 if self.direct else board.rf.table_depth for board in self.boards)

    @cached_property
    def schedules(self) -> list[TrainingSchedule]:
        """The worst case first."""
        builder = ScheduleBuilder(self.faults, self.stepped, self.readings)
        worst = self.worst and self.worst.schedule(self.depths, builder)
        return [schedule for schedule in (worst, self.seen) if schedule]

    @property
    def host_jobs(self) -> list[str]:
        """What the host is in the loop for."""
        paged = any(each.runs.bs_stored.any() or each.runs.ms_stored.any() for each in self.schedules)
        return ["stepped slots"] * self.stepped + ["uploads"] * paged + ["feedback"] if self.link else []

    def retimed(self, link: HostLink | None = None, **ends: dict[str, int]) -> "TimingCase":
        """The same schedules with another host link, or with some of an end's timings changed."""
        bs, ms = (
            board.model_copy(update={"timing": board.timing.model_copy(update=ends.get(end))})
            for end, board in zip(ENDS, self.boards, strict=True)
        )
        case = replace(self, boards=(bs, ms), link=link or self.link)
        vars(case)["schedules"] = self.schedules
        return case

    def timelines(self, pacing: Pacing) -> list[Timeline]:
        """Of each schedule. The worst case's total includes the retaken slots."""
        timelines = [Timeline(schedule, self.boards, pacing, self.link) for schedule in self.schedules]
        if self.worst and self.retaken:
            timelines[0].total += self.retaken * self.retake_ticks(timelines[0])
        return timelines

    def retake_ticks(self, worst: Timeline) -> int:
        """The most that a slot costs when it is taken again, in a burst of its own, its beams paged in anew."""
        absent = self.worst.absent(self.depths) if self.worst else (0, 0)
        paging = sum(write for write, missing in zip(worst.write, absent, strict=True) if missing)
        return int((worst.length + worst.host.arming + worst.host.reading).max(initial=0)) + paging

    def measured(self, limit: Limit) -> list[Durations]:
        lines = (line for pacing in dict.fromkeys(limit.paces) for line in self.timelines(pacing))
        return [limit.measure(line, limit.allowed) for line in lines]

    def needed(self, limit: Limit) -> int:
        return max(int(found.ticks.max(initial=0)) for found in self.measured(limit))

    def fits(self, limit: Limit) -> bool:
        return self.needed(limit) <= limit.allowed


class Check(NamedTuple):
    """The most that was `needed`, first in `slot`; `count_over` slots or turnarounds go over the limit.

    unknown: what is not known, and could raise the need. conditional: so could a host that relays the feedback.
    """

    limit: Limit
    needed: int
    slot: int
    count_over: int
    unknown: tuple[str, ...] = ()
    conditional: bool = False

    @property
    def status(self) -> str:
        if self.needed > self.limit.allowed:
            return "fail"
        return "unknown" if self.unknown else "conditional" if self.conditional else "pass"


def check(case: TimingCase, limit: Limit) -> Check:
    """A board's firmware can give feedback by itself, but only a host can step slots or upload beams."""
    measured = case.measured(limit)
    ticks, slots, counts = max(measured, key=lambda found: found.ticks.max(initial=0))
    needed = int(ticks.max(initial=0))
    unknown = [
        key
        for key, slower in _slowed(case)
        if any((a.ticks != b.ticks).any() for a, b in zip(measured, slower.measured(limit), strict=True))
    ]
    if conditional := "link.baud" in unknown and case.host_jobs == ["feedback"]:
        unknown.remove("link.baud")
    slot = int(slots[ticks == needed].min()) if len(ticks) else 0
    return Check(limit, needed, slot, int(counts[ticks > limit.allowed].sum()), tuple(unknown), conditional)


def unknown_timings(case: TimingCase) -> tuple[str, ...]:
    """The keys that this training's time depends on, and that are not given."""
    return check(case, Limit("", 0, rules.training, (Pacing(),))).unknown


def _slowed(case: TimingCase) -> Iterator[tuple[str, TimingCase]]:
    """Each key that is not given, and the case with a very slow value for it."""
    for end, board in zip(ENDS, case.boards, strict=True):
        slow = {"bus_hz": max(board.beam_bits // board.timing.bus_lanes // (10 * _SLOW_S), 1)}
        for key, value in (slow | dict.fromkeys(TIMES, _SLOW_S * TICKS_PER_S)).items():
            if getattr(board.timing, key) is None:
                change: dict[str, Any] = {end: {key: value}}
                yield f"{end}.timing.{key}", case.retimed(**change)
    if isinstance(case.link, HostLink) and case.link.baud is None:
        yield "link.baud", case.retimed(case.link._replace(baud=_SLOW_S))
