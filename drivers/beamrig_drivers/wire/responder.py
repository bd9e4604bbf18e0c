"""The device's side of the protocol, with no I/O: the lease and the reply cache. Rules S1 to S8."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace

from beamrig_drivers.frontend import FrontEnd
from beamrig_drivers.transports.frames import OVERHEAD, REPLY, Frame, encode
from beamrig_drivers.wire.messages import (
    DIRECTIONS,
    DeviceLimits,
    Geometry,
    Hello,
    Op,
    Refusal,
    RequestRefused,
    unpack_request,
)
from beamrig_drivers.wire.operations import Operations, within_capacity
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.errors import BeamrigError
from beamrig_profiles.schema import Direction, Profile

_HELLO, _OPEN, _CLOSE = int(Op.HELLO), int(Op.OPEN), int(Op.CLOSE)  # an enum's lookup is slow


class Responder:
    """Puts a FrontEnd behind the protocol: a request in, the reply's bytes out. `boot` comes first.

    `clock` gives the seconds by which the lease lapses. A wide `band`, which the front end must take, offers version 2.
    """

    def __init__(
        self,
        front: FrontEnd,
        profile: Profile,
        direction: Direction,
        limits: DeviceLimits | None = None,
        clock: Callable[[], float] = time.monotonic,
        band: Band = ONE_TONE,
    ) -> None:
        self._front, self._profile, self._direction, self._clock = front, profile, direction, clock
        self.limits, self._band = limits or DeviceLimits(), band
        self._lease: Operations | None = None
        self._boot_id = self._ticket = self._session = self._sequence = 0
        self._cached, self._renewed = b"", 0.0

    def boot(self) -> None:
        """Starts afresh, as at power-on. Opens the front end for a moment, to learn what it can do."""
        self.release()
        try:
            self._identity = self._front.open(self._profile, self._direction)
            limits = within_capacity(self.limits, self._front)
        finally:
            self._front.close()
        self.limits = limits if self._identity.bursts else replace(limits, burst_slots=0)
        self._boot_id, self._ticket = secrets.randbits(32), 0

    def release(self) -> None:
        """Ends the lease, if there is one, and turns RF off."""
        if self._lease is not None:
            self._lease, self._ticket = None, (self._ticket + 1) & 0xFFFFFFFF
            self._front.close()

    def watch(self) -> None:
        """Ends a lease that has lapsed. Call it several times a second."""
        if self._lease is not None and self._clock() - self._renewed > self.limits.lease_ms / 1000:
            self.release()

    def answer(self, request: Frame) -> bytes:
        """The reply, encoded; empty if there is to be none."""
        kind, _, session, sequence, body = request
        if kind & REPLY or len(body) + OVERHEAD > self.limits.frame_bytes:
            return b""
        if kind == _HELLO:
            knows_bands = len(body) == 2 and int.from_bytes(body, "little") >= 2
            hello = self._hello(self._band if knows_bands else ONE_TONE)
            return encode(kind | REPLY, 0, session, sequence, hello.pack())
        lease = self._lease if session == self._session else None
        if lease is not None:
            ahead = (sequence - self._sequence) & 0xFFFFFFFF
            if ahead >> 31:
                return b""
            if not ahead:
                self._renewed = self._clock()
                return self._cached
        try:
            status, result = 0, self._execute(lease, kind, body) or b""
        except RequestRefused as refused:
            status, result = refused.status, self._refusal(refused)
        except BeamrigError as error:
            status, result = Refusal.HARDWARE, self._refusal(error)
        reply = encode(kind | REPLY, status, session, sequence, result)
        if lease is not None or not status:  # the owner's request, or the OPEN that made an owner
            self._session, self._sequence, self._cached = session, sequence, reply
            self._renewed = self._clock()
        return reply

    def _execute(self, lease: Operations | None, kind: int, body: bytes) -> bytes | None:
        if kind == _OPEN:
            self._open(*unpack_request(kind, body))
            return None
        if lease is None:
            raise RequestRefused(Refusal.NO_LEASE)
        fields = unpack_request(kind, body, lease.version)
        if kind == _CLOSE:
            self.release()
            return None
        return lease.handlers[kind](*fields)

    def _open(self, version: int, boot_id: int, ticket: int, direction: int, digest: bytes) -> None:
        if self._lease is not None:
            raise RequestRefused(Refusal.BUSY)
        if (boot_id, ticket) != (self._boot_id, self._ticket):
            raise RequestRefused(Refusal.STALE)
        spoken = (1, 2) if self._band.wide else (1,)
        if version not in spoken or (direction, digest) != (
            DIRECTIONS[self._direction],
            self._profile.digest,
        ):
            raise RequestRefused(Refusal.MISMATCH)
        self._front.open(self._profile, self._direction)
        self._lease = Operations(self._front, self._profile, self._direction, self.limits, version)
        self._ticket = (self._ticket + 1) & 0xFFFFFFFF

    def _refusal(self, error: Exception) -> bytes:
        body = self._boot_id.to_bytes(4, "little") + str(error).encode(errors="replace")
        return body[: self.limits.frame_bytes - OVERHEAD]

    def _hello(self, band: Band) -> Hello:
        return Hello(
            leased=self._lease is not None,
            rf_on=self._lease is not None and self._lease.rf_on,
            directions=(self._direction,),
            boot_id=self._boot_id,
            ticket=self._ticket,
            limits=self.limits,
            geometry=Geometry.of(self._profile),
            digest=self._profile.digest,
            scene=self._identity.scene,
            name=self._identity.name,
            plays_log="air" in self._identity.lacks,
            band=band,
        )
