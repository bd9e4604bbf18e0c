"""What a timeline needs of each kind of limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamrig.timing.timeline import Timeline
from beamrig_profiles.arrays import Ints


class Needs(NamedTuple):
    """`counts[i]` slots or turnarounds, from slot `slots[i]` on, each need `ticks[i]`."""

    ticks: Ints
    slots: Ints
    counts: Ints


Measure = Callable[[Timeline, int], Needs]
"""Takes a timeline and the ticks that are allowed."""


def _pauses(timeline: Timeline) -> Ints:
    """[run]: the time that passes between its first slot and the slot before, if no turnaround is there."""
    follows = np.diff(timeline.turns_before, prepend=-1) == 0
    return np.where(follows, timeline.storing + timeline.delay, 0)


def _by_run(timeline: Timeline, first: Ints, rest: Ints) -> Needs:
    """From what each run's first slot needs, and what its other slots do."""
    slots, counts = timeline.script.firsts[:-1], timeline.script.runs.slots
    more = counts > 1
    return Needs(
        np.concatenate([first, rest[more]]),
        np.concatenate([slots, slots[more] + 1]),
        np.concatenate([np.ones_like(counts), counts[more] - 1]),
    )


def guard(timeline: Timeline, allowed: int) -> Needs:
    """Loading and settling at the slower end."""
    return _by_run(timeline, timeline.switch, timeline.switch)


def beam_change(timeline: Timeline, allowed: int) -> Needs:
    """Loading and settling at the slower end, and any pause since the slot before, such as for paging."""
    return _by_run(timeline, timeline.switch + _pauses(timeline), timeline.switch)


def slot(timeline: Timeline, allowed: int) -> Needs:
    """The guard and the capture; or, for a slot that a pause holds up, the time since the last one started."""
    own, pauses = np.where(timeline.length > allowed, timeline.length, timeline.busy), _pauses(timeline)
    return _by_run(
        timeline, np.where(pauses > 0, np.maximum(np.roll(timeline.length, 1) + pauses, own), own), own
    )


def _by_turn(timeline: Timeline, ticks: Ints) -> Needs:
    """A turnaround goes by the last slot before it."""
    script = timeline.script
    return Needs(ticks, np.maximum(script.firsts[script.turns.runs] - 1, 0), np.ones_like(ticks))


def turnaround(timeline: Timeline, allowed: int) -> Needs:
    """The longer silence: processing and turning before the feedback, or turning and paging after it.

    With no bits to send, the two are one silence.
    """
    turns = timeline.script.turns
    last = np.diff(turns.runs, append=-1) != 0  # of those that follow the same slot
    before = timeline.processing + timeline.turning
    after = timeline.turning + last * np.append(timeline.storing + timeline.delay, 0)[turns.runs]
    return _by_turn(
        timeline, np.where(turns.bits > 0, np.maximum(before, after), before + after) + turns.slow
    )


def feedback(timeline: Timeline, allowed: int) -> Needs:
    """The bits of one feedback."""
    return _by_turn(timeline, timeline.sending)


def whole(timeline: Timeline, allowed: int) -> Needs:
    """The air time, at the slot in which the allowed time runs out."""
    firsts, over = timeline.script.firsts, timeline.start + timeline.script.runs.slots * timeline.length
    run = int(np.searchsorted(over, allowed, side="right"))
    number = firsts[-1] - 1
    if run < len(over):
        number = firsts[run] + max(allowed - timeline.start[run], 0) // max(timeline.length[run], 1)
    return Needs(np.array([timeline.total]), np.array([max(number, 0)]), np.array([1]))
