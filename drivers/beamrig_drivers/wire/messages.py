"""The operations, their fixed fields, the refusals and the hello, as docs/reference/wire.md lays them out."""

from dataclasses import astuple, dataclass
from enum import IntEnum
from struct import Struct
from typing import Any, NamedTuple

from beamrig_drivers.transports.frames import LEAST_FRAME
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.schema import Direction, Profile

VERSION = 2
"""The newest. It adds the band to version 1, which every device and controller also speaks."""

HELLO_REQUEST = VERSION.to_bytes(2, "little")
UNSET = 0xFFFFFFFF
"""A guard or period that the pacing leaves to the device."""

DIRECTIONS: dict[Direction, int] = {"tx": 1, "rx": 2}
LEASE_MS = range(200, 10_001)


class Op(IntEnum):
    HELLO = 1
    OPEN = 2
    CLOSE = 3
    STATUS = 4
    SET_RF = 5
    STAGE = 6
    STORE = 7
    RECALL = 8
    LOAD = 9
    ARM = 10
    CAPTURE = 11
    READ = 12
    TURN = 13
    BAND = 14
    FRAME = 64  # of emulators only


FIELDS: dict[int, Struct] = {
    Op.OPEN: Struct("<HIIB8s"),  # version, boot_id, ticket, direction, digest
    Op.CLOSE: Struct("<"),
    Op.STATUS: Struct("<"),
    Op.SET_RF: Struct("<B"),  # on
    Op.STAGE: Struct("<I"),  # offset
    Op.STORE: Struct("<II"),  # offset, crc
    Op.RECALL: Struct("<Hh"),  # entry, level
    Op.LOAD: Struct("<IIHHB"),  # offset, crc, slots, beams, drive
    Op.ARM: Struct("<IIHHB"),
    Op.CAPTURE: Struct("<IIH"),  # guard, period, most
    Op.READ: Struct("<IH"),  # offset, count
    Op.TURN: Struct("<I"),  # bits
    Op.BAND: Struct("<HQ"),  # subcarriers, width_hz
    Op.FRAME: Struct("<Q"),  # number
}
"""The fields at the start of each request's body."""

OPERATIONS = {1: frozenset(FIELDS) - {Op.BAND}, 2: frozenset(FIELDS)}
"""Those that a lease of each version knows."""

TAKES_DATA = frozenset({Op.STAGE, Op.STORE, Op.LOAD, Op.ARM})
STATUS_REPLY = Struct("<QQB")  # slots, ticks, rf_on
CAPTURE_REPLY = Struct("<QQIHB")  # first, ticks, step, slots, stamped
BAND_REPLY = Struct("<H8s")  # burst_slots, scene


class Refusal(IntEnum):
    UNKNOWN = 1
    LENGTH = 2
    BUSY = 3
    NO_LEASE = 4
    STALE = 5
    MISMATCH = 6
    RANGE = 7
    STAGING = 8
    CHECKSUM = 9
    EMPTY = 10
    NOT_READY = 11
    UNSUPPORTED = 12
    HARDWARE = 13


class RequestRefused(Exception):
    """The controller's fault, or the board's own: what a device answers in place of a result."""

    def __init__(self, status: Refusal, text: str = "") -> None:
        super().__init__(text)
        self.status = status


class ProtocolError(Exception):
    """The device's fault: a reply that the protocol does not allow. The text says what, and the remedy."""

    @classmethod
    def reply(cls, what: str) -> "ProtocolError":
        return cls(f"{what}; check its firmware with beamrig conform")


def unpack_request(kind: int, body: bytes, version: int = VERSION) -> tuple[Any, ...]:
    """A request's fields, and then its data if it takes any. Rule G1."""
    if kind not in OPERATIONS[version]:
        raise RequestRefused(Refusal.UNKNOWN)
    fields = FIELDS[kind]
    if kind in TAKES_DATA and len(body) >= fields.size:
        return (*fields.unpack_from(body), body[fields.size :])
    if len(body) != fields.size:
        raise RequestRefused(Refusal.LENGTH)
    return fields.unpack(body)


