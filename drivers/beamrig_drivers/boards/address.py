"""The URIs of boards, and of their twins."""

import math
import re

from beamrig_drivers.transports.base import Address

_HOST = r"[A-Za-z0-9](?:[\w.-]{0,251}[A-Za-z0-9])?"


class BoardAddress(Address):
    """Its numbers may have a sign and an exponent, as frequencies do."""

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

    def length(self) -> int:
        """The samples in a slot."""
        length = self.number("length", 4096, 1024, 1 << 17)
        if length % 1 or int(length).bit_count() != 1:
            raise self.wrong(f"length = {length:g} is not a power of two; give one, such as 4096")
        return int(length)

    def endpoint(
        self, text: str, prefix: str, least_port: int = 1, usual: int | None = None
    ) -> tuple[str, int]:
        """From PREFIXHOST:PORT; the port may be left out if there is a `usual` one. The host never may."""
        found = re.fullmatch(rf"{re.escape(prefix)}({_HOST})(?::([0-9]{{1,5}}))?", text, re.ASCII)
        port = int(found[2]) if found and found[2] else usual
        if not found or port is None or not least_port <= port <= 65535:
            raise self.wrong(
                f'"{text}" is not a whole address, and no board is searched for; write {prefix}HOST'
                f"{':PORT' if usual is None else '[:PORT]'}, with a port from {least_port} to 65535"
            )
        return "127.0.0.1" if found[1] == "localhost" else found[1], port

    def rest(self) -> str:
        """The URI with only the options that have not been taken."""
        query = "&".join(f"{name}={value}" for name, value in self._options.items())
        return f"{self.bare}?{query}" if query else self.bare
