"""A TCP server with a thread for each connection."""

import contextlib
import select
import socket
import threading
from collections.abc import Callable
from io import BufferedReader

from beamrig_drivers.transports.service import Service, listening_socket

Handler = Callable[[BufferedReader, Callable[[bytes], None]], None]
"""Holds one conversation: it reads from the first, sends with the second, and returns to hang up."""

_MOST_CONNECTIONS = 32


class TcpServer(Service):
    """While it is entered, `port` is the one that it got."""

    def __init__(self, host: str, port: int, handle: Handler) -> None:
        self._host, self.port, self._handle = host, port, handle
        self._listener: socket.socket | None = None
        self._connections: dict[socket.socket, threading.Thread] = {}

    def _open(self) -> None:
        self._listener = listening_socket(self._host, self.port)
        self.port = self._listener.getsockname()[1]

    def _serve(self) -> None:
        assert self._listener is not None
        while not self._stopping:
            with contextlib.suppress(OSError):
                if select.select([self._listener], (), (), 0.02)[0]:
                    self._accept(self._listener.accept()[0])

    def _close(self) -> None:
        if self._listener is not None:
            self._listener.close()
        for connection, thread in self._connections.copy().items():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self, connection: socket.socket) -> None:
        if len(self._connections) >= _MOST_CONNECTIONS:
            connection.close()
            return
        thread = self._connections[connection] = threading.Thread(
            target=self._run_handler, args=(connection,), daemon=True
        )
        thread.start()

    def _run_handler(self, connection: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError), connection, connection.makefile("rb") as reader:
                connection.setblocking(True)  # some systems pass the listener's mode on
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._handle(reader, connection.sendall)
        except Exception as error:
            self._failure = error
        finally:
            del self._connections[connection]
