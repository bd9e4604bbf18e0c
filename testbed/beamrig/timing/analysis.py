"""All that `beamrig timing` finds out about an experiment or a recording, as the fields of its JSON."""

import json
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamrig.experiment.emulator import Emulator
from beamrig.link.noise import FIRST_SLOTS
from beamrig.link.plan import Plan
from beamrig.link.timing_rules import RuleSet
from beamrig.recording import RESULT
from beamrig.recording.reader import RecordingHeader, blaming
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import simulate
from beamrig.timing.checks import Check, TimingCase, check, unknown_timings
from beamrig.timing.frames import frame_check
from beamrig.timing.host import HostLink, RecordedHost
from beamrig.timing.journal import Journal, journal_of
from beamrig.timing.remedies import remedies_for
from beamrig.timing.rules import channel_metres, limits_of, speed_of, training
from beamrig.timing.schedule import ENDS, ScheduleBuilder, TrainingSchedule
from beamrig.timing.text_lines import detector_of
from beamrig.timing.timeline import TICKS_PER_S, Timeline
from beamrig.timing.timestamps import Audit, audit
from beamrig.timing.worst_case import worst_case
from beamrig_drivers.frontend import TICKS_PER_US, Pacing
from beamrig_profiles.arrays import Ints
from beamrig_profiles.io.files import read_text

Fields = dict[str, Any]
MOST_FAULTS = 1000
_VERDICTS = ("fail", "unknown", "conditional", "pass", "unchecked")  # the first that applies counts


class TimingAnalysis(NamedTuple):
    """`fields` are those that docs/guides/timing.md explains; the rest is for `write_vcd`."""

    fields: Fields
    timeline: Timeline
    beams: Ints | None = None
    stamps: Ints | None = None


def analyse_experiment(plan: Plan, rules: RuleSet | None) -> TimingAnalysis:
    """Simulates the experiment's own seed for its events, and again on the rule set's grid if that differs."""
    scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
    faults, grid = plan.experiment.emulator, rules.grid if rules else Pacing()
    no_trigger = plan.experiment.link.mode == "auto" and any(
        end.profile.board.chip or end.profile.commands for end in (plan.bs, plan.ms)
    )

    def observe(pacing: Pacing) -> tuple[ScheduleBuilder, float | None]:
        builder = ScheduleBuilder(faults, no_trigger, _first_readings(plan))
        return builder, simulate(replace(plan, pacing=pacing), scenario, observe=builder)[0].rate_true

    builder, rate = observe(plan.pacing)
    case = _case(plan, scenario.mean_gain(0), builder.schedule(), faults)
    own, on_grid = _times(plan, case, plan.pacing, rate), None
    if grid != Pacing():
        other, rate = (builder, rate) if grid == plan.pacing else observe(grid)
        seen = other.schedule()
        on_grid = _times(plan, replace(case, seen=seen, retaken=seen.retaken), grid, rate)
    checks = [check(case, limit) for limit in limits_of(plan, rules, grid if on_grid else plan.pacing)]
    timelines = case.timelines(plan.pacing)
    if own["worst_air_time_us"] is None:
        checks = [each._replace(unknown=(*each.unknown, "the worst case")) for each in checks]
    fields = _fields(plan, rules, case, checks, checks, own, on_grid, frame_check(plan, case))
    fields["retake_us"] = None if own["worst_air_time_us"] is None else _us(case.retake_ticks(timelines[0]))
    return TimingAnalysis(fields, timelines[-1], builder.beams())


