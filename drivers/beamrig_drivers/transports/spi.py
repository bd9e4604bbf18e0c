"""An SPI bus: Linux's spidev, or an emulator's socket. Making one opens nothing.

On the socket, the emulator greets with GREETING, its version and a byte that is 1 if it is in use. A request is
the select line (one byte), a length (two, big-endian) and that many bytes; the reply is as many, from MISO.
"""

import contextlib
import re
import socket
import struct
from typing import Any, Protocol

from beamrig_drivers.uri import Uri
from beamrig_profiles import limits
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.io.files import reason

GREETING, VERSION = b"beamrig-spi", 1
REQUEST = struct.Struct(">BH")
_TIMEOUT_S = 3


class Bus(Protocol):
    lines: int

    def open(self) -> None:
        """Takes the bus for this program alone."""

    def close(self) -> None:
        """Safe to call at any time, and never raises."""

    def transfer(self, line: int, data: bytes) -> bytes:
        """Clocks the bytes out under one chip select, in mode 0, and gives those that came in."""


def bus_for(address: Uri, label: str) -> Bus:
    if address.place.startswith("socket:"):
        return _Socket(label, *address.endpoint(address.place, "socket://"))
    paths = address.place.split(",")
    if len(set(paths)) < len(paths):
        raise address.wrong("it names a select line twice; give each once")
    if not all(re.fullmatch(r"/dev/spidev[0-9]{1,5}\.[0-9]{1,3}", path) for path in paths):
        raise address.wrong(
            f"it names no SPI device, and none is searched for; write {address.scheme}:/dev/spidev0.0, with "
            f"commas between several, or {address.scheme}:socket://HOST:PORT for an emulator"
        )
    return _Spidev(label, paths, round(address.number("hz", 1e6, 1e3, 25e6)))


def _in_use(label: str) -> DeviceError:
    return DeviceError(f"{label} is in use by another controller; close that one first")


class _Spidev:
    def __init__(self, label: str, paths: list[str], hz: int) -> None:
        self._label, self._paths, self._hz, self.lines = label, paths, hz, len(paths)
        self._ports: list[Any] = []

    def open(self) -> None:
        try:
            import fcntl

            import spidev
        except ImportError:
            raise InputError(
                f'{self._label} needs Linux and spidev; in the clone of beamrig, run pip install ".[spi]"'
            ) from None
        for path in self._paths:
            port = spidev.SpiDev()
            try:
                port.open(*map(int, path.removeprefix("/dev/spidev").split(".")))
                self._ports.append(port)
                fcntl.flock(port.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                port.mode, port.max_speed_hz = 0, self._hz
            except BlockingIOError:
                raise _in_use(self._label) from None
            except OSError as error:
                raise DeviceError(
                    f"{self._label}: cannot open {path} ({error.strerror}); check that SPI is enabled, and "
                    "that you are in the group that owns it"
                ) from None

    def close(self) -> None:
        while self._ports:
            with contextlib.suppress(OSError):
                self._ports.pop().close()

    def transfer(self, line: int, data: bytes) -> bytes:
        try:
            return bytes(self._ports[line].xfer2(list(data)))
        except OSError as error:
            raise DeviceError(f"{self._label}: a transfer failed ({error}); check the SPI adapter") from None


class _Socket:
    lines = limits.ELEMENTS // 16

    def __init__(self, label: str, host: str, port: int) -> None:
        self._label, self._place = label, (host.strip("[]"), port)
        self._socket: socket.socket | None = None
        self._in_step = True

    def open(self) -> None:
        try:
            self._socket = socket.create_connection(self._place, _TIMEOUT_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            greeting = self._exchange(b"", len(GREETING) + 2)
        except (OSError, UnicodeError) as error:
            raise DeviceError(
                f"{self._label}: no board answers ({reason(error)}); start beamrig serve"
            ) from None
        if not greeting.startswith(GREETING):
            raise DeviceError(
                f"{self._label} is not an SPI emulator; give the URI that beamrig serve printed"
            )
        if greeting[-2] > VERSION:
            raise DeviceError(f"{self._label} speaks version {greeting[-2]}, not {VERSION}; upgrade beamrig")
        if greeting[-1]:
            raise _in_use(self._label)

    def close(self) -> None:
        line, self._socket, self._in_step = self._socket, None, True
        if line is not None:
            line.close()

    def _exchange(self, request: bytes, count: int) -> bytes:
        if self._socket is None:
            raise DeviceError(f"{self._label} is not open; open it first")
        self._in_step, reply = False, b""
        self._socket.sendall(request)
        while len(reply) < count:
            if not (more := self._socket.recv(count - len(reply))):
                raise OSError("it hung up")
            reply += more
        self._in_step = True
        return reply

    def transfer(self, line: int, data: bytes) -> bytes:
        if not self._in_step:  # Ctrl-C cut the last one short, and RF must still be turned off
            self.close()
            self.open()
        try:
            return self._exchange(REQUEST.pack(line, len(data)) + data, len(data))
        except OSError as error:
            self.close()
            raise DeviceError(
                f"{self._label} stopped answering ({reason(error)}), so its RF may be on; restart it"
            ) from None
