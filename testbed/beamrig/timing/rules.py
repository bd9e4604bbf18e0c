"""What each rule measures on a timeline, and the limits that a rule set, a pace and a moving channel give."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from beamrig.link.plan import Plan, symbol_ticks
from beamrig.link.timing_rules import RuleSet
from beamrig.numerics.units import LIGHT_M_PER_S
from beamrig.timing.timeline import TICKS_PER_S, Timeline
from beamrig_drivers.frontend import Pacing
from beamrig_profiles.arrays import Ints

PARTS = {
    "uploads": "paging the tables",
    "loading": "loading beams",
    "waiting": "waiting for the pace",
    "turnaround": "turning round",
    "feedback": "feedback bits",
    "host": "the host's link",
    "faults": "injected faults",
}
"""The words for the parts of a training's time, where they differ from the part's name."""

_COHERENCE = 0.423  # over the largest Doppler shift: the usual rule of thumb for Clarke's model


class Durations(NamedTuple):
    """`counts[i]` slots or turnarounds, from slot `slots[i]` on, each need `ticks[i]`."""

    ticks: Ints
    slots: Ints
    counts: Ints


class Limit(NamedTuple):
    """`allowed` ticks for what `measure` finds, given a timeline and those ticks, at the worst of these `paces`."""

    rule: str
    allowed: int
    measure: Callable[[Timeline, int], Durations]
    paces: tuple[Pacing, ...]


def _pauses(line: Timeline) -> Ints:
    """[run]: the time that passes between its first slot and the slot before, if no turnaround is there."""
    return np.where(line.follows, np.roll(line.host.reading, 1) + line.lead, 0)


def _by_run(line: Timeline, first: Ints, rest: Ints) -> Durations:
    """From what each run's first slot needs, and what its other slots do."""
    slots, counts = line.schedule.firsts[:-1], line.schedule.runs.slots
    others = np.array([rest, slots + 1, counts - 1])[:, counts > 1]
    return Durations(*np.hstack([[first, slots, np.ones_like(counts)], others]))


def _by_turn(line: Timeline, ticks: Ints) -> Durations:
    """A turnaround is identified by the slot that precedes it."""
    slots = line.schedule.firsts[line.schedule.turns.runs] - 1
    return Durations(ticks, np.maximum(slots, 0), np.ones_like(ticks))


def guard(line: Timeline, allowed: int) -> Durations:
    """Loading and settling at the slower end."""
    return _by_run(line, line.switch, line.switch)


def beam_change(line: Timeline, allowed: int) -> Durations:
    """Stepping, loading and settling, and any pause since the slot before, such as for paging."""
    changing = line.host.stepping + line.switch
    return _by_run(line, changing + _pauses(line), changing)


def slot(line: Timeline, allowed: int) -> Durations:
    """The guard and the capture; or, for a slot that a pause holds up, the time since the last one started."""
    own, pauses = np.where(line.length > allowed, line.length, line.busy), _pauses(line)
    return _by_run(line, np.where(pauses > 0, np.maximum(np.roll(line.length, 1) + pauses, own), own), own)


def turnaround(line: Timeline, allowed: int) -> Durations:
    """The longer silence: reading, processing and turning before the feedback, or turning and loading after it.

    With no bits to send, the two are one silence.
    """
    turns, host = line.schedule.turns, line.host
    first, last = np.diff(turns.runs, prepend=-1) != 0, np.diff(turns.runs, append=-1) != 0  # after one slot
    before = first * np.append(0, host.reading)[turns.runs] + line.processing + line.turning
    after = line.turning + last * np.append(line.lead + host.stepping, 0)[turns.runs]
    silence = np.where(turns.bits > 0, np.maximum(before, after), before + host.relaying + after)
    return _by_turn(line, silence + turns.slow)


def feedback(line: Timeline, allowed: int) -> Durations:
    """The bits of one feedback."""
    return _by_turn(line, line.sending + (line.schedule.turns.bits > 0) * line.host.relaying)


def training(line: Timeline, allowed: int) -> Durations:
    """The whole of it, at the slot in which the allowed time runs out."""
    firsts, over = line.schedule.firsts, line.start + line.schedule.runs.slots * line.length
    run, number = int(np.searchsorted(over, allowed, side="right")), firsts[-1] - 1
    if run < len(over):
        number = firsts[run] + max(allowed - line.start[run], 0) // max(line.length[run], 1)
    return Durations(*np.array([[line.total], [max(number, 0)], [1]]))


def symbols(ticks: int, line: Timeline, allowed: int) -> Durations:
    """The OFDM symbols of a slot, which last `ticks` in every slot."""
    return Durations(*np.array([[ticks], [0], [line.schedule.slots]]))


def limits_of(plan: Plan, rules: RuleSet | None, pacing: Pacing) -> list[Limit]:
    """The rule set's, held at that `pacing`; the experiment's own pace and interval; and the channel's."""
    measures = {measure.__name__: measure for measure in (beam_change, slot, turnaround, feedback, training)}
    given, grid, own = rules.rules if rules else (), rules.grid if rules else Pacing(), plan.pacing
    limits = [Limit(name, ticks, measures[name], (pacing,)) for name, ticks in given if ticks is not None]
    if own.guard_ticks is not None and own.guard_ticks != grid.guard_ticks:
        limits.append(Limit("pace_guard", own.guard_ticks, guard, (own,)))
    if own.period_ticks is not None and own != grid:
        limits.append(Limit("pace_slot", own.period_ticks, slot, (own,)))
    if "interval_ms" in (keys := plan.experiment.timing).model_fields_set:
        limits.append(
            Limit("interval", round(keys.interval_ms / 1000 * TICKS_PER_S), training, (own, pacing))
        )
    if plan.band.wide and (capture := plan.ms.profile.timing.capture_ns):
        limits.append(
            Limit("symbol", capture, partial(symbols, symbol_ticks(plan.ms.profile, plan.band)), (own,))
        )
    for name, metres in channel_metres(plan).items() if (speed := speed_of(plan)) else ():
        limits.append(Limit(name, int(min(metres / speed, 1e9) * TICKS_PER_S), training, (own, pacing)))
    return limits


def channel_metres(plan: Plan) -> dict[str, float]:
    """How far the MS may move during a training: before the channel decorrelates, and before a path crosses
    the finest beam, whose width is a step of the training's grid, or the array's own limit if that is more."""
    experiment = plan.experiment
    carrier_hz = experiment.channel.carrier_hz or plan.ms.profile.carrier_hz
    metres = {"coherence": _COHERENCE * LIGHT_M_PER_S / carrier_hz}
    widths = [
        float(np.maximum(view.span / plan.training.resolution, view.beamwidth).min())
        for view in (plan.bs.view, plan.ms.view)
        if view.axes
    ]
    return metres | ({"beam_dwell": min(widths) * experiment.timing.distance_m} if widths else {})


def speed_of(plan: Plan) -> float:
    given = plan.experiment.timing.speed_mps
    return abs(plan.experiment.emulator.speed_mps) if given is None else given
