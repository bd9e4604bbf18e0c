"""The device's end of a ZMQ link: a ROUTER on loopback or, with CURVE and a list of clients, anywhere."""

from functools import partial
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from beamrig_drivers.transports import curve
from beamrig_drivers.transports.base import Send
from beamrig_drivers.transports.frames import Frame, Parser
from beamrig_drivers.transports.service import cannot_serve
from beamrig_drivers.transports.zmq_dealer import new_socket
from beamrig_drivers.uri import Uri, is_loopback

_MORE = int(zmq.SNDMORE)


class ZmqListener:
    def __init__(self, address: Uri) -> None:
        self._host, self._port = address.endpoint(address.place, "tcp://", listening=True)
        key, clients = address.text("key"), address.text("clients")
        remedy = "make keys with beamrig keys, and add ?key=SERVER.key_secret&clients=FOLDER"
        if (key is None) != (clients is None):
            raise address.wrong(f"CURVE needs both a key and a list of clients; {remedy}")
        if key is None and not is_loopback(self._host):
            raise address.wrong(f"anyone on the network could turn RF on; serve on 127.0.0.1, or {remedy}")
        self._keys = curve.key_pair(Path(key).expanduser()) if key else None
        self._clients = curve.client_keys(clients) if clients else frozenset()
        self._context: zmq.Context[Any] | None = None
        self._authenticator: zmq.Socket[bytes] | None = None
        self._timeout_s = -1.0

    def open(self) -> str:
        self._context = zmq.Context()
        self._socket = socket = new_socket(self._context, zmq.ROUTER, self._host)
        if self._keys:
            self._authenticator = authenticator = self._context.socket(zmq.REP)
            authenticator.bind("inproc://zeromq.zap.01")  # libzmq asks here whether to admit each client
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
        try:
            socket.bind(f"tcp://{self._host}:{self._port or '*'}")
        except zmq.ZMQError as error:
            raise cannot_serve(f"{self._host}:{self._port}", error) from None
        return f"zmq:{socket.getsockopt_string(zmq.LAST_ENDPOINT)}"

    def close(self) -> None:
        context, self._context = self._context, None
        if context is not None:
            context.destroy(linger=0)

    def receive(self, timeout_s: float) -> list[tuple[Frame, Send]]:
        socket = self._socket
        if self._authenticator is not None and self._authenticator.poll(0):
            self._admit(self._authenticator)
        if timeout_s != self._timeout_s:
            self._timeout_s, socket.rcvtimeo = timeout_s, round(1000 * timeout_s)
        try:
            peer = socket.recv()
        except zmq.Again:
            return []
        part = socket.recv(copy=False)
        if part.more:  # a frame is a message of one part
            socket.recv_multipart()
            return []
        send = partial(self._send, peer)
        return [(frame, send) for frame in Parser().feed(part.bytes)]

    def _send(self, peer: bytes, data: bytes) -> None:
        self._socket.send(peer, _MORE)  # a ROUTER never blocks: it drops what a peer cannot take
        self._socket.send(data)

    def _admit(self, authenticator: "zmq.Socket[bytes]") -> None:
        """Answers one request of the ZeroMQ Authentication Protocol (RFC 27)."""
        version, number, _, _, _, mechanism, *credentials = authenticator.recv_multipart()
        listed = mechanism == b"CURVE" and z85.encode(credentials[0]) in self._clients
        authenticator.send_multipart([version, number, b"200" if listed else b"400", b"", b"", b""])
