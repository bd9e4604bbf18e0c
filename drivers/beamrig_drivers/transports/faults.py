"""A seeded fault injector: a link that does to frames, both ways, what a bad line would."""

import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from beamrig_drivers.transports.base import Transport
from beamrig_drivers.uri import Uri

KINDS = ("drop", "double", "delay", "reorder", "cut", "corrupt", "chatter", "noise", "echo")
_CHATTER = b"\r\nboot: v2.1, reset by power-on\r\n\xff\xfe\0clocks ok\r\n"
_DELAY_S = 0.05  # the longest; enough for resends and later requests to overtake
_NOISE_S = 0.03
_TICK_S = 0.002
_LONGEST_PIECE = 1 << 17


@dataclass(frozen=True)
class Faults:
    """rate: the share of frames, each way, that suffer one of `kinds`. `seed` fixes which frames, and how.

    unplug: the cable is pulled as that frame is sent, counting from 1; only its noise, if any, goes on.
    """

    rate: float = 0
    seed: int = 0
    kinds: tuple[str, ...] = KINDS
    unplug: int | None = None


def faults_in(address: Uri) -> Faults | None:
    """The faults that a URI's options ask for, if any."""
    rate, seed = address.number("faults", 0, 0, 1), int(address.number("seed", 0, 0, 2**32))
    kinds = tuple((address.text("kinds") or ",".join(KINDS)).split(","))
    unplug = int(address.number("unplug", 0, 1, 2**32)) or None
    if not set(kinds) <= set(KINDS):
        raise address.wrong(f"kinds must be among {','.join(KINDS)}; choose from those")
    return Faults(rate, seed, kinds, unplug) if rate or unplug else None


class _Lane:
    """One direction's frames in flight."""

    def __init__(self, faults: Faults, name: str, counts: Counter[str]) -> None:
        self._faults, self._counts = faults, counts
        self._random, self._noise = (
            random.Random(f"{faults.seed} {name} {use}") for use in ("frame", "hiss")
        )
        self._waiting: list[tuple[float, bytes]] = []
        self._overtaken = b""
        self.noisy_until = 0.0

    def put(self, frame: bytes, now: float) -> str:
        """Takes a frame with both its zeros, and says what befell it."""
        draw = self._random
        kind = draw.choice(self._faults.kinds) if draw.random() < self._faults.rate else "sound"
        self._counts[kind] += 1
        late, self._overtaken = self._overtaken, b""
        match kind:
            case "drop":
                frame = b""
            case "double":
                self.hold(frame, now + draw.choice((0, _DELAY_S)) * draw.random())
            case "delay":
                now += _DELAY_S * draw.random()
            case "reorder":
                frame, self._overtaken = b"", frame
            case "cut":
                place = draw.randrange(2, len(frame))
                frame = draw.choice((frame[:place], frame[place:]))
            case "corrupt":
                damaged = bytearray(frame)
                for _ in range(draw.randint(1, 3)):
                    damaged[draw.randrange(len(frame))] ^= draw.randrange(1, 256)
                frame = bytes(damaged)
            case "chatter":
                place = draw.choice((0, draw.randrange(len(frame))))
                frame = frame[:place] + _CHATTER + frame[place:]
            case "noise":
                frame, self.noisy_until = b"", now + _NOISE_S
        self.hold(frame, now)
        self.hold(late, now)
        return kind

    def hold(self, data: bytes, until: float) -> None:
        if data:
            self._waiting.append((until, data))

    def due(self, now: float) -> list[bytes]:
        ready = [data for until, data in self._waiting if until <= now]
        self._waiting = [(until, data) for until, data in self._waiting if until > now]
        return [*ready, self.noise_byte()] if now < self.noisy_until else ready

    def noise_byte(self) -> bytes:
        return self._noise.randbytes(1)


class FaultInjector:
    """`transport` with faults. `counts` tells how many frames met each, and how many stayed "sound".

    `before` maps the number of a sent frame, from 1, to something to do just then, such as `Server.reboot`.
    """

    def __init__(
        self, transport: Transport, faults: Faults, before: dict[int, Callable[[], None]] | None = None
    ) -> None:
        self.uri, self.byte_s, self.timeout_s, self.advice = (
            transport.uri,
            transport.byte_s,
            transport.timeout_s,
            transport.advice,
        )
        self._transport, self._faults, self._before = transport, faults, before or {}
        self.counts: Counter[str] = Counter()
        self._out, self._in = _Lane(faults, "out", self.counts), _Lane(faults, "in", self.counts)
        self._rest, self._sent = b"", 0
        self.plugged = True

    def open(self) -> None:
        self._transport.open()

    def close(self) -> None:
        self._transport.close()

    def send(self, data: bytes) -> None:
        self._sent += 1
        if self._sent == self._faults.unplug:
            self.plugged = False
        if action := self._before.get(self._sent):
            action()
        if self.plugged:
            now = monotonic()
            if self._out.put(data, now) == "echo":
                self._in.hold(data, now)
            self._flush(now)

    def _flush(self, now: float) -> None:
        for data in self._out.due(now):
            self._transport.send(data)

    def receive(self, timeout_s: float) -> bytes:
        data = self._transport.receive(min(timeout_s, _TICK_S))
        if not self.plugged:
            return self._in.noise_byte() if "noise" in self._faults.kinds else b""
        now = monotonic()
        *pieces, rest = (self._rest + data).split(b"\0")
        self._rest = rest[:_LONGEST_PIECE]
        for frame in (b"\0%b\0" % piece for piece in pieces if piece):
            if self._in.put(frame, now) == "echo":
                self._out.hold(frame, now)
        self._flush(now)
        return b"".join(self._in.due(now))
