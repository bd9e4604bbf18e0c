"""Draws a training's timeline: the whole of it, its first slots, and its first turnaround."""

import numpy as np
from matplotlib.axes import Axes

from beamrig.timing.timeline import Timeline
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_profiles.arrays import Ints

_COLOURS = {
    "upload": "#882255",
    "write": "#cc6677",
    "recall": "#ee7733",
    "settle": "#ddcc77",
    "pilot": "#88ccee",
    "capture": "#4477aa",
    "processing": "#999999",
    "turnaround": "#44aa99",
    "feedback": "#117733",
    "host": "#bbaadd",
    "fault": "#ee1111",
}
_LANES = ("BS beam", "BS air", "MS beam", "MS air")
_FIRST_SLOTS = 3
_FINEST = 4000  # the overview joins bars that are nearer than this fraction of its width


def first_windows(timeline: Timeline) -> dict[str, tuple[int, int]]:
    """By title, the ticks from and to which a closer look is worth having."""
    windows = {"The first slots": (0, _end_of_slot(timeline, _FIRST_SLOTS - 1))}
    if timeline.turn_ticks.any():
        turn = int(timeline.turning.astype(bool).argmax())  # the first that carries bits, if any does
        slots = int(timeline.schedule.firsts[timeline.schedule.turns.runs[turn]])
        over = int(timeline.turn_start[turn] + timeline.turn_ticks[turn])
        first = int(timeline.turn_start[turn]) - (int(timeline.length.max()) if slots else 0)
        windows["The first turnaround"] = max(first, 0), max(over, _end_of_slot(timeline, slots))
    return windows


def _end_of_slot(timeline: Timeline, slot: int) -> int:
    """When that slot is over; the last slot stands in for any beyond it."""
    firsts = timeline.schedule.firsts
    slot = min(slot, int(firsts[-1]) - 1)
    run = np.searchsorted(firsts, slot, side="right") - 1
    return int(timeline.start[run] + (slot + 1 - firsts[run]) * timeline.length[run])


def plot_timeline(axes: Axes, timeline: Timeline) -> Axes:
    """The whole training, with a lane for each use of its time."""
    runs, slow = timeline.schedule.runs, timeline.schedule.turns.slow
    waiting, turned = timeline.start - timeline.delay, timeline.turn_start + timeline.turn_ticks - slow
    lanes = {
        "slots": ("capture", timeline.start, runs.slots * timeline.length),
        "turnarounds": ("turnaround", timeline.turn_start, timeline.turn_ticks - slow),
        "uploads": ("upload", waiting - timeline.storing, timeline.storing),
        "host, around slots": (
            "host",
            np.append(timeline.start - timeline.lead, timeline.start + runs.slots * timeline.length),
            np.append(timeline.host.arming, timeline.host.reading),
        ),
        "faults": ("fault", np.concatenate([waiting, turned]), np.concatenate([timeline.delay, slow])),
    }
    unit, scale = ("ms", 1000 * TICKS_PER_US) if timeline.total > 2e6 else ("µs", TICKS_PER_US)
    labels: list[str] = []
    for name, (activity, starts, lengths) in lanes.items():
        if lengths.any():
            bars = [(a / scale, b / scale) for a, b in _joined(starts, lengths, timeline.total // _FINEST)]
            fraction = lengths.sum() / timeline.total
            edge = 0.6 * (fraction < 0.5)  # keeps short bars in sight, and hides no gap between long ones
            axes.broken_barh(bars, (len(labels) - 0.35, 0.7), color=_COLOURS[activity], linewidth=edge)
            labels.append(f"{name}, {fraction:.1%}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set(
        xlim=(0, 1.003 * timeline.total / scale), ylim=(len(labels) - 0.5, -0.5), xlabel=f"time ({unit})"
    )
    axes.set_title(f"{timeline.schedule.slots:,} slots in {timeline.total / scale:,.2f} {unit}")
    return axes


def _joined(starts: Ints, lengths: Ints, gap: int) -> list[tuple[int, int]]:
    """(start, length) of the bars that are left when those less than `gap` apart are made one."""
    order = np.argsort(starts[lengths > 0])
    starts, ends = starts[lengths > 0][order], (starts + lengths)[lengths > 0][order]
    apart = starts[1:] - ends[:-1] > gap
    first, last = starts[np.append(True, apart)], ends[np.append(apart, True)]
    return list(zip(first.tolist(), (last - first).tolist(), strict=True))


def plot_activities(axes: Axes, timeline: Timeline, first: int, last: int) -> Axes:
    """Draws what both ends do between two ticks."""
    last = max(last, first + 1)
    for piece in timeline.pieces():
        if piece.start >= last:
            break
        period = max(piece.period, 1)
        repeats = range(max((first - piece.start) // period, 0), piece.repeats if piece.spans else 0)
        for repeat in repeats[:_FIRST_SLOTS]:
            start = piece.start + repeat * period
            if start >= last:
                break
            for end, activity, begin, until in piece.spans:
                lane = 2 * (end == "ms") + (activity not in ("upload", "write", "recall", "settle"))
                bar = (start + begin) / TICKS_PER_US, (until - begin) / TICKS_PER_US
                axes.broken_barh(
                    [bar], (lane - 0.35, 0.7), color=_COLOURS[activity], linewidth=0.3, label=activity
                )
            if piece.slot is not None:
                label = f" slot {piece.slot + repeat:,}"
                axes.axvline(start / TICKS_PER_US, color="0.6", linewidth=0.6, zorder=0)
                axes.text(start / TICKS_PER_US, -0.5, label, fontsize="small", clip_on=True)
    axes.set_yticks(range(len(_LANES)), _LANES)
    axes.set(xlim=(first / TICKS_PER_US, last / TICKS_PER_US), ylim=(3.5, -0.95), xlabel="time (µs)")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.locator_params(axis="x", nbins=6)
    return axes
