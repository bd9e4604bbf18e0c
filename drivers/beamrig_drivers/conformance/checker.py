"""What checks are written with: a lease on the device, requests with the answers due, and sample payloads."""

import secrets
import time
from collections.abc import Sequence
from struct import pack
from typing import NamedTuple
from zlib import crc32

from beamrig_drivers.conformance.raw_line import WRAP, RawLine
from beamrig_drivers.conformance.verdicts import NEEDS_RF, Inapplicable, Untestable, Violation, require
from beamrig_drivers.frontend import Status
from beamrig_drivers.transports.frames import LARGEST_FRAME, LEAST_FRAME, OVERHEAD, REPLY, Frame, encode
from beamrig_drivers.wire.messages import (
    BAND_REPLY,
    DIRECTIONS,
    FIELDS,
    STATUS_REPLY,
    Hello,
    Op,
    ProtocolError,
    Refusal,
    printable,
)
from beamrig_profiles.schema import Direction

TOP_LEVEL = 30_000
LAPSE_S = 0.5  # S7's allowance
Due = Refusal | tuple[Refusal, ...] | None
"""The refusal that a request must get, or any of several; None if it must succeed."""

_RULE_OF: dict[int, str] = {
    Op.OPEN: "O2",
    Op.CLOSE: "O3",
    Op.STATUS: "O4",
    Op.SET_RF: "O5",
    Op.STAGE: "T1",
    Op.STORE: "T4",
    Op.RECALL: "L4",
    Op.LOAD: "L3",
    Op.ARM: "L5",
    Op.CAPTURE: "C3",
    Op.READ: "C6",
    Op.TURN: "C7",
    Op.BAND: "B2",
}
"""The rule that is broken when an operation fails which a check only needed on its way."""


class PackedSchedule(NamedTuple):
    """A schedule's bytes, and the fields that go with them."""

    data: bytes
    slots: int
    beams: int
    drive: int


def _named(status: int) -> str:
    return next((r.name for r in Refusal if r == status), f"status {status}" if status else "success")


