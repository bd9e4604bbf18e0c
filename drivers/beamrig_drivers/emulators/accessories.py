"""Serves what stands beside the two ends of an emulated link: an instrument, and a turntable."""

import contextlib
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from beamrig_drivers.emulators.antennas import NOISE_DBM, ReceiveAntennas
from beamrig_drivers.emulators.grbl import GrblTable
from beamrig_drivers.emulators.instruments import INSTRUMENTS, Signal
from beamrig_drivers.emulators.tcp import Handler, TcpServer
from beamrig_drivers.frontend import FrontEnd
from beamrig_drivers.simulator.device import change_channel
from beamrig_drivers.uri import Uri, is_loopback
from beamrig_profiles.arrays import Complex


@dataclass
class Served:
    """One device. uri: where a controller finds it. board: an emulator's state, to be touched under the lock."""

    uri: str = ""
    board: Any = None
    checks: list[Callable[[], None]] = field(default_factory=list)

    def listen(self, stack: contextlib.ExitStack, address: Uri, host: str, port: int, handle: Handler) -> int:
        """Serves until the stack closes, and gives the port that it got."""
        address.finish()
        server = stack.enter_context(TcpServer(loopback(address, host), port, handle))
        self.checks.append(server.check)
        return server.port


class Turntable(NamedTuple):
    """`channel(azimuth_deg, elevation_deg)` is H while the table stands at those angles."""

    uri: str
    channel: Callable[[float, float], Complex]


def loopback(address: Uri, host: str) -> str:
    if not is_loopback(host):
        raise address.wrong(
            "an emulator cannot tell who calls, so it listens on loopback only; use 127.0.0.1"
        )
    return host


def serve_instrument(
    stack: contextlib.ExitStack,
    lock: "threading.Lock",
    uri: str,
    antennas: ReceiveAntennas,
    carrier_hz: float,
) -> Served:
    """visa:TCPIP::127.0.0.1::PORT::SOCKET?model=NAME, at the MS's output."""
    address = Uri(uri)
    model = address.text("model") or next(iter(INSTRUMENTS))
    found = re.fullmatch(r"(?i)visa:TCPIP0?::([\w.]+)::([0-9]+)::SOCKET", address.bare)
    if found is None or model not in INSTRUMENTS:
        raise address.wrong(
            f"write --receiver visa:TCPIP::127.0.0.1::0::SOCKET?model= with one of {', '.join(INSTRUMENTS)}"
        )
    host, port = address.endpoint(f"{found[1]}:{found[2]}", "", listening=True)
    sweep = antennas.sweep if antennas.band.wide else None
    signal = Signal(antennas.reading, carrier_hz, 10 ** (NOISE_DBM / 10), sweep)
    served = Served(board=INSTRUMENTS[model](signal, lock))
    served.uri = (
        f"visa:TCPIP::{host}::{served.listen(stack, address, host, port, served.board.handle)}::SOCKET"
    )
    return served


def serve_turntable(
    stack: contextlib.ExitStack, lock: "threading.Lock", turntable: Turntable, end: FrontEnd
) -> Served:
    """grbl:socket://127.0.0.1:PORT, under either `end` of the simulated link."""
    address = Uri(turntable.uri)
    if not address.bare.startswith("grbl:socket://"):
        raise address.wrong("write --positioner grbl:socket://127.0.0.1:0")
    host, port = address.endpoint(address.place, "socket://", listening=True)
    speed = address.number("speed", 500, 0.1, 1e6)
    served = Served(
        board=GrblTable(lambda *angles: change_channel(end, turntable.channel(*angles)), lock, speed)
    )
    served.uri = f"grbl:socket://{host}:{served.listen(stack, address, host, port, served.board.handle)}"
    return served
