"""A board that takes lines of text, as its profile's `[commands]` describe them. It has not met hardware."""

import contextlib
import math
import re
import time
from time import monotonic

from beamrig_drivers.boards.steered import END_OF, Beamformer
from beamrig_drivers.receivers.metered import Meter
from beamrig_drivers.transports.text_port import QUIET_S, BadReply, TextPort
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Codes
from beamrig_profiles.commands import Commands
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.schema import Direction, Profile

_BOOT_S = 2.5  # an Arduino that is reset by the port's opening ignores its input for up to 2 s
_OPENING_TRIES = 4  # for silence, start-up messages, and the error that half a command earns
_PROMPT_S = 0.05  # a prompt follows its reply within this time
_LATENCY_S = 0.02  # a USB adapter may hold a command back for 16 ms
_CLOSING_S = 1.0
_HIGHEST_DBM = 60  # a kilowatt: a larger number is an ADC's count
_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|-inf\b", re.IGNORECASE)
_LINEAR_UNIT = re.compile(r"\s*[mµunp]?[VW]\b")
_PAGE = 'see the manual\'s page "Connect your own board"'


def checked_commands(profile: Profile, direction: Direction) -> Commands:
    """The profile's commands, if they can load every beam that the profile allows."""
    commands, end = profile.commands, END_OF[direction]
    if commands is None:
        raise InputError(
            f"{end}.profile is {profile.name}, which has no [commands] for the text board given as --{end}; set "
            f"{end}.profile to a file that has: {_PAGE}"
        )
    place = f"{end}.profile, {profile.name},"
    if profile.rf.chains > 1:
        raise InputError(
            f"{place} has {profile.rf.chains} RF chains, and a text board one; set rf.chains = 1"
        )
    if bool(profile.rf.fixed_beams) != bool(commands.select_beam):
        raise InputError(f"{place} needs both rf.fixed_beams and commands.select_beam, or neither")
    if commands.select_beam:
        return commands
    if profile.array.elements > 1 and not (commands.set_element or commands.set_beam):
        raise InputError(f"{place} cannot load a beam; add commands.set_element or commands.set_beam")
    if commands.sends_gains and not profile.rf.gain_bits:
        raise InputError(
            f"{place} would send every gain as 0; set rf.gain_bits, or write a fixed gain's number"
        )
    if profile.rf.gain_bits and not commands.sends_gains:
        raise InputError(
            f"{place} has rf.gain_bits, but sends no gains; add {{gain}}, or remove rf.gain_bits"
        )
    return commands


