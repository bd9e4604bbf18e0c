"""A FrontEnd across the wire. It cuts tables, schedules and captures to the limits in the device's hello."""

import struct
import weakref
from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from beamrig_drivers.frontend import PLAYBACK, Capture, Identity, Pacing, Schedule, Status, narrowband
from beamrig_drivers.transports.base import Transport
from beamrig_drivers.wire.matching import mismatch
from beamrig_drivers.wire.messages import (
    BAND_REPLY,
    CAPTURE_REPLY,
    FIELDS,
    STATUS_REPLY,
    UNSET,
    DeviceLimits,
    Hello,
    Op,
    ProtocolError,
)
from beamrig_drivers.wire.payloads import PayloadLayout
from beamrig_drivers.wire.session import LeaseLapsed, Session, UnknownRequest, Unsupported
from beamrig_profiles.arrays import Ints
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import Beams, baseband_fault, beams_fault
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Direction, Profile

_RECALL = int(Op.RECALL)  # an enum's lookup is slow


def probe(transport: Transport) -> Hello:
    """Who is on the transport. Takes no lease."""
    session = Session(transport, transport.uri)
    try:
        return session.connect()
    finally:
        session.close()


class _Opened(NamedTuple):
    session: Session
    profile: Profile
    layout: PayloadLayout
    limits: DeviceLimits
    transmits: bool
    hello: Hello
    band: Band = ONE_TONE


