"""Writes a track while it goes. Each frame's samples come first, then the line that vouches for them."""

import contextlib
import io
import json
import shutil
import zlib
from pathlib import Path

from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig.recording.weights import SPOOL, WEIGHTS, layout_for, spool_file, write_archive
from beamrig.recording.writer import append, check_free, new_file, sigmf_metadata, write_plan_files
from beamrig.sequencer.events import Opened
from beamrig.tracking import DATA, FORMAT, JOURNAL, META, RESULT, TABLE
from beamrig.tracking.result import TrackResult
from beamrig.tracking.rows import HEADER, Row, csv_line
from beamrig.tracking.tape import Tape
from beamrig_profiles.io.files import cannot_write, write_whole


class TrackWriter:
    """Refuses a folder that is in use at once, but makes nothing until the devices have answered."""

    def __init__(self, folder: Path, plan: Plan, save_weights: bool) -> None:
        check_free(folder)
        self.folder, self._plan = folder, plan
        self._layout = layout_for([plan]) if save_weights else None
        self._files: list[io.FileIO] = []
        self._sizes: list[int] = []

    def begin(self, opened: Opened, mean_gain: float, simulated: bool) -> None:
        spools = [spool_file(self.folder / SPOOL, 0)] if self._layout else []
        for path in (*spools, self.folder / DATA, self.folder / JOURNAL, self.folder / TABLE):
            self._files.append(new_file(path))
        append(self._files[-1], HEADER)
        self._sizes = [file.tell() for file in self._files]
        write_plan_files(self.folder, self._plan)
        meta = sigmf_metadata(self._plan, mean_gain, opened)
        meta["global"] |= {
            "beamrig:track_format": FORMAT,
            "beamrig:simulated": simulated,
            "beamrig:lacks": {"bs": sorted(opened.bs.lacks), "ms": sorted(opened.ms.lacks)},
        }
        write_whole(self.folder / META, json.dumps(meta | {"annotations": []}, indent=1) + "\n")

    def write(self, row: Row, tape: Tape, result: Result) -> None:
        taped = tape._asdict() | {"words": zlib.crc32(tape.words)}
        line = json.dumps(row | {"tape": taped}, separators=(",", ":")).encode() + b"\n"
        weights = [self._layout.pack(self._plan, result)] if self._layout else []
        contents = (*weights, tape.words, line, csv_line(row))
        for file, content in zip(self._files, contents, strict=True):
            append(file, content)
        self._sizes = [size + len(content) for size, content in zip(self._sizes, contents, strict=True)]

    def finish(self, result: TrackResult) -> None:
        """Whatever stopped the track. A frame that a full disk cut in two is taken out."""
        for file, size in zip(self._files, self._sizes, strict=False):
            with contextlib.suppress(OSError):
                file.truncate(size)
        for file in self._files:
            file.close()
        if not self._sizes:
            return
        write_whole(self.folder / RESULT, json.dumps(result.to_json(), indent=1) + "\n")
        if self._layout:
            pack_weights(self.folder, self._plan, result.frames)
            shutil.rmtree(self.folder / SPOOL, ignore_errors=True)


def pack_weights(folder: Path, plan: Plan, frames: int) -> None:
    """Puts weights.npz together from the first so many records of the spool."""
    partial = folder / f".{WEIGHTS}.partial"
    try:
        with partial.open("wb") as file:
            write_archive(file, layout_for([plan]), folder / SPOOL, 1, frames)
        partial.replace(folder / WEIGHTS)
    except OSError as error:
        raise cannot_write(folder / WEIGHTS, error) from None
    finally:
        partial.unlink(missing_ok=True)
