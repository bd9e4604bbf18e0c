"""What each request does within one lease, on any FrontEnd: the O, T, L, C and B rules of docs/reference/wire.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from zlib import crc32

import numpy as np

from beamrig_drivers.frontend import FrontEnd, Pacing, Schedule, WidebandFrontEnd, begin_frame
from beamrig_drivers.transports.frames import OVERHEAD
from beamrig_drivers.wire.messages import (
    BAND_REPLY,
    STATUS_REPLY,
    UNSET,
    DeviceLimits,
    Op,
    Refusal,
    RequestRefused,
)
from beamrig_drivers.wire.payloads import PayloadLayout
from beamrig_profiles.band import Band
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.limits import LEVEL_DB
from beamrig_profiles.schema import Direction, Profile


@lru_cache(maxsize=4096)
def _one_slot(entry: int, level: int) -> Schedule:
    return Schedule(np.array([entry]), np.array([level]))


def within_capacity(limits: DeviceLimits, front: FrontEnd) -> DeviceLimits:
    """With bursts no longer than the open front end takes, of any kind."""
    most = (front.capacity(direct, drive) for direct in (False, True) for drive in (False, True))
    return replace(limits, burst_slots=min(limits.burst_slots, *most))


class Operations:
    """`handlers` maps an operation to a function of its fields, which gives the reply's body, if any."""

    def __init__(
        self, front: FrontEnd, profile: Profile, direction: Direction, limits: DeviceLimits, version: int
    ) -> None:
        self.version, self._profile = version, profile
        self._front, self._limits, self._layout = front, limits, PayloadLayout(profile)
        self._receives, self._depth = direction == "rx", profile.rf.table_depth
        top = 100 * LEVEL_DB
        self._levels = range(profile.baseband.rx_gain_steps) if self._receives else range(-top, top + 1)
        self._staged = bytearray()
        self._stored = set(range(profile.rf.fixed_beams or 0))
        self._result: bytes | None = None
        self._ready = self._begun = self.rf_on = False
        self.handlers: dict[int, Callable[..., bytes | None]] = {
            Op.STATUS: self._status,
            Op.SET_RF: self._set_rf,
            Op.STAGE: self._stage,
            Op.STORE: self._store,
            Op.RECALL: self._recall,
            Op.LOAD: self._load,
            Op.ARM: self._arm,
            Op.CAPTURE: self._capture,
            Op.READ: self._read,
            Op.TURN: self._turn,
            Op.BAND: self._band,
            Op.FRAME: self._frame,
        }

    def _status(self) -> bytes:
        status = self._front.status()
        return STATUS_REPLY.pack(status.slots, status.ticks, status.rf_on)

    def _set_rf(self, on: int) -> None:
        if on > 1:
            raise RequestRefused(Refusal.RANGE, "RF is 0 or 1")
        self._front.set_rf(bool(on))
        self.rf_on = bool(on)

    def _stage(self, offset: int, data: bytes) -> None:
        if offset not in (0, len(self._staged)) or offset + len(data) > self._limits.stage_bytes:
            self._staged.clear()
            raise RequestRefused(Refusal.STAGING)
        self._staged[offset:] = data

    def _commit(self, offset: int, crc: int, data: bytes) -> bytes:
        self._stage(offset, data)
        whole = bytes(self._staged)
        self._staged.clear()
        if crc32(whole) != crc:
            raise RequestRefused(Refusal.CHECKSUM)
        return whole

    def _store(self, offset: int, crc: int, data: bytes) -> None:
        entries, beams = self._layout.unpack_records(self._commit(offset, crc, data))
        rows = {entry: row for row, entry in enumerate(entries.tolist())}  # the later record holds
        if max(rows) >= self._depth:
            raise RequestRefused(Refusal.RANGE, f"entry {max(rows)} does not fit its table of {self._depth}")
        self._front.store(np.array(list(rows), np.int64), beams.take(np.array(list(rows.values()))))
        self._stored.update(rows)

    def _check_slot(self, entry: int, level: int, beams: int) -> None:
        if level not in self._levels:
            raise RequestRefused(
                Refusal.RANGE, f"a level or gain code is {self._levels[0]} to {self._levels[-1]}"
            )
        if entry >= (beams or self._depth):
            raise RequestRefused(
                Refusal.RANGE, f"entry {entry} is not among its {beams or self._depth} beams"
            )
        if not beams and entry not in self._stored:
            raise RequestRefused(Refusal.EMPTY, f"entry {entry}")

    def _recall(self, entry: int, level: int) -> None:
        self._check_slot(entry, level, 0)
        self._front.load(_one_slot(entry, level))
        self._ready = self._begun = True

    def _schedule(self, whole: bytes, slots: int, beams: int, drive: int, most: int) -> Schedule:
        if not most or (drive == 1 and self._receives):
            raise RequestRefused(
                Refusal.UNSUPPORTED, "a receiver takes no drive" if most else "it cannot burst"
            )
        if drive > 1 or not 0 < slots <= most:
            raise RequestRefused(Refusal.RANGE, f"it takes 1 to {most} slots, and a drive of 0 or 1")
        schedule = self._layout.unpack_schedule(whole, slots, beams, bool(drive))
        low, high = int(schedule.levels.min()), int(schedule.levels.max())
        for entry in set(schedule.entries.tolist()):
            self._check_slot(entry, high if low in self._levels else low, beams)
        return schedule

    def _load(self, offset: int, crc: int, slots: int, beams: int, drive: int, data: bytes) -> None:
        self._front.load(self._schedule(self._commit(offset, crc, data), slots, beams, drive, 1))
        self._ready = self._begun = True

    def _arm(self, offset: int, crc: int, slots: int, beams: int, drive: int, data: bytes) -> None:
        whole = self._commit(offset, crc, data)
        self._front.arm(self._schedule(whole, slots, beams, drive, self._limits.burst_slots))
        self._ready = self._begun = True

    def _need_receiver(self) -> None:
        if not self._receives:
            raise RequestRefused(Refusal.UNSUPPORTED, "it is a transmitter")

    def _capture(self, guard: int, period: int, most: int) -> bytes:
        self._need_receiver()
        if not (self.rf_on and self._ready):
            raise RequestRefused(Refusal.NOT_READY)
        self._ready, self._result = False, None
        pacing = Pacing(None if guard == UNSET else guard, None if period == UNSET else period)
        fields, self._result = self._layout.pack_capture(self._front.capture(pacing))
        return fields + self._result[: min(most, self._limits.frame_bytes - OVERHEAD - len(fields))]

    def _read(self, offset: int, count: int) -> bytes:
        self._need_receiver()
        if self._result is None:
            raise RequestRefused(Refusal.NOT_READY)
        if offset + count > len(self._result) or count > self._limits.frame_bytes - OVERHEAD:
            raise RequestRefused(Refusal.RANGE, f"the result has {len(self._result)} bytes")
        return self._result[offset : offset + count]

    def _turn(self, bits: int) -> None:
        self._need_receiver()
        self._front.turn_round(bits)

    def _frame(self, number: int) -> bytes:
        if not (scene := begin_frame(self._front, number)):
            raise RequestRefused(Refusal.UNKNOWN)
        return scene

    def _band(self, subcarriers: int, width_hz: int) -> bytes:
        if subcarriers < 2 or not width_hz:
            raise RequestRefused(Refusal.RANGE, "a band has two subcarriers or more, and a width")
        if self._begun or self.rf_on:
            raise RequestRefused(Refusal.NOT_READY, "the band is set before RF and the first slot")
        assert isinstance(self._front, WidebandFrontEnd), "no other speaks version 2"
        band = Band(subcarriers, width_hz)
        try:
            identity = self._front.set_band(band)
        except DeviceError as error:
            raise RequestRefused(Refusal.UNSUPPORTED, str(error)) from None
        self._layout, self._limits = (
            PayloadLayout(self._profile, band),
            within_capacity(self._limits, self._front),
        )
        return BAND_REPLY.pack(self._limits.burst_slots, identity.scene)
