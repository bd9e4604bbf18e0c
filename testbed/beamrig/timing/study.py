"""All that `beamrig timing` finds out, for an experiment and for a recording."""

import json
import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from beamrig.experiment.emulator import Emulator
from beamrig.link.plan import Plan
from beamrig.link.timing_rules import RuleSet
from beamrig.recording import RESULT
from beamrig.recording.reader import RecordingHeader, blaming
from beamrig.simulation.scenario import Scenario, load_scenario
from beamrig.simulation.scoring import simulate
from beamrig.timing import checks
from beamrig.timing import requirements as needs
from beamrig.timing.audit import Audit, audit, training_part
from beamrig.timing.checks import Case, Check, Limit, hold
from beamrig.timing.journal import Journal, journal_of
from beamrig.timing.remedies import Remedy, remedies_for
from beamrig.timing.schedule import Follower, Script
from beamrig.timing.timeline import TICKS_PER_S, Timeline
from beamrig.timing.worst_case import prospect_of
from beamrig_drivers.frontend import TICKS_PER_US, Pacing
from beamrig_profiles.arrays import Ints
from beamrig_profiles.io.files import read_text

NO_WORST_CASE = "the worst case"
"""Stands among a check's unknowns when only this seed could be checked."""


class Pace(NamedTuple):
    """The training at one pace. `worst` is in ticks, and None without an outline; `rate` is before overhead."""

    timeline: Timeline
    worst: int | None
    rate: float | None


class Host(NamedTuple):
    """The host's time over the training, and [exchange] what each run of slots, from `slots`, cost it."""

    total_ns: int
    latencies_ns: Ints
    slots: Ints


class Recorded(NamedTuple):
    """`air_time` is in ticks by the devices' clocks, up to the last capture if the training is not `complete`."""

    audit: Audit
    air_time: int
    complete: bool
    host: Host


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """own: at the experiment's pace. grid: at the rule set's. retake: the most ticks for a retaken slot."""

    plan: Plan
    rules: RuleSet | None
    own: Pace
    grid: Pace | None = None
    checks: list[Check]
    remedies: dict[str, list[Remedy]] = field(default_factory=dict)
    unknown: tuple[str, ...]
    retake: int | None
    beams: Ints | None = None
    recorded: Recorded | None = None

    @property
    def verdict(self) -> Literal["pass", "fail", "unknown", "unchecked"]:
        statuses = {check.status for check in self.checks}
        if "fail" in statuses or (self.recorded and self.recorded.audit.faults):
            return "fail"
        if "unknown" in statuses or (self.recorded and (self.unknown or not self.recorded.complete)):
            return "unknown"
        return "pass" if statuses or self.recorded else "unchecked"

    @property
    def most_speed_mps(self) -> float | None:
        """The fastest that the MS may move within the channel's limits; None where a time is unknown."""
        worst = [pace.worst for pace in (self.own, self.grid) if pace]
        if self.unknown or not all(worst):
            return None
        return min(checks.channel_metres(self.plan).values()) * TICKS_PER_S / max(filter(None, worst))

    def overhead(self, ticks: int) -> float:
        """The share of the time that a training of that length takes."""
        return min(ticks / (1000 * TICKS_PER_US * self.plan.experiment.timing.interval_ms), 1)


def study_experiment(plan: Plan, rules: RuleSet | None) -> Study:
    """Simulates the experiment's own seed for its events, and again on the rule set's grid if that differs."""
    scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
    follower, rate = _follow(plan, scenario)
    case = _case(plan, scenario.mean_gain(0), follower.script(), plan.experiment.emulator)
    own, on_grid = _pace(case, plan.pacing, rate), None
    grid = rules.grid if rules else Pacing()
    if grid == plan.pacing != Pacing():
        on_grid = own
    elif grid != Pacing():
        other, rate = _follow(replace(plan, pacing=grid), scenario)
        script = other.script()
        on_grid = _pace(replace(case, seen=script, retaken=script.retaken), grid, rate)
    found = [hold(case, limit) for limit in _limits(plan, rules, grid if on_grid else plan.pacing)]
    if own.worst is None:
        found = [check._replace(unknown=(*check.unknown, NO_WORST_CASE)) for check in found]
    return Study(
        plan=plan,
        rules=rules,
        own=own,
        grid=on_grid,
        checks=found,
        remedies=_remedies(plan, case, found),
        unknown=checks.unknown_timings(case),
        retake=None if own.worst is None else case.retake_ticks(case.timelines(plan.pacing)[0]),
        beams=follower.beams(),
    )


