"""Commands and replies as lines of text, on a serial port or a socket that stands for one.

Text has no sequence numbers, so a reply is matched to its command only by order. Three habits keep that safe: one
command is answered before the next is sent; what arrived unasked is cleared out before each; and a line counts as the
reply only if it has the expected form, after echoes, prompts and terminal colours are taken away.
"""

import re
import time
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import TypeVar

from beamrig_drivers.transports.base import TransportError
from beamrig_drivers.transports.serial_port import SerialTransport
from beamrig_drivers.uri import Uri
from beamrig_profiles.errors import DeviceError

QUIET_S = 0.3
"""A pause this long ends a board's start-up messages."""

_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_PROMPTS = re.compile(r"^(?:[\w:~/@.()\[\]-]*[>$#]+(?:\s+|(?=[A-Za-z])))+")
_FAILURE = re.compile(
    r"^\?|\b(err(or)?\d*|fail(ed|ure)?|nac?k|invalid|unknown|over ?(load|range|flow)|ovld?|alarm)\b",
    re.IGNORECASE,
)
_BANNER = re.compile(r"boot|reset|\brst|start|ready|version|welcome|\bv\d", re.IGNORECASE)
_SURE_RESET = re.compile(r"^rst:|^boot(ing)?\b|brown-?out", re.IGNORECASE)
_BACK_TO_BACK_S = 1e-4  # so soon after a reply, there is nothing new to clear out
_LONGEST_LINE = 4096
_MOST_LINES = 4096

Reply = TypeVar("Reply")


class BadReply(DeviceError):
    """The board answered with an error, with something else than was due, or (if `silent`) not at all."""

    def __init__(self, text: str, silent: bool = False) -> None:
        super().__init__(text)
        self.silent = silent


