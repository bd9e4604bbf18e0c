"""Serves both ends of one simulated link, each on the wire protocol or as the emulator that its URI names."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from beamrig_drivers.boards.fixed_antennas import FreeRunningSource, ReceivingAntenna
from beamrig_drivers.boards.steered import END_OF, Beamformer, Steered, require_chip
from beamrig_drivers.emulators.accessories import (
    Served,
    Turntable,
    loopback,
    serve_instrument,
    serve_turntable,
)
from beamrig_drivers.emulators.antennas import NOISE_DBM, ReceiveAntennas, TransmitAntennas, high_resolution
from beamrig_drivers.emulators.bbox import BBoxBoard
from beamrig_drivers.emulators.chips import Adar1000Board, EderBoard, SpiBoard
from beamrig_drivers.emulators.iiod import Iiod
from beamrig_drivers.emulators.phaser import PhaserBoard
from beamrig_drivers.emulators.spi_socket import spi_handler
from beamrig_drivers.emulators.tcp import Handler
from beamrig_drivers.emulators.text_board import TextBoardEmulator, habits_in
from beamrig_drivers.frontend import FrontEnd, begin_frame
from beamrig_drivers.receivers.gnuradio import sink_of
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_drivers.uri import Uri
from beamrig_drivers.wire.responder import Responder
from beamrig_drivers.wire.server import Server
from beamrig_profiles.arrays import Codes, Complex
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Direction, Profile

_EXAMPLES = {
    "text": "text:socket://127.0.0.1:0",
    "serial": "serial:pty, serial:socket://127.0.0.1:0, serial:/dev/ttyUSB0?baud=921600",
    "zmq": "zmq:tcp://127.0.0.1:0",
    "cn0566": "cn0566:ip:127.0.0.1:0",
    "adar1000": "adar1000:socket://127.0.0.1:0",
    "eder": "eder:socket://127.0.0.1:0",
    "tmytek": "tmytek:SERIAL@127.0.0.1",
    "source": "source:",
}
_WIRES = ("serial", "zmq")


@dataclass(frozen=True)
class ServedLink:
    bs: Served
    ms: Served
    lock: "threading.Lock"
    receiver: Served
    positioner: Served
    antennas: FrontEnd | None = None
    """The simulated MS, where it lies behind a board's emulator and so is open all the time."""

    @property
    def uris(self) -> dict[str, str]:
        """By the option that takes each."""
        devices = {"bs": self.bs, "ms": self.ms, "receiver": self.receiver, "positioner": self.positioner}
        return {name: device.uri for name, device in devices.items() if device.uri}

    def begin_frame(self, number: int) -> None:
        """Moves the channel behind a board's emulator, which a controller cannot tell of its frames."""
        if self.antennas is None:
            raise InputError(
                "--moving is for the emulators of boards and instruments; over serial and ZMQ a track moves the "
                "channel itself, so leave it out"
            )
        with self.lock:
            begin_frame(self.antennas, number)

    def check(self) -> None:
        """Raises what stopped a server, if anything has."""
        for check in self.bs.checks + self.ms.checks + self.receiver.checks + self.positioner.checks:
            check()


@contextlib.contextmanager
def serving(
    uris: tuple[str, str | None],
    profiles: tuple[Profile, Profile],
    scene: Scene,
    power_db: float,
    receiver: str | None = None,
    turntable: Turntable | None = None,
) -> Iterator[ServedLink]:
    """The BS comes first in each pair. `power_db` is what an emulator radiates, whose level cannot be set.

    With a `receiver`, which reads the MS's output, an MS of one antenna needs no URI.
    """
    last = 1 if uris[1] else 0  # without an MS's board, the BS's may hold the detector
    commands = profiles[last].commands if str(uris[last]).startswith("text:") else None
    detector = bool(commands and commands.read_power)
    ends = [
        _EndServer(uri, profile, way, metered=way == "rx" and (receiver is not None or detector))
        for uri, profile, way in zip(uris, profiles, END_OF, strict=True)
    ]
    bs, ms = (high_resolution(end.profile) if end.emulates_board else end.profile for end in ends)
    lock = threading.Lock()  # the two ends share their air and their clock
    with contextlib.ExitStack() as stack:
        instrument = table = Served()
        for end, front in zip(ends, simulated_link(bs, ms, scene), strict=True):
            with _naming_option(end.direction):
                antennas = end.start(stack, lock, front, power_db, scene)
        for end in ends:
            end.detected = antennas if isinstance(antennas, ReceiveAntennas) else None
        if receiver is not None and isinstance(antennas, ReceiveAntennas):
            instrument = serve_instrument(stack, lock, receiver, antennas, ms.carrier_hz)
        if turntable is not None:
            table = serve_turntable(stack, lock, turntable, front)
        yield ServedLink(
            ends[0].served, ends[1].served, lock, instrument, table, front if ends[1].emulates_board else None
        )


