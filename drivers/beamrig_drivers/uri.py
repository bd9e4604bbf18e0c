"""The parts of a device's URI, each checked as it is taken."""

import ipaddress
import math
import re

from beamrig_profiles.errors import InputError

_HOST = r"[A-Za-z0-9](?:[\w.-]{0,251}[A-Za-z0-9])?"


class Uri:
    """SCHEME:PLACE?NAME=VALUE&…. A driver takes the options that it knows; `finish` refuses the rest."""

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

    def label(self, end: str) -> str:
        """What messages call the device."""
        return f"{end} on {self.bare}" if end else self.bare

    def text(self, name: str) -> str | None:
        self._known.append(name)
        return self._options.pop(name, None)

    def optional(self, name: str, low: float, high: float) -> float | None:
        text = self.text(name)
        if text is None:
            return None
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise self.wrong(f"{name} = {text} is not a number from {low:.10g} to {high:.10g}; give one")
        return value

    def number(self, name: str, default: float, low: float, high: float) -> float:
        value = self.optional(name, low, high)
        return default if value is None else value

    def switch(self, name: str, default: bool) -> bool:
        text = self.text(name)
        if text not in (None, "0", "1"):
            raise self.wrong(f"{name} = {text} is neither 0 nor 1; give one of those")
        return default if text is None else text == "1"

    def take_all(self) -> dict[str, str]:
        """The options that have not been taken."""
        options, self._options = self._options, {}
        return options

    def rest(self) -> str:
        """The URI with only the options that have not been taken."""
        query = "&".join(f"{name}={value}" for name, value in self._options.items())
        return f"{self.bare}?{query}" if query else self.bare

    def finish(self) -> None:
        if self._options:
            known = f"the options here are {', '.join(self._known)}" if self._known else "it takes none here"
            raise self.wrong(f"there is no option {next(iter(self._options))}; {known}")

    def endpoint(
        self, text: str, prefix: str, *, listening: bool = False, usual: int | None = None
    ) -> tuple[str, int]:
        """From PREFIXHOST:PORT. An IPv6 host keeps its brackets.

        The port may be left out if there is a `usual` one, but the host never may. One who is `listening` may
        give * for every host, and 0 for a free port.
        """
        hosts = rf"{_HOST}|\[[0-9a-fA-F:.]+\]" + r"|\*" * listening
        found = re.fullmatch(rf"{re.escape(prefix)}({hosts})(?::([0-9]{{1,5}}))?", text, re.ASCII)
        port, least = int(found[2]) if found and found[2] else usual, int(not listening)
        if not found or port is None or not least <= port <= 65535:
            raise self.wrong(
                f'"{text}" is not a whole address, and no board is searched for; write {prefix}HOST'
                f"{':PORT' if usual is None else '[:PORT]'}, with a port from {least} to 65535"
            )
        return "127.0.0.1" if found[1] == "localhost" else found[1], port


def is_loopback(host: str) -> bool:
    """Names are not looked up: what they stand for can change."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
