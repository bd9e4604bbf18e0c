"""Holds a recording's timestamps against the timeline that its profiles predict.

A slot's *lag* is its timestamp less the predicted one, and its *excess* is how much the lag has grown since
the slot before. A fault shows as one large excess, whether or not the later slots catch up.
"""

from typing import NamedTuple

import numpy as np

from beamrig.timing.journal import ABSENT, Journal
from beamrig.timing.schedule import TrainingSchedule
from beamrig.timing.timeline import Timeline
from beamrig_drivers.frontend import Flag
from beamrig_profiles.arrays import Ints, Mask

_SPREADS = 8  # an excess of this many median deviations is no jitter: 5.4σ, or 2.3 times a uniform range
_ENOUGH = 64  # with fewer steps between slots than this, the turnarounds also serve to measure the jitter
_FEW = 8  # with fewer steps in all, the jitter is not measured


class Fault(NamedTuple):
    """`slots` slots from `slot` on. Where there is a time to it, it `took` ticks in place of `predicted`."""

    rule: str
    slot: int
    took: int | None = None
    predicted: int | None = None
    slots: int = 1


class Audit(NamedTuple):
    """stamps: [slot], from the training's start, or ABSENT. schedule: the training with the delays it had.

    drift: what a usual slot takes beyond the prediction. threshold: the least excess that counts as a fault.
    jitter_rms: of one timestamp. jitter_peak: the largest excess that is no fault. All are in ticks.
    """

    faults: list[Fault]
    stamps: Ints
    schedule: TrainingSchedule
    drift: int
    threshold: int
    jitter_rms: float
    jitter_peak: int


def audit(journal: Journal, timeline: Timeline, tolerance: int, exact: bool) -> Audit:
    """`timeline` is of the journal's schedule. Unless it is `exact`, only departures from the usual count."""
    predicted = timeline.captures()
    ticks, flags, faults = _by_slot(journal, timeline, predicted)
    taken = np.flatnonzero(ticks != ABSENT)
    origin = journal.clocks.get("start", int(ticks[taken[0]] - predicted[taken[0]]))
    lags = ticks - origin - predicted
    faults += _stretches("missing_slot", ticks == ABSENT)
    drift, threshold = _usual(np.diff(lags[taken]), _plain(timeline, taken, journal.training), tolerance)
    stray = _out_of_order(ticks[taken], lags[taken] - drift * taken, threshold)
    faults += [Fault("reordered_slot", slot) for slot in taken[stray].tolist()]

    slots = taken[~stray] if not stray.all() else taken
    steps, turned = np.diff(slots, prepend=0), np.diff(timeline.turns_before[slots], prepend=0) > 0
    excess = np.diff(lags[slots], prepend=0) - drift * steps
    flagged = (flags[slots] & Flag.LATE.value > 0) & ~_foreseen_late(timeline)[slots]
    closing = exact * (_closing(journal, timeline, origin, lags, slots, excess, flagged) - drift)
    if not exact:
        _level_pauses(timeline, slots, excess)
    quiet = excess[
        _plain(timeline, np.append(slots[:1], slots), journal.training) & (abs(excess) <= threshold)
    ]
    excess[np.isin(slots, _later_steps(journal, timeline)) & ~flagged] = 0
    _forgive_recoveries(excess, threshold)

    due = np.diff(predicted[slots], prepend=0)
    for i in np.flatnonzero(flagged | (abs(excess) > threshold)).tolist():
        slot, times = int(slots[i]), (int(due[i] + excess[i] + drift * steps[i]), int(due[i]))
        length, more = int(timeline.length[slot]), int(excess[i])
        if turned[i] and not flagged[i]:
            if more > 0:
                faults.append(_slow_turn(timeline, int(timeline.turns_before[slot]) - 1, more))
        elif more > threshold and abs(more - length - drift) <= threshold:
            faults.append(Fault("missing_slot", slot, *times))
        else:
            faults.append(Fault("late_slot" if flagged[i] or more > 0 else "early_slot", slot, *times))
    turns = journal.schedule.turns
    if closing > threshold and len(turns.runs):
        faults.append(_slow_turn(timeline, len(turns.runs) - 1, closing))
    if exact and drift > 0:
        length = int(np.median(timeline.length))
        faults.append(Fault("slot_length", 0, length + drift, length, len(ticks)))
    faults += _stretches(
        "unsettled", (flags & Flag.UNSETTLED.value > 0) & (timeline.switch <= timeline.guard)
    )

    delays = excess + exact * drift * steps
    delays[delays <= tolerance] = 0
    late, slow, in_turn = np.zeros_like(ticks), np.zeros_like(turns.slow), turned & ~flagged
    late[slots[~in_turn]] = delays[~in_turn]
    slow[timeline.turns_before[slots[in_turn]] - 1] = delays[in_turn]
    slow[-1:] += closing if closing > tolerance else 0
    runs = journal.schedule.runs._replace(late=late)
    measured = journal.schedule._replace(runs=runs, turns=turns._replace(slow=slow))
    return Audit(
        sorted(dict.fromkeys(faults), key=lambda fault: fault.slot),
        np.where(ticks == ABSENT, ABSENT, np.maximum(ticks - origin, 0)),
        measured.first_runs(journal.training),
        drift,
        threshold,
        float(np.std(quiet) / np.sqrt(2)) if len(quiet) else 0.0,
        int(abs(quiet).max(initial=0)),
    )


