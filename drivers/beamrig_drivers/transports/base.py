"""What every transport offers, and the URIs that name them."""

import ipaddress
import re
from collections.abc import Callable
from typing import Protocol

from beamrig_drivers.wire.frames import Frame
from beamrig_profiles.errors import DeviceError, InputError

Send = Callable[[bytes], None]


class LinkError(DeviceError):
    """The link itself has failed. The text gives the cause and the remedy; the catcher adds the place."""


class Link(Protocol):
    """The controller's end. It may lose or damage bytes, and only one thread uses it at a time."""

    uri: str
    byte_s: float  # what one byte takes on the line; 0 on a network
    patience_s: float  # how long a request may go unanswered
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


class Address:
    """SCHEME:PLACE?NAME=VALUE&…. A transport takes the options that it knows; `finish` refuses the rest."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self.bare, _, query = uri.partition("?")
        self.scheme, _, self.place = self.bare.partition(":")
        pairs = [option.partition("=")[::2] for option in query.split("&") if option]
        self._options, self._known = dict(pairs), list[str]()
        if len(self._options) != len(pairs) or not all(self._options.values()):
            raise self.wrong("give each option once, as NAME=VALUE, with & between them")

    def wrong(self, why: str) -> InputError:
        return InputError(f"{self.uri}: {why}")

    def text(self, name: str) -> str | None:
        self._known.append(name)
        return self._options.pop(name, None)

    def number(self, name: str, default: float, low: float, high: float) -> float:
        text = self.text(name)
        if text is None:
            return default
        if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not low <= float(text) <= high:
            raise self.wrong(f"{name} = {text} is not a number from {low:.10g} to {high:.10g}; give one")
        return float(text)

    def patience_s(self) -> float:
        return self.number("timeout", 4, 0.05, 3600)

    def finish(self) -> None:
        if self._options:
            known = f"the options here are {', '.join(self._known)}" if self._known else "it takes none here"
            raise self.wrong(f"there is no option {next(iter(self._options))}; {known}")

    def host_and_port(self, prefix: str, least_port: int) -> tuple[str, int]:
        """From a place of the form PREFIX://HOST:PORT. An IPv6 host keeps its brackets."""
        found = re.fullmatch(
            rf"{prefix}://([\w.*-]+|\[[0-9a-fA-F:.]+\]):([0-9]{{1,5}})", self.place, re.ASCII
        )
        if not found or not least_port <= int(found[2]) <= 65535:
            raise self.wrong(
                f"write {self.scheme}:{prefix}://HOST:PORT, with a port from {least_port} to 65535"
            )
        return "127.0.0.1" if found[1] == "localhost" else found[1], int(found[2])


def is_loopback(host: str) -> bool:
    """Names are not looked up: what they stand for can change."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
