"""Takes the times from a recording's journal, whatever slots it lacks or has out of order."""

from array import array
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beamrig.recording import JOURNAL
from beamrig.recording.reader import RecordingHeader, blaming, read_journal
from beamrig.timing.schedule import Loading, Runs, Script, Turns
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Ints

ABSENT = -1
_MOST_SLOTS = 2 * limits.SLOTS  # the verification and retaken slots come on top of the training's
_LATEST = 2**60


class Bursts(NamedTuple):
    """Each [line of slots], in the journal's order.

    `stamps` timestamps were given for slots from `first` on, which took the host `host_ns` since the line
    before. They begin at `offset` in the journal's ticks and flags.
    """

    first: Ints
    stamps: Ints
    offset: Ints
    host_ns: Ints


@dataclass(frozen=True, eq=False)
class Journal:
    """script: every slot up to the last that is known of, as a run of its own; the first `training` are that.

    ticks, flags: as listed, with ABSENT for a timestamp that is null. clocks: the devices', by moment.
    host_ns: the host's time from the training's start to its end, or to where the recording was cut.
    """

    script: Script
    training: int
    bursts: Bursts
    ticks: Ints
    flags: Ints
    clocks: dict[str, int]
    host_ns: int


def _whole(value: Any, most: int, what: str) -> int:
    if not isinstance(value, int) or not 0 <= value <= most:
        raise ValueError(f"{what} is {value!r}, not a whole number from 0 to {most:,}")
    return value


class _Reader:
    """Keeps a few numbers of each line: its `kind`, the host's time, and what `_take` gives."""

    def __init__(self) -> None:
        self.lines, self.ticks, self.flags = array("q"), array("q"), array("q")
        self.clocks: dict[str, int] = {}

    def take(self, line: dict[str, Any]) -> None:
        kind = line["event"]
        if kind == "slots":
            values = self._slots(line)
        elif kind == "upload":
            values = [("bs", "ms").index(line["end"]), _whole(line["beams"], limits.TABLE_DEPTH, "beams")]
        elif kind == "feedback":
            values = [_whole(line["slots"], _MOST_SLOTS, "slots"), len(line["sent"])]
        elif kind == "clock":
            self.clocks[line["moment"]] = _whole(line["ticks"], _LATEST, "ticks")
            values = [line["moment"] == "end"]
        else:
            return
        row = [_KINDS.index(kind), _whole(line["host_ns"], _LATEST, "host_ns"), *values]
        self.lines.extend(row + [0] * (_WIDTH - len(row)))

    def _slots(self, line: dict[str, Any]) -> list[int]:
        ticks, flags, offset = line.get("ticks", []), line["flags"], len(self.ticks)
        count = max(len(ticks), len(flags))
        self.ticks.extend([ABSENT if tick is None else _whole(tick, _LATEST, "a tick") for tick in ticks])
        self.flags.extend(flags if len(flags) == len(ticks) else [0] * len(ticks))
        bs, ms = (Loading.WRITTEN if direct else Loading.RECALLED for direct in line["direct"])
        first, training = _whole(line["first"], _MOST_SLOTS - count, "first"), line["purpose"] == "training"
        bs = bs if "bs_beams" in line else Loading.SILENT
        return [first, count, len(ticks), offset, training, bs, ms, bool(line["retake"])]


_KINDS = ("slots", "upload", "feedback", "clock")
_WIDTH = 10


def journal_of(heading: RecordingHeader) -> Journal:
    path, reader = heading.folder / JOURNAL, _Reader()
    for number, line in enumerate(read_journal(path), 1):
        with blaming(f"{path}, line {number},"):
            reader.take(line)
    listed = np.array(reader.lines, np.int64).reshape(-1, _WIDTH)
    ticks = np.array(reader.ticks, np.int64)
    if not (ticks != ABSENT).any():
        raise InputError(
            f"{path} holds no slot's timestamp, since the run stopped before its first; record it again"
        )
    order = np.argsort(listed[:, 1], kind="stable")
    lines, waits = listed[order], np.zeros(len(listed), np.int64)
    waits[order[1:]] = np.diff(lines[:, 1])
    slots = listed[:, 0] == _KINDS.index("slots")
    bursts = Bursts(listed[slots, 2], listed[slots, 4], listed[slots, 5], waits[slots])
    script, training = _script(lines)
    clocks = lines[lines[:, 0] == _KINDS.index("clock")]
    began, ended = (clocks[clocks[:, 2] == end, 1] for end in (0, 1))
    host_ns = int((ended[0] if len(ended) else lines[-1, 1]) - (began[0] if len(began) else lines[0, 1]))
    return Journal(script, training, bursts, ticks, np.array(reader.flags, np.int64), reader.clocks, host_ns)


def _script(lines: Ints) -> tuple[Script, int]:
    """From the lines in the order in which they were written. A slot with no line is like the one before."""
    is_slots, is_upload, is_turn, is_clock = (lines[:, 0] == kind for kind in range(len(_KINDS)))
    reached = np.maximum.accumulate(is_slots * (lines[:, 2] + lines[:, 3]) + is_turn * lines[:, 2])
    first, count, _, _, training, *kinds = lines[is_slots, 2:].T
    total, order = int(reached[-1]), np.argsort(first, kind="stable")
    line_of = order[np.maximum(np.searchsorted(first[order], np.arange(total), side="right") - 1, 0)]
    uploads = is_upload & (np.cumsum(is_clock | is_slots) > 0)  # the others filled the tables beforehand
    stored = np.zeros((2, total + 1), np.int64)
    np.add.at(stored, (lines[uploads, 2], reached[uploads]), lines[uploads, 3])
    none, after = np.zeros(total, np.int64), np.argsort(lines[is_turn, 2], kind="stable")
    bs, ms, retake = (kind[line_of] for kind in kinds)
    runs = Runs(stored[0, :total], stored[1, :total], none, none, none + 1, bs, ms, retake)
    turns = Turns(lines[is_turn, 2][after], lines[is_turn, 3][after], np.zeros(len(after), np.int64))
    return Script(runs, turns), int(max(((first + count) * training).max(), turns.runs.max(initial=0)))
