"""A sweep's folder, which a kill or a full disk at any moment leaves ready to resume.

Rows are only ever appended, each point's in rising order and after their weights, so what is done is a count
for each point. Finishing puts the rows in order and joins the weights, each by replacing a whole file.
"""

import contextlib
import errno
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from beamrig.recording.weights import SPOOL, WEIGHTS, WeightLayout, spool_file, unpack_archive, write_archive
from beamrig.sweep import rows
from beamrig.sweep.extend import add_points, finish_adding
from beamrig.sweep.job import SweepJob, Task, TaskResult
from beamrig.sweep.manifest import MANIFEST, Manifest, difference, places_in, read_manifest
from beamrig_profiles import InputError
from beamrig_profiles.io.files import reason

_LOCK, _PARTIAL = ".lock", ".partial"
_HARMLESS = {_LOCK, _PARTIAL, ".DS_Store", "desktop.ini", "Thumbs.db"}


class _Stretch(NamedTuple):
    """Neighbouring rows of one point, as places in the file."""

    point: int
    start: int
    end: int


@contextlib.contextmanager
def open_store(folder: Path, manifest: Manifest, job: SweepJob) -> Iterator["SweepStore"]:
    """Refuses a folder that holds anything but this sweep, and touches nothing in it."""
    with _writing(folder):
        names = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
        if folder.is_file() or (MANIFEST not in names and names - _HARMLESS):
            raise InputError(f"{folder} holds something other than a sweep; give --out a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("ab")
    with lock:
        if not _take(lock):
            raise InputError(
                f"{folder} is in use by a running sweep; wait for it, or give --out a new folder"
            )
        with _writing(folder):
            finish_adding(folder)
            if (folder / MANIFEST).exists():
                _match(folder, read_manifest(folder), manifest, job)
            store = SweepStore(folder, manifest, job.layout)
        yield store


def _match(folder: Path, old: Manifest, new: Manifest, job: SweepJob) -> None:
    """Refuses a different sweep, and makes room for any new points of the same one."""
    if why := difference(old, new):
        raise InputError(f"{folder} holds a different sweep: {why}; give --out a new folder")
    if old.trials > new.trials:
        most = max(
            (row.trial + 1 for row in rows.scan(folder / rows.TRIALS, old.columns, len(old.points))),
            default=0,
        )
        if most > new.trials:
            raise InputError(
                f"{folder} already has {most:,} trials a point; give --trials that many or more, "
                "or give --out a new folder"
            )
    places = [place for place in places_in(new, old) if place is not None]
    if places != list(range(len(new.points))) or old.columns != new.columns:
        add_points(folder, old, new, places, job)


def _take(lock: IO[bytes]) -> bool:
    """The system lets go of the lock when its process ends, in whatever way."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network drives have no locks at all
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or folder}: {reason(error)}; check the path, free some space, or "
            "close any program that has it open. The same command then resumes the sweep"
        ) from None


class SweepStore:
    """Made by `open_store`. `done[point]` counts the trials on disk."""

    def __init__(self, folder: Path, manifest: Manifest, layout: WeightLayout | None) -> None:
        self._folder, self._manifest, self._layout = folder, manifest, layout
        self._table, self._spool, self._partial = folder / rows.TRIALS, folder / SPOOL, folder / _PARTIAL
        self._header = rows.header_line(self._table, manifest.columns)
        self._read(None)
        self._discard_partial()
        with self._replacing(folder / MANIFEST) as file:
            file.write(manifest.text().encode())
        finished = min(self.done) == manifest.trials and (folder / WEIGHTS).exists()
        if layout and (self._spool.exists() or not finished):
            self._match_weights(layout)
        with self._table.open("ab") as file:
            file.truncate(self._end if self._stretches else 0)
            if not self._stretches:
                file.write(self._header)

    def _read(self, most: list[int] | None) -> None:
        """Counts the rows, up to the first that is past its point's `most`."""
        self.done = [0] * len(self._manifest.points)
        self._stretches: list[_Stretch] = []
        for row in rows.scan(self._table, self._manifest.columns, len(self.done)):
            if most is not None and row.trial >= most[row.point]:
                break
            self._count(row.point, 1, row.end)

    @property
    def _end(self) -> int:
        return self._stretches[-1].end if self._stretches else len(self._header)

    def _count(self, point: int, trials: int, end: int) -> None:
        start = (
            self._stretches.pop().start
            if self._stretches and self._stretches[-1].point == point
            else self._end
        )
        self._stretches.append(_Stretch(point, start, end))
        self.done[point] += trials

    def _match_weights(self, layout: WeightLayout) -> None:
        """Leaves a spool with just the rows' weights. Rows whose weights are lost are done again."""
        archive, size = self._folder / WEIGHTS, layout.record.itemsize
        if not self._spool.exists() and archive.exists():
            unpack_archive(archive, layout, self._partial, len(self.done))
            self._partial.rename(self._spool)
        self._spool.mkdir(exist_ok=True)
        archive.unlink(missing_ok=True)  # it would not stay in line with the rows
        files = [spool_file(self._spool, point) for point in range(len(self.done))]
        kept = [path.stat().st_size // size if path.exists() else 0 for path in files]
        if any(have < need for have, need in zip(kept, self.done, strict=True)):
            self._read(kept)
        for path, count in zip(files, self.done, strict=True):
            if path.exists():
                os.truncate(path, count * size)

    def append(self, task: Task, done: TaskResult) -> None:
        assert task.trials.start == self.done[task.point]
        with _writing(self._folder):
            if self._layout:
                with spool_file(self._spool, task.point).open("ab") as file:
                    file.write(done.weights)
            with self._table.open("ab") as file:
                file.write(done.lines)
        self._count(task.point, len(task.trials), self._end + len(done.lines))

    def finish(self) -> None:
        with _writing(self._folder):
            if self._stretches != sorted(self._stretches):
                with self._replacing(self._table) as out, self._table.open("rb") as file:
                    out.write(self._header)
                    for _, start, end in sorted(self._stretches):
                        file.seek(start)
                        for place in range(start, end, 1 << 20):
                            out.write(file.read(min(1 << 20, end - place)))
            if self._layout and self._spool.exists():
                with self._replacing(self._folder / WEIGHTS) as out:
                    write_archive(out, self._layout, self._spool, len(self.done), self._manifest.trials)
                self._spool.rename(self._partial)  # in one step, since half a spool would mean lost rows
                self._discard_partial()

    @contextlib.contextmanager
    def _replacing(self, path: Path) -> Iterator[IO[bytes]]:
        """The lock makes one name do for every unfinished file, so that a kill leaves no litter for good."""
        try:
            with self._partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            self._partial.replace(path)
        finally:
            self._discard_partial()

    def _discard_partial(self) -> None:
        if self._partial.is_dir():
            shutil.rmtree(self._partial)
        self._partial.unlink(missing_ok=True)
