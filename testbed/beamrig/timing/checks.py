"""Holds a training against the limits of a rule set, of its own pace and of the channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from beamrig.experiment.emulator import Emulator
from beamrig.link.plan import Plan
from beamrig.link.timing_rules import RuleSet
from beamrig.numerics.units import LIGHT_M_PER_S
from beamrig.timing import requirements as needs
from beamrig.timing.schedule import Script
from beamrig.timing.timeline import ENDS, TICKS_PER_S, Boards, Timeline
from beamrig.timing.worst_case import WorstCaseSchedule, worst_script
from beamrig_drivers.frontend import Pacing
from beamrig_profiles import Profile

TIMES = ("recall_ns", "settle_ns", "capture_ns", "processing_ns", "turnaround_ns", "feedback_bit_ns")
_MEASURES: dict[str, needs.Measure] = {
    "beam_change": needs.beam_change,
    "slot": needs.slot,
    "turnaround": needs.turnaround,
    "feedback": needs.feedback,
    "training": needs.whole,
}
_COHERENCE = 0.423  # over the largest Doppler shift: the usual rule of thumb for Clarke's model


@dataclass(frozen=True, eq=False)
class Case:
    """A training to check: its worst case, if it has a `prospect`, and the script that was `seen` of it."""

    boards: Boards
    direct: bool
    prospect: WorstCaseSchedule | None
    seen: Script | None
    faults: Emulator
    retaken: int = 0

    @property
    def depths(self) -> tuple[int, ...]:
        return tuple(0 if self.direct else board.rf.table_depth for board in self.boards)

    @cached_property
    def scripts(self) -> list[Script]:
        """The worst case first."""
        worst = self.prospect and worst_script(self.prospect, self.depths, self.faults)
        return [script for script in (worst, self.seen) if script is not None]

    def timelines(self, pacing: Pacing, boards: Boards | None = None) -> list[Timeline]:
        """Of each script, on these boards or on ones with other timings. The worst's total has the retakes."""
        timelines = [Timeline(script, boards or self.boards, pacing) for script in self.scripts]
        if self.prospect and self.retaken:
            timelines[0].total += self.retaken * self.retake_ticks(timelines[0])
        return timelines

    def retake_ticks(self, worst: Timeline) -> int:
        """The most that a slot costs when it is taken again, with its beams paged in anew."""
        absent = self.prospect.absent(self.depths) if self.prospect else (0, 0)
        paging = sum(costs.write for costs, missing in zip(worst.costs, absent, strict=True) if missing)
        return int(worst.length.max(initial=0)) + paging


class Limit(NamedTuple):
    """`allowed` ticks for what `measure` finds, at the worst of these `paces`."""

    rule: str
    allowed: int
    measure: needs.Measure
    paces: tuple[Pacing, ...]


class Check(NamedTuple):
    """The most that was `needed`, first in `slot`; `count_over` slots or turnarounds go over the limit.

    unknown: what is not known, and could raise the need.
    """

    limit: Limit
    needed: int
    slot: int
    count_over: int
    unknown: tuple[str, ...] = ()

    @property
    def status(self) -> Literal["pass", "fail", "unknown"]:
        return "fail" if self.needed > self.limit.allowed else "unknown" if self.unknown else "pass"


def rule_limits(rules: RuleSet, pacing: Pacing) -> list[Limit]:
    given = ((name, ticks) for name, ticks in rules.rules if ticks is not None)
    return [Limit(name, ticks, _MEASURES[name], (pacing,)) for name, ticks in given]


def pace_limits(pacing: Pacing, grid: Pacing) -> list[Limit]:
    """The experiment's own pace, where a rule set with that `grid` does not check the same."""
    limits = []
    if pacing.guard_ticks is not None and pacing.guard_ticks != grid.guard_ticks:
        limits.append(Limit("pace_guard", pacing.guard_ticks, needs.guard, (pacing,)))
    if pacing.period_ticks is not None and pacing != grid:
        limits.append(Limit("pace_slot", pacing.period_ticks, needs.slot, (pacing,)))
    return limits


def channel_metres(plan: Plan) -> dict[str, float]:
    """How far the MS may move during a training: before the channel decorrelates, and before a path crosses
    the finest beam, whose width is a step of the training's grid, or the array's own limit if that is more."""
    experiment = plan.experiment
    carrier_hz = experiment.channel.carrier_hz or plan.ms.profile.carrier_hz
    metres = {"coherence": _COHERENCE * LIGHT_M_PER_S / carrier_hz}
    widths = [
        max(end.span / experiment.training.resolution, (1 - 1 / end.elements) / float(np.ptp(end.positions)))
        for end in (plan.bs, plan.ms)
        if np.ptp(end.positions)
    ]
    return metres | ({"beam_dwell": min(widths) * experiment.timing.distance_m} if widths else {})


def channel_limits(plan: Plan, paces: tuple[Pacing, ...]) -> list[Limit]:
    speed = speed_of(plan)
    return [
        Limit(name, int(min(metres / speed, 1e9) * TICKS_PER_S), needs.whole, paces)
        for name, metres in (channel_metres(plan) if speed else {}).items()
    ]


def speed_of(plan: Plan) -> float:
    given = plan.experiment.timing.speed_mps
    return abs(plan.experiment.emulator.speed_mps) if given is None else given


def retimed(board: Profile, key: str, value: int) -> Profile:
    return board.model_copy(update={"timing": board.timing.model_copy(update={key: value})})


def _measured(case: Case, limit: Limit, boards: Boards | None = None) -> list[needs.Needs]:
    lines = (line for pacing in dict.fromkeys(limit.paces) for line in case.timelines(pacing, boards))
    return [limit.measure(line, limit.allowed) for line in lines]


def most_needed(case: Case, limit: Limit, boards: Boards | None = None) -> int:
    return max(int(found.ticks.max(initial=0)) for found in _measured(case, limit, boards))


def hold(case: Case, limit: Limit) -> Check:
    measured = _measured(case, limit)
    ticks, slots, counts = max(measured, key=lambda found: found.ticks.max(initial=0))
    needed = int(ticks.max(initial=0))
    slot = int(slots[ticks == needed].min()) if len(ticks) else 0
    unknown = tuple(
        name
        for name, slower in _filled_in(case.boards)
        if any(
            (found.ticks != other.ticks).any()
            for found, other in zip(measured, _measured(case, limit, slower), strict=True)
        )
    )
    return Check(limit, needed, slot, int(counts[ticks > limit.allowed].sum()), unknown)


def unknown_timings(case: Case) -> tuple[str, ...]:
    """The timings that this training depends on, and that the profiles lack."""
    return hold(case, Limit("", 0, needs.whole, (Pacing(),))).unknown


def _filled_in(boards: Boards) -> Iterator[tuple[str, Boards]]:
    """Each timing that a profile lacks, and the boards with a very slow value for it."""
    for end, board in zip(ENDS, boards, strict=True):
        slowest = {"bus_hz": max(board.beam_bits // board.timing.bus_lanes // 100, 1)}
        for key, value in (slowest | dict.fromkeys(TIMES, 10 * TICKS_PER_S)).items():
            if getattr(board.timing, key) is None:
                slow = retimed(board, key, value)
                yield f"{end}.timing.{key}", (slow, boards[1]) if end == "bs" else (boards[0], slow)
