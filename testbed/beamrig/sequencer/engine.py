"""Takes slots on two front ends: tables, levels, receive gain, stepping or bursts, and RF off at the end."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.experiment import EndName
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.agc import GainControl
from beamrig.sequencer.beam_table import BeamTable
from beamrig.sequencer.events import Clock, EndSlots, Observer, Opened, Slots, Turnaround, Upload
from beamrig.sequencer.fixed_level import FixedLevel
from beamrig_drivers import Capture, Flag, FrontEnd, Pacing, Schedule
from beamrig_drivers.frontend import FREE_RUNNING
from beamrig_profiles import Beams, DeviceError, InputError, limits
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.codes import baseband_weights, level_codes, rf_weights

_LESS_POWER = {
    "training": "lower training.snr_db, or raise training.error_target if that sets the power",
    "verification": "lower precoding.snr_db",
}


class LinkEnd(NamedTuple):
    device: FrontEnd
    array: AntennaArray


class SequencerOptions(NamedTuple):
    """`direct` writes the beam in every slot. `mean_gain` is γ̄, which the receive gain starts from.

    `fixed_db` and `staged` are for a BS whose level cannot be set: see FixedLevel.
    """

    mode: Literal["auto", "stepped", "burst"] = "auto"
    direct: bool = False
    pacing: Pacing = Pacing()
    mean_gain: float = 1.0
    fixed_db: float | None = None
    staged: bool = False


class _Batch(NamedTuple):
    """Slots to take, with `tx` None for a silent BS."""

    purpose: str
    tx: EndSlots | None
    rx: EndSlots
    power_db: Real

    def pick(self, slots: Ints | slice) -> "_Batch":
        return _Batch(
            self.purpose, self.tx and _pick(self.tx, slots), _pick(self.rx, slots), self.power_db[slots]
        )


def _pick(side: EndSlots, slots: Ints | slice) -> EndSlots:
    plan = side.schedule
    drive = None if plan.drive is None else plan.drive[slots]
    return EndSlots(
        side.beams, side.rows[slots], Schedule(plan.entries[slots], plan.levels[slots], plan.direct, drive)
    )


@contextlib.contextmanager
def sequencing(
    bs: LinkEnd, ms: LinkEnd, options: SequencerOptions, observe: Observer
) -> Iterator["Sequencer"]:
    """Opens both ends, and closes them with RF off whatever happens; the BS first, since it radiates."""
    with contextlib.ExitStack() as stack:
        stack.callback(ms.device.close)
        stack.callback(bs.device.close)
        sender = bs.device.open(bs.array.profile, "tx")
        receiver = ms.device.open(ms.array.profile, "rx")
        if bs.array.profile.free_running:
            sender = replace(sender, lacks=FREE_RUNNING)
        if sender.scene and receiver.scene and sender.scene != receiver.scene:
            raise InputError(
                "the BS and the MS are on different emulators; take both from one `beamrig serve`"
            )
        able = sender.bursts and receiver.bursts
        if options.mode == "burst" and not able:
            name = receiver.name if sender.bursts else sender.name
            raise InputError(f'link.mode = "burst", but {name} has no trigger; use "stepped"')
        opened = Opened(sender, receiver, able and options.mode != "stepped")
        observe(opened)
        yield Sequencer(bs, ms, options, opened, observe)


class Sequencer:
    """Made by `sequencing`. RF goes on with the first slot. `slots` counts all that were taken.

    coarse_step: GainControl's, for the lowest gain in the last measurement.
    """

    def __init__(
        self, bs: LinkEnd, ms: LinkEnd, options: SequencerOptions, opened: Opened, observe: Observer
    ) -> None:
        self._bs, self._ms, self._options, self._bursts = bs, ms, options, opened.bursts
        self.observe, self.lacks = observe, opened.lacks
        self.fixed = FixedLevel(bs.array, options.fixed_db, options.staged) if "level" in self.lacks else None
        self._gain = GainControl(bs.array.profile, ms.array.profile, options.mean_gain)
        self._tables = self._table("bs", bs), self._table("ms", ms)
        self._radiating = self._listening = False
        self.coarse_step = 0.0
        self._sent = self.slots = self.unsettled = self.late = self.dropped = self.unheard = 0

    def _table(self, name: EndName, end: LinkEnd) -> BeamTable | None:
        depth = end.array.profile.rf.table_depth
        return (
            BeamTable(depth, partial(self._store, name, end)) if depth and not self._options.direct else None
        )

    def _store(self, name: EndName, end: LinkEnd, entries: Ints, beams: Beams) -> None:
        end.device.store(entries, beams)
        self.observe(Upload(name, len(entries)))

    def preload(self, bs: Beams | None, ms: Beams | None) -> None:
        """Fills the tables from these banks before the clock is read, as a real link would at start-up."""
        for table, bank in zip(self._tables, (bs, ms), strict=True):
            if table is not None and bank is not None:
                table.preload(bank)

    def clock(self, moment: str) -> int:
        ticks = self._ms.device.status().ticks
        self.observe(Clock(moment, ticks))
        return ticks

    def turn_round(self, turn: Turnaround) -> None:
        self._ms.device.turn_round(len(turn.sent))
        self.observe(turn)

    def measure(
        self, purpose: str, transmit: Transmit | None, listen: Listen, drive: Complex | None = None
    ) -> Complex:
        """Every chain's sample in each slot, [slot, chain], as `Listen` describes. None keeps the BS silent.

        `drive` [slot, chain] holds baseband codes to send through one RF matrix in place of the pilot.
        A slot that clips is taken again, after the others, with less gain.
        """
        if transmit is None and "silence" in self.lacks:
            raise InputError(
                f"training.strategy needs the BS silent in slot {self.slots}, which a free-running source "
                "cannot be; use another strategy, or a BS that takes commands"
            )
        if transmit is None or self.fixed is None:
            return self._measure(purpose, transmit, listen, drive)
        radiated, scales = self.fixed.radiate(transmit)
        return self._measure(purpose, radiated, listen, drive) * scales[:, None]

    def _measure(
        self, purpose: str, transmit: Transmit | None, listen: Listen, drive: Complex | None
    ) -> Complex:
        count = len(listen.rows)
        self._ms.array.shapes(listen.beams)  # refuses beams that the board cannot load
        power_db = np.empty(count)
        power_db[:] = -np.inf if transmit is None else transmit.power_db
        strongest = max(power_db.item(power_db.argmax()), -limits.LEVEL_DB)
        code = self._gain.choose(strongest)
        tx = transmit and self._sending(transmit, power_db, drive)
        batch = _Batch(purpose, tx, self._listening_at(listen.beams, listen.rows, code), power_db)
        samples, clipped = self._take(batch, code, False)
        while clipped is not None:
            lower = self._gain.lower(code)
            if lower is None:
                raise DeviceError(
                    f"the capture clips in slot {self.slots - 1} even at {self._ms.array.profile.name}'s "
                    f"lowest gain; attenuate the signal, or {_LESS_POWER.get(purpose, 'lower training.snr_db')}"
                )
            code = lower
            again = batch.pick(clipped)._replace(
                rx=self._listening_at(listen.beams, listen.rows[clipped], code)
            )
            samples[clipped], still = self._take(again, code, True)
            clipped = None if still is None else clipped[still]
        self.coarse_step = self._gain.coarse_step(code)
        if transmit is not None:
            self._gain.learn(samples, strongest)
        return samples

    def _sending(self, transmit: Transmit, power_db: Real, drive: Complex | None) -> EndSlots:
        """Sets each level so that the power radiated is the one asked for, whatever the beam's own norm."""
        beams, rows, array = transmit.beams, transmit.rows, self._bs.array
        if drive is None:
            norms = array.shapes(beams).norm_cdb.take(rows)
        else:
            analog = rf_weights(array.profile, beams.phase[rows[0]], beams.gain[rows[0]])
            sent = baseband_weights(drive, array.profile.baseband.weight_bits) @ analog.T
            norms = level_codes(np.full(len(rows), 10 * np.log10(np.vdot(sent, sent).real / len(drive))))
        asked = transmit.power_db
        powers = _level_code(asked) if isinstance(asked, float) else level_codes(power_db)
        return _side(self._tables[0], beams, rows, powers - norms, drive)

    def _listening_at(self, beams: Beams, rows: Ints, code: int) -> EndSlots:
        codes = np.empty(len(rows), dtype=np.int64)
        codes.fill(code)
        return _side(self._tables[1], beams, rows, codes, None)

    def _take(self, batch: _Batch, code: int, retake: bool) -> tuple[Complex, Ints | None]:
        """The batch's samples, and which slots clipped, if any."""
        if not self._listening:
            self._ms.device.set_rf(True)
            self._listening = True
        if self._radiating != (batch.tx is not None):
            self._radiating = batch.tx is not None
            self._bs.device.set_rf(self._radiating)
        paged = _paged(self._tables[0], batch.tx) or _paged(self._tables[1], batch.rx)
        pages = self._pages(batch) if paged else (batch,)
        captures = [self._play(burst, retake) for page in pages for burst in self._bursts_of(page)]
        words, flags = captures[0].words, captures[0].flags
        if len(captures) > 1:
            words, flags = (
                np.concatenate([c.words for c in captures]),
                np.concatenate([c.flags for c in captures]),
            )
        samples = self._gain.samples(words, code)
        if not flags.item(flags.argmax()):
            return samples, None
        self.unsettled += int(np.count_nonzero(flags & Flag.UNSETTLED.value))
        self.late += int(np.count_nonzero(flags & Flag.LATE.value))
        self.dropped += int(np.count_nonzero(flags & Flag.DROPPED.value))
        self.unheard += int(np.count_nonzero(flags & Flag.UNHEARD.value))
        clipped = np.flatnonzero(flags & Flag.CLIPPED.value)
        return samples, clipped if len(clipped) else None

    def _pages(self, batch: _Batch) -> Iterator[_Batch]:
        """Runs of slots whose beams fit both tables at once; each is stored when it is asked for."""
        while True:
            sides, total = (batch.tx, batch.rx), len(batch.power_db)
            pairs = zip(self._tables, sides, strict=True)
            count = min([table.reach(side.rows) for table, side in pairs if table and side], default=total)
            page = batch if count == total else batch.pick(slice(count))
            tx = page.tx and _recalled(self._tables[0], page.tx)
            yield _Batch(page.purpose, tx, _recalled(self._tables[1], page.rx), page.power_db)
            if count == total:
                return
            batch = batch.pick(slice(count, None))

    def _bursts_of(self, page: _Batch) -> list[_Batch]:
        size, total = 1, len(page.power_db)
        if self._bursts:
            size = self._ms.device.capacity(page.rx.schedule.direct is not None, False)
            if page.tx is not None:
                plan = page.tx.schedule
                size = min(size, self._bs.device.capacity(plan.direct is not None, plan.drive is not None))
        return [page] if total <= size else [page.pick(slice(i, i + size)) for i in range(0, total, size)]

    def _play(self, burst: _Batch, retake: bool) -> Capture:
        bs, ms, count = self._bs.device, self._ms.device, len(burst.power_db)
        if burst.tx is not None:
            (bs.arm if self._bursts else bs.load)(burst.tx.schedule)
            self._sent += count
        (ms.arm if self._bursts else ms.load)(burst.rx.schedule)
        capture = ms.capture(self._options.pacing)
        if capture.first != self.slots or len(capture.words) != count:
            raise DeviceError(
                f"the MS gave {len(capture.words)} slots from number {capture.first} where {count} from "
                f"{self.slots} were due, so they may be stale; check its firmware with `beamrig conform`"
            )
        status = bs.status()  # samples count only once the BS is known to have sent what it was given
        if status.slots != self._sent or status.rf_on != self._radiating:
            raise DeviceError(
                f"the BS has played {status.slots} of {self._sent} slots, with RF {'on' if status.rf_on else 'off'}; "
                'check the trigger line between the boards, or set link.mode = "stepped"'
            )
        self.slots += count
        self.observe(Slots(burst.purpose, burst.tx, burst.rx, burst.power_db, capture, retake))
        return capture


@lru_cache(maxsize=256)
def _level_code(power_db: float) -> int:
    return int(level_codes(power_db))


def _side(table: BeamTable | None, beams: Beams, rows: Ints, levels: Ints, drive: Complex | None) -> EndSlots:
    """Recalled if the table holds the whole bank; else written directly, until `_recalled` pages it in."""
    return EndSlots(
        beams, rows, Schedule(rows, levels, None if table and table.holds(beams) else beams, drive)
    )


def _paged(table: BeamTable | None, side: EndSlots | None) -> bool:
    return table is not None and side is not None and side.schedule.direct is not None


def _recalled(table: BeamTable | None, side: EndSlots) -> EndSlots:
    """The side with its beams recalled from the table; as it is, written directly, where there is none."""
    if table is None:
        return side
    plan = side.schedule
    return EndSlots(
        side.beams, side.rows, Schedule(table.entries(side.beams, side.rows), plan.levels, None, plan.drive)
    )
