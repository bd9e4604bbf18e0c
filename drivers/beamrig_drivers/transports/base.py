"""What every transport offers."""

from collections.abc import Callable
from typing import Protocol

from beamrig_drivers.transports.frames import Frame
from beamrig_drivers.uri import Uri
from beamrig_profiles.errors import DeviceError

Send = Callable[[bytes], None]


class TransportError(DeviceError):
    """The link itself has failed. The text gives the cause and the remedy; the catcher adds the place."""


class Transport(Protocol):
    """The controller's end. It may lose or damage bytes, and only one thread uses it at a time."""

    uri: str
    byte_s: float  # what one byte takes on the line; 0 on a network
    timeout_s: float  # how long a request may go unanswered
    advice: str  # what to check when the device is silent

    def open(self) -> None: ...

    def close(self) -> None:
        """Safe to call at any time, and never raises."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """Whatever has come, as soon as anything has; empty after about `timeout_s`."""


class Listener(Protocol):
    """The device's end."""

    def open(self) -> str:
        """Starts to listen, and gives the URI for a controller."""

    def close(self) -> None:
        """Safe to call at any time, and never raises."""

    def receive(self, timeout_s: float) -> list[tuple[Frame, Send]]:
        """The frames that have come, each with the way back to its sender."""


def timeout_in(address: Uri) -> float:
    """The `timeout_s` that a URI asks for."""
    return address.number("timeout", 4, 0.05, 3600)