class WireFrontEnd:
    """The device on `transport`. `end` is "bs" or "ms", for messages."""

    def __init__(self, transport: Transport, end: str) -> None:
        self.transport, self._end, self._label = transport, end, f"{end} on {transport.uri}"
        self._opened: _Opened | None = None
        self._slot = self._waiting = 0  # the next slot's number, and how many are loaded or armed
        self._uploads: list[tuple[Ints, Beams]] | None = None  # all that was done since `open`, or None

    def open(self, profile: Profile, direction: Direction) -> Identity:
        if self._opened is not None:
            raise DeviceError(f"{self._label} is open already; close it first")
        session = Session(self.transport, self._label)
        try:
            hello = session.connect()
            if fault := mismatch(hello, profile, direction, self._end):
                raise DeviceError(f"{self._label} {fault}")
            session.take_lease(hello, direction)
            self._finish = weakref.finalize(self, session.close)  # a forgotten device must not radiate on
            self._opened = _Opened(
                session, profile, PayloadLayout(profile), hello.limits, direction == "tx", hello
            )
        except BaseException:
            session.close()
            raise
        self._slot = self._waiting = 0
        self._uploads = []
        lacks = PLAYBACK if hello.plays_log else frozenset()
        return Identity(hello.name, hello.limits.burst_slots > 0, hello.scene, lacks)

    def set_band(self, band: Band) -> Identity:
        device, action, uploads = self._device(), f"work on {band}", self._uploads
        hello, layout = device.hello, PayloadLayout(device.profile, band)
        remedy = "give its beamrig serve or beamrig firmware the same [band] keys"
        if not hello.band.wide:
            raise narrowband(
                f"{self._label}, {hello.name} on version 1 of the protocol,", band, f", or {remedy}"
            )
        try:
            reply = self._ask(
                Op.BAND, action, band.subcarriers, round(band.width_hz), reply_bytes=BAND_REPLY.size
            )
        except Unsupported:
            raise self._cannot(
                action,
                f"{hello.name} offers {hello.band}; set band.subcarriers = {hello.band.subcarriers} and "
                f"band.width_hz = {hello.band.width_hz:.12g}, or {remedy}",
            ) from None
        if len(reply) != BAND_REPLY.size:
            raise self._cannot(action, ProtocolError.reply(f"its reply has {len(reply)} bytes"))
        if device.limits.stage_bytes < (needed := layout.slot_bytes(True, device.transmits)):
            raise self._cannot(action, f"a slot can need {needed} bytes of staging; enlarge its buffer")
        slots, scene = BAND_REPLY.unpack(reply)
        self._opened = device._replace(
            layout=layout, limits=replace(device.limits, burst_slots=slots), band=band
        )
        self._uploads = uploads
        return Identity(hello.name, slots > 0, scene if any(scene) else b"")

    def close(self) -> None:
        if self._opened is not None:
            self._opened = None
            self._finish()

    def _device(self) -> _Opened:
        if self._opened is None:
            raise DeviceError(f"{self._label} is not open; open it first")
        return self._opened

    def _cannot(self, action: str, why: object) -> DeviceError:
        return DeviceError(f'{self._label} cannot "{action}": {why}')

    def _ask(self, op: int, action: str, *fields: int, reply_bytes: int = 0, work_s: float = 0) -> bytes:
        self._uploads = None
        try:
            body = FIELDS[op].pack(*fields)
        except struct.error:
            raise self._cannot(action, f"one of {fields} is out of range; keep within its profile") from None
        return self._device().session.request(op, body, action, reply_bytes, work_s)

    def _commit(self, op: Op, action: str, data: bytes, *fields: int) -> None:
        """Stages all of `data` but the tail, which goes with the request that commits it."""
        session, offset = self._device().session, 0
        stage, commit = FIELDS[Op.STAGE], FIELDS[op]
        while len(data) - offset > session.body_bytes - commit.size:
            chunk = data[offset : offset + session.body_bytes - stage.size]
            session.request(Op.STAGE, stage.pack(offset) + chunk, action)
            offset += len(chunk)
        session.request(op, commit.pack(offset, crc32(data), *fields) + data[offset:], action)

    def status(self) -> Status:
        reply = self._ask(Op.STATUS, "status", reply_bytes=STATUS_REPLY.size)
        if len(reply) != STATUS_REPLY.size:
            raise self._cannot("status", ProtocolError.reply(f"its reply has {len(reply)} bytes"))
        slots, ticks, rf_on = STATUS_REPLY.unpack(reply)
        return Status(slots, ticks, bool(rf_on))

    def set_rf(self, on: bool) -> None:
        self._ask(Op.SET_RF, "turn RF on" if on else "turn RF off", bool(on))

    def turn_round(self, bits: int) -> None:
        self._ask(Op.TURN, f"turn round before slot {self._slot}", bits)

    def begin_frame(self, number: int) -> bytes:
        try:
            return self._ask(Op.FRAME, f"begin frame {number}", number, reply_bytes=8)
        except UnknownRequest:
            return b""

    def store(self, entries: Ints, beams: Beams) -> None:
        device, places, action = self._device(), entries.tolist(), f"store {len(beams)} beams"
        depth = device.profile.rf.table_depth
        if not places or len(places) != len(beams) or len(set(places)) != len(places):
            raise self._cannot(action, "they need as many different entries, and at least one")
        if min(places) < 0 or max(places) >= depth:
            raise self._cannot(
                action, f"entries {min(places)} to {max(places)} do not fit its table of {depth}"
            )
        if fault := beams_fault(device.profile, beams):
            raise self._cannot(action, fault)
        try:
            self._upload(entries, beams, action)
        except LeaseLapsed:
            if (earlier := self._uploads) is None:
                raise
            self.close()  # nothing but the table is lost, so start again
            self.open(device.profile, "tx" if device.transmits else "rx")
            if device.band.wide:
                self.set_band(device.band)
            for upload in (*earlier, (entries, beams)):
                self._upload(*upload, action)

    def _upload(self, entries: Ints, beams: Beams, action: str) -> None:
        device = self._device()
        count = device.limits.stage_bytes // device.layout.record_bytes
        for first in range(0, len(entries), count):
            rows = slice(first, first + count)
            self._commit(Op.STORE, action, device.layout.pack_records(entries[rows], beams.take(rows)))
        if self._uploads is not None:
            self._uploads.append((entries, beams))

    def capacity(self, direct: bool, drive: bool) -> int:
        device = self._device()
        fitting = device.limits.stage_bytes // device.layout.slot_bytes(direct, drive)
        return max(min(device.limits.burst_slots, fitting), 1)

    def load(self, slot: Schedule) -> None:
        action = f"load slot {self._slot}"
        if len(slot.entries) != 1 or len(slot.levels) != 1:
            raise self._cannot(action, f"a load is one slot, not {len(slot)}; arm a burst instead")
        if slot.direct is None and slot.drive is None:
            self._ask(_RECALL, action, slot.entries.item(), slot.levels.item())
        else:
            self._send_schedule(Op.LOAD, action, slot)
        self._accepted(1)

    def arm(self, schedule: Schedule) -> None:
        action = f"arm {self._slots(len(schedule))}"
        most = self.capacity(schedule.direct is not None, schedule.drive is not None)
        if not 0 < len(schedule) <= most:
            raise self._cannot(action, f"a burst has 1 to {most} slots, not {len(schedule)}")
        self._send_schedule(Op.ARM, action, schedule)
        self._accepted(len(schedule))

    def _accepted(self, count: int) -> None:
        self._waiting = count
        if self._device().transmits:
            self._slot += count

    def _slots(self, count: int) -> str:
        return f"slots {self._slot}-{self._slot + count - 1}" if count > 1 else f"slot {self._slot}"

    def _send_schedule(self, op: Op, action: str, schedule: Schedule) -> None:
        """Refuses what the packing would wrap, and sends only the direct beams that are used."""
        device = self._device()
        entries, levels, direct, drive = schedule.entries, schedule.levels, schedule.direct, schedule.drive
        beams = device.profile.rf.table_depth if direct is None else len(direct)
        if entries.min() < 0 or entries.max() >= beams:
            raise self._cannot(action, f"a slot names a beam outside the {beams} that there are")
        if len(levels) != len(entries) or abs(levels).max() >> 15:
            raise self._cannot(action, "every slot needs a level or gain code within its range")
        if drive is not None and drive.shape != (len(entries), *device.layout.drive_shape):
            raise self._cannot(action, "a drive has a code for each slot and chain, on every subcarrier")
        if drive is not None and (fault := baseband_fault(device.profile, drive)):
            raise self._cannot(action, fault)
        if direct is not None:
            used, entries = np.unique(entries, return_inverse=True)
            direct = direct.take(used)
            if fault := beams_fault(device.profile, direct):
                raise self._cannot(action, fault)
        self._uploads = None
        data = device.layout.pack_schedule(Schedule(entries, levels, direct, drive))
        self._commit(op, action, data, len(entries), 0 if direct is None else len(direct), drive is not None)

    def capture(self, pacing: Pacing) -> Capture:
        action = f"capture {self._slots(self._waiting)}"
        try:
            capture = self._capture(pacing, action)
        except ProtocolError as error:
            raise self._cannot(action, error) from None
        self._slot, self._waiting = capture.first + self._waiting, 0
        return capture

    def _capture(self, pacing: Pacing, action: str) -> Capture:
        device, size = self._device(), CAPTURE_REPLY.size
        room, layout = device.session.body_bytes, device.layout
        guard, period = pacing.guard_ticks, pacing.period_ticks
        reply = self._ask(
            Op.CAPTURE,
            action,
            UNSET if guard is None else guard,
            UNSET if period is None else period,
            room - size,
            reply_bytes=min(size + layout.result_bytes(self._waiting, stamped=True), room),
            work_s=self._waiting * _slot_ticks(device.profile, pacing) * 1e-9,
        )
        if len(reply) < size:
            raise ProtocolError.reply(f"its reply has {len(reply)} bytes")
        *_, slots, stamped = CAPTURE_REPLY.unpack_from(reply)
        if slots != self._waiting:
            raise ProtocolError.reply(f"it took {slots} slots, not {self._waiting}")
        result, total = bytearray(reply[size:]), layout.result_bytes(slots, bool(stamped))
        while (count := min(total - len(result), room)) > 0:
            chunk = self._ask(Op.READ, action, len(result), count, reply_bytes=count)
            if len(chunk) != count:
                raise ProtocolError.reply(f"it read back {len(chunk)} bytes, not {count}")
            result += chunk
        return layout.unpack_capture(reply[:size], bytes(result))


def _slot_ticks(profile: Profile, pacing: Pacing) -> float:
    """Enough for one slot on this board, even with its beam written over the bus."""
    timing = profile.timing
    write = profile.beam_bits * 1e9 / (timing.bus_hz * timing.bus_lanes) if timing.bus_hz else 0
    own = write + (timing.recall_ns or 0) + (timing.settle_ns or 0) + (timing.capture_ns or 0)
    return max(own + (pacing.guard_ticks or 0), pacing.period_ticks or 0)