def analyse_recording(header: RecordingHeader, rules: RuleSet | None) -> TimingAnalysis:
    """The rules are held against the times that were recorded. Remedies are for what the profiles predict."""
    plan, journal = header.plan, journal_of(header)
    case = _case(plan, header.mean_gain, journal.schedule.first_runs(journal.training), Emulator())
    alone, tolerance = (
        replace(case, worst=None, link=None),
        plan.experiment.timing.tolerance_us * TICKS_PER_US,
    )
    lacking, (boards,) = unknown_timings(alone), alone.timelines(plan.pacing)
    hosted = replace(alone, link=_host_of(header, journal, case))
    predicted = Timeline(journal.schedule, case.boards, plan.pacing, None if header.emulated else hosted.link)
    audited = audit(journal, predicted, round(tolerance), exact=not lacking)
    stamps, complete = audited.stamps[: journal.training], {"start", "end"} <= journal.clocks.keys()
    air_time = int(stamps.max(initial=0)) + predicted.capture
    if complete:
        air_time = max(journal.clocks["end"] - journal.clocks["start"], 0)

    if header.emulated:  # its clock stood still while it waited for the host
        (line,) = hosted.timelines(plan.pacing)
        elapsed, moments = air_time + line.total - boards.total, stamps + line.captures() - boards.captures()
    else:
        elapsed, moments = max(air_time, journal.ended_ns - journal.began_ns), stamps
    checks = []
    for limit in limits_of(plan, rules, plan.pacing):
        paced = limit.rule.startswith(
            "pace_"
        )  # what departs from the run's own pace is among the faults already
        found = check(hosted if paced else replace(hosted, seen=audited.schedule), limit)
        if limit.measure is training:  # the clocks tell, whatever the profiles lack
            slot = int(np.flatnonzero((stamps >= 0) & (moments <= limit.allowed)).max(initial=0))
            unknown = tuple(key for key in found.unknown if key not in lacking)
            found = Check(limit, elapsed, slot, int(elapsed > limit.allowed), unknown, found.conditional)
        checks.append(found if complete else found._replace(unknown=(*found.unknown, "the rest of the run")))

    foreseen = [check(case, each.limit) for each in checks if each.status == "fail"]
    own = _times(plan, case, plan.pacing, _recorded_rate(header), elapsed)
    fields = _fields(plan, rules, case, checks, foreseen, own, None)
    faults = [
        _entry(rule, slot, took, due) | {"count": count, "remedies": []}
        for rule, slot, took, due, count in audited.faults[:MOST_FAULTS]
    ]
    verdict = "fail" if faults else "unknown" if lacking or not complete else "pass"
    fields |= {
        "verdict": min(verdict, fields["verdict"], key=_VERDICTS.index),
        "violations": faults + fields["violations"],
        "run": {"complete": complete, "air_time_us": _us(air_time), "elapsed_us": _us(elapsed)}
        | _run_fields(audited, journal, boards.length * (not header.emulated)),
    }
    if not header.simulated:
        fields["host"]["counted"], fields["unknown_timings"] = "recorded", list(lacking)
    shown = boards if header.emulated else case.timelines(plan.pacing)[-1]
    return TimingAnalysis(fields, shown, stamps=stamps[stamps >= 0])


def _host_of(header: RecordingHeader, journal: Journal, case: TimingCase) -> HostLink | RecordedHost | None:
    """What the host adds to the recorded schedule, whose delays are those that the audit could not explain."""
    if header.simulated:  # there was no link, so it is predicted
        return case.link
    if not header.emulated:  # the audit took off as much as was predicted
        return case.link if header.plan.experiment.link.baud else None
    bursts = journal.bursts.where((journal.bursts.first < journal.training) & (journal.bursts.stamps > 0))
    bursts = bursts.where(np.argsort(bursts.host_ns, kind="stable"))
    waits = np.maximum(np.diff(bursts.host_ns, prepend=journal.began_ns, append=journal.ended_ns), 0)
    return RecordedHost(
        np.bincount(bursts.first, waits[:-1], journal.training).astype(np.int64), int(waits[-1])
    )


def _case(plan: Plan, mean_gain: float, seen: TrainingSchedule, faults: Emulator) -> TimingCase:
    keys, boards = plan.experiment, (plan.bs.profile, plan.ms.profile)
    link = (
        HostLink(keys.link.baud, keys.link.latency_us, plan.band)
        if keys.timing.host or seen.stepped
        else None
    )
    worst, direct = worst_case(plan, mean_gain), plan.training.loading == "direct"
    return TimingCase(
        boards, seen, worst, link, direct, seen.stepped, faults, seen.retaken, _first_readings(plan)
    )


def _first_readings(plan: Plan) -> int:
    return FIRST_SLOTS if detector_of((plan.bs.profile, plan.ms.profile)) else 0


def _us(ticks: float | None) -> float | None:
    return None if ticks is None else ticks / TICKS_PER_US


def _times(
    plan: Plan, case: TimingCase, pacing: Pacing, rate: float | None, spent: int | None = None
) -> Fields:
    """The training at one pace. An outline that it was seen to exceed bounds nothing."""
    *worst, seen = case.timelines(pacing)
    bounded = any(
        _planned(seen) <= _planned(line) and seen.schedule.slots - case.retaken <= line.schedule.slots
        for line in worst
    )
    interval = 1000 * TICKS_PER_US * plan.experiment.timing.interval_ms
    overhead = min((seen.total if spent is None else spent) / interval, 1)
    return {
        "air_time_us": _us(seen.total),
        "worst_air_time_us": _us(max(worst[0].total, seen.total)) if bounded else None,
        "rate": rate,
        "overhead": overhead,
        "rate_after_overhead": None if rate is None else rate * (1 - overhead),
    }


