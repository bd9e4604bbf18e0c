"""Snapshots that are lists of paths, and the tables that hold them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.channels import limits
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.io.tables import Table, read_table


@dataclass(frozen=True, eq=False)
class PathLists:
    """Every snapshot's paths end to end: snapshot s has those from `starts[s]` up to `starts[s + 1]`."""

    paths: Paths
    starts: Ints

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, snapshot: int) -> Paths:
        rows = slice(self.starts[snapshot], self.starts[snapshot + 1])
        return Paths(self.paths.aod_sin[rows], self.paths.aoa_sin[rows], self.paths.gain[rows])


def check_count(file: Path, snapshot: int, paths: int) -> None:
    if paths > limits.RAYS:
        raise InputError(
            f"{file}: snapshot {snapshot} has {paths:,} paths, past the limit of {limits.RAYS:,}; drop the weakest"
        )


def split_paths(file: Path, paths: Paths, counts: Ints) -> PathLists:
    """`paths` as snapshots of that many each."""
    check_count(file, int(counts.argmax()), int(counts.max()))
    return PathLists(paths, np.concatenate([[0], np.cumsum(counts)]))


def read_path_lists(file: Path) -> PathLists:
    """A row a path. The lowest snapshot number comes first, and a number without rows is an outage."""
    table = read_table(file, ("aod_deg", "aoa_deg", "gain_db", "phase_deg"), ("snapshot",))
    snapshot = np.zeros(len(table), dtype=np.int64)
    if "snapshot" in table:
        snapshot = table.integers("snapshot", 0, limits.SNAPSHOTS - 1)
    order = np.argsort(snapshot, kind="stable")
    aod, aoa = (np.sin(np.radians(table.numbers(name, -360, 360)))[order] for name in ("aod_deg", "aoa_deg"))
    return split_paths(
        file, Paths(aod, aoa, table_gains(table)[order]), np.bincount(snapshot - snapshot.min())
    )


def table_gains(table: Table) -> Complex:
    """From the columns gain_db and phase_deg."""
    sizes = 10 ** (table.numbers("gain_db", high=limits.GAIN_DB) / 20)
    return np.asarray(sizes * np.exp(1j * np.radians(table.numbers("phase_deg"))))
