"""Keeps track of what a device's beam table holds, and pages beams through one that is too small."""

from collections.abc import Callable

import numpy as np

from beamrig_profiles import Beams, InputError, Profile
from beamrig_profiles.arrays import Ints
from beamrig_profiles.codes import fixed_beams


class BeamTable:
    """Holds rows of one bank at a time. Beams that are missing replace the oldest that are not needed."""

    def __init__(self, depth: int, store: Callable[[Ints, Beams], None]) -> None:
        self._depth, self._store = depth, store
        self._bank: Beams | None = None
        self._whole = False  # the bank lies in the table as it is, row i in entry i
        self._entry_of: dict[int, int] = {}  # by row, oldest first

    def preload(self, bank: Beams) -> None:
        """Stores the bank's first rows, as many as fit, unless it is there already."""
        if self.holds(bank):
            return
        count = min(len(bank), self._depth)
        self._bank, self._whole = bank, count == len(bank)
        self._entry_of = {} if self._whole else {row: row for row in range(count)}
        self._store(np.arange(count), bank if self._whole else bank.take(slice(count)))

    def holds(self, bank: Beams) -> bool:
        """Whether the whole bank is there, row i in entry i."""
        return self._whole and bank is self._bank

    def reach(self, rows: Ints) -> int:
        """How many of these slots can be played from one filling of the table."""
        if len(rows) <= self._depth:
            return len(rows)
        seen: set[int] = set()
        for slot, row in enumerate(rows):
            seen.add(row)
            if len(seen) > self._depth:
                return slot
        return len(rows)

    def entries(self, bank: Beams, rows: Ints) -> Ints:
        """Where those rows are, after storing the missing ones. They must be within `reach`."""
        if bank is not self._bank:
            self._bank, self._whole, self._entry_of = bank, False, {}
        if self._whole:
            return rows
        wanted = rows.tolist()
        needed = dict.fromkeys(wanted)
        missing = [row for row in needed if row not in self._entry_of]
        if missing:
            free = list(range(len(self._entry_of), min(self._depth, len(self._entry_of) + len(missing))))
            spare = [row for row in self._entry_of if row not in needed][: len(missing) - len(free)]
            free += [self._entry_of.pop(row) for row in spare]
            self._entry_of.update(zip(missing, free, strict=True))
            self._store(
                np.array(free), bank if missing == list(range(len(bank))) else bank.take(np.array(missing))
            )
        return np.array([self._entry_of[row] for row in wanted])


class FixedTable(BeamTable):
    """That of a board with fixed beams, which holds them all from the start and takes no others."""

    def __init__(self, profile: Profile) -> None:
        self._name, self._depth, self._own = profile.name, profile.rf.table_depth, fixed_beams(profile)

    def preload(self, bank: Beams) -> None:
        """There is nothing to store."""

    def holds(self, bank: Beams) -> bool:
        return bank is self._own

    def entries(self, bank: Beams, rows: Ints) -> Ints:
        gains = bank.gain[rows, :, 0]
        if (gains.sum(axis=1) != 1).any():
            raise InputError(f"{self._name} has fixed beams, and cannot load others; use a board that can")
        return np.asarray(gains.argmax(axis=1))
