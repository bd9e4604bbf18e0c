"""One self-contained page, and its plots as files, for whatever a folder holds.

Each kind of folder has a module, which reads it and composes its figures from `beamrig.plot`, and a template of
the same name, which holds the page's words.
"""

import importlib
from pathlib import Path

from beamrig.calibration.pattern_file import FILE as PATTERN
from beamrig.calibration.scan_files import JOURNAL
from beamrig.recording import META
from beamrig.sweep.manifest import MANIFEST
from beamrig.tracking import META as TRACK
from beamrig_profiles import InputError

__all__ = ["report"]

KINDS = {MANIFEST: "sweep", PATTERN: "pattern", JOURNAL: "scan", META: "run", TRACK: "track"}
"""The file that marks each kind of folder, and the module here whose `page(folder)` gives its Page."""


def report(folder: str | Path) -> Path:
    """Writes `folder`/report.html, and each plot into `folder`/plots. Gives the page's path.

    Parameters
    ----------
    folder
        The `out` folder of a run, a track, a sweep or a pattern. Or a calibration's file, NAME.json, whose report goes
        into the folder NAME-report.

    Examples
    --------
    >>> import tempfile, beamrig
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = beamrig.measure_pattern(end="ms", angle_deg=20, out=folder)
    ...     report(folder).name
    'report.html'
    """
    from beamrig.plot.style import styled
    from beamrig.report.page import REPORT, ours, save

    folder = Path(folder)
    if folder.name in KINDS and folder.is_file():
        folder = folder.parent
    if folder.is_file() and folder.suffix.lower() == ".json":
        from beamrig.report.calibration import page

        with styled():
            return save(folder.with_name(f"{folder.stem}-report"), page(folder))
    for marker, kind in KINDS.items():
        if (folder / marker).is_file():
            with styled():
                return save(folder, importlib.import_module(f"beamrig.report.{kind}").page(folder))
    if ours(folder / REPORT):  # as `timing` leaves it
        return folder / REPORT
    why = f"has no {' or '.join(KINDS)}" if folder.is_dir() else "is not a folder"
    raise InputError(
        f"{folder} {why}; give the --out folder of a run, a track, a sweep or a pattern, or a calibration's file"
    )
