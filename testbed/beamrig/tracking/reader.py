"""Opens a track's folder, whole, cut or still growing, and gives its frames one at a time."""

import json
import math
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from beamrig.link.plan import Plan
from beamrig.protocol.strategy import LinkEvent, Strategy
from beamrig.recording.reader import RecordingHeader, blaming, damaged, header_in
from beamrig.recording.weights import SPOOL, layout_for, spool_file
from beamrig.tracking import DATA, FORMAT, JOURNAL, META, RESULT, TABLE
from beamrig.tracking.result import Totals, TrackResult
from beamrig.tracking.rows import COLUMNS, PATH_FIELDS, Row
from beamrig.tracking.tape import Tape
from beamrig.tracking.writer import pack_weights
from beamrig_drivers.frontend import Identity, Lack
from beamrig_profiles import InputError, limits
from beamrig_profiles.io.files import read_text, reason
from beamrig_profiles.io.settings import check_format

_LONGEST_LINE = 64 * limits.SLOTS  # frame 0 has a timestamp and a flag for each slot
_NUMBERS = frozenset(COLUMNS) - {"event", "samples_sha256"}
_ALWAYS = ("time_s", "slots", "feedback_bits", "report_bits", "retaken_slots", "detected")


class StoredTrack(NamedTuple):
    """identities: what the BS and the MS said of themselves. ended_at: its frames, if it came to its end."""

    header: RecordingHeader
    identities: tuple[Identity, Identity]
    ended_at: int | None


def track_folder(place: str | Path) -> Path | None:
    """The folder of the track that `place` is, or is a file of; None if it is no track's."""
    folder = Path(place).parent if Path(place).name in (META, DATA, JOURNAL, TABLE) else Path(place)
    return folder.absolute() if (folder / META).is_file() else None


def open_track(place: str | Path, strategy: Strategy | None = None) -> StoredTrack:
    if (folder := track_folder(place)) is None:
        raise InputError(
            f"{place} holds no track, since it has no {META}; give the folder of a `track --out`"
        )
    with blaming(folder / META):
        facts = json.loads(read_text(folder / META))["global"]
        check_format({"format": facts["beamrig:track_format"]}, FORMAT, str(folder / META))
        header = header_in(folder / META, strategy)
        lacks = [frozenset(facts["beamrig:lacks"][end]) for end in ("bs", "ms")]
        if unknown := (lacks[0] | lacks[1]) - {*get_args(Lack)}:
            raise ValueError(f"no device lacks {min(unknown)}")
        bs, ms = (Identity("recorded", True, b"recorded" * header.emulated, each) for each in lacks)
    with blaming(folder / RESULT):
        totals = json.loads(read_text(folder / RESULT)) if (folder / RESULT).is_file() else {}
        return StoredTrack(header, (bs, ms), totals["frames"] if totals.get("complete") else None)


def stored_frames(folder: Path, plan: Plan) -> Iterator[tuple[Row, Tape]]:
    """The whole ones. A last line or last samples that were cut short end them."""
    slot_bytes = 4 * plan.ms.profile.baseband.words_per_slot * plan.ms.chains
    try:
        with (folder / JOURNAL).open("rb") as journal, (folder / DATA).open("rb") as data:
            for number, line in enumerate(iter(lambda: journal.readline(_LONGEST_LINE), b"")):
                if not line.endswith(b"\n") and len(line) < _LONGEST_LINE:
                    return
                with blaming(f"{folder / JOURNAL}, line {number + 1},"):
                    row = json.loads(line)
                    taped = row.pop("tape")
                    _check(row, taped, number)
                    tape = Tape(**taped | {"words": data.read(slot_bytes * len(taped["ticks"]))})
                if len(tape.words) < slot_bytes * len(tape.ticks):
                    return
                if zlib.crc32(tape.words) != taped["words"]:
                    raise damaged(folder / DATA, f"the samples of frame {number} are not those recorded")
                yield row, tape
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {reason(error)}; restore it from a copy") from None


def stored_rows(folder: Path, plan: Plan) -> Iterator[Row]:
    return (row for row, _ in stored_frames(folder, plan))


def _check(row: Row, taped: dict[str, Any], number: int) -> None:
    if row["frame"] != number:
        raise ValueError(f"frame {number} is missing")
    if ("rate_true" in row) != ("rate_ideal" in row):
        raise ValueError("it has only one of rate_true and rate_ideal")
    numbers = [*(row[name] for name in (*_ALWAYS, *_NUMBERS.intersection(row))), taped["words"]]
    for path in (*row.get("paths", ()), *row.get("true_paths", ())):
        numbers += [value for _, value in zip(PATH_FIELDS, path, strict=True) if value is not None]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("it holds NaN or infinity")
    if row.get("event") not in (None, *get_args(LinkEvent)) or not bytes.fromhex(row["samples_sha256"]):
        raise ValueError("its event or its samples_sha256 is of no known kind")
    if not all(isinstance(text, str) for text in row.get("warnings", ())):
        raise ValueError("a warning is no text")
    whole = all(type(ticks) is int and 0 <= ticks < 2**63 for ticks in (*taped["ticks"], *taped["clocks"]))
    if not whole or len(bytes(list(taped["flags"]))) != len(taped["ticks"]):
        raise ValueError("its ticks or flags are not those of its slots")


def rescue_weights(folder: Path, plan: Plan, frames: int) -> None:
    """A track that was killed has left its weights in the spool, which stays in case that it is still running."""
    spool = spool_file(folder / SPOOL, 0)
    if spool.is_file():
        pack_weights(folder, plan, min(frames, spool.stat().st_size // layout_for([plan]).record.itemsize))


def read_track(folder: str | Path) -> TrackResult:
    """Reads what a track has written, be it finished, killed or still running. Nothing is worked out anew.

    Parameters
    ----------
    folder
        The `out` folder of a track.

    Examples
    --------
    >>> import beamrig
    >>> _ = beamrig.track(frames=5, out="walk")
    >>> read_track("walk").table["frame"].tolist()
    [0, 1, 2, 3, 4]
    """
    header, _, ended_at = open_track(folder)
    rows = partial(stored_rows, header.folder, header.plan)
    totals = Totals(header.plan, rows)
    for row in rows():
        totals.add(row)
    rescue_weights(header.folder, header.plan, totals.frames)
    return totals.result(totals.frames == ended_at)
