"""Frames to and from a device, with none of a controller's good manners."""

import secrets
from time import monotonic

from beamrig_drivers.conformance.verdicts import Violation, require
from beamrig_drivers.transports.base import Transport
from beamrig_drivers.transports.frames import OVERHEAD, REPLY, Frame, Parser, encode
from beamrig_drivers.wire.messages import HELLO_REQUEST, Op

WRAP = 1 << 32
ANY_SIZE = 1 << 17
_RESEND_S = 0.25


class RawLine:
    """`heard` has every frame, and `raw` every byte, since the last exchange began."""

    def __init__(self, transport: Transport) -> None:
        self.transport, self._parser = transport, Parser(ANY_SIZE)
        self.frame_bytes = ANY_SIZE
        self.resend_s = _RESEND_S
        self.heard: list[Frame] = []
        self.raw = b""
        self._greeted: set[int] = set()  # sessions whose hellos may yet come twice

    def _listen(self, seconds: float, session: int, sequence: int) -> Frame | None:
        end = monotonic() + seconds
        while (left := end - monotonic()) > 0:
            data = self.transport.receive(left)
            self.raw = self.raw[-ANY_SIZE:] + data
            frames = self._parser.feed(data)
            self.heard += frames
            for frame in frames:
                if frame.kind & REPLY and (frame.session, frame.sequence) == (session, sequence):
                    if (size := len(frame.body) + OVERHEAD) > self.frame_bytes:
                        raise Violation("a reply's size", size, f"at most {self.frame_bytes}", "F3")
                    return frame
        return None

    def exchange(self, pieces: list[bytes], session: int, sequence: int, work_s: float = 0) -> Frame | None:
        """Sends the pieces, a moment apart, until a reply has that session and sequence, or time is up."""
        self.heard, self.raw = [], b""
        line_s = (sum(map(len, pieces)) + 256) * self.transport.byte_s + work_s
        end, tries = monotonic() + line_s + self.transport.timeout_s, 0
        while not tries or monotonic() < end:
            tries += 1
            for piece in pieces[:-1]:  # a device may lose what comes while it is busy
                self.transport.send(piece)
                self._listen(0.001 + (0.004 + len(piece) * self.transport.byte_s) * (tries - 1), -1, -1)
            self.transport.send(pieces[-1])
            if reply := self._listen(line_s + self.resend_s, session, sequence):
                if tries > 1 and session not in self._greeted:
                    raw = self.raw
                    self.hello_after()  # the reply's copies must not be taken for later answers
                    self.raw = raw
                return reply
        return None

    def hello_after(self, *pieces: bytes) -> Frame | None:
        """Replies come in order, so once this HELLO is answered, the pieces have been or never will be."""
        session = secrets.randbits(32)
        self._greeted.add(session)
        return self.exchange([*pieces, encode(Op.HELLO, 0, session, 1, HELLO_REQUEST)], session, 1)

    def ignores(self, step: str, data: bytes) -> None:
        """`data` must get no reply, and the next frame must."""
        if self.hello_after(data) is None:
            raise Violation(f"a HELLO after {step}", "no reply", "a hello")
        others = [frame for frame in self.heard if frame.kind & REPLY and frame.session not in self._greeted]
        echoes = Parser(ANY_SIZE).feed(data)
        require(step, "a reply" if set(others) - set(echoes) else "no reply", "no reply")
