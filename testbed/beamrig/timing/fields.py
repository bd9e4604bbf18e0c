"""A study as the fields of `beamrig timing --json`, which the manual explains."""

from typing import Any

import numpy as np

from beamrig.timing.audit import Fault
from beamrig.timing.checks import Check, speed_of
from beamrig.timing.study import Pace, Recorded, Study
from beamrig.timing.timeline import ENDS
from beamrig_drivers.frontend import TICKS_PER_US

MOST_FAULTS = 1000


def study_to_json(study: Study) -> dict[str, Any]:
    timeline, rules, recorded = study.own.timeline, study.rules, study.recorded
    faults = recorded.audit.faults[:MOST_FAULTS] if recorded else []
    failed = [check for check in study.checks if check.status == "fail"]
    boards = zip(ENDS, timeline.boards, strict=True)
    return {
        "verdict": study.verdict,
        "slots": timeline.script.slots,
        **_pace(study, study.own, recorded.air_time if recorded else timeline.total),
        "parts_us": {name: _us(ticks) for name, ticks in timeline.parts().items()},
        "retaken_slots": timeline.script.retaken,
        "retake_us": _us(study.retake),
        "rules": rules and rules.model_dump(mode="json", exclude={"format", "rules"}),
        "grid": study.grid and _pace(study, study.grid, study.grid.timeline.total),
        "checks": list(map(_check, study.checks)),
        "violations": [*map(_fault, faults), *(_violation(study, check) for check in failed)],
        "unknown_timings": list(study.unknown),
        "assumed_timings": [end for end, board in boards if board.timing.assumed],
        "speed_mps": speed_of(study.plan),
        "most_speed_mps": study.most_speed_mps,
        "interval_ms": study.plan.experiment.timing.interval_ms,
        "run": recorded and _run(recorded),
    }


def _us(ticks: float | None) -> float | None:
    return None if ticks is None else ticks / TICKS_PER_US


def _pace(study: Study, pace: Pace, spent: int) -> dict[str, Any]:
    overhead = study.overhead(spent)
    return {
        "air_time_us": _us(pace.timeline.total),
        "worst_air_time_us": _us(pace.worst),
        "rate": pace.rate,
        "overhead": overhead,
        "rate_after_overhead": None if pace.rate is None else pace.rate * (1 - overhead),
    }


def _entry(rule: str, slot: int, needed: int | None, allowed: int | None) -> dict[str, Any]:
    return {"rule": rule, "slot": slot, "needed_us": _us(needed), "allowed_us": _us(allowed)}


def _check(check: Check) -> dict[str, Any]:
    rule, allowed, *_ = check.limit
    return _entry(rule, check.slot, check.needed, allowed) | {
        "margin_us": _us(allowed - check.needed),
        "status": check.status,
        "unknown": list(check.unknown),
    }


def _violation(study: Study, check: Check) -> dict[str, Any]:
    rule, allowed, *_ = check.limit
    remedies = [remedy._asdict() for remedy in study.remedies.get(rule, [])]
    return _entry(rule, check.slot, check.needed, allowed) | {"count": check.count_over, "remedies": remedies}


def _fault(fault: Fault) -> dict[str, Any]:
    return _entry(fault.rule, fault.slot, fault.took, fault.predicted) | {
        "count": fault.slots,
        "remedies": [],
    }


def _run(recorded: Recorded) -> dict[str, Any]:
    audit, (total, latencies, slots) = recorded.audit, recorded.host
    some = len(latencies) > 0
    return {
        "complete": recorded.complete,
        "air_time_us": _us(recorded.air_time),
        "faults": len(audit.faults),
        "drift_us": _us(audit.drift),
        "jitter_rms_us": _us(audit.jitter_rms),
        "jitter_peak_us": _us(audit.jitter_peak),
        "threshold_us": _us(audit.threshold),
        "host_time_us": _us(total),
        "host_exchanges": len(latencies),
        "host_median_us": _us(float(np.median(latencies))) if some else None,
        "host_longest_us": _us(int(latencies.max())) if some else None,
        "host_longest_slot": int(slots[latencies.argmax()]) if some else None,
    }
