"""Takes the times from a recording's journal, whatever slots it lacks or has out of order."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from beamrig.recording import JOURNAL
from beamrig.recording.reader import RecordingHeader, blaming, read_journal
from beamrig.timing.schedule import ENDS, RECALLED, SILENT, WRITTEN, Runs, TrainingSchedule, Turns, columns
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Ints

ABSENT = -1
_MOST_SLOTS = 2 * limits.SLOTS  # the verification and retaken slots come on top of the training's
_LATEST = 2**60
_KINDS = ("slots", "upload", "feedback", "start", "end")


class Line(NamedTuple):
    """What is kept of a line of the journal; or of many, as columns.

    It lists `listed` slots from `first` on, with `stamps` timestamps from `offset` on among the journal's. Their
    `purpose` is 0 for the training. Feedback sends `bits` before slot `first`. The rest are as in Runs.
    """

    kind: Any
    host_ns: Any
    first: Any = 0
    listed: Any = 0
    stamps: Any = 0
    offset: Any = 0
    purpose: Any = 0
    bits: Any = 0
    bs: Any = 0
    ms: Any = 0
    retake: Any = 0
    bs_stored: Any = 0
    ms_stored: Any = 0
    bs_written: Any = 0
    ms_written: Any = 0

    def where(self, rows: Any) -> "Line":
        return Line(*(column[rows] for column in self))


class Journal(NamedTuple):
    """schedule: every slot up to the last that is known of, as a run of its own; the first `training` are that.

    bursts: the lines of slots, in the journal's order, and `waits`, the host's time for each since the line before.
    ticks, flags: as listed, with ABSENT for a timestamp that is null. clocks: the devices', by moment.
    began_ns, ended_ns: the host's clock at the training's start, and at its end or where the recording was cut.
    """

    schedule: TrainingSchedule
    training: int
    bursts: Line
    waits: Ints
    ticks: Ints
    flags: Ints
    clocks: dict[str, int]
    began_ns: int
    ended_ns: int


def _whole(value: Any, most: int, what: str) -> int:
    if not isinstance(value, int) or not 0 <= value <= most:
        raise ValueError(f"{what} is {value!r}, not a whole number from 0 to {most:,}")
    return value


def journal_of(header: RecordingHeader) -> Journal:
    path, kept, ticks, flags = header.folder / JOURNAL, array("q"), array("q"), array("q")
    clocks, purposes = dict[str, int](), {"training": 0}

    def slots(line: dict[str, Any]) -> dict[str, int]:
        stamps, marks, offset = line.get("ticks", []), line["flags"], len(ticks)
        ticks.extend([ABSENT if tick is None else _whole(tick, _LATEST, "a tick") for tick in stamps])
        flags.extend(marks if len(marks) == len(stamps) else [0] * len(stamps))
        count, fields = max(len(stamps), len(marks)), {"stamps": len(stamps), "offset": offset}
        for end, direct in zip(ENDS, line["direct"], strict=True):
            fields[end] = (
                SILENT if end == "bs" and "bs_beams" not in line else WRITTEN if direct else RECALLED
            )
            fields[f"{end}_written"] = len(set(line.get(f"{end}_beams", ()))) if direct else 0
        fields["purpose"] = purposes.setdefault(line["purpose"], len(purposes))
        first = _whole(line["first"], _MOST_SLOTS - count, "first")
        return fields | {"first": first, "listed": count, "retake": bool(line["retake"])}

    for number, line in enumerate(read_journal(path), 1):
        with blaming(f"{path}, line {number},"):
            if (kind := line["event"]) == "slots":
                fields = slots(line)
            elif kind == "upload":
                fields = {f"{line['end']}_stored": _whole(line["beams"], limits.TABLE_DEPTH, "beams")}
            elif kind == "feedback":
                fields = {"first": _whole(line["slots"], _MOST_SLOTS, "slots"), "bits": len(line["sent"])}
            elif kind == "clock":
                kind, fields = line["moment"], {}
                clocks[kind] = _whole(line["ticks"], _LATEST, "ticks")
            if kind in _KINDS:
                kept.extend(Line(_KINDS.index(kind), _whole(line["host_ns"], _LATEST, "host_ns"), **fields))
    if max(ticks, default=ABSENT) == ABSENT:
        raise InputError(
            f"{path} holds no slot's timestamp, since the run stopped before its first; record it again"
        )
    listed = Line(*columns(kept, len(Line._fields)))
    order = np.argsort(listed.host_ns, kind="stable")
    lines, waits, is_slots = listed.where(order), np.zeros_like(order), listed.kind == 0
    waits[order[1:]] = np.diff(lines.host_ns)
    began, ended = (lines.host_ns[lines.kind == _KINDS.index(moment)] for moment in ("start", "end"))
    span = int([*began, lines.host_ns[0]][0]), int([*ended, lines.host_ns[-1]][0])
    bursts = listed.where(is_slots), waits[is_slots], np.array(ticks), np.array(flags)
    schedule, training = _schedule(lines, not header.bursts)
    return Journal(schedule, training, *bursts, clocks, *span)


def _schedule(lines: Line, stepped: bool) -> tuple[TrainingSchedule, int]:
    """From the lines in the order in which they were written. A slot with no line is like the one before."""
    is_slots, _, is_turn, is_start, is_end = (lines.kind == kind for kind in range(len(_KINDS)))
    reached = np.maximum.accumulate(lines.first + lines.listed)
    bursts, turns = (lines.where(kind) for kind in (is_slots, is_turn))
    bursts, turns = (each.where(np.argsort(each.first, kind="stable")) for each in (bursts, turns))
    numbers = np.arange(reached[-1])
    own = bursts.where(np.maximum(np.searchsorted(bursts.first, numbers, side="right") - 1, 0))
    timed = np.cumsum(is_slots | is_start | is_end) > 0  # earlier uploads filled the tables beforehand
    stored = (
        np.bincount(reached, timed * n).astype(np.int64)[:-1] for n in (lines.bs_stored, lines.ms_stored)
    )
    armed = (n * (own.first == numbers) * (not stepped) for n in (own.listed, own.bs_written, own.ms_written))
    none = np.zeros_like(numbers)
    fields: list[Ints] = [*stored, *armed, none, none, none + 1, own.bs, own.ms, own.retake]
    training = max(
        (bursts.first + bursts.listed)[bursts.purpose == 0].max(initial=0), turns.first.max(initial=0)
    )
    return TrainingSchedule(Runs(*fields), Turns(turns.first, turns.bits, 0 * turns.bits), stepped), int(
        training
    )
