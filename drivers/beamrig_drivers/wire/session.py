"""The controller's conversation with one device: one request at a time, resent until it is answered.

A device turns RF off when its lease passes without a request, so what a dead line may cost is the lease less the
time that the controller itself leaves unused: idling before the outage, sending the frame that is lost, and noticing
that the line is back. Each is kept to a sixteenth of the lease or less. A request that is long, or slow to answer,
is therefore not resent blindly, which would fill the line. Two short polls go in its place
(rules of docs/reference/wire.md):

- the last answered sequence number again, which renews the lease if the request never arrived (S4, S5);
- a request from another session, which is refused (S6). Replies come in order, so that refusal shows that the line
  works and that no answer is on its way. The request is then resent at once.
"""

import contextlib
import secrets
import threading
from time import monotonic

from beamrig_drivers.transports.base import Transport, TransportError
from beamrig_drivers.transports.frames import (
    LARGEST_FRAME,
    LEAST_FRAME,
    OVERHEAD,
    REPLY,
    Frame,
    Parser,
    encode,
    encoded_bytes,
)
from beamrig_drivers.wire.messages import (
    DIRECTIONS,
    FIELDS,
    HELLO_BYTES,
    HELLO_REQUEST,
    VERSION,
    DeviceLimits,
    Hello,
    Op,
    ProtocolError,
    Refusal,
    printable,
)
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Direction

_CLOSE_S = 1.0  # the lease covers a CLOSE that never arrives
_LEAST_WAIT_S = 0.01
_LEASE_PARTS = (
    16  # idle times and frames take one such part of the lease, and the wait between tries half of one
)
_SHORT_BYTES = 96  # a request and reply this short cost no more than the two polls
_PAUSE_S = 1.5  # more than a send may block for
_CONFORM = "check its firmware with beamrig conform"
_REFUSALS: dict[int, tuple[str, str]] = {
    Refusal.UNKNOWN: ("it does not know that request", _CONFORM),
    Refusal.LENGTH: ("it expects another length", _CONFORM),
    Refusal.STALE: ("it rebooted, or another controller came, while it was being opened", "try again"),
    Refusal.MISMATCH: ("it has another version, profile or direction", "see beamrig probe"),
    Refusal.RANGE: ("a value is out of range", "keep within its profile"),
    Refusal.STAGING: ("its staging buffer did not take the data", _CONFORM),
    Refusal.CHECKSUM: ("the staged data has a wrong CRC", _CONFORM),
    Refusal.EMPTY: ("a table entry holds no beam", "store one first"),
    Refusal.NOT_READY: ("it has nothing to capture", "turn RF on, and load or arm slots for each capture"),
    Refusal.UNSUPPORTED: ("it cannot do that", "see beamrig probe"),
    Refusal.HARDWARE: ("the board failed", "check the board"),
}


class LeaseLapsed(DeviceError):
    """The device ended the lease, though it did not reboot. Its RF is off, and its table is lost."""


class UnknownRequest(DeviceError):
    """The device does not have that operation."""


class Unsupported(DeviceError):
    """The device cannot do what was asked, in this direction or at all."""


_RAISED: dict[int, type[DeviceError]] = {Refusal.UNKNOWN: UnknownRequest, Refusal.UNSUPPORTED: Unsupported}


def body_bytes(limits: DeviceLimits, byte_s: float) -> int:
    """The most data that the controller puts in a frame, on a line that takes `byte_s` for a byte."""
    frame = min(limits.frame_bytes, LARGEST_FRAME)
    if byte_s:  # on a slow line, several tries must fit within the lease
        frame = min(frame, max(int(limits.lease_ms / 1000 / _LEASE_PARTS / byte_s), LEAST_FRAME))
    return frame - OVERHEAD