def _planned(timeline: Timeline) -> int:
    parts = timeline.parts()
    return timeline.total - parts["faults"] - parts["host"]


def _entry(rule: str, slot: int, needed: int | None, allowed: int | None) -> Fields:
    return {"rule": rule, "slot": slot, "needed_us": _us(needed), "allowed_us": _us(allowed)}


def _fields(
    plan: Plan,
    rules: RuleSet | None,
    case: TimingCase,
    checks: list[Check],
    foreseen: list[Check],
    own: Fields,
    grid: Fields | None,
    frame: tuple[TimingCase, Check] | None = None,
) -> Fields:
    """Remedies are sought for the `foreseen` checks that fail, and for a track's `frame`."""
    timeline, unknown, speed = case.timelines(plan.pacing)[-1], unknown_timings(case), speed_of(plan)
    remedies = {
        each.limit.rule: remedies_for(case, each, speed) for each in foreseen if each.status == "fail"
    }
    if frame is not None:
        checks = [*checks, frame[1]]
        remedies["frame"] = remedies_for(*frame, speed) if frame[1].status == "fail" else []
    worst_us = [times["worst_air_time_us"] for times in (own, grid) if times]
    reach = min(channel_metres(plan).values()) * TICKS_PER_S / TICKS_PER_US
    link, listed, violations = plan.experiment.link, [], []
    for each in checks:
        rule, allowed, *_ = each.limit
        entry, margin = _entry(rule, each.slot, each.needed, allowed), _us(allowed - each.needed)
        listed.append(entry | {"margin_us": margin, "status": each.status, "unknown": list(each.unknown)})
        if each.status == "fail":
            mends = [remedy._asdict() for remedy in remedies.get(rule, [])]
            violations.append(entry | {"count": each.count_over, "remedies": mends})
    return {
        "verdict": min((each.status for each in checks), key=_VERDICTS.index, default="unchecked"),
        "slots": timeline.schedule.slots,
        **own,
        "parts_us": {name: _us(ticks) for name, ticks in timeline.parts().items()},
        "retaken_slots": timeline.schedule.retaken,
        "retake_us": None,
        "rules": rules and rules.model_dump(mode="json", exclude={"format", "rules"}),
        "grid": grid,
        "checks": listed,
        "violations": violations,
        "unknown_timings": list(unknown),
        "assumed_timings": [
            end for end, board in zip(ENDS, case.boards, strict=True) if board.timing.assumed
        ],
        "host": {
            "in_loop": case.host_jobs,
            "counted": "predicted" if case.link and link.baud else None,
            **link.model_dump(include={"baud", "latency_us"}),
        },
        "speed_mps": speed,
        "most_speed_mps": None if unknown or not all(worst_us) else reach / max(worst_us),
        "interval_ms": plan.experiment.timing.interval_ms,
        "run": None,
    }


def _run_fields(audited: Audit, journal: Journal, on_air: Ints) -> Fields:
    """The host's wait for a line of slots includes their own time, `on_air` [slot], which is taken off."""
    own = (journal.bursts.first < journal.training) & (journal.bursts.stamps > 0)
    bursts, some = journal.bursts.where(own), own.any()
    latencies = np.maximum(journal.waits[own] - bursts.stamps * on_air[bursts.first], 0)
    return {
        "faults": len(audited.faults),
        "drift_us": _us(audited.drift),
        "jitter_rms_us": _us(audited.jitter_rms),
        "jitter_peak_us": _us(audited.jitter_peak),
        "threshold_us": _us(audited.threshold),
        "host_time_us": _us(journal.ended_ns - journal.began_ns),
        "host_exchanges": len(latencies),
        "host_median_us": _us(float(np.median(latencies))) if some else None,
        "host_longest_us": _us(int(latencies.max())) if some else None,
        "host_longest_slot": int(bursts.first[latencies.argmax()]) if some else None,
    }


def _recorded_rate(header: RecordingHeader) -> float | None:
    """The true rate where the run knew it, and else the measured; None for a run that did not finish."""
    if not (path := header.folder / RESULT).exists():
        return None
    with blaming(path):
        result = json.loads(read_text(path))
        rate = result["rate_measured"] if result["rate_true"] is None else result["rate_true"]
        if rate is not None and not math.isfinite(rate):
            raise ValueError("its rate is NaN or infinity")
        return None if rate is None else float(rate)