def _follow(plan: Plan, scenario: Scenario) -> tuple[Follower, float | None]:
    follower = Follower(plan.experiment.emulator)
    return follower, simulate(plan, scenario, observe=follower)[0].rate_true


def _case(plan: Plan, mean_gain: float, seen: Script, faults: Emulator) -> Case:
    boards, direct = (plan.bs.profile, plan.ms.profile), plan.experiment.training.loading == "direct"
    return Case(boards, direct, prospect_of(plan, mean_gain), seen, faults, seen.retaken)


def _pace(case: Case, pacing: Pacing, rate: float | None) -> Pace:
    """An outline that the training was seen to exceed bounds nothing."""
    *worst, seen = case.timelines(pacing)
    if (
        not worst
        or _planned(seen) > _planned(worst[0])
        or seen.script.slots - case.retaken > worst[0].script.slots
    ):
        return Pace(seen, None, rate)
    return Pace(seen, max(worst[0].total, seen.total), rate)


def _planned(timeline: Timeline) -> int:
    return timeline.total - timeline.parts()["faults"]


def _limits(plan: Plan, rules: RuleSet | None, pacing: Pacing) -> list[Limit]:
    """With the rule set held at that `pacing`."""
    return [
        *(checks.rule_limits(rules, pacing) if rules else []),
        *checks.pace_limits(plan.pacing, rules.grid if rules else Pacing()),
        *checks.channel_limits(plan, (plan.pacing, pacing)),
    ]


def _remedies(plan: Plan, case: Case, found: list[Check]) -> dict[str, list[Remedy]]:
    failed = (check for check in found if check.status == "fail")
    return {check.limit.rule: remedies_for(case, check, checks.speed_of(plan)) for check in failed}


def study_recording(heading: RecordingHeader, rules: RuleSet | None) -> Study:
    """The rules are held against the times that were recorded. Remedies are for what the profiles predict."""
    plan, journal = heading.plan, journal_of(heading)
    case = _case(plan, heading.mean_gain, training_part(journal.script, journal.training), Emulator())
    unknown, tolerance = (
        checks.unknown_timings(case),
        round(plan.experiment.timing.tolerance_us * TICKS_PER_US),
    )
    predicted = Timeline(journal.script, case.boards, plan.pacing)
    audited = audit(journal, predicted, tolerance, exact=not unknown)
    complete = {"start", "end"} <= journal.clocks.keys()
    air_time = int(audited.stamps[: journal.training].max(initial=0)) + predicted.capture
    if complete:
        air_time = max(journal.clocks["end"] - journal.clocks["start"], 0)
    found = []
    for limit in _limits(plan, rules, plan.pacing):
        if limit.measure is needs.whole:
            found.append(_hold_clock(limit, air_time, audited.stamps[: journal.training]))
        else:  # what departs from the run's own pace is among the faults already
            seen = case.seen if limit.rule.startswith("pace_") else audited.script
            found.append(hold(replace(case, prospect=None, seen=seen), limit))
    if not complete:
        found = [check._replace(unknown=(*check.unknown, "the rest of the run")) for check in found]
    return Study(
        plan=plan,
        rules=rules,
        own=_pace(case, plan.pacing, _recorded_rate(heading)),
        checks=found,
        remedies=_remedies(
            plan, case, [hold(case, check.limit) for check in found if check.status == "fail"]
        ),
        unknown=unknown,
        retake=None,
        recorded=Recorded(audited, air_time, complete, _host(journal, predicted, heading.emulated)),
    )


def _hold_clock(limit: Limit, air_time: int, stamps: Ints) -> Check:
    begun = np.flatnonzero((stamps >= 0) & (stamps <= limit.allowed))
    return Check(limit, air_time, int(begun.max(initial=0)), int(air_time > limit.allowed))


def _host(journal: Journal, predicted: Timeline, emulated: bool) -> Host:
    """On real devices, the host's wait for some slots includes their own time, which is taken off."""
    bursts = journal.bursts
    own = (bursts.first < journal.training) & (bursts.stamps > 0)
    on_air = 0 if emulated else bursts.stamps[own] * predicted.length[bursts.first[own]]
    return Host(journal.host_ns, np.maximum(bursts.host_ns[own] - on_air, 0), bursts.first[own])


def _recorded_rate(heading: RecordingHeader) -> float | None:
    """The true rate where the run knew it, and else the measured; None for a run that did not finish."""
    path = heading.folder / RESULT
    if not path.exists():
        return None
    with blaming(path):
        result = json.loads(read_text(path))
        rate = result["rate_measured"] if result["rate_true"] is None else result["rate_true"]
        if rate is not None and not math.isfinite(rate):
            raise ValueError("its rate is NaN or infinity")
        return None if rate is None else float(rate)