def _by_slot(journal: Journal, timeline: Timeline, predicted: Ints) -> tuple[Ints, Ints, list[Fault]]:
    """[slot] each: the timestamps and flags; and the lines that are there twice, or out of their order."""
    first, stamps, offset = journal.bursts.first, journal.bursts.stamps, journal.bursts.offset
    numbers = np.repeat(first - offset, stamps) + np.arange(len(journal.ticks))
    starts, once = np.unique(first, return_index=True)
    twice = np.setdiff1d(np.arange(len(first)), once)
    faults = [Fault("repeated_slot", int(first[line]), slots=int(stamps[line])) for line in twice]
    moved = once[once != np.sort(once)]
    faults += [Fault("reordered_slot", int(first[line]), slots=int(stamps[line])) for line in moved]

    room = np.diff(starts, append=len(predicted)) - stamps[once]
    for place in np.flatnonzero((room > 0) & (stamps[once] > 0)).tolist():
        # Slots are lacking in this line or after it. Holes of whole slots in its times tell which.
        line, before = once[place], once[max(place - 1, 0)]
        own = np.arange(offset[line], offset[line] + stamps[line])
        own = own[journal.ticks[own] != ABSENT]
        last = offset[before] + stamps[before] - 1
        lags, length = journal.ticks[own] - predicted[numbers[own]], int(timeline.length[first[line]])
        if place and stamps[before] and journal.ticks[last] != ABSENT:
            earlier = journal.ticks[last] - predicted[numbers[last]]
        else:
            earlier = lags[:1] if place else journal.clocks.get("start", lags[:1])
        holes = np.diff(lags, prepend=earlier) / max(length, 1)
        whole = (holes > 0) & (abs(holes - holes.round()) < 0.2) & (journal.flags[own] & Flag.LATE.value == 0)
        numbers[own] += np.minimum(np.cumsum(holes.round() * whole), room[place]).astype(np.int64)
    ticks, flags = np.full(len(predicted), ABSENT), np.zeros(len(predicted), np.int64)
    stamped = journal.ticks != ABSENT
    ticks[numbers[stamped]], flags[numbers[stamped]] = journal.ticks[stamped], journal.flags[stamped]
    return ticks, flags, faults


def _stretches(rule: str, slots: Mask) -> list[Fault]:
    edges = np.flatnonzero(np.diff(slots, prepend=False, append=False)).reshape(-1, 2)
    return [Fault(rule, first, slots=last - first) for first, last in edges.tolist()]


def _plain(timeline: Timeline, slots: Ints, training: int) -> Mask:
    """[slot − 1]: the steps from one of these slots to the next that show the jitter."""
    next_ = (np.diff(slots) == 1) & (slots[1:] != training)
    unturned = next_ & (np.diff(timeline.turns_before[slots]) == 0)
    return np.asarray(unturned if unturned.sum() >= _ENOUGH else next_)


def _usual(excess: Ints, plain: Mask, tolerance: int) -> tuple[int, int]:
    """The drift, if it stands out from the jitter, and the threshold for a fault."""
    if plain.sum() < _FEW:
        return 0, tolerance
    drift = float(np.median(excess[plain]))
    spread = _SPREADS * float(np.median(abs(excess[plain] - drift)))
    certain = abs(drift) > tolerance + spread / np.sqrt(plain.sum())
    return round(drift) if certain else 0, max(tolerance, round(spread))


