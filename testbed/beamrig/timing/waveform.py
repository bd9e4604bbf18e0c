"""Writes a timeline as a value change dump, for GTKWave or PulseView."""

import heapq
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from vcd import VCDWriter

from beamrig.timing.schedule import ENDS
from beamrig.timing.timeline import Timeline
from beamrig_profiles.arrays import Ints
from beamrig_profiles.io.files import write_whole

_SHARED = ("upload", "write", "recall", "settle", "turnaround", "feedback", "fault")
_WIRES = {"bs": (*_SHARED, "pilot"), "ms": (*_SHARED, "capture", "processing")}
_Change = tuple[int, str, int | str]


def write_vcd(path: Path, timeline: Timeline, beams: Ints | None = None, stamps: Ints | None = None) -> None:
    """A wire for each activity at each end, and the slot's number.

    beams: [end, slot], shown as each end's `beam`. stamps: when recorded captures began, shown as `recorded`.
    """
    names = (re.sub(r"[^ -#%-~]", "?", board.name) for board in timeline.boards)  # ASCII, and never $end
    buffer = io.BytesIO()
    with io.TextIOWrapper(buffer, "ascii", newline="\n") as text:
        comment = "training from {} to {}".format(*names)
        writer = VCDWriter(text, timescale="1 ns", date="", comment=comment, version="beamrig")
        wires = [f"{end}.{activity}" for end in ENDS for activity in _WIRES[end]]
        wires += [f"{end}.host" for end in ENDS if timeline.parts()["host"]]
        numbers = ["slot", *(f"{end}.beam" for end in ENDS if beams is not None)]
        signals = {}
        for name in numbers + wires + ["ms.recorded"] * (stamps is not None):
            *scope, leaf = "beamrig", *name.split(".")
            size, initial = (32, "x") if name in numbers else (1, 0)
            signals[name] = writer.register_var(scope, leaf, "wire", size, initial)
        changes = _changes(timeline, beams)
        if stamps is not None:
            changes = heapq.merge(changes, _pulses(stamps, timeline.capture), key=lambda change: change[0])
        tick = 0
        for tick, name, value in changes:
            writer.change(signals[name], tick, value)
        writer.close(max(tick, timeline.total))
        text.flush()
        write_whole(path, buffer.getvalue())


def _changes(timeline: Timeline, beams: Ints | None) -> Iterator[_Change]:
    for piece in timeline.pieces():
        edges = [(span.first, 1, f"{span.end}.{span.activity}") for span in piece.spans]
        edges = sorted(edges + [(span.last, 0, f"{span.end}.{span.activity}") for span in piece.spans])
        for repeat in range(piece.repeats):
            start = piece.start + repeat * piece.period
            if piece.slot is not None:
                yield start, "slot", piece.slot + repeat
                if beams is not None:
                    for end, row in zip(ENDS, beams[:, piece.slot + repeat].tolist(), strict=True):
                        yield start, f"{end}.beam", "x" if row < 0 else row
            for offset, level, name in edges:
                yield start + offset, name, level


def _pulses(stamps: Ints, capture: int) -> Iterator[_Change]:
    """A pulse for each capture, cut short where the next one begins before it is over."""
    starts = np.sort(stamps)
    ends = np.minimum(starts + max(capture, 1), np.append(starts[1:], np.iinfo(np.int64).max))
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        yield start, "ms.recorded", 1
        yield end, "ms.recorded", 0
