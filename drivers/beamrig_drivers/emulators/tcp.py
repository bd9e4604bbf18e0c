"""A TCP server with a thread for each connection."""

import contextlib
import select
import socket
import threading
from collections.abc import Callable
from io import BufferedReader

from beamrig_drivers.transports.service import Service, listening_socket

Talk = Callable[[BufferedReader, Callable[[bytes], None]], None]
"""Holds one conversation: it reads from the first, sends with the second, and returns to hang up."""

_MOST_CONNECTIONS = 32


class TcpServer(Service):
    """While it is entered, `port` is the one that it got."""

    def __init__(self, host: str, port: int, talk: Talk) -> None:
        self._host, self.port, self._talk = host, port, talk
        self._door: socket.socket | None = None
        self._lines: dict[socket.socket, threading.Thread] = {}

    def _open(self) -> None:
        self._door = listening_socket(self._host, self.port)
        self.port = self._door.getsockname()[1]

    def _serve(self) -> None:
        assert self._door is not None
        while not self._stopping:
            with contextlib.suppress(OSError):
                if select.select([self._door], (), (), 0.02)[0]:
                    self._welcome(self._door.accept()[0])

    def _close(self) -> None:
        if self._door is not None:
            self._door.close()
        for line, thread in self._lines.copy().items():
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _welcome(self, line: socket.socket) -> None:
        if len(self._lines) >= _MOST_CONNECTIONS:
            line.close()
            return
        thread = self._lines[line] = threading.Thread(target=self._converse, args=(line,), daemon=True)
        thread.start()

    def _converse(self, line: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError), line, line.makefile("rb") as reader:
                line.setblocking(True)  # some systems pass the listener's mode on
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._talk(reader, line.sendall)
        except Exception as error:
            self._failure = error
        finally:
            del self._lines[line]