def _out_of_order(ticks: Ints, lags: Ints, threshold: int) -> Mask:
    """In each stretch whose timestamps do not rise, the slots that lag unlike those on both sides of it."""
    tangled = np.maximum.accumulate(ticks)[:-1] > np.minimum.accumulate(ticks[::-1])[-2::-1]
    stray = np.zeros(len(ticks), np.bool_)
    for _, first, _, _, steps in _stretches("", tangled):
        last = first + steps + 1
        sides = np.append(lags[first - 1] if first else 0, lags[last : last + 1])
        unlike = (abs(lags[first:last, None] - sides) > threshold).all(axis=1)
        stray[first:last] = unlike if unlike.any() else np.diff(ticks[first:last], prepend=0) < 0
    return stray


def _foreseen_late(timeline: Timeline) -> Mask:
    """[slot]: those that the prediction has late as well, which the rules then report."""
    period = timeline.pacing.period_ticks
    if period is None:
        return np.zeros(len(timeline.length), np.bool_)
    since = np.roll(timeline.length + timeline.host.reading, 1) + timeline.lead
    return np.asarray(timeline.follows & (since > period))


def _later_steps(journal: Journal, timeline: Timeline) -> Ints:
    """The slots after the training that wait for the host, which may then take its own time."""
    bursts = journal.bursts.where(np.argsort(journal.bursts.first, kind="stable"))
    every_line = not journal.schedule.stepped or timeline.host.stepping.any()
    return np.asarray(
        bursts.first[(every_line | (np.diff(bursts.purpose, prepend=0) != 0)) & (bursts.purpose > 0)]
    )


def _closing(
    journal: Journal, timeline: Timeline, origin: int, lags: Ints, slots: Ints, excess: Ints, flagged: Mask
) -> int:
    """The excess from the training's last slot to the clock at its end, or 0 if that is not known.

    The host then designs the weights in its own time, so this clears the excess of the next slot.
    """
    done, lag = int(np.searchsorted(slots, journal.training)), None
    if done and "end" in journal.clocks:
        predicted = timeline.run_ticks[: journal.training].sum() + timeline.turn_ticks.sum()
        lag = journal.clocks["end"] - origin - int(predicted)
    if done < len(slots):
        excess[done] = lags[slots[done]] - lag if flagged[done] and lag is not None else 0
    return 0 if lag is None else lag - int(lags[slots[done - 1]])


def _level_pauses(timeline: Timeline, slots: Ints, excess: Ints) -> None:
    """With timings unknown, a turnaround or an upload can be held only against others of its own size."""
    runs, turns = timeline.schedule.runs, timeline.turns_before[slots]
    bits = np.append(0, np.cumsum(timeline.schedule.turns.bits))[turns]
    done = np.stack([turns, bits, np.cumsum(runs.bs_stored)[slots], np.cumsum(runs.ms_stored)[slots]], axis=1)
    sizes = np.diff(done, axis=0, prepend=0)
    paused = np.flatnonzero(sizes.any(axis=1))
    kinds = np.unique(sizes[paused], axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((excess[paused], kinds))
    counts = np.bincount(kinds)
    medians = excess[paused][order][np.cumsum(counts) - counts // 2 - 1]
    excess[paused] -= medians[kinds]


def _forgive_recoveries(excess: Ints, threshold: int) -> None:
    """Clears each excess that only catches up after a late slot, or falls back in step after an early one."""
    owed, early = 0, -2
    for i in np.flatnonzero(abs(excess) > threshold).tolist():
        more = int(excess[i])
        if more < 0 and owed + more >= -threshold:
            owed, excess[i] = owed + more, 0
        elif more < 0:
            early = i
        elif early == i - 1 and abs(more + excess[early]) <= threshold:
            excess[i] = 0
        else:
            owed += more


def _slow_turn(timeline: Timeline, turn: int, excess: int) -> Fault:
    """It goes by the last slot before it; turnarounds after the same slot count as one."""
    after = timeline.schedule.turns.runs
    first, last = np.searchsorted(after, [after[turn], after[turn] + 1])
    predicted = int(timeline.turn_ticks[first:last].sum())
    return Fault("slow_turnaround", max(int(after[turn]) - 1, 0), predicted + excess, predicted)