@dataclass(frozen=True, slots=True)
class DeviceLimits:
    """What a device has room for, and how long its lease lasts. The defaults are the emulator's."""

    frame_bytes: int = 4096
    lease_ms: int = 3000
    stage_bytes: int = 1 << 20
    burst_slots: int = 4096


class Geometry(NamedTuple):
    """The part of a profile that fixes the layout and the range of codes."""

    elements: int
    table_depth: int
    words_per_slot: int
    rx_gain_steps: int
    chains: int
    subarrays: int
    phase_bits: int
    gain_bits: int
    weight_bits: int
    adc_bits: int

    @classmethod
    def of(cls, profile: Profile) -> "Geometry":
        rf, baseband = profile.rf, profile.baseband
        return cls(
            profile.array.elements,
            rf.table_depth,
            baseband.words_per_slot,
            baseband.rx_gain_steps,
            rf.chains,
            int(rf.connection == "subarrays"),
            rf.phase_bits,
            rf.gain_bits,
            baseband.weight_bits,
            baseband.adc_bits,
        )


_HELLO = Struct("<HBBIIHHIH4H6B8s8s64s")
_BAND = FIELDS[Op.BAND]
HELLO_BYTES = {1: _HELLO.size, 2: _HELLO.size + _BAND.size}
"""By its version."""


@dataclass(frozen=True, slots=True)
class Hello:
    """What a device tells anyone who asks. `scene` is empty on real air. `band` is the one with the most subcarriers
    that it takes; on one tone, the hello is of version 1.
    """

    leased: bool
    rf_on: bool
    directions: tuple[Direction, ...]
    boot_id: int
    ticket: int
    limits: DeviceLimits
    geometry: Geometry
    digest: bytes
    scene: bytes
    name: str
    plays_log: bool = False
    band: Band = ONE_TONE

    @property
    def version(self) -> int:
        return 2 if self.band.wide else 1

    def pack(self) -> bytes:
        state = self.leased + 2 * self.rf_on + 4 * self.plays_log
        directions = sum(DIRECTIONS[way] for way in self.directions)
        head = self.version, state, directions, self.boot_id, self.ticket
        name = self.name.encode()[:64].decode(errors="ignore").encode()  # cut between characters
        body = _HELLO.pack(*head, *astuple(self.limits), *self.geometry, self.digest, self.scene, name)
        return body + _BAND.pack(self.band.subcarriers, round(self.band.width_hz)) * self.band.wide

    @classmethod
    def unpack(cls, body: bytes) -> "Hello":
        version = int.from_bytes(body[:2], "little")
        if version > VERSION:
            raise ProtocolError(
                f"it speaks version {version} of the protocol, not {VERSION}; upgrade beamrig"
            )
        if len(body) != HELLO_BYTES.get(version):
            raise ProtocolError.reply(f"its hello has version {version} and {len(body)} bytes")
        _, state, ways, boot_id, ticket, *numbers, digest, scene, name = _HELLO.unpack_from(body)
        band = Band(*_BAND.unpack_from(body, _HELLO.size)) if version > 1 else ONE_TONE
        if version > 1 and not (band.wide and band.width_hz):
            raise ProtocolError.reply(
                f"its hello of version 2 has {band.subcarriers} subcarriers, or no width"
            )
        limits = DeviceLimits(*numbers[:4])
        if limits.frame_bytes < LEAST_FRAME or limits.lease_ms not in LEASE_MS:
            raise ProtocolError.reply(
                f"its frames of {limits.frame_bytes} bytes or lease of {limits.lease_ms} ms are out of range"
            )
        return cls(
            leased=bool(state & 1),
            rf_on=bool(state & 2),
            plays_log=bool(state & 4),
            directions=tuple(way for way, bit in DIRECTIONS.items() if ways & bit),
            boot_id=boot_id,
            ticket=ticket,
            limits=limits,
            geometry=Geometry(*numbers[4:]),
            digest=digest,
            scene=scene if any(scene) else b"",
            name=printable(name),
            band=band,
        )


def printable(text: bytes) -> str:
    """A device's text, up to its first zero, without anything that could steer a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text.partition(b"\0")[0].decode(errors="replace"))
