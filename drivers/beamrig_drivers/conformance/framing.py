"""Checks of rules F1 to F4 and G1. Each one's docstring is what the report says has held."""

import secrets
from zlib import crc32

from cobs import cobs

from beamrig_drivers.conformance.checker import Checker
from beamrig_drivers.conformance.raw_line import ANY_SIZE
from beamrig_drivers.conformance.verdicts import Inapplicable, Untestable, require
from beamrig_drivers.transports.frames import LARGEST_FRAME, OVERHEAD, REPLY, Parser, encode
from beamrig_drivers.wire.messages import FIELDS, OPERATIONS, TAKES_DATA, Op, Refusal


def _session() -> int:
    return secrets.randbits(32) | 0x01010101  # no zero byte


def _answered(checker: Checker, step: str, body: bytes, cuts: int = 1) -> None:
    """A HELLO whose header has no zero, so that COBS meets its longest runs."""
    session, sequence = _session(), _session()
    data = encode(Op.HELLO, 0xA5, session, sequence, body)
    size = -(-len(data) // cuts)
    reply = checker.line.exchange(
        [data[at : at + size] for at in range(0, len(data), size)], session, sequence
    )
    checker.judge(Op.HELLO, reply, None, step)


def f1_replies(checker: Checker) -> None:
    """a reply lies between zeros, with the request's kind, session and sequence"""
    checker.hello()  # whatever came before has now passed
    _answered(checker, "a HELLO whose status is not 0", b"")
    start = checker.line.raw.partition(b"\0")[0]
    require("the start of a reply", "no zero" if Parser(ANY_SIZE).feed(start + b"\0") else "a zero", "a zero")


def f1_runs(checker: Checker) -> None:
    """it decodes runs of zeros, and the longest runs without one"""
    _answered(checker, "a HELLO with 200 zeros", bytes(200))
    for size in (239, 240, 241, 242, 494, 495):
        if size <= checker.body_bytes:
            _answered(checker, f"a HELLO of {size + OVERHEAD} bytes with no zero", b"\xff" * size)


def f2_damage(checker: Checker) -> None:
    """it drops a wrong CRC, a short or cut frame and noise, and answers the next"""
    sound = encode(Op.HELLO, 0, 1, 7, b"body")
    raw = cobs.decode(sound[1:-1])
    short = raw[:9] + crc32(raw[:9]).to_bytes(4, "little")
    unbroken = encode(Op.HELLO, 1, 0x11223344, 0x55667788)  # one run: not even its CRC has a zero
    damaged = {
        "a frame with a wrong CRC": cobs.encode(raw[:-1] + bytes([raw[-1] ^ 0x80])) + b"\0",
        "a frame with a bit changed": cobs.encode(raw.replace(b"body", b"bodx")) + b"\0",
        "a frame of 13 bytes": cobs.encode(short) + b"\0",
        "a frame that lacks its end": sound[1:-4],
        "a COBS run that passes the frame's end": bytes([unbroken[1] + 1]) + unbroken[2:],
        "empty pieces": b"\0\0\1\0",
        "a line of text": b"booting...\r\n",
    }
    for step, data in damaged.items():
        checker.line.ignores(step, b"\0" + data)


def f2_pieces(checker: Checker) -> None:
    """it takes a frame that comes byte by byte"""
    if checker.line.transport.uri.startswith("zmq:"):
        raise Inapplicable("ZMQ carries whole frames")
    _answered(checker, "a HELLO sent byte by byte", b"", cuts=OVERHEAD + 3)


def f3_size(checker: Checker) -> None:
    """it takes a frame of frame_bytes, and drops longer ones"""
    most = checker.limits.frame_bytes
    if most > LARGEST_FRAME:
        raise Untestable(f"beamrig sends no frame of more than {LARGEST_FRAME} bytes")
    _answered(checker, f"a frame of {most} bytes", b"\xff" * (most - OVERHEAD))
    for size, fill in ((most + 1, b"\xff"), (most + 1, b"\0"), (most + 300, b"\xff")):
        checker.line.ignores(f"a frame of {size} bytes", encode(Op.HELLO, 0, 1, 1, fill * (size - OVERHEAD)))
    whole = cobs.decode(encode(Op.HELLO, 0, 1, 1, bytes(most - OVERHEAD))[1:-1])
    checker.line.ignores("a full frame with a byte after its CRC", b"\0%b\0" % cobs.encode(whole + b"x"))


def f4_echo(checker: Checker) -> None:
    """it ignores frames with bit 7 of their kind set"""
    checker.open()
    for op in (Op.HELLO, Op.STATUS, Op.CLOSE):
        checker.line.ignores(
            f"a reply to {op.name}", encode(op | REPLY, 0, checker.session, checker.sequence + 1)
        )
    checker.ask(Op.STATUS, step="STATUS after them")


def g1_kinds(checker: Checker) -> None:
    """other kinds get UNKNOWN"""
    checker.open()
    for kind in (0, Op.BAND + checker.first.band.wide, 0x44, 0x7F):
        checker.raw(kind, b"", Refusal.UNKNOWN, f"kind {kind}")


def g1_lengths(checker: Checker) -> None:
    """every operation refuses a body that is too short or too long"""
    checker.open()
    for op in sorted(OPERATIONS[checker.first.version] - {Op.FRAME}):
        fields = FIELDS[op]
        sizes = {0, fields.size - 1, fields.size + (op not in TAKES_DATA)} - {-1, fields.size}
        for size in sorted(sizes):
            checker.raw(op, bytes(size), Refusal.LENGTH, f"{Op(op).name} with a body of {size} bytes")
