"""A serial port, or a TCP socket that stands for one, through pyserial."""

import contextlib
import errno
import io
import os
import select
import socket
from functools import partial
from typing import Any

import serial

from beamrig_drivers.transports.base import TransportError, timeout_in
from beamrig_drivers.uri import Uri
from beamrig_profiles.io.files import reason

_POLL_S = 0.01
_READ_BYTES = 1 << 15


class SerialTransport:
    def __init__(self, address: Uri, dtr: bool = False) -> None:
        self.uri, self._place, self._tcp = address.uri, address.place, "://" in address.place
        if self._tcp:
            address.endpoint(address.place, "socket://")
        elif self._place == "pty":
            raise address.wrong("only beamrig serve makes a pty; give the URI that it printed")
        self._baud = int(address.number("baud", 0 if self._tcp else 115200, 2400, 100_000_000))
        self._dtr = address.switch("dtr", dtr)
        self.byte_s = 10 / self._baud if self._baud else 0.0
        self.timeout_s = timeout_in(address)
        self.advice = "check that its server runs"
        if not self._tcp:
            self.advice = f"check its power, its cable, and that it runs at {self._baud} baud"
        self._port: Any = None
        self._waitable: list[int] = []

    def open(self) -> None:
        try:
            port = serial.serial_for_url(self._place, do_not_open=True, timeout=0, write_timeout=1)
            if not self._tcp:
                port.baudrate = self._baud
                port.exclusive = True  # else a second open would wipe the owner's unread input
                port.dtr = port.rts = self._dtr  # before opening, since a pulse resets some boards
            self._port = port
            port.open()
            if self._tcp:
                self._port._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            try:
                self._waitable = [port.fileno()]
                # pyserial's own read and write each wait a second time, which costs a fifth of a request.
                self._write = self._port._socket.send if self._tcp else partial(os.write, port.fileno())
                self._read = self._port._socket.recv if self._tcp else partial(os.read, port.fileno())
            except io.UnsupportedOperation:  # a Windows port
                self._waitable, port.timeout = [], _POLL_S
        except Exception as error:  # pyserial lets termios.error through, which is no OSError
            self.close()
            raise TransportError(self._why_not(error)) from None

    def _why_not(self, error: Exception) -> str:
        if self._tcp:
            return f"{reason(_cause(error))}; check the host and port, and that its server runs"
        code, text = getattr(error, "errno", None), str(error)
        if code == errno.ENOENT or "FileNotFoundError" in text:
            from serial.tools.list_ports import comports

            ports = ", ".join(sorted(port.device for port in comports())) or "none"
            return f"there is no such port; check the cable and the name (ports found: {ports})"
        if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
            return "the port is in use by another controller or a terminal; stop that one"
        if code == errno.EACCES:
            return "permission is denied; join the group that owns the port, often dialout"
        return f"{reason(error)}; check that it is a serial port, and takes {self._baud} baud"

    def close(self) -> None:
        port, self._port = self._port, None
        with contextlib.suppress(Exception):
            if self._tcp:  # pyserial's own close sleeps, and leaks a socket that the peer has reset
                port.is_open = False
                port._socket.close()
            else:
                port.close()

    def send(self, data: bytes) -> None:
        try:
            try:
                sent = self._write(data) if self._waitable else 0
            except BlockingIOError:
                sent = 0
            if sent < len(data):
                self._port.write(data[sent:])
        except serial.SerialTimeoutException:
            pass  # a lost frame, like any other
        except OSError as error:
            raise self._gone(error) from None

    def receive(self, timeout_s: float) -> bytes:
        port = self._port
        data: bytes = b""
        try:
            if not self._waitable:
                data = port.read(port.in_waiting or int(timeout_s > 0))
            elif select.select(self._waitable, (), (), timeout_s)[0]:
                data = self._read(_READ_BYTES) or port.read(1)  # pyserial tells why there was nothing
        except BlockingIOError:
            pass  # another program took the bytes
        except OSError as error:
            raise self._gone(error) from None
        return data

    def acknowledge(self) -> None:
        """On TCP, acknowledges what has come at once, where the system can.

        A bridge that sends a reply in pieces holds the second back until then, which otherwise takes 40 ms.
        """
        if self._tcp and (option := getattr(socket, "TCP_QUICKACK", None)):
            with contextlib.suppress(OSError):
                self._port._socket.setsockopt(socket.IPPROTO_TCP, option, 1)

    def _gone(self, error: OSError) -> TransportError:
        return TransportError(f"the line went dead ({reason(_cause(error))}); {self.advice}")


def _cause(error: Exception) -> Exception:
    """pyserial wraps the system's error in one with a longer text."""
    return error.__context__ if isinstance(error.__context__, OSError) else error
