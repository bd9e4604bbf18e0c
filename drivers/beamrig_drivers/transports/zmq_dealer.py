"""The controller's end of a ZMQ link: a DEALER, with CURVE if the URI names keys."""

import math
from pathlib import Path
from time import monotonic
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from beamrig_drivers.transports import curve
from beamrig_drivers.transports.base import TransportError, timeout_in
from beamrig_drivers.transports.frames import LARGEST_FRAME, encoded_bytes
from beamrig_drivers.uri import Uri
from beamrig_profiles.io.files import reason

_BROKEN_OFF = (zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL, zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)


def new_socket(context: "zmq.Context[Any]", kind: int, host: str) -> "zmq.Socket[bytes]":
    """A socket that cannot hang at shutdown, nor be made to hold much."""
    socket: zmq.Socket[bytes] = context.socket(kind)
    socket.linger, socket.ipv6 = 0, ":" in host
    socket.maxmsgsize = 2 * encoded_bytes(LARGEST_FRAME)
    socket.sndhwm = socket.rcvhwm = 64
    return socket


class ZmqTransport:
    def __init__(self, address: Uri) -> None:
        self.uri, self.byte_s, self.timeout_s = address.uri, 0.0, timeout_in(address)
        self.advice = "check that its server runs, and the network"
        self._host, self._port = address.endpoint(address.place, "tcp://")
        key, server = address.text("key"), address.text("server")
        if (key is None) != (server is None):
            raise address.wrong("CURVE needs both keys; add ?key=MINE.key_secret&server=SERVER.key")
        self._keys: tuple[bytes, bytes, bytes] | None = None
        if key and server:
            self._keys = (
                *curve.key_pair(Path(key).expanduser()),
                curve.public_key(Path(server).expanduser()),
            )
        self._context: zmq.Context[Any] | None = None
        self._timeout_ms = -1

    def open(self) -> None:
        self._context = zmq.Context()
        self._socket = socket = new_socket(self._context, zmq.DEALER, self._host)
        self._timeout_ms = -1
        socket.immediate = True  # else a request made while the server is down would reach its next life
        socket.sndtimeo = 50
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        try:
            with socket.get_monitor_socket() as monitor:
                try:
                    socket.connect(f"tcp://{self._host}:{self._port}")
                    self._shake_hands(monitor)
                finally:
                    socket.disable_monitor()
        except zmq.ZMQError as error:
            raise TransportError(f"{reason(error)}; check the host and port") from None

    def _shake_hands(self, monitor: "zmq.Socket[bytes]") -> None:
        """A wrong key shows only on the monitor: to requests it would look like silence."""
        deadline = monotonic() + self.timeout_s
        while (left := deadline - monotonic()) > 0 and monitor.poll(math.ceil(1000 * left)):
            event = recv_monitor_message(monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise TransportError("the server does not admit this key; add the public one to its clients")
            if event in _BROKEN_OFF and self._keys:
                raise TransportError(
                    "the CURVE handshake failed: the server's key is wrong, or it uses none; "
                    "give its own public key as server="
                )
            if event in _BROKEN_OFF:
                raise TransportError(
                    "the handshake failed: the server wants a key, or is not ZMQ; "
                    "add ?key=MINE.key_secret&server=SERVER.key"
                )
        raise TransportError(
            f"no ZMQ server answered within {self.timeout_s:g} s; check the host and port, and that it runs"
        )

    def close(self) -> None:
        context, self._context = self._context, None
        if context is not None:
            context.destroy(linger=0)

    def send(self, data: bytes) -> None:
        try:  # noqa: SIM105, as contextlib.suppress is slow
            self._socket.send(data)
        except zmq.Again:
            pass  # a lost frame, like any other

    def receive(self, timeout_s: float) -> bytes:
        timeout_ms = 5 if timeout_s < 0.05 else 50  # few values, since setting one costs time
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            return self._socket.recv()
        except zmq.Again:
            return b""
