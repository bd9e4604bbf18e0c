"""Frames to bytes and back: COBS between zero bytes, with a CRC-32. Rules F1 to F4 of docs/reference/wire.md."""

import struct
from typing import NamedTuple
from zlib import crc32

from cobs import cobs

REPLY = 0x80
"""The bit of `kind` that marks a frame from the device."""

_HEAD = struct.Struct("<BBII")
_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes followed by their own
OVERHEAD = _HEAD.size + 4
LEAST_FRAME = 256
LARGEST_FRAME = 16384
"""The most that beamrig sends or asks for in a frame, whatever a device could take."""


class Frame(NamedTuple):
    kind: int
    status: int
    session: int
    sequence: int
    body: bytes


def encode(kind: int, status: int, session: int, sequence: int, body: bytes = b"") -> bytes:
    """A frame as it goes on the wire. The leading zero ends any noise that came before."""
    raw = _HEAD.pack(kind, status, session, sequence) + body
    return b"\0%b\0" % cobs.encode(raw + crc32(raw).to_bytes(4, "little"))


def encoded_bytes(frame_bytes: int) -> int:
    """The most that a frame of this size takes on the wire."""
    return frame_bytes + frame_bytes // 254 + 3


class Parser:
    """Bytes in, sound frames out. All else is dropped, and memory stays within one frame."""

    def __init__(self, frame_bytes: int = LARGEST_FRAME) -> None:
        self._frame_bytes, self._longest = frame_bytes, encoded_bytes(frame_bytes)
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame]:
        pieces = (self._rest + data).split(b"\0")
        self._rest = pieces.pop()[: self._longest + 1]  # what is too long stays too long
        frames = []
        for piece in pieces:
            if OVERHEAD < len(piece) <= self._longest:
                try:
                    raw = cobs.decode(piece)
                except cobs.DecodeError:
                    continue
                if len(raw) <= self._frame_bytes and crc32(raw) == _RESIDUE:
                    frames.append(Frame._make((*_HEAD.unpack_from(raw), raw[_HEAD.size : -4])))
        return frames
