"""What all SCPI instruments share: the grammar, the error queue, and operations that finish later.

A header is written as in the manuals: capitals are its short form, and brackets hold what may be left out. Any node
may have the suffix 1. As on a real instrument, a query that fails gets no reply at all.
"""

import re
import threading
from collections.abc import Callable
from io import BufferedReader

Command = Callable[[str], str | bytes | None]
"""Takes the text after the header, and gives a query's reply. ValueError refuses that text."""

_MOST_LINE, _MOST_ERRORS = 4096, 30
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "S": 1, "DBM": 1}


class ScpiError(Exception):
    """Carries the number and the text for the error queue."""


def _pattern(header: str) -> re.Pattern[str]:
    def node(found: re.Match[str]) -> str:
        return f"{found[1]}(?:{found[2].upper()})?1?"

    nodes = re.sub(r"([A-Z]+)([a-z]*)", node, header.replace("*", r"\*").replace("?", r"\?"))
    return re.compile(nodes.replace("[", "(?:").replace("]", ")?"), re.IGNORECASE)


def number(low: float, high: float, whole: bool = False) -> Callable[[str], str]:
    """A setting that is a number in that range, with or without a unit."""

    def parse(text: str) -> str:
        found = re.fullmatch(r"([-+.0-9E]+) *([A-Z]*)", text.upper())
        if not found or found[2] not in _UNITS:
            raise ValueError(text)
        value = float(found[1]) * _UNITS[found[2]]
        if not low <= value <= high:
            raise ScpiError(-222, "Data out of range")
        return f"{value:+.0f}" if whole else f"{value:+.11E}"

    return parse


def choice(*words: str) -> Callable[[str], str]:
    """A setting that is one of these words, and reads back in its short form."""

    def parse(text: str) -> str:
        for word in words:
            if _pattern(word).fullmatch(text.replace(" ", "").replace("+", "")):
                return re.sub(r"[a-z]|\[|\]", "", word)
        raise ValueError(text)

    return parse


def switch(text: str) -> str:
    """A setting that is on or off."""
    return {"ON": "1", "OFF": "0"}.get(word := choice("ON", "OFF", "1", "0")(text), word)


class ScpiInstrument:
    """`handle` serves one connection. `state` holds each setting as it reads back, by a name of the emulator's."""

    def __init__(self, identity: str, lock: "threading.Lock") -> None:
        self.state: dict[str, str] = {}
        self.errors: list[str] = []
        self._lock, self._commands = lock, list[tuple[re.Pattern[str], Command]]()
        self._pending: Callable[[], None] | None = None
        self.command("*IDN?", lambda _: identity)
        self.command("*CLS", lambda _: self.errors.clear())
        self.command("*WAI", lambda _: self._finish())
        self.command("*OPC?", self._operation_complete)
        self.command("SYSTem:ERRor[:NEXT]?", lambda _: self.errors.pop(0) if self.errors else '+0,"No error"')

    def command(self, header: str, action: Command) -> None:
        """A later one for the same header takes the earlier one's place."""
        self._commands.insert(0, (_pattern(header), action))

    def setting(
        self,
        header: str,
        name: str,
        first: str,
        parse: Callable[[str], str],
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """A value that is checked, remembered and read back. `then` moves the settings coupled to it."""

        def write(text: str) -> None:
            self.state[name] = parse(text)
            then()

        self.state[name] = parse(first)
        self.command(header, write)
        self.command(f"{header}?", lambda _: self.state[name])

    def begin(self, finish: Callable[[], None]) -> None:
        """Starts an operation, which has its effect only once *WAI or *OPC? has waited for it."""
        self._pending = finish

    def _finish(self) -> None:
        finish, self._pending = self._pending, None
        if finish is not None:
            finish()

    def _operation_complete(self, text: str) -> str:
        self._finish()
        return "1"

    def report(self, code: int, text: str) -> None:
        if len(self.errors) < _MOST_ERRORS:
            self.errors.append(f'{code:+d},"{text}"')

    def execute(self, line: str) -> bytes:
        """The replies to one line. After a ; a header goes on from the one before, unless it starts with :."""
        replies, path = [], ""
        for part in filter(None, map(str.strip, line.split(";"))):
            header, _, text = part.partition(" ")
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                action = next((action for known, action in self._commands if known.fullmatch(header)), None)
                if action is None:
                    raise ScpiError(-113, "Undefined header")
                if (reply := action(text.strip())) is not None:
                    replies.append(reply if isinstance(reply, bytes) else reply.encode())
            except ScpiError as error:
                self.report(*error.args)
            except ValueError:
                self.report(-224, "Illegal parameter value")
        return b";".join(replies) + b"\n" * bool(replies)

    def handle(self, reader: BufferedReader, send: Callable[[bytes], None]) -> None:
        while (line := reader.readline(_MOST_LINE)).endswith(b"\n"):
            with self._lock:
                replies = self.execute(line.decode("ascii", "replace"))
            send(replies)
