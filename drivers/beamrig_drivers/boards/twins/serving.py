"""A TCP server on loopback with a thread for each connection, and the SPI twin on top of it."""

import contextlib
import selectors
import socket
import threading
from collections.abc import Callable
from io import BufferedReader
from typing import Self

from beamrig_drivers.boards import spi
from beamrig_drivers.boards.address import BoardAddress
from beamrig_drivers.transports.base import is_loopback
from beamrig_profiles.errors import InputError

Talk = Callable[[BufferedReader, Callable[[bytes], None]], None]
"""Holds one conversation: it reads from the first, sends with the second, and returns to hang up."""

_MOST_CONNECTIONS = 32


def loopback(address: BoardAddress, host: str) -> str:
    if not is_loopback(host):
        raise address.wrong(
            "a twin has no way to tell who calls, so it listens on loopback only; use 127.0.0.1"
        )
    return host


def cannot_listen(host: str, port: int, cause: object) -> InputError:
    return InputError(f"cannot listen on {host}:{port} ({cause}); use another port, or 0 for a free one")


class TcpServer:
    """A context manager; within it, `port` is the one that it got."""

    def __init__(self, host: str, port: int, talk: Talk) -> None:
        self.host, self.port, self._talk = host, port, talk
        self._lines: dict[socket.socket, threading.Thread] = {}
        self._stopping = False
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        try:
            self._listener = socket.create_server((self.host, self.port))
        except OSError as error:
            raise cannot_listen(self.host, self.port, error.strerror) from None
        self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()
        for line, thread in self._lines.copy().items():
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
            thread.join()

    def check(self) -> None:
        """Raises what went wrong in a conversation, if the fault was not the caller's."""
        if self._failure is not None:
            raise self._failure

    def _accept(self) -> None:
        with self._listener, selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._stopping:
                with contextlib.suppress(OSError):
                    if selector.select(0.02):
                        self._welcome(self._listener.accept()[0])

    def _welcome(self, line: socket.socket) -> None:
        if len(self._lines) >= _MOST_CONNECTIONS:
            line.close()
            return
        thread = self._lines[line] = threading.Thread(target=self._converse, args=(line,), daemon=True)
        thread.start()

    def _converse(self, line: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError), line, line.makefile("rb") as reader:
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._talk(reader, line.sendall)
        except Exception as error:
            self._failure = error
        finally:
            del self._lines[line]


def spi_talk(transfer: Callable[[int, bytes], bytes]) -> Talk:
    """One controller at a time. Like a real board, it stays as it is when the controller goes."""
    owner = threading.Lock()

    def talk(reader: BufferedReader, send: Callable[[bytes], None]) -> None:
        granted = owner.acquire(timeout=0.5)  # the last controller's hanging up may not have been seen yet
        try:
            send(spi.GREETING + bytes([spi.VERSION, not granted]))
            while granted and len(head := reader.read(spi.REQUEST.size)) == spi.REQUEST.size:
                line, count = spi.REQUEST.unpack(head)
                if len(data := reader.read(count)) == count:
                    send(transfer(line, data))
        finally:
            if granted:
                owner.release()

    return talk
