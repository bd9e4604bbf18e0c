"""The device's end of a serial line: a real port, a pty, or a TCP socket that stands for one."""

import contextlib
import os
import select
import socket
import sys
from functools import partial

from beamrig_drivers.transports.base import Listener, Send, TransportError
from beamrig_drivers.transports.frames import Frame, Parser
from beamrig_drivers.transports.serial_port import SerialTransport
from beamrig_drivers.transports.service import listening_socket
from beamrig_drivers.uri import Uri, is_loopback
from beamrig_profiles.errors import DeviceError

_READ_BYTES = 1 << 15
_STALL_S = 0.25  # a peer that takes nothing for this long loses the reply
_CONNECTIONS = 64


def serial_listener(address: Uri) -> Listener:
    if address.place == "pty":
        return _PtyListener(address)
    return _SocketListener(address) if "://" in address.place else _PortListener(address)


class _PortListener:
    def __init__(self, address: Uri) -> None:
        self._transport, self._parser = SerialTransport(address), Parser()

    def open(self) -> str:
        try:
            self._transport.open()
        except TransportError as error:
            raise DeviceError(f"cannot serve on {self._transport.uri}: {error}") from None
        return self._transport.uri

    def close(self) -> None:
        self._transport.close()

    def receive(self, timeout_s: float) -> list[tuple[Frame, Send]]:
        try:
            return [(frame, self._send) for frame in self._parser.feed(self._transport.receive(timeout_s))]
        except TransportError as error:
            raise DeviceError(f"cannot serve on {self._transport.uri} any longer: {error}") from None

    def _send(self, data: bytes) -> None:
        with contextlib.suppress(TransportError):  # the next receive reports it
            self._transport.send(data)


class _PtyListener:
    def __init__(self, address: Uri) -> None:
        if sys.platform == "win32":
            raise address.wrong("Windows has no pty; use serial:socket://127.0.0.1:0")
        self._ends: tuple[int, ...] = ()
        self._parser, self._stalled = Parser(), False

    def open(self) -> str:
        import tty

        # The far end stays open here too, so that the line outlives each controller.
        self._ends = near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        return f"serial:{os.ttyname(far)}"

    def close(self) -> None:
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)

    def receive(self, timeout_s: float) -> list[tuple[Frame, Send]]:
        if not select.select(self._ends[:1], (), (), timeout_s)[0]:
            return []
        try:
            data = os.read(self._ends[0], _READ_BYTES)
        except BlockingIOError:
            return []
        return [(frame, self._send) for frame in self._parser.feed(data)]

    def _send(self, data: bytes) -> None:
        while data:
            try:
                data, self._stalled = data[os.write(self._ends[0], data) :], False
            except BlockingIOError:
                if self._stalled or not select.select((), self._ends[:1], (), _STALL_S)[1]:
                    self._stalled = True  # nobody reads: waiting for each reply would hold up the lease
                    return


class _SocketListener:
    """Each connection is a line of its own, so that a second controller cannot garble the first."""

    def __init__(self, address: Uri) -> None:
        self._host, self._port = address.endpoint(address.place, "socket://", listening=True)
        if not is_loopback(self._host):
            raise address.wrong(
                "a plain socket would let anyone on the network turn RF on; "
                "serve on 127.0.0.1, or use zmq: with keys from beamrig keys"
            )
        self._server: socket.socket | None = None
        self._lines: dict[socket.socket, Parser] = {}

    def open(self) -> str:
        self._server = listening_socket(self._host, self._port)
        return f"serial:socket://{self._host}:{self._server.getsockname()[1]}"

    def close(self) -> None:
        for line in list(self._lines):
            self._drop(line)
        if self._server is not None:
            self._server.close()

    def _drop(self, line: socket.socket) -> None:
        self._lines.pop(line, None)
        line.close()

    def receive(self, timeout_s: float) -> list[tuple[Frame, Send]]:
        assert self._server is not None
        requests: list[tuple[Frame, Send]] = []
        ready = select.select([*self._lines, self._server], (), (), timeout_s)[0]
        for line in ready:
            if line is not self._server:
                requests += [(frame, partial(self._send, line)) for frame in self._read(line)]
        if self._server in ready:
            with contextlib.suppress(OSError):
                self._admit(self._server.accept()[0])
        return requests

    def _admit(self, line: socket.socket) -> None:
        if len(self._lines) >= _CONNECTIONS:  # those who came first keep their place
            line.close()
            return
        self._lines[line] = Parser()
        line.settimeout(_STALL_S)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _read(self, line: socket.socket) -> list[Frame]:
        with contextlib.suppress(OSError):
            if data := line.recv(_READ_BYTES):
                return self._lines[line].feed(data)
        self._drop(line)
        return []

    def _send(self, line: socket.socket, data: bytes) -> None:
        try:
            line.sendall(data)
        except OSError:
            self._drop(line)