class Session:
    """Used once: `connect`, perhaps `take_lease` and requests, then `close`. `label` starts each message."""

    def __init__(self, transport: Transport, label: str) -> None:
        self._transport, self._label, self._parser = transport, label, Parser()
        self._id, self._sequence = secrets.randbits(32), 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._usual_s: dict[int, float] = {}  # how long each operation has lately taken
        self._lease_s, self._boot_id, self._heard = 1.0, 0, 0.0
        self._leased, self._polls = False, 0
        self._lost: str | None = None  # why no further request can be trusted
        self._lost_as = DeviceError
        self.body_bytes = LEAST_FRAME - OVERHEAD

    def connect(self) -> Hello:
        """Opens the link and asks who is there, which disturbs nobody."""
        try:
            self._transport.open()
            hello = Hello.unpack(self.request(Op.HELLO, HELLO_REQUEST, "hello", HELLO_BYTES[VERSION]))
        except TransportError as error:
            raise DeviceError(f"{self._label} cannot be reached: {error}") from None
        except ProtocolError as error:
            raise DeviceError(f"{self._label} cannot be used: {error}") from None
        self._lease_s, self._boot_id = hello.limits.lease_ms / 1000, hello.boot_id
        self.body_bytes = body_bytes(hello.limits, self._transport.byte_s)
        return hello

    def take_lease(self, hello: Hello, direction: Direction) -> None:
        """Takes the lease, and keeps it from another thread while this one is busy elsewhere."""
        self._leased = True  # from here on an interrupt must be followed by CLOSE
        fields = hello.version, hello.boot_id, hello.ticket, DIRECTIONS[direction], hello.digest
        self.request(Op.OPEN, FIELDS[Op.OPEN].pack(*fields), "open")
        threading.Thread(target=self._keep_alive, name=f"lease of {self._label}", daemon=True).start()

    def _keep_alive(self) -> None:
        interval = self._lease_s / _LEASE_PARTS
        while not self._lost and not self._closing.wait(max(self._heard + interval - monotonic(), 0.01)):
            if monotonic() - self._heard >= interval:
                with contextlib.suppress(DeviceError):  # the next request reports it
                    self.request(Op.STATUS, b"", "keep the lease")

    def request(self, op: int, body: bytes, action: str, reply_bytes: int = 0, work_s: float = 0) -> bytes:
        """The reply's body. `reply_bytes` and `work_s`, the device's own time, lengthen the wait."""
        with self._lock:
            if self._lost or self._closing.is_set():
                raise self._lost_as(f'{self._label} could not "{action}": it {self._lost or "is closed"}')
            try:
                reply = self._exchange(op, body, reply_bytes, work_s, self._transport.timeout_s)
            except TransportError as error:
                self._lost = f'did not answer "{action}"{error}'
                if op != Op.HELLO:
                    self._lost += ". The outcome is unknown; the lease turns RF off"
                elif self._transport.uri.startswith("serial:"):
                    self._lost += ". If it takes lines of text, beamrig probe says what to do"
                raise DeviceError(f"{self._label} {self._lost}") from None
            if reply.status:
                raise self._refused(reply, action)
            return reply.body

    def _exchange(self, op: int, body: bytes, reply_bytes: int, work_s: float, timeout_s: float) -> Frame:
        transport, session, kind = self._transport, self._id, op | REPLY
        self._sequence = sequence = (self._sequence + 1) & 0xFFFFFFFF
        message = encode(op, 0, session, sequence, body)
        line_s = (len(message) + reply_bytes + 2 * OVERHEAD) * transport.byte_s
        polled = op != Op.HELLO and (len(message) + reply_bytes > _SHORT_BYTES or work_s > _LEAST_WAIT_S)
        usual = self._usual_s.get(op, 0.05)
        wait, tries, fresh_poll = _LEAST_WAIT_S + 2 * usual, 1, self._polls + 1
        start = now = monotonic()
        retry, deadline = start + line_s + wait, start + line_s + work_s + timeout_s
        try:
            transport.send(message)
            while now < deadline and (op == Op.CLOSE or tries == 1 or not self._closing.is_set()):
                if now >= retry:
                    sent_s = self._poll(sequence) if polled else self._resend(message, line_s)
                    wait = min(2 * wait, min(self._lease_s, timeout_s) / (2 * _LEASE_PARTS))
                    retry, tries = now + sent_s + wait, tries + 1
                due = min(retry, deadline)
                frames = self._parser.feed(transport.receive(due - now))
                now = monotonic()
                if now - due > _PAUSE_S:  # this computer's pause is not the device's silence
                    deadline += now - due
                for frame in frames:
                    if frame.session == session and frame.kind == kind and frame.sequence == sequence:
                        # After a resend the time tells nothing, so just be a little more patient.
                        took = now - start - line_s - work_s if tries == 1 else 1.5 * usual + 0.001
                        self._usual_s[op] = min(max(took, 0.75 * usual), self._lease_s / (2 * _LEASE_PARTS))
                        self._heard = now
                        return frame
                for frame in (frame for frame in frames if frame.kind & REPLY):
                    if frame.session == session ^ 1 and frame.sequence >= fresh_poll:
                        retry, fresh_poll = now + self._resend(message, line_s) + wait, self._polls + 1
                        deadline = max(
                            deadline, min(now, start + timeout_s) + line_s + work_s + timeout_s / 2
                        )
                    elif frame.session == session and not polled:  # an old reply was holding the line
                        retry = max(retry, now + line_s + wait)
        except TransportError as error:
            raise TransportError(f": {error}") from None
        raise TransportError(f" within {now - start:.1f} s ({tries} tries); {transport.advice}")

    def _resend(self, message: bytes, line_s: float) -> float:
        self._transport.send(message)
        return line_s

    def _poll(self, sequence: int) -> float:
        """Sends the two polls, and gives their time on the line."""
        self._polls += 1
        self._transport.send(encode(Op.STATUS, 0, self._id, (sequence - 1) & 0xFFFFFFFF))
        self._transport.send(encode(Op.STATUS, 0, self._id ^ 1, self._polls))
        return 2 * encoded_bytes(OVERHEAD) * self._transport.byte_s

    def _refused(self, reply: Frame, action: str) -> DeviceError:
        if reply.status == Refusal.BUSY:
            self._leased = False
            return DeviceError(
                f"{self._label} is in use by another controller; stop that one or, if it was killed, "
                f"wait {self._lease_s:g} s for its lease to lapse"
            )
        if reply.status == Refusal.NO_LEASE:
            if rebooted := int.from_bytes(reply.body[:4], "little") != self._boot_id:
                what, remedy = "rebooted", "check its power and its watchdog"
            else:
                what = f"let its lease lapse, after {self._lease_s:g} s without a request,"
                remedy = "check the cable and that this computer did not sleep, or raise --lease-ms in its firmware"
            self._lost = (
                f'{what} before it answered "{action}". The outcome is unknown, and RF is off; {remedy}'
            )
            self._lost_as = DeviceError if rebooted else LeaseLapsed
            return self._lost_as(f"{self._label} {self._lost}")
        cause, remedy = _REFUSALS.get(reply.status, (f"it gave status {reply.status}", _CONFORM))
        detail = f" ({text})" if (text := printable(reply.body[4:])) else ""
        kind = _RAISED.get(reply.status, DeviceError)
        return kind(f'{self._label} refused "{action}": {cause}{detail}; {remedy}')

    def close(self) -> None:
        """Gives the lease back if the device can be reached, and closes the transport. Never raises."""
        self._closing.set()  # also cuts short a keep-alive that is waiting on a dead device
        if not self._lock.acquire(timeout=2 * _CLOSE_S):
            return
        try:
            if self._leased:
                self._leased = False
                with contextlib.suppress(TransportError):
                    self._exchange(Op.CLOSE, b"", 0, 0, min(_CLOSE_S, self._transport.timeout_s))
        finally:
            self._transport.close()
            self._lock.release()