class TextBoard(Beamformer):
    """`detector` reads its power, whether the board is the MS or the BS."""

    def __init__(self, address: Uri, label: str) -> None:
        self.label, self._port = label, TextPort(address, label)
        self._uri, self.detector = f"text:{address.uri.partition(':')[2]}", _Detector(self)
        self.commands: Commands | None = None  # while it is open

    def open(self, profile: Profile, direction: Direction) -> str:
        commands = checked_commands(profile, direction)
        self.lacks = Beamformer.lacks if commands.rf_off else Beamformer.lacks | {"silence"}
        self._elements, self._reading_form, self._beam_checked = profile.array.elements, "", False
        self._port.newline = commands.newline
        self._port.open()
        self.commands = self._commands = commands
        self._start()
        return profile.name

    def _start(self) -> None:
        """Repeats the opening commands until the board, which may be starting up, answers them."""
        port, commands = self._port, self._commands
        if not (commands.ok or commands.read_power):  # nothing answers, so only time can tell
            self._await_start()
        began, was_silent = monotonic(), False
        for attempt in range(1, _OPENING_TRIES + 1):
            try:
                patient = was_silent or attempt == _OPENING_TRIES
                acknowledged = self._send_opening(port.timeout_s if patient else _BOOT_S, patient)
                if acknowledged or attempt > 1:
                    break
                port.listen(QUIET_S, _BOOT_S)  # the number may have been part of a start-up message
            except BadReply as fault:
                if attempt == _OPENING_TRIES or (fault.silent and was_silent):
                    raise
                was_silent |= fault.silent
                port.unanswered.clear()
                port.listen(0 if fault.silent else QUIET_S, _BOOT_S)
        # If the board was only slow, it answers each try; those replies must not pass for later ones.
        slowest_s = monotonic() - max(began, port.heard_at) if attempt > 1 else 0
        following = port.listen(_PROMPT_S + 1.2 * slowest_s, _BOOT_S + _OPENING_TRIES * slowest_s)
        port.learn_banner({*following, commands.ok or ""})

    def _await_start(self) -> list[str]:
        end, lines = monotonic() + min(_BOOT_S, self._port.timeout_s), list[str]()
        while not lines and monotonic() < end:
            lines = self._port.listen(QUIET_S, _BOOT_S)
        return lines

    def _send_opening(self, wait_s: float, patient: bool) -> bool:
        """Sends at least one command that is answered, if any is. False if it is unsure that they arrived."""
        commands, after_chatter_s = self._commands, None if patient else QUIET_S
        lines = [line.format() for line in (*commands.open, commands.rf_off) if line]
        if commands.ok and not lines:
            gains = [1 if commands.select_beam else 0] + [0] * (self._elements - 1)  # or else its first beam
            lines = list(commands.beam_lines([0] * self._elements, gains))
        wait_s = min(wait_s, self._port.timeout_s)
        for line in lines:
            self._command(line, wait_s, after_chatter_s)
        if commands.read_power is None or (commands.ok and lines):
            return True
        query = commands.read_power.format()
        number = self._port.ask(query, _NUMBER.search, "a number", wait_s, after_chatter_s)
        return float(number[0]) < 0  # a start-up message may hold a number too, but no negative one

    def _command(self, line: str, wait_s: float | None = None, after_chatter_s: float | None = None) -> None:
        if (ok := self._commands.ok) is None:
            self._port.send(line)
        else:
            self._port.ask(line, self._acknowledgement, ok, wait_s or self._port.timeout_s, after_chatter_s)

    def _acknowledgement(self, line: str) -> bool | None:
        """`ok` in any case, perhaps with more words behind it."""
        if line == self._commands.ok:
            return True
        ok = (self._commands.ok or "").strip().lower()
        return (line.lower().startswith(ok) and not line[len(ok) : len(ok) + 1].isalnum()) or None

    def close(self) -> None:
        commands, self.commands = self.commands, None
        try:
            if commands and commands.rf_off:
                with contextlib.suppress(DeviceError):
                    self._port.forget()
                    self._command(commands.rf_off.format(), min(_CLOSING_S, self._port.timeout_s))
        finally:
            self._port.close()

    def set_rf(self, on: bool) -> None:
        if line := self._commands.rf_on if on else self._commands.rf_off:
            self._command(line.format())
            self._await_unanswered()

    def write(self, phase: Codes, gain: Codes) -> None:
        self._port.skipped.clear()
        for line in self._commands.beam_lines(phase[:, 0].tolist(), gain[:, 0].tolist()):
            self._command(line)
        if self._port.unanswered and not self._beam_checked:
            self._refuse_replies_with_numbers()
        self._await_unanswered()

    def _await_unanswered(self) -> None:
        """Another device must not read before this one has acted. The board's own detector keeps the order."""
        if self._port.unanswered and not self.detector.in_use:
            time.sleep(_LATENCY_S)

    def _refuse_replies_with_numbers(self) -> None:
        """Without `ok`, a reply such as "set 3 to 17" would pass for the next reading."""
        self._beam_checked = True
        self._port.listen(QUIET_S, self._port.timeout_s)
        for line in self._port.skipped:
            self._port.refuse_failure(line, next(reversed(self._port.unanswered)))
            if self.detector.in_use and _NUMBER.search(line):
                raise DeviceError(
                    f"{self.label} answers {line!r} to a beam's commands, which could pass for a reading; set "
                    "commands.ok to the start of that reply"
                )

    def check(self) -> None:
        if self._port.unanswered:
            self._port.clear(next(reversed(self._port.unanswered)))

    def _reading(self, line: str) -> tuple[str, re.Match[str]] | None:
        """A line with a number, and with the same words round it as the first reading had."""
        line = line.replace("−", "-")
        if (found := _NUMBER.search(line)) is None:
            return None
        form = "reads " + re.sub(r"[^a-z<>]", "", _NUMBER.sub("", line).lower())
        self._reading_form = self._reading_form or form
        return (line, found) if form == self._reading_form else None

    def read_power(self) -> float:
        command = (self._commands.read_power or "").format()
        line, found = self._port.ask(command, self._reading, "a reading in dBm", self._port.timeout_s)
        dbm = float(found[0])
        if _LINEAR_UNIT.match(line, found.end()) or not -math.inf <= dbm <= _HIGHEST_DBM:
            raise DeviceError(
                f"{self.label} answered {line!r} to {command!r}, which is not a power in dBm; if it is overloaded, "
                "attenuate the signal; otherwise convert to dBm on the board, or in a driver in Python"
            )
        return dbm

    def describe(self) -> dict[str, str]:
        if (found := self.listen_for_text()) is None:
            raise DeviceError(
                f"{self.label} sent no text, even in reply to *IDN?; check its power, its cable and its baud rate"
            )
        return found

    def listen_for_text(self) -> dict[str, str] | None:
        """Lines for `beamrig probe`, if the device sends text of its own, or in reply to a question."""
        self._port.open()
        try:
            lines = self._await_start()
            for question in ("", "*IDN?"):  # an empty line ends whatever the board was sent before
                if not lines:
                    self._port.send(question)
                    lines = self._port.listen(min(1, self._port.timeout_s), _BOOT_S)
        finally:
            self._port.close()
        if not (text := [line for line in lines if line.isprintable() and "\ufffd" not in line]):
            return None
        return {
            "device": "speaks lines of text",
            "said": " | ".join(text[:4])[:300],
            "next": f"describe its commands in a profile's [commands] table, and give it as {self._uri}; {_PAGE}",
        }


class _Detector(Meter):
    def __init__(self, board: TextBoard) -> None:
        self._board, self.label, self.in_use = board, board.label, False

    def open(self, profile: Profile) -> str:
        commands = self._board.commands
        if commands is None or commands.read_power is None:
            raise InputError(
                f"{self.label} has no commands.read_power, so nothing takes readings; add it to the board's "
                "profile and give the board as --ms, or give an instrument as --receiver"
            )
        self.in_use = True
        return "its power detector"

    def close(self) -> None:
        self.in_use = False

    def read(self) -> float:
        return self._board.read_power()