class TextPort:
    """`label` starts each message.

    Attributes
    ----------
    skipped
        The lines that came since `open` and were no reply or echo; the latest few.
    unanswered
        The commands that were sent with no reply awaited, since the last that was answered.
    heard_at
        When the last skipped line came.
    """

    def __init__(self, address: Uri, label: str) -> None:
        self._serial = SerialTransport(address, dtr=True)  # as a terminal has it
        self.label, self.timeout_s, self.newline = label, self._serial.timeout_s, "\n"

    def open(self) -> None:
        self._lines: deque[str] = deque(maxlen=_MOST_LINES)
        self.skipped: deque[str] = deque(maxlen=64)
        self.unanswered: dict[str, None] = {}
        self._tail = self._prompt = self._expected = ""
        self._banner: set[str] | None = None  # until it has started
        self.heard_at = self._answered_at = 0.0
        try:
            self._serial.open()
        except TransportError as error:
            raise DeviceError(f"{self.label} cannot be reached: {error}") from None

    def close(self) -> None:
        self._serial.close()

    def _receive(self, timeout_s: float, command: str) -> bool:
        try:
            data = self._serial.receive(timeout_s)
        except TransportError as error:
            raise DeviceError(f"{self.label}, at {command!r}: {error}") from None
        if data:
            text = self._tail + data.decode(errors="replace")
            lines = (_COLOURS.sub("", text) if "\x1b" in text else text).replace("\r", "\n").split("\n")
            self._tail = lines.pop()[-_LONGEST_LINE:]
            for line in lines:
                if line := line.strip(" \t\0"):
                    self._lines.append(line)
        return bool(data)

    def _next_line(self, command: str) -> str | None:
        """The next line that has come and is no echo, without its prompt."""
        while self._lines:
            line = self._lines.popleft()
            if line == self._expected:
                return line
            bare = _PROMPTS.sub("", line.removeprefix(self._prompt).lstrip())
            if bare and command.strip() not in (line, bare) and not {line, bare} & self.unanswered.keys():
                return bare
        return None

    def _skip(self, line: str, command: str) -> None:
        """Notes a line that is not the reply, unless it tells of a fault."""
        self.skipped.append(line)
        self.heard_at = monotonic()
        if self._banner is not None and (line in self._banner or _SURE_RESET.search(line)):
            raise BadReply(
                f"{self.label} was reset at {command!r}: it said {line!r}, as it does on starting; check its power"
            )

    def refuse_failure(self, line: str, command: str) -> None:
        if _FAILURE.search(line):
            earlier = (
                f", or to a command before it from {next(iter(self.unanswered))!r} on"
                if self.unanswered
                else ""
            )
            remedy = (
                "check that command in the profile's [commands], and the range of its elements and codes "
                "(commands.first_element, rf.phase_bits)"
            )
            if re.search("ov|alarm", line, re.IGNORECASE):
                remedy = "attenuate the signal, and clear the board's alarm"
            raise BadReply(f"{self.label} answered {line!r} to {command!r}{earlier}; {remedy}")

    def listen(self, quiet_s: float, longest_s: float) -> list[str]:
        """The lines that come until the board has been quiet for `quiet_s`, or `longest_s` have passed."""
        end, quiet_at = monotonic() + longest_s, monotonic() + quiet_s
        while (left := min(end, quiet_at) - monotonic()) > 0:
            if self._receive(left, "its start"):
                quiet_at = monotonic() + quiet_s
        if not self._tail.rstrip()[-1:].isalnum():  # an unfinished line is its prompt
            self._prompt = self._tail.strip() or self._prompt
        lines = list(iter(lambda: self._next_line(""), None))
        self.skipped.extend(lines)
        return lines

    def learn_banner(self, replies: set[str]) -> None:
        """From here on, the start-up messages so far, other than `replies`, tell of a reset."""
        self._banner = {line for line in self.skipped if _BANNER.search(line)} - replies

    def forget(self) -> None:
        """Drops all that has come, faults too, so that nothing keeps the next command from being sent."""
        self._banner = None
        self.unanswered.clear()
        self._receive(0, "its end")
        self._lines.clear()

    def clear(self, command: str) -> None:
        """Drops what has come unasked. An error among it is raised, if it may answer a command."""
        self._receive(0, command)
        if self._tail.rstrip().endswith(self._expected or "\n"):
            self._tail = ""
        while (line := self._next_line(command)) is not None:
            self._skip(line, command)
            if self.unanswered or "alarm" in line.lower():
                self.refuse_failure(line, command)

    def _write(self, command: str) -> float:
        """Gives the command's time on the line."""
        if self._lines or self._tail or monotonic() - self._answered_at > _BACK_TO_BACK_S:
            self.clear(command)
        data = (command + self.newline).encode()
        try:
            self._serial.send(data)
        except TransportError as error:
            raise DeviceError(f"{self.label}, at {command!r}: {error}") from None
        return len(data) * self._serial.byte_s

    def send(self, command: str) -> None:
        """Awaits no reply, but returns only when the command has left, so that a small buffer does not overflow."""
        if line_s := self._write(command):
            time.sleep(line_s)
        self.unanswered[command.strip()] = None

    def ask(
        self,
        command: str,
        parse: Callable[[str], Reply | None],
        expected: str,
        wait_s: float,
        after_chatter_s: float | None = None,
    ) -> Reply:
        """The first line that `parse` takes. It waits `wait_s`, or `after_chatter_s` from any other line."""
        self._expected = expected
        started = monotonic() + self._write(command)
        deadline, other, late, heard = started + wait_s, None, 0, False
        while True:
            while (line := self._next_line(command)) is not None:
                if (reply := parse(line)) is not None and (line == expected or not _FAILURE.search(line)):
                    self.unanswered.clear()
                    self._answered_at = monotonic()
                    return reply
                self._skip(other := line, command)
                self.refuse_failure(line, command)
                if after_chatter_s is not None:
                    deadline = min(monotonic() + after_chatter_s, started + 2 * wait_s)
            if (
                self._tail and self._tail.rstrip().endswith(expected) and not expected[-1].isalnum()
            ):  # a prompt as the reply
                self._lines.append(expected)
                self._tail = ""
                continue
            if heard:  # something came, and it was not the reply
                self._serial.acknowledge()
            left = deadline - monotonic()
            heard = self._receive(max(left, 0), command)
            late += left <= 0  # one more look after the deadline, in case this computer was paused
            if late > heard:
                raise self._no_reply(command, expected, other, monotonic() - started)

    def _no_reply(self, command: str, expected: str, other: str | None, waited_s: float) -> BadReply:
        if other is not None:
            return BadReply(
                f"{self.label} answered {other[:200]!r} to {command!r}, where {expected} was due; try that command "
                "in a terminal, and correct the profile's [commands]"
            )
        heard = (
            f", but for {self._tail[-80:]!r} with no line end" if self._tail.strip() != self._prompt else ""
        )
        return BadReply(
            f"{self.label} did not answer {command!r} within {waited_s:.1f} s{heard}; {self._serial.advice}. If it "
            'is slow, add ?timeout=SECONDS; if it needs a carriage return, set commands.newline = "\\r\\n"',
            silent=True,
        )
