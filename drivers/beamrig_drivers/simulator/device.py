"""A simulated transmitter and receiver on one air and one clock. They refuse what hardware would refuse."""

from typing import NamedTuple

import numpy as np

from beamrig_drivers.frontend import (
    LOWEST_DB,
    PLAYBACK,
    Capture,
    Flag,
    FrontEnd,
    Identity,
    Lack,
    Pacing,
    Schedule,
    Status,
    WidebandFrontEnd,
)
from beamrig_drivers.simulator import datapath, fixed
from beamrig_drivers.simulator.channel_emulator import ChannelEmulator
from beamrig_drivers.simulator.clock import VirtualClock, bus_ticks, switch_ticks
from beamrig_drivers.simulator.scene import Scene
from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.band import Band
from beamrig_profiles.codes import Beams, baseband_fault, fixed_beams, state_words, word_share_cdb
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Direction, Profile


def simulated_link(bs: Profile, ms: Profile, scene: Scene) -> tuple[WidebandFrontEnd, WidebandFrontEnd]:
    """The BS and the MS of an emulated link, not yet open."""
    clock, whole = VirtualClock(bs, ms, scene), _mode(bs, ms, scene)
    modes = _mode(bs, ms, scene.at_carrier()) if scene.band.wide else whole, whole
    transmitter = _Device(bs, "tx", modes, clock, None)
    return transmitter, _Device(ms, "rx", modes, clock, transmitter)


class _Mode(NamedTuple):
    """The air on the carrier alone or on the scene's whole band, and the most slots in a burst through it."""

    channel: ChannelEmulator
    burst: int


