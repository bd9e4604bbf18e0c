"""Runs of slots, and how they are cut to fit the boards' beam tables."""

from collections.abc import Iterator
from typing import NamedTuple

from beamrig.sequencer.beam_table import BeamTable
from beamrig.sequencer.events import EndSlots, Purpose
from beamrig_drivers import Schedule
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints, Real


class Batch(NamedTuple):
    """Slots to take, with `tx` None for a silent BS."""

    purpose: Purpose
    tx: EndSlots | None
    rx: EndSlots
    power_db: Real

    def pick(self, slots: Ints | slice) -> "Batch":
        tx = self.tx and _pick(self.tx, slots)
        return Batch(self.purpose, tx, _pick(self.rx, slots), self.power_db[slots])

    def split(self, size: int) -> list["Batch"]:
        """In parts of at most `size` slots."""
        total = len(self.power_db)
        return [self] if total <= size else [self.pick(slice(i, i + size)) for i in range(0, total, size)]


def _pick(side: EndSlots, slots: Ints | slice) -> EndSlots:
    whole = side.schedule
    drive = None if whole.drive is None else whole.drive[slots]
    schedule = Schedule(whole.entries[slots], whole.levels[slots], whole.direct, drive)
    return EndSlots(side.beams, side.rows[slots], schedule)


def end_slots(
    table: BeamTable | None, beams: Beams, rows: Ints, levels: Ints, drive: Complex | None = None
) -> EndSlots:
    """Recalled if the table holds the whole bank; else written directly, unless `pages` stores them."""
    direct = None if table and table.holds(beams) else beams
    return EndSlots(beams, rows, Schedule(rows, levels, direct, drive))


def pages(batch: Batch, tx_table: BeamTable | None, rx_table: BeamTable | None) -> Iterator[Batch]:
    """Runs of slots whose beams fit both tables at once. Each is stored only when it is asked for."""
    while True:
        total, sides = len(batch.power_db), ((tx_table, batch.tx), (rx_table, batch.rx))
        reaches = [table.reach(side.rows) for table, side in sides if table and side and _written(side)]
        if not reaches:
            yield batch
            return
        count = min(reaches)
        page = batch.pick(slice(count))
        yield page._replace(tx=page.tx and _recalled(tx_table, page.tx), rx=_recalled(rx_table, page.rx))
        if count == total:
            return
        batch = batch.pick(slice(count, None))


def _written(side: EndSlots) -> bool:
    return side.schedule.direct is not None


def _recalled(table: BeamTable | None, side: EndSlots) -> EndSlots:
    """The side with its beams recalled from the table; as it is, written directly, where there is none."""
    if table is None:
        return side
    entries = table.entries(side.beams, side.rows)
    return side._replace(schedule=Schedule(entries, side.schedule.levels, None, side.schedule.drive))
