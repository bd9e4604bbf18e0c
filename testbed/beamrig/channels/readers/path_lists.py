"""Snapshots that are lists of paths, and the tables that hold them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamrig.antenna.directions import Directions, from_angles
from beamrig.antenna.paths import Paths
from beamrig.channels import limits
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Ints
from beamrig_profiles.io.tables import Table, read_table

_REQUIRED = ("aod_deg", "aoa_deg", "gain_db")
_DETAILS = ("aod_el_deg", "aoa_el_deg", "delay_ns", "doppler_hz")
COLUMNS = ("snapshot", *_REQUIRED, "phase_deg", *_DETAILS)


@dataclass(frozen=True, eq=False)
class PathLists:
    """Every snapshot's paths end to end, in the file's frame.

    Parameters
    ----------
    starts : [snapshot + 1]
        Snapshot s has the paths from `starts[s]` up to `starts[s + 1]`.
    carrier_hz
        The frequency that they were traced at, if the file tells.
    warnings
        What the reader had to assume.
    """

    paths: Paths
    starts: Ints
    carrier_hz: float | None = None
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, snapshot: int) -> Paths:
        return self.paths.take(slice(self.starts[snapshot], self.starts[snapshot + 1]))


def check_count(file: Path, snapshot: int, paths: int) -> None:
    if paths > limits.RAYS:
        raise InputError(
            f"{file}: snapshot {snapshot} has {paths:,} paths, past the limit of {limits.RAYS:,}; drop the weakest"
        )


def snapshot_starts(file: Path, counts: Ints) -> Ints:
    """`PathLists.starts`, from how many paths each snapshot has."""
    check_count(file, int(counts.argmax()), int(counts.max()))
    return np.concatenate([[0], np.cumsum(counts)])


def read_path_lists(file: Path) -> PathLists:
    """A table with a row for each path, under the names in `COLUMNS`.

    The lowest snapshot number comes first. A number is an outage if it has no row, or a row with nothing else.
    """
    table = read_table(file, _REQUIRED, COLUMNS)
    snapshot = table.integers("snapshot", 0, limits.SNAPSHOTS - 1, blank=None if "snapshot" in table else 0)
    snapshot -= snapshot.min()
    is_path = np.full(len(table), "snapshot" not in table)
    for column in table.columns.keys() - {"snapshot"}:
        if not is_path.all():
            is_path |= np.fromiter(map(bool, table.cells(column)), bool)
    counts = np.bincount(snapshot[is_path], minlength=snapshot.max() + 1)
    paths = _paths(table if is_path.all() else table.where(is_path))
    warnings = tuple(
        f"channel.file has a column {other!r}, which is not read; if it is meant for {column}, give it that name "
        "and unit"
        for column in _DETAILS
        if (other := table.lookalike(column))
    )
    in_order = paths.take(np.argsort(snapshot[is_path], kind="stable"))
    return PathLists(in_order, snapshot_starts(file, counts), warnings=warnings)


def _paths(table: Table) -> Paths:
    delay_s = table.numbers("delay_ns", -1e9, 1e9) * 1e-9 if "delay_ns" in table else None
    doppler_hz = table.numbers("doppler_hz", -1e8, 1e8) if "doppler_hz" in table else None
    paths = Paths.from_directions(
        _directions(table, "aod"), _directions(table, "aoa"), table.gains(), delay_s
    )
    return replace(paths, doppler_hz=doppler_hz)


def _directions(table: Table, end: str) -> Directions:
    elevation_deg = table.numbers(f"{end}_el_deg", -90, 90) if f"{end}_el_deg" in table else 0.0
    return from_angles(table.numbers(f"{end}_deg", -360, 360), elevation_deg)
