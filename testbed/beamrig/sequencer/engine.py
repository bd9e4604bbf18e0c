"""Takes slots on two front ends: tables, levels, receive gain, stepping or bursts, and RF off at the end."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamrig.antenna.array import AntennaArray
from beamrig.experiment import EndName
from beamrig.numerics.extremes import largest
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.agc import GainControl
from beamrig.sequencer.batches import Batch, end_slots, pages
from beamrig.sequencer.beam_table import BeamTable, FixedTable
from beamrig.sequencer.events import Clock, EndSlots, Observer, Opened, Purpose, Slots, Turnaround, Upload
from beamrig.sequencer.fixed_level import FixedLevel
from beamrig.sequencer.readings import PlainReadings, Readings
from beamrig_drivers import Capture, Flag, FrontEnd, Pacing
from beamrig_drivers.frontend import FREE_RUNNING, set_band
from beamrig_profiles import Beams, DeviceError, InputError, limits
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import baseband_weights, level_codes, rf_weights

_LESS_POWER: dict[Purpose, str] = {
    "training": "lower training.snr_db, or raise training.error_target if that sets the power",
    "noise": "switch off what it hears while the BS is silent",
    "ranging": "lower precoding.snr_db",
    "verification": "lower precoding.snr_db",
    "calibration": "lower training.snr_db",
}
_UNCOUNTED: tuple[Purpose, ...] = ("noise", "ranging")  # their flags cast no doubt on a result


class LinkEnd(NamedTuple):
    device: FrontEnd
    array: AntennaArray


class RecordedSlots(NamedTuple):
    """What a recorded run decided for each [slot], which its replay takes over: the gain, and the purpose.

    A slot that was a second try after clipping has the purpose None.
    """

    codes: Ints
    purposes: Sequence[str | None]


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
    recorded: RecordedSlots | None = None
    band: Band = ONE_TONE


@lru_cache(maxsize=128, typed=True)
def _same_for_all(slots: int, value: float) -> NDArray[Any]:
    """[slot], read-only. Most rounds have one power and one gain, and the same in every trial of a sweep."""
    return np.broadcast_to(np.full(slots, value), slots)


@lru_cache(maxsize=128)
def _same_level(slots: int, power_db: float) -> Ints:
    return _same_for_all(slots, level_codes(power_db).item())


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
        if options.band.wide:
            receiver = set_band(ms.device, receiver, options.band)
            if "samples" not in receiver.lacks:  # a network analyser sends its own tones through the BS
                sender = set_band(bs.device, sender, options.band)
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
    """Made by `sequencing`. RF goes on with the first slot.

    Attributes
    ----------
    slots, flagged
        How many slots were taken, and how many of them had each Flag.
    readings
        Scales a meter's readings; None on a receiver that gives samples.
    codes : [slot]
        The receive gain codes of the last measurement's samples.
    last, peak, sample_count
        Of the training since `preload`: its last requests, its largest sample, and how many it has had.
    """

    def __init__(
        self, bs: LinkEnd, ms: LinkEnd, options: SequencerOptions, opened: Opened, observe: Observer
    ) -> None:
        self._bs, self._ms, self._options = bs, ms, options
        self.observe, self.opened, self.lacks, self.band = observe, opened, opened.lacks, options.band
        self.fixed = FixedLevel(bs.array, options.fixed_db, options.staged) if "level" in self.lacks else None
        self.gain = GainControl(bs.array.profile, ms.array.profile, options.mean_gain, options.band)
        metered = "samples" in self.lacks
        kind = (
            PlainReadings if bs.array.profile.rf.fixed_beams or ms.array.profile.rf.fixed_beams else Readings
        )
        self.readings = kind("phase" not in self.lacks, self.gain.antennas, self.band) if metered else None
        self._tx_table, self._rx_table = self._table("bs", bs), self._table("ms", ms)
        self._radiating = self._listening = False
        self._sent = self.slots = self.sample_count = 0
        self.flagged = Counter[Flag]()
        self.codes: Ints = np.zeros(0, dtype=np.int64)
        self.last: tuple[Transmit | None, Listen] | None = None
        self.peak = 0.0

    def _table(self, name: EndName, end: LinkEnd) -> BeamTable | None:
        depth = end.array.profile.rf.table_depth
        if end.array.profile.rf.fixed_beams:
            return FixedTable(end.array.profile)
        if not depth or self._options.direct:
            return None
        return BeamTable(depth, partial(self._store, name, end))

    def _store(self, name: EndName, end: LinkEnd, entries: Ints, beams: Beams) -> None:
        end.device.store(entries, beams)
        self.observe(Upload(name, len(entries)))

    def preload(self, bs: Beams | None, ms: Beams | None) -> None:
        """Begins a training: fills the tables from these banks, as a real link would at start-up."""
        self.last, self.peak, self.sample_count = None, 0.0, 0
        if self.readings:
            self.readings.strongest = None
        for table, bank in ((self._tx_table, bs), (self._rx_table, ms)):
            if table is not None and bank is not None:
                table.preload(bank)

    def find_floor(self, transmit: Transmit | None) -> None:
        """On a meter, takes the slots that find its noise, unless that is done. `transmit` gives their power."""
        if self.readings and not self.readings.ready:
            power_db = float(np.max(transmit.power_db)) if transmit else self._options.fixed_db or 0.0
            arrays, can_silence = (self._bs.array, self._ms.array), "silence" not in self.lacks
            self.readings.measure_noise(partial(self.measure, "noise"), arrays, power_db, can_silence)

    def clock(self, moment: str) -> int:
        ticks = self._ms.device.status().ticks
        self.observe(Clock(moment, ticks))
        return ticks

    def turn_round(self, turn: Turnaround) -> None:
        self._ms.device.turn_round(len(turn.sent))
        self.observe(turn)

    def hold(self, transmit: Transmit, listen: Listen) -> None:
        """Loads one beam at each end and leaves it there, without taking a slot."""
        if self.fixed:
            transmit = self.fixed.radiate(transmit)[0]
        power_db = np.full(1, transmit.power_db, np.float64)
        rx = self._listening_at(listen.beams, listen.rows, self.gain.choose(power_db.item()))
        batch = Batch("pointing", self._sending(transmit, power_db, None), rx, power_db)
        tables = (
            table if isinstance(table, FixedTable) else None for table in (self._tx_table, self._rx_table)
        )
        (page,) = pages(
            batch, *tables
        )  # written directly where that can be, which leaves the tables as they are
        assert page.tx is not None
        self._bs.device.load(page.tx.schedule)
        self._ms.device.load(page.rx.schedule)
        self._sent += 1

    def recorded_slots(self, purpose: Purpose) -> int | None:
        """In a replay, how many slots the run took next for that purpose, at one gain. Otherwise None."""
        if self._options.recorded is None:
            return None
        (codes, purposes), end = self._options.recorded, self.slots
        while end < len(codes) and purposes[end] == purpose and codes[end] == codes[self.slots]:
            end += 1
        return end - self.slots

    def measure(
        self,
        purpose: Purpose,
        transmit: Transmit | None,
        listen: Listen,
        drive: Complex | None = None,
        code: int | None = None,
    ) -> Complex:
        """Takes slots. One that clips is taken again, after the others, with less gain.

        Parameters
        ----------
        transmit
            None keeps the BS silent.
        drive : [slot, (subcarrier,) chain], optional
            Baseband codes to send through one RF matrix, in place of the beam's own.
        code
            The receive gain. By default, what `gain` chooses for the power.

        Returns
        -------
        [slot, (subcarrier,) chain]
            Every chain's sample, as `Listen` describes.
        """
        if transmit is None and "silence" in self.lacks:
            raise InputError(
                f"training.strategy needs the BS silent in slot {self.slots}, which this source "
                "cannot be; use another strategy, or a BS whose RF can be turned off"
            )
        if purpose != "noise":
            self.find_floor(transmit)
        if purpose == "training":
            self.last = transmit, listen
        if transmit is None or self.fixed is None:
            return self._measure(purpose, transmit, listen, drive, code)
        radiated, scales = self.fixed.radiate(transmit)
        samples = self._measure(purpose, radiated, listen, drive, code)
        return samples if purpose == "noise" else (samples.T * scales).T

    def _measure(
        self,
        purpose: Purpose,
        transmit: Transmit | None,
        listen: Listen,
        drive: Complex | None,
        code: int | None,
    ) -> Complex:
        self._ms.array.shapes(listen.beams)  # refuses beams that the board cannot load
        asked_db, count = -np.inf if transmit is None else transmit.power_db, len(listen.rows)
        if isinstance(asked_db, float):
            power_db, strongest_db = _same_for_all(count, asked_db), max(asked_db, -limits.LEVEL_DB)
        else:
            power_db = np.full(count, asked_db, np.float64)
            strongest_db = max(largest(power_db), -limits.LEVEL_DB)
        code = self._as_recorded(self.gain.choose(strongest_db) if code is None else code)
        tx = transmit and self._sending(transmit, power_db, drive)
        batch = Batch(purpose, tx, self._listening_at(listen.beams, listen.rows, code), power_db)
        samples, clipped = self._take(batch, code, retake=False)
        self.codes = batch.rx.schedule.levels
        if self.readings and purpose != "noise":
            samples = self.readings.samples(samples)
            if transmit and purpose == "training":
                self.readings.note_strongest(transmit, listen, self.fixed is not None)
        while clipped is not None:
            if (lower := self.gain.lower(code)) is None:
                raise DeviceError(
                    f"the capture clips in slot {self.slots - 1} even at {self._ms.array.profile.name}'s "
                    f"lowest gain; attenuate the signal, or {_LESS_POWER[purpose]}"
                )
            code = self._as_recorded(lower)
            again = batch.pick(clipped)._replace(
                rx=self._listening_at(listen.beams, listen.rows[clipped], code)
            )
            samples[clipped], still = self._take(again, code, retake=True)
            self.codes = self.codes.copy()
            self.codes[clipped] = code
            clipped = None if still is None else clipped[still]
        if transmit is not None and purpose != "noise":
            peak = largest(np.abs(samples))
            self.gain.learn(peak, strongest_db)
            self.peak, self.sample_count = max(self.peak, peak), self.sample_count + samples.size
        return samples

    def _as_recorded(self, code: int) -> int:
        recorded = self._options.recorded
        return int(recorded.codes[self.slots]) if recorded and self.slots < len(recorded.codes) else code

    def _sending(self, transmit: Transmit, power_db: Real, drive: Complex | None) -> EndSlots:
        """Sets each level so that the power radiated is the one asked for, whatever the beam's own norm."""
        beams, rows, array = transmit.beams, transmit.rows, self._bs.array
        if drive is None:
            norms_cdb = array.shapes(beams).norm_cdb[rows]
        else:
            analog = rf_weights(array.profile, beams.phase[rows[0]], beams.gain[rows[0]])
            sent = baseband_weights(drive, array.profile.baseband.weight_bits).reshape(-1, array.chains)
            energy = np.vdot(
                sent, sent @ (analog.T @ analog.conj())
            ).real  # Σ‖F_RF·drive‖², in the chains' space
            norms_cdb = level_codes(10 * np.log10(energy / len(sent)))
        asked_db = transmit.power_db
        levels = _same_level(len(rows), asked_db) if isinstance(asked_db, float) else level_codes(power_db)
        return end_slots(self._tx_table, beams, rows, levels - norms_cdb, drive)

    def _listening_at(self, beams: Beams, rows: Ints, code: int) -> EndSlots:
        return end_slots(self._rx_table, beams, rows, _same_for_all(len(rows), int(code)))

    def _take(self, batch: Batch, code: int, retake: bool) -> tuple[Complex, Ints | None]:
        """The batch's samples, and which slots clipped, if any."""
        if not self._listening:
            self._ms.device.set_rf(True)
            self._listening = True
        if self._radiating != (batch.tx is not None):
            self._radiating = batch.tx is not None
            self._bs.device.set_rf(self._radiating)
        captures = [
            self._play(burst, retake)
            for page in pages(batch, self._tx_table, self._rx_table)
            for burst in page.split(self._burst_size(page))
        ]
        words, flags = captures[0].words, captures[0].flags
        if len(captures) > 1:
            words = np.concatenate([capture.words for capture in captures])
            flags = np.concatenate([capture.flags for capture in captures])
        samples = self.readings.amplitudes(words) if self.readings else self.gain.samples(words, code)
        if not np.count_nonzero(flags):
            return samples, None
        if batch.purpose not in _UNCOUNTED:
            self.flagged.update({flag: int(np.count_nonzero(flags & flag.value)) for flag in Flag})
        clipped = np.flatnonzero(flags & Flag.CLIPPED.value)
        return samples, clipped if len(clipped) else None

    def _burst_size(self, page: Batch) -> int:
        if not self.opened.bursts:
            return 1
        size = self._ms.device.capacity(page.rx.schedule.direct is not None, False)
        if page.tx is None:
            return size
        sending = page.tx.schedule
        return min(size, self._bs.device.capacity(sending.direct is not None, sending.drive is not None))

    def _play(self, burst: Batch, retake: bool) -> Capture:
        bs, ms, count = self._bs.device, self._ms.device, len(burst.power_db)
        if burst.tx is not None:
            (bs.arm if self.opened.bursts else bs.load)(burst.tx.schedule)
            self._sent += count
        (ms.arm if self.opened.bursts else ms.load)(burst.rx.schedule)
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
