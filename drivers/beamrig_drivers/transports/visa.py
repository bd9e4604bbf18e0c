"""A SCPI conversation through PyVISA, in which every failure names the command, the reply and the remedy."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from beamrig_profiles.errors import DeviceError, InputError

_CONNECT_S = 5
_MOST_ERRORS = 100  # more than any error queue holds


class NoReply(DeviceError):
    """A query timed out, which is all that an instrument shows of one that it does not know."""


class ScpiSession:
    """`resource` is a whole VISA address: nothing is ever listed or searched for. Making one opens nothing."""

    def __init__(self, label: str, resource: str, timeout_s: float) -> None:
        self._label, self._resource, self.timeout_s = label, resource, timeout_s
        self._line: Any = None

    def open(self) -> None:
        try:
            import pyvisa
        except ImportError:
            raise InputError(
                f'{self._label} needs PyVISA; in the clone of beamrig, run pip install ".[visa]"'
            ) from None
        with self._failing("connect"):
            self._line = pyvisa.ResourceManager().open_resource(
                self._resource, open_timeout=1000 * _CONNECT_S
            )
            self._line.read_termination = self._line.write_termination = "\n"
            self._line.encoding = "latin-1"
        if self._resource.upper().endswith("::SOCKET"):
            _send_at_once(self._line)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with contextlib.suppress(Exception):
                line.close()

    @contextlib.contextmanager
    def _failing(self, action: str) -> Iterator[None]:
        from pyvisa import VisaIOError, constants

        try:
            yield
        except Exception as error:  # pyvisa-py raises the bare class, and lets its sockets' errors through
            if isinstance(error, VisaIOError) and error.error_code == constants.StatusCode.error_timeout:
                raise NoReply(
                    f"{self._label} gave no reply to {action}; check its cable and its trigger, or wait longer, "
                    "as by ?timeout=60"
                ) from None
            cause = " ".join(str(error).split())[:300]
            raise DeviceError(
                f"{self._label} failed on {action} ({cause}); check the address, the power and the cable"
            ) from None

    def write(self, command: str) -> None:
        with self._failing(repr(command)):
            self._line.write(command)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        seconds = timeout_s or self.timeout_s
        with self._failing(f"{command!r}, given {seconds:g} s"):
            self._line.timeout = 1000 * seconds
            self._line.write(command)
            return str(self._line.read_raw().decode("latin-1")).strip()

    def errors(self, timeout_s: float | None = None) -> list[str]:
        """Empties the error queue. A reply that is no entry of it shows that replies are out of step."""
        found: list[str] = []
        while len(found) < _MOST_ERRORS:
            reply = self.query("SYST:ERR?", timeout_s)
            number = re.match(r"([-+]?[0-9]{1,9})\s*(,\s*[^-+0-9\s]|$)", reply)
            if number is None:
                raise DeviceError(
                    f"{self._label} replied {reply[:80]!r} to 'SYST:ERR?', which looks like a late reply to an "
                    "earlier query; close other programs that use it, or wait longer, as by ?timeout=60"
                )
            if not int(number[1]):
                break
            found.append(reply[:200])
        return found


def _send_at_once(line: Any) -> None:
    """Turns Nagle's algorithm off, as other VISAs do. With it, a query after a write waits 40 ms."""
    import socket

    with contextlib.suppress(AttributeError, KeyError, OSError):  # pyvisa-py's own attribute cannot be set
        line.visalib.sessions[line.session].interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