def _mode(bs: Profile, ms: Profile, scene: Scene) -> _Mode:
    channel = ChannelEmulator(bs, ms, scene)
    sent = bs.array.elements * scene.band.subcarriers
    widest = max(sent, ms.array.elements * ms.rf.chains, channel.width * channel.words)
    return _Mode(channel, min(max((1 << 18) // widest, 1), 4096))  # keeps a burst's arrays to a few megabytes


def change_channel(end: FrontEnd, channel: Complex) -> None:
    """Gives the simulated link that has this `end` another H, [MS element, BS element]."""
    assert isinstance(end, _Device)
    end._channel.change(channel)


class _Queue(NamedTuple):
    """SlotTimes that wait for the trigger: decoded beams, levels, the time to settle, and if they are driven.

    hold: each beam and level lasts so many slots, as while the receiver sweeps, so their signal is made once.
    """

    beams: Complex
    levels: Ints
    switch: int
    driven: bool = False
    hold: int = 1


def _held_for(slots: int, values: Ints) -> bool:
    return values[::slots].repeat(slots).tobytes() == values.tobytes()


class _Device:
    def __init__(
        self,
        profile: Profile,
        direction: Direction,
        modes: tuple[_Mode, _Mode],
        clock: VirtualClock,
        peer: "_Device | None",
    ) -> None:
        self._profile, self._direction, self._clock, self._peer = profile, direction, clock, peer
        self._narrow, self._whole = modes
        self._shape = (profile.array.elements, profile.rf.chains)[: 1 if direction == "tx" else 2]
        top = 100 * limits.LEVEL_DB
        self._levels = (-top, top) if direction == "tx" else (0, profile.baseband.rx_gain_steps - 1)
        self._switch = switch_ticks(profile, direct=False), switch_ticks(profile, direct=True)
        self._gains, self._share = datapath.receive_gains(profile.baseband), word_share_cdb(profile.baseband)
        self._leased = self._rf_on = False
        self._reset()

    def _reset(self) -> None:
        self._slots, (self._channel, self._burst) = 0, self._narrow
        self._table = np.empty((0, *self._shape), dtype=np.complex128)  # grows to the entries in use
        self._banks: list[Beams | None] = []  # each entry's codes are row `_rows[entry]` of its bank
        self._rows: list[int] = []
        self._queue: _Queue | None = None
        self._armed = False
        self._held = _Queue(np.zeros((1, *self._shape), np.complex128), np.zeros(1, np.int64), 0)
        self._before: Complex | None = None  # on the receiver: the last slots' signal at the antennas

    def _refusal(self, what: str) -> DeviceError:
        return DeviceError(f"the simulated {self._profile.name} refuses: {what}")

    def _need_lease(self) -> None:
        if not self._leased:
            raise self._refusal("it is not open; open it first")

    def _need_free_beams(self) -> None:
        if self._profile.rf.fixed_beams:
            raise self._refusal("its beams are fixed; recall one from its table")

    def open(self, profile: Profile, direction: Direction) -> Identity:
        if self._leased:
            raise self._refusal("another controller holds its lease; close that one first")
        if direction != self._direction:
            raise self._refusal("it is the other end of the link; swap the BS and the MS")
        if profile is not self._profile and profile.digest != self._profile.digest:
            raise self._refusal(f"its profile differs from {profile.name}; use the same profile for both")
        self._reset()
        self._clock.reset()
        for mode in (self._narrow, self._whole):
            mode.channel.reset()
        self._leased = True
        if self._profile.rf.fixed_beams:
            own = fixed_beams(self._profile)
            self._scatter(list(range(len(own))), own, datapath.decode(self._profile, direction, own))
        return self._identity()

    def set_band(self, band: Band) -> Identity:
        self._need_lease()
        own = self._whole.channel.band
        if (band.subcarriers, round(band.width_hz)) != (own.subcarriers, round(own.width_hz)):
            raise self._refusal(f"its channel is made for {own}; give it and the run the same [band] keys")
        if self._slots or self._queue:
            raise self._refusal("the band is set before the first slot")
        self._channel, self._burst = self._whole
        return self._identity()

    def _identity(self) -> Identity:
        lacks = frozenset[Lack]() if self._channel.log is None else PLAYBACK
        return Identity(self._profile.name, bursts=True, scene=self._channel.digest, lacks=lacks)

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
        depth, count = self._profile.rf.table_depth, len(entries)
        self._need_free_beams()
        if not count or count != len(beams):
            raise self._refusal(f"{len(beams)} beams need as many different entries, and at least one")
        words = datapath.decode(self._profile, self._direction, beams)
        if not self._banks and count <= depth and np.array_equal(entries, np.arange(count)):
            self._table = words  # shared with other trials, so copied before it is changed
            self._banks, self._rows = [beams] * count, list(range(count))
        else:
            self._scatter(entries.tolist(), beams, words)
        self._clock.now += count * bus_ticks(self._profile, self._profile.beam_bits)

    def _scatter(self, places: list[int], beams: Beams, words: Complex) -> None:
        depth, size = self._profile.rf.table_depth, len(self._table)
        if len(set(places)) != len(places):
            raise self._refusal(f"{len(beams)} beams need as many different entries")
        if min(places) < 0 or max(places) >= depth:
            raise self._refusal(f"entries {min(places)} to {max(places)} do not fit its table of {depth}")
        if not self._table.flags.writeable or max(places) >= size:
            more = min(depth, max(size, 2 * max(places) + 1)) - size
            self._table = np.concatenate([self._table, np.zeros((more, *self._shape), np.complex128)])
            self._banks += [None] * more
            self._rows += [0] * more
        self._table[places] = words
        for row, entry in enumerate(places):
            self._banks[entry], self._rows[entry] = beams, row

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
        entries, direct, levels = schedule.entries, schedule.direct, schedule.levels.astype(np.int64)
        low, high = self._levels
        if (
            len(levels) != len(entries)
            or levels.item(levels.argmin()) < low
            or levels.item(levels.argmax()) > high
        ):
            raise self._refusal(f"every slot needs a level or gain code from {low} to {high}")
        used = set(entries.tolist())
        if direct is None:
            for entry in used:
                if not 0 <= entry < len(self._banks) or self._banks[entry] is None:
                    raise self._refusal(f"table entry {entry} holds no beam; store one first")
        elif min(used) < 0 or max(used) >= len(direct):
            raise self._refusal(f"a slot names a beam outside the {len(direct)} that came with it")
        if direct is not None:
            self._need_free_beams()
        table = self._table if direct is None else datapath.decode(self._profile, self._direction, direct)
        switch = self._switch[direct is not None]
        if schedule.drive is not None:
            return _Queue(self._driven(schedule, schedule.drive, used), levels, switch, True)
        hold = len(entries) // len(used) if self._direction == "tx" and not self._channel.moves else 1
        if hold > 1 and not (_held_for(hold, entries) and _held_for(hold, levels)):
            hold = 1
        return _Queue(table.take(entries, 0), levels, switch, False, hold)

    def _driven(self, schedule: Schedule, drive: Complex, used: set[int]) -> Complex:
        axes = len(schedule), *self._channel.band.shape
        if self._direction != "tx" or drive.shape != (*axes, self._profile.rf.chains):
            raise self._refusal(
                "only a transmitter takes a drive, with a code for each slot and chain, on every subcarrier"
            )
        if fault := baseband_fault(self._profile, drive):
            raise self._refusal(fault)
        sums = np.empty((*axes, *self._shape), dtype=np.complex128)
        for entry in used:
            bank, row = (
                (schedule.direct, entry) if schedule.direct else (self._banks[entry], self._rows[entry])
            )
            assert bank is not None
            slots = schedule.entries == entry
            states = state_words(self._profile, bank.phase[row], bank.gain[row])
            sums[slots] = datapath.driven_sums(self._profile, states, drive[slots])
        return sums

    def _pulse(self, count: int) -> _Queue:
        """What this device applies in its next `count` slots; with none waiting, it holds the last."""
        if self._queue is None:
            beams, levels, _, driven, _ = self._held
            return _Queue(beams[-1:].repeat(count, axis=0), levels[-1:].repeat(count), 0, driven)
        if self._direction == "rx" or self._armed:
            self._slots += count
        self._held, self._queue = self._queue, None
        beams, levels, switch, driven, _ = self._held
        if count < len(levels):
            self._held = _Queue(beams[:count], levels[:count], switch, driven)
            self._queue = _Queue(beams[count:], levels[count:], switch, driven)
        return self._held

    def turn_round(self, bits: int) -> None:
        self._need_lease()
        if self._direction != "rx" or bits < 0:
            raise self._refusal("only a receiver turns the link round, for 0 bits or more")
        self._clock.turn_round(bits, self._slots)

    def begin_frame(self, number: int) -> bytes:
        self._need_lease()
        frames = self._narrow.channel.frames
        if self._peer is None or frames is None or self._whole.channel.band.wide:
            return b""
        self._channel = self._channel.followed_by(frames(number), self._clock.now)
        self._clock.pause()
        return self._channel.digest

    def capture(self, pacing: Pacing) -> Capture:
        self._need_lease()
        if self._peer is None:
            raise self._refusal("a transmitter cannot capture")
        if not self._rf_on or self._queue is None:
            raise self._refusal("a capture needs RF on, and a slot loaded or armed since the last capture")
        count, sending = len(self._queue.levels), self._peer._queue
        # A transmitter that only steers is the same on every subcarrier, as when an analyser sweeps through it.
        driven = self._peer._rf_on and (sending or self._peer._held).driven
        if driven and self._peer._channel.band != self._channel.band:
            raise self._refusal("only one end has been set to the band, and the slot has a drive; set both")
        if sending is None or len(sending.levels) >= count:
            return self._take(self._peer, count, pacing)
        one, rest = (
            self._take(self._peer, n, pacing) for n in (len(sending.levels), count - len(sending.levels))
        )
        words, flags = np.concatenate([one.words, rest.words]), np.concatenate([one.flags, rest.flags])
        return Capture(one.first, words, flags, np.concatenate([one.ticks, rest.ticks]))

    def _take(self, peer: "_Device", count: int, pacing: Pacing) -> Capture:
        """SlotTimes that the transmitter plays, or holds, throughout."""
        first, states_before = self._slots, self._held.beams
        tx, rx = peer._pulse(count), self._pulse(count)
        ticks, guard, flags = self._clock.run_slots(first, count, max(tx.switch, rx.switch), pacing)
        if (log := self._channel.log) is not None:
            words = np.zeros(
                (count, self._profile.baseband.words_per_slot, self._profile.rf.chains, 2), np.int16
            )
            levels = log[np.abs(rx.beams).sum(axis=2).argmax(axis=1), np.abs(tx.beams).argmax(axis=1)]
            words[..., 0] = levels[:, None, None] if peer._rf_on else 100 * LOWEST_DB
            return Capture(first, words, flags, ticks)
        sums = (tx.beams if peer._rf_on else np.zeros((count, *peer._shape), np.complex128))[:: tx.hold]
        sent, scale = datapath.transmit(sums.swapaxes(0, -2), tx.levels[:: tx.hold] - self._share)
        signal = self._channel.propagate(sent, scale, ticks, tx.driven).repeat(tx.hold, 0)
        saturated = datapath.saturate(signal)
        before, self._before = self._before, signal
        if tx.switch > guard:
            old = np.zeros((count, self._channel.words, signal.shape[2]), np.complex128)
            old[0], old[1:] = 0 if before is None else before[-1], signal[:-1]
            signal = fixed.blend(old, signal, self._stale_shares(tx.switch - guard))
        heard, swamped = self._channel.disturb(signal, first, ticks, tx.driven)
        chains = datapath.combine(heard, rx.beams)
        if rx.switch > guard:
            old = datapath.combine(heard, np.concatenate([states_before[-1:], rx.beams[:-1]]))
            chains = fixed.blend(old, chains, self._stale_shares(rx.switch - guard))
        words, clipped = datapath.convert(
            chains, self._gains.take(rx.levels, 0), self._profile.baseband.adc_bits
        )
        if tx.switch > guard or rx.switch > guard:
            flags |= np.uint8(Flag.UNSETTLED)
        for slots in (saturated, swamped, clipped):
            if slots is not None:
                flags[slots] |= np.uint8(Flag.CLIPPED)
        return Capture(first, words, flags, ticks)

    def _stale_shares(self, overrun: int) -> Real:
        return self._channel.on_each_subcarrier(self._clock.stale_shares(overrun))