class Checker:
    """A request with a `step` is one that the check is about; one without is only preparation."""

    def __init__(self, line: RawLine, hello: Hello, allow_rf: bool) -> None:
        self.line, self.first, self._allow_rf = line, hello, allow_rf
        self.geometry, self.limits = hello.geometry, hello.limits
        self.direction: Direction = hello.directions[0]
        self.lease_s = hello.limits.lease_ms / 1000
        self.body_bytes = min(hello.limits.frame_bytes, LARGEST_FRAME) - OVERHEAD
        if line.transport.byte_s:  # on a slow line a frame must pass well within the lease
            passing = int(self.lease_s / 4 / line.transport.byte_s)
            self.body_bytes = min(self.body_bytes, max(passing, LEAST_FRAME - OVERHEAD))
        self.session = self.sequence = 0
        self.leased, self.subcarriers = False, 1
        self._renewed = 0.0
        line.frame_bytes, line.resend_s = hello.limits.frame_bytes, min(line.resend_s, self.lease_s / 4)

    @property
    def transmits(self) -> bool:
        return self.direction == "tx"

    @property
    def level(self) -> int:
        """The weakest."""
        return -TOP_LEVEL if self.transmits else 0

    def hello(self) -> Hello:
        reply = self.line.hello_after()
        if reply is None:
            raise Violation("HELLO", "no reply", "a hello", final=True)
        require("HELLO", _named(reply.status), "success", "S2")
        try:
            return Hello.unpack(reply.body)
        except ProtocolError as error:
            raise Violation("HELLO", str(error).partition(";")[0], "a hello", "S2", final=True) from None

    def send(self, kind: int, body: bytes, session: int, sequence: int, work_s: float = 0) -> Frame | None:
        sent = time.monotonic()
        reply = self.line.exchange([encode(kind, 0, session, sequence, body)], session, sequence, work_s)
        if reply is not None and session == self.session and reply.status != Refusal.NO_LEASE:
            self._renewed = sent
        return reply

    def stalled(self) -> bool:
        """Whether a lease that should be ours has gone unrenewed for long enough to lapse."""
        return self.leased and time.monotonic() - self._renewed > 0.95 * self.lease_s

    def judge(self, kind: int, reply: Frame | None, due: Due, step: str) -> bytes:
        """The reply's body, if it is the answer that was due."""
        rule = "" if step else _RULE_OF[kind]
        step = step or f"a sound {Op(kind).name}"
        allowed = due if isinstance(due, tuple) else (due or 0,)
        expected = " or ".join(map(_named, allowed))
        if reply is None:
            raise Violation(step, "no reply", expected, rule)
        if reply.status not in allowed:
            text = printable(reply.body[4:]) if reply.status else ""
            raise Violation(step, _named(reply.status) + (f" ({text})" if text else ""), expected, rule)
        require(f"the kind of the reply to {step}", reply.kind, kind | REPLY, rule)
        if reply.status:
            boot_id = pack("<I", self.first.boot_id).hex()
            require("the boot_id that starts a refusal", reply.body[:4].hex(), boot_id, "S1")
        elif kind not in (Op.HELLO, Op.STATUS, Op.CAPTURE, Op.READ, Op.BAND):
            require(f"the bytes in the reply to {Op(kind).name}", len(reply.body), 0, _RULE_OF[kind])
        return reply.body

    def raw(self, kind: int, body: bytes, due: Due = None, step: str = "", work_s: float = 0) -> bytes:
        """The owner's next request."""
        self.sequence = (self.sequence + 1) % WRAP
        return self.judge(kind, self.send(kind, body, self.session, self.sequence, work_s), due, step)

    def ask(self, op: Op, *fields: int, due: Due = None, step: str = "") -> bytes:
        return self.raw(op, FIELDS[op].pack(*fields), due, step)

    def other_session(self, kind: int, body: bytes, due: Due, step: str) -> None:
        self.judge(kind, self.send(kind, body, secrets.randbits(32), (self.sequence + 9) % WRAP), due, step)

    def opening(self, hello: Hello, **changes: int | bytes) -> bytes:
        """The body of an OPEN that fits `hello`, but for `changes`."""
        sound = {"version": self.first.version, "boot_id": hello.boot_id, "ticket": hello.ticket}
        fields = {**sound, "direction": DIRECTIONS[self.direction], "digest": hello.digest, **changes}
        return FIELDS[Op.OPEN].pack(*fields.values())

    def open(self, sequence: int = 1, **changes: int) -> bytes:
        """Takes a fresh lease, and gives the OPEN's body. Nothing goes on unless RF is then off."""
        self.release()
        body, self.subcarriers = self.opening(self.hello(), **changes), 1
        self.session, self.sequence, self.leased = secrets.randbits(32), sequence - 1, True
        try:
            self.raw(Op.OPEN, body)
            require("RF after OPEN", self.status().rf_on, False, "O2")
        except Violation as violation:
            violation.final = violation.seen != Refusal.NO_LEASE.name  # which a pause may explain
            raise
        return body

    def need_band(self) -> tuple[int, int]:
        """The fields of a BAND that it must take."""
        if not self.first.band.wide:
            raise Inapplicable("it is narrowband, and speaks version 1 alone")
        return self.first.band.subcarriers, round(self.first.band.width_hz)

    def open_band(self) -> int:
        """Takes a fresh lease on the band of its hello, and gives the most slots in a burst on it."""
        fields = self.need_band()
        self.open()
        reply = self.ask(Op.BAND, *fields)
        require("the bytes in BAND's reply", len(reply), BAND_REPLY.size, "B2")
        self.subcarriers = fields[0]
        return int(BAND_REPLY.unpack(reply)[0])

    def close(self, step: str = "") -> None:
        self.leased = False  # a resent CLOSE gets NO_LEASE
        self.sequence = (self.sequence + 1) % WRAP
        reply = self.send(Op.CLOSE, b"", self.session, self.sequence)
        self.judge(
            Op.CLOSE, reply, Refusal.NO_LEASE if reply and reply.status == Refusal.NO_LEASE else None, step
        )

    def release(self) -> None:
        """Turns RF off and ends the lease, trusting nothing, and waits for it to lapse if need be."""
        hello, self.leased = self.hello(), False
        if not hello.leased:
            return
        for op, body in ((Op.SET_RF, b"\0"), (Op.CLOSE, b"")):
            self.sequence = (self.sequence + 64) % WRAP
            self.send(op, body, self.session, self.sequence)
        if self.hello().leased:
            time.sleep(self.lease_s + LAPSE_S)
            if self.hello().leased:
                raise Violation("the lease after CLOSE and a long silence", "held", "ended", "O3", final=True)

    def status(self) -> Status:
        body = self.ask(Op.STATUS)
        require("the bytes in STATUS's reply", len(body), STATUS_REPLY.size, "O4")
        slots, ticks, rf_on = STATUS_REPLY.unpack(body)
        require("rf_on in STATUS's reply is 0 or 1", rf_on <= 1, True, "O4")
        return Status(slots, ticks, bool(rf_on))

    def need_rf(self) -> None:
        if not self._allow_rf:
            raise Untestable(NEEDS_RF)

    def rf_on(self) -> None:
        """A transmitter is first given zero weights at its weakest level."""
        self.need_rf()
        if self.transmits:
            self.play(Op.LOAD, self.schedule())
        self.ask(Op.SET_RF, 1)

    def need(self, *, table: int = 0, burst: int = 0, room: int = 0, end: Direction | None = None) -> None:
        if end not in (None, self.direction):
            raise Inapplicable(f"it is not a {'transmitter' if end == 'tx' else 'receiver'}")
        if self.geometry.table_depth < table:
            raise Inapplicable(f"its table has {self.geometry.table_depth} entries")
        if self.limits.burst_slots < burst:
            raise Inapplicable(f"its bursts have {self.limits.burst_slots} slots")
        if self.limits.stage_bytes < room:
            raise Inapplicable(f"it stages only {self.limits.stage_bytes} bytes")

    def weights(self, last: int = 0) -> bytes:
        return bytes(4 * self.geometry.chains - 2) + pack("<h", last)

    def beam(self, state: int = 0, weight: int = 0) -> bytes:
        """Zeros, but for the last state and the last weight."""
        shape = self.geometry
        width = 1 if shape.phase_bits + shape.gain_bits <= 8 else 2
        shifters = shape.elements * (1 if shape.subarrays else shape.chains)
        return bytes(width * (shifters - 1)) + state.to_bytes(width, "little") + self.weights(weight)

    def record(self, entry: int, beam: bytes = b"") -> bytes:
        return pack("<H", entry) + (beam or self.beam())

    def schedule(
        self,
        entries: Sequence[int] = (0,),
        *,
        beam: bytes | None = None,
        level: int | None = None,
        drive: bytes = b"",
    ) -> PackedSchedule:
        """Slots on one direct beam, or with `beam=b""` on the table. `level` is the last slot's."""
        beam = self.beam() if beam is None else beam
        levels = [self.level] * (len(entries) - 1) + [self.level if level is None else level]
        slots = b"".join(pack("<Hh", *slot) + drive for slot in zip(entries, levels, strict=False))
        return PackedSchedule(beam + slots, len(entries), int(bool(beam)), int(bool(drive)))

    def stage(self, data: bytes, offset: int = 0) -> None:
        room = self.body_bytes - FIELDS[Op.STAGE].size
        for start in range(0, len(data), room):
            self.raw(Op.STAGE, pack("<I", offset + start) + data[start : start + room])

    def commit(
        self,
        op: Op,
        data: bytes,
        *fields: int,
        due: Due = None,
        step: str = "",
        staged: int = 0,
        flip: int = 0,
    ) -> None:
        """Sends what of `data` is not `staged` yet, and commits it, with the bits `flip` of its CRC wrong."""
        offset = max(len(data) - self.body_bytes + FIELDS[op].size, staged)
        self.stage(data[staged:offset], staged)
        self.raw(op, FIELDS[op].pack(offset, crc32(data) ^ flip, *fields) + data[offset:], due, step)

    def play(self, op: Op, schedule: PackedSchedule, due: Due = None, step: str = "") -> None:
        self.commit(op, *schedule, due=due, step=step)

    def holds(self, entry: int, stored: bool, step: str) -> None:
        self.ask(Op.RECALL, entry, self.level, due=None if stored else Refusal.EMPTY, step=step)
