"""A simulated transmitter and receiver on one air and one clock. They refuse what hardware would refuse."""

from typing import NamedTuple

import numpy as np

from beamrig_drivers.frontend import Capture, Flag, FrontEnd, Identity, Pacing, Schedule, Status
from beamrig_drivers.sim import datapath, fixed
from beamrig_drivers.sim.air import Air, Scene
from beamrig_drivers.sim.clock import Clock, bus_ticks, switch_ticks
from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.codes import Beams, baseband_fault, state_words, word_share_cdb
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Direction, Profile


def simulated_link(bs: Profile, ms: Profile, scene: Scene) -> tuple[FrontEnd, FrontEnd]:
    """The BS and the MS of an emulated link, not yet open."""
    air, clock = Air(bs, ms, scene), Clock(bs, ms)
    widest = max(bs.array.elements, ms.array.elements * max(ms.rf.chains, ms.baseband.words_per_slot))
    burst = min(max((1 << 18) // widest, 1), 4096)  # keeps a burst's arrays to a few megabytes
    transmitter = _Device(bs, "tx", air, clock, burst, None)
    return transmitter, _Device(ms, "rx", air, clock, burst, transmitter)


class _Queue(NamedTuple):
    """Slots that wait for the trigger: decoded beams, levels, and the time that each takes to settle."""

    beams: Complex
    levels: Ints
    switch: int


class _Device:
    def __init__(
        self,
        profile: Profile,
        direction: Direction,
        air: Air,
        clock: Clock,
        burst: int,
        peer: "_Device | None",
    ) -> None:
        self._profile, self._direction, self._air, self._clock = profile, direction, air, clock
        self._burst, self._peer = burst, peer
        self._shape = (profile.array.elements, profile.rf.chains)[: 1 if direction == "tx" else 2]
        top = 100 * limits.LEVEL_DB
        self._levels = (-top, top) if direction == "tx" else (0, profile.baseband.rx_gain_steps - 1)
        self._switch = switch_ticks(profile, direct=False), switch_ticks(profile, direct=True)
        self._leased = self._rf_on = False
        self._reset()

    def _reset(self) -> None:
        self._slots = 0
        self._table = np.empty((0, *self._shape), dtype=np.complex128)  # grows to the entries in use
        self._stored: dict[int, tuple[Beams, int]] = {}
        self._queue: _Queue | None = None
        self._armed = False
        self._held = _Queue(np.zeros((1, *self._shape), np.complex128), np.zeros(1, np.int64), 0)
        self._before: Complex | None = None  # on the receiver: the last slot's signal at the antennas

    def _refusal(self, what: str) -> DeviceError:
        return DeviceError(f"the simulated {self._profile.name} refuses: {what}")

    def _need_lease(self) -> None:
        if not self._leased:
            raise self._refusal("it is not open; open it first")

    def open(self, profile: Profile, direction: Direction) -> Identity:
        if self._leased:
            raise self._refusal("another controller holds its lease; close that one first")
        if direction != self._direction:
            raise self._refusal("it is the other end of the link; swap the BS and the MS")
        if profile is not self._profile and profile.digest != self._profile.digest:
            raise self._refusal(f"its profile differs from {profile.name}; use the same profile for both")
        self._reset()
        self._clock.reset()
        self._leased = True
        return Identity(self._profile.name, bursts=True, scene=self._air.digest)

    def close(self) -> None:
        self._leased = self._rf_on = False

    def status(self) -> Status:
        self._need_lease()
        return Status(self._slots, self._clock.now, self._rf_on)

    def set_rf(self, on: bool) -> None:
        self._need_lease()
        self._rf_on = on

    def store(self, entries: Ints, beams: Beams) -> None:
        self._need_lease()
        depth, places = self._profile.rf.table_depth, entries.tolist()
        if not places or len(places) != len(beams) or len(set(places)) != len(places):
            raise self._refusal(f"{len(beams)} beams need as many different entries, and at least one")
        if min(places) < 0 or max(places) >= depth:
            raise self._refusal(f"entries {min(places)} to {max(places)} do not fit its table of {depth}")
        words = datapath.decode(self._profile, self._direction, beams)
        if not len(self._table) and places == list(range(len(places))):
            self._table = words  # shared with other trials, so copied before it is changed
        else:
            if not self._table.flags.writeable or max(places) >= len(self._table):
                grown = np.empty(
                    (min(depth, max(len(self._table), 2 * max(places) + 1)), *self._shape), complex
                )
                grown[: len(self._table)] = self._table
                self._table = grown
            self._table[entries] = words
        self._stored.update({entry: (beams, row) for row, entry in enumerate(places)})
        self._clock.now += len(places) * bus_ticks(self._profile, self._profile.beam_bits)

    def capacity(self, direct: bool, drive: bool) -> int:
        return self._burst

    def load(self, slot: Schedule) -> None:
        if len(slot) != 1:
            raise self._refusal(f"a load is one slot, not {len(slot)}; arm a burst instead")
        self._queue, self._armed = self._accept(slot), False
        if self._direction == "tx":
            self._slots += 1

    def arm(self, schedule: Schedule) -> None:
        if not 0 < len(schedule) <= self._burst:
            raise self._refusal(f"a burst has 1 to {self._burst} slots, not {len(schedule)}")
        self._queue, self._armed = self._accept(schedule), True

    def _accept(self, schedule: Schedule) -> _Queue:
        self._need_lease()
        entries, direct, levels = schedule.entries, schedule.direct, schedule.levels.tolist()
        low, high = self._levels
        if len(levels) != len(entries) or min(levels) < low or max(levels) > high:
            raise self._refusal(f"every slot needs a level or gain code from {low} to {high}")
        used = set(entries.tolist())
        if direct is None and not self._stored.keys() >= used:
            raise self._refusal(
                f"table entry {min(used - self._stored.keys())} holds no beam; store one first"
            )
        if direct is not None and (min(used) < 0 or max(used) >= len(direct)):
            raise self._refusal(f"a slot names a beam outside the {len(direct)} that came with it")
        table = self._table if direct is None else datapath.decode(self._profile, self._direction, direct)
        beams = table[entries] if schedule.drive is None else self._driven(schedule, schedule.drive, used)
        return _Queue(beams, schedule.levels, self._switch[direct is not None])

    def _driven(self, schedule: Schedule, drive: Complex, used: set[int]) -> Complex:
        if self._direction != "tx" or drive.shape != (len(schedule), self._profile.rf.chains):
            raise self._refusal("only a transmitter takes a drive, with a code for each slot and chain")
        if fault := baseband_fault(self._profile, drive):
            raise self._refusal(fault)
        sums = np.empty((len(schedule), *self._shape), dtype=np.complex128)
        for entry in used:
            bank, row = self._stored[entry] if schedule.direct is None else (schedule.direct, entry)
            slots = schedule.entries == entry
            states = state_words(self._profile, bank.phase[row], bank.gain[row])
            sums[slots] = datapath.driven_sums(self._profile, states, drive[slots])
        return sums

    def _pulse(self, count: int) -> _Queue:
        """What this device applies in the next `count` slots; past its schedule it holds the last beam."""
        queue = self._queue or self._held
        played = min(count, len(queue.levels))
        if self._direction == "rx" or (self._armed and self._queue is not None):
            self._slots += played
        self._held = _Queue(queue.beams[played - 1 : played], queue.levels[played - 1 : played], 0)
        self._queue = None
        if count == len(queue.levels):
            return queue
        if count < len(queue.levels):
            self._queue = _Queue(queue.beams[count:], queue.levels[count:], queue.switch)
        rows = np.minimum(np.arange(count), played - 1)
        return _Queue(queue.beams[rows], queue.levels[rows], queue.switch)

    def turn_round(self, bits: int) -> None:
        self._need_lease()
        if self._direction != "rx" or bits < 0:
            raise self._refusal("only a receiver turns the link round, for 0 bits or more")
        self._clock.turn_round(bits)

    def capture(self, pacing: Pacing) -> Capture:
        self._need_lease()
        if self._peer is None:
            raise self._refusal("a transmitter cannot capture")
        if not self._rf_on or self._queue is None:
            raise self._refusal("a capture needs RF on, and a slot loaded or armed since the last capture")
        first, count, states_before = self._slots, len(self._queue.levels), self._held.beams
        tx, rx = self._peer._pulse(count), self._pulse(count)
        timed = self._clock.run_slots(count, max(tx.switch, rx.switch), pacing)
        flags = np.zeros(count, dtype=np.uint8)
        if timed.first_late or timed.rest_late:
            flags[0], flags[1:] = Flag.LATE * timed.first_late, Flag.LATE * timed.rest_late
        if max(tx.switch, rx.switch) > timed.guard:
            flags |= np.uint8(Flag.UNSETTLED)

        sums = tx.beams if self._peer._rf_on else np.zeros_like(tx.beams)
        sent, scale = datapath.transmit(sums, tx.levels - word_share_cdb(self._profile.baseband))
        signal = self._air.propagate(sent, scale, first, timed.ticks)
        saturated = datapath.saturate(signal)
        before, self._before = self._before, signal[-1:]
        if tx.switch > timed.guard:
            old = np.concatenate([np.zeros_like(signal[:1]) if before is None else before, signal[:-1]])
            signal = fixed.blend(old, signal, self._clock.stale_shares(tx.switch - timed.guard))
        heard = self._air.disturb(signal, first, timed.ticks)
        chains = datapath.combine(heard, rx.beams)
        if rx.switch > timed.guard:
            old = datapath.combine(heard, np.concatenate([states_before, rx.beams[:-1]]))
            chains = fixed.blend(old, chains, self._clock.stale_shares(rx.switch - timed.guard))
        words, clipped = datapath.convert(self._profile, chains, rx.levels)
        for slots in (saturated, clipped):
            if slots is not None:
                flags[slots] |= np.uint8(Flag.CLIPPED)
        return Capture(first, words, flags, timed.ticks)