@contextlib.contextmanager
def _naming_option(direction: Direction) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        end = END_OF[direction]
        raise InputError(f"{f'--{end} ' * (not str(error).startswith(f'{end}.'))}{error}") from None


class _WireShifters(Beamformer):
    """The shifters of a board that speaks the wire protocol, when a radio takes its samples."""

    def __init__(self, steer: Callable[[Complex], None]) -> None:
        self._steer, self.label = steer, "the emulator"

    def open(self, profile: Profile, direction: Direction) -> str:
        self._profile = profile
        return profile.name

    def close(self) -> None:
        self._steer(np.zeros(self._profile.array.elements, np.complex128))

    def write(self, phase: Codes, gain: Codes) -> None:
        self._steer(rf_weights(self._profile, phase, gain))


class _EndServer:
    def __init__(self, uri: str | None, profile: Profile, direction: Direction, metered: bool) -> None:
        self.profile, self.direction, self.served = profile, direction, Served()
        self._metered = metered
        self.detected: ReceiveAntennas | None = None  # what a text board's detector reads
        with _naming_option(direction):
            if uri is None and not metered:
                raise InputError("is missing; give it, or for a single antenna an instrument as --receiver")
            if uri is not None and uri.partition(":")[0] not in _EXAMPLES:
                raise InputError(
                    f"{uri} is nothing to serve on; use one like {', '.join(_EXAMPLES.values())}"
                )
            self._address = address = Uri(uri or "antenna:")
            self._samples = address.text("samples")
            self.emulates_board = metered or self._samples is not None or address.scheme not in _WIRES
            receives = metered or self._samples is not None or address.scheme == "cn0566"
            if address.scheme == "source" and (direction == "rx" or address.place):
                raise address.wrong("a free-running source is a transmitter; write --bs source: alone")
            if self.emulates_board and receives and direction == "tx":
                raise address.wrong("it takes samples, so it is a receiver; serve it as --ms")
            if self.emulates_board and not receives and direction == "rx":
                raise address.wrong(
                    "it steers beams but takes no samples; add --receiver, or ?samples=pub:tcp://127.0.0.1:0"
                )

    def start(
        self,
        stack: contextlib.ExitStack,
        lock: "threading.Lock",
        front: FrontEnd,
        power_db: float,
        scene: Scene,
    ) -> ReceiveAntennas | TransmitAntennas | None:
        self._stack, self._lock, seed = stack, lock, scene.seed
        if not self.emulates_board:
            self._wire(front, scene.band)
            return None
        with lock:
            receives = self.direction == "rx"
            antennas = (
                ReceiveAntennas(front, self.profile, seed, scene.band if self._metered else ONE_TONE)
                if receives
                else TransmitAntennas(front, self.profile, power_db)
            )
        stream = self._stream(antennas) if self._samples and isinstance(antennas, ReceiveAntennas) else ""
        scheme = self._address.scheme
        if scheme in _WIRES:
            self._wire(Steered(_WireShifters(antennas.steer)))
        elif scheme == "source":
            self._address.finish()
            self.served.uri = "source:"
            FreeRunningSource().open(self.profile, "tx")
            antennas.steer(np.ones(1, np.complex128))
        elif scheme == "antenna":
            ReceivingAntenna().open(self.profile, "rx")
            antennas.steer(np.ones(1, np.complex128))
        elif scheme == "text":
            self._text(antennas.steer, seed)
        elif scheme == "tmytek":
            self._bbox(antennas.steer)
        elif isinstance(antennas, ReceiveAntennas) and scheme == "cn0566":
            self._phaser(antennas)
        else:
            self._spi(antennas.steer)
        if stream:
            self.served.uri += f"{'&' if '?' in self.served.uri else '?'}{stream}"
        return antennas

    def _wire(self, front: FrontEnd, band: Band = ONE_TONE) -> None:
        responder = Responder(front, self.profile, self.direction, band=band)
        server = self._stack.enter_context(Server(responder, self._address.rest(), self._lock))
        self.served.uri = server.uri
        self.served.checks.append(server.check)

    def _listen(self, prefix: str, handle: Handler) -> None:
        host, port = self._address.endpoint(self._address.place, prefix, listening=True)
        port = self.served.listen(self._stack, self._address, host, port, handle)
        self.served.uri = f"{self._address.scheme}:{prefix}{host}:{port}"

    def _stream(self, antennas: ReceiveAntennas) -> str:
        from beamrig_drivers.emulators.gnuradio import ZmqSink

        address = self._address
        mode, host, port = sink_of(address, self._samples or "", listening=True)
        rate, tags = address.number("rate", 250e3, 1e4, 2e6), address.switch("tags", False)
        sink = ZmqSink(antennas, self._lock, mode, loopback(address, host), port, rate, tags)
        self.served.checks.append(self._stack.enter_context(sink).check)
        return f"samples={mode}:tcp://{host}:{sink.port}&rate={rate:.0f}&latency={sink.latency_s:.3f}{'&tags=1' * tags}"

    def _phaser(self, antennas: ReceiveAntennas) -> None:
        profile, address = self.profile, self._address
        require_chip(profile, "rx", "adar1000", "cn0566")
        if (profile.array.elements, profile.rf.chains) != (8, 2):
            raise InputError('ms.profile must have the CN0566\'s 8 elements and 2 chains; set it to "cn0566"')
        source_hz = profile.carrier_hz + address.number("offset", -17.3e6, -2e9, 2e9)
        board = self.served.board = PhaserBoard(
            profile, antennas, source_hz, address.switch("mirrored", True)
        )
        iiod = Iiod(board.devices(), self._lock, _on_change(board.weights, antennas.steer))
        self._listen("ip:", iiod.handle)

    def _text(self, steer: Callable[[Complex], None], seed: int) -> None:
        def detect() -> float:
            return self.detected.mean_power_mw() if self.detected else 10 ** (NOISE_DBM / 10)

        habits = habits_in(self._address)
        board = TextBoardEmulator(self.profile, self.direction, habits, self._lock, steer, detect, seed)
        self.served.board = board
        self._listen("socket://", board.handle)

    def _bbox(self, steer: Callable[[Complex], None]) -> None:
        require_chip(self.profile, self.direction, "tmytek", "bbox-one")
        address, (serial, _, place) = self._address, self._address.place.rpartition("@")
        host, port = address.endpoint(place, "", listening=True, usual=0)
        board = self.served.board = BBoxBoard(self.profile, serial := serial or "EMULATED")
        handle = board.handler(self._lock, _on_change(lambda: board.weights(self.direction), steer))
        port = self.served.listen(self._stack, address, host, port, handle)
        self.served.uri = f"tmytek:{serial}@{host}?emulator={port}"

    def _spi(self, steer: Callable[[Complex], None]) -> None:
        board: SpiBoard
        if self._address.scheme == "eder":
            require_chip(self.profile, self.direction, "eder", "eder")
            if self.profile.array.elements != 16:
                raise self._address.wrong("the Eder has 16 elements; start from the profile eder")
            board = EderBoard(self.profile)
        else:
            require_chip(self.profile, self.direction, "adar1000", "adar1000-16")
            board = chips = Adar1000Board(self.profile)
            chips.bias_transmitters()
        self.served.board, changed = board, _on_change(lambda: board.weights(self.direction), steer)

        def transfer(line: int, data: bytes) -> bytes:
            with self._lock:
                reply = board.transfer(line, data)
                changed()
            return reply

        self._listen("socket://", spi_handler(transfer))


def _on_change(weights: Callable[[], Complex], steer: Callable[[Complex], None]) -> Callable[[], None]:
    """What to call after each write, to pass the weights on if they are new."""
    last = weights()

    def changed() -> None:
        nonlocal last
        if not np.array_equal(now := weights(), last):
            steer(last := now)

    return changed
