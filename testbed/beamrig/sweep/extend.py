"""Makes room in a sweep's folder for more points, so that it ends just as a new sweep of them all would.

The trials so far are copied, under their new point numbers, to a folder inside it. Renaming that folder commits
the change. Its files then take the old ones' places, in an order that a kill can break into at any step.
"""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamrig.recording.weights import SPOOL, WEIGHTS, WeightLayout, layout_for, spool_file, unpack_archive
from beamrig.sweep import rows
from beamrig.sweep.job import SweepJob
from beamrig.sweep.manifest import MANIFEST, Manifest

_DRAFT, _READY = ".extending", ".extended"


def add_points(folder: Path, old: Manifest, new: Manifest, places: Sequence[int], job: SweepJob) -> None:
    """Old point i becomes point `places[i]`."""
    draft = folder / _DRAFT
    (draft / SPOOL).mkdir(parents=True)
    try:
        with (draft / rows.TRIALS).open("wb") as file:
            file.write(rows.line(new.columns))
            for row in rows.scan(folder / rows.TRIALS, old.columns, len(places)):
                point = places[row.point]
                cells = {name: rows.quoted(text) for name, text in row.cells.items()}
                cells |= {k: rows.cell(v) for k, v in {"point": point, **new.points[point].settings}.items()}
                file.write((",".join(cells[name] for name in new.columns) + "\n").encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        if job.layout:
            layout = layout_for([job.points[place].plan for place in places])
            _copy_weights(folder, draft, layout, job.layout, places)
        (draft / MANIFEST).write_text(new.text(), encoding="utf-8", newline="\n")
        draft.rename(folder / _READY)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    finish_adding(folder)


def _copy_weights(
    folder: Path, draft: Path, old: WeightLayout, new: WeightLayout, places: Sequence[int]
) -> None:
    """Pads each record to the new shapes. If the new points need further arrays, the old trials are done again."""
    spool = folder / SPOOL
    if old.names != new.names:
        return
    if not spool.exists() and (folder / WEIGHTS).exists():
        unpack_archive(folder / WEIGHTS, old, spool := draft / "unpacked", len(places))
    for point, place in enumerate(places):
        if (source := spool_file(spool, point)).exists():
            with source.open("rb") as file, spool_file(draft / SPOOL, place).open("wb") as out:
                for count in new.blocks(source.stat().st_size // old.record.itemsize):
                    block = np.frombuffer(file.read(count * old.record.itemsize), old.record)
                    padded = np.zeros(count, new.record)
                    for name in old.names:
                        padded[name][tuple(map(slice, block[name].shape))] = block[name]
                    out.write(padded.tobytes())


def finish_adding(folder: Path) -> None:
    """Completes a committed change, and discards any other. No rows ever lie beside the wrong manifest."""
    ready = folder / _READY
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)
    if (ready / MANIFEST).exists():
        (folder / rows.TRIALS).unlink(missing_ok=True)
        (folder / WEIGHTS).unlink(missing_ok=True)
        if (folder / SPOOL).exists():
            shutil.rmtree(folder / SPOOL)
        (ready / MANIFEST).replace(folder / MANIFEST)
    if (ready / SPOOL).exists() and any((ready / SPOOL).iterdir()):
        (ready / SPOOL).rename(folder / SPOOL)
    if (ready / rows.TRIALS).exists():
        (ready / rows.TRIALS).replace(folder / rows.TRIALS)
    if ready.exists():
        shutil.rmtree(ready)
