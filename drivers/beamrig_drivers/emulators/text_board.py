"""A home-made board behind a microcontroller, which takes the lines that a profile's `[commands]` describe.

It has the habits of real ones. Connecting resets it: it ignores its input for a while, and then prints a banner. It
echoes, prompts, ends lines with CR LF, is slow if asked to be, and writes a unit behind a reading.
"""

import contextlib
import math
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedReader

import numpy as np

from beamrig_drivers.boards.text import checked_commands
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.commands import template_parts
from beamrig_profiles.schema import Direction, Profile

_BANNER = b"\xff\r\nrst:0x1 (POWERON_RESET)\r\nPhase board v1.2\r\n16 MHz clock\r\nready\r\n"
_BASES = {"b": 2, "o": 8, "x": 16, "X": 16}
_LONGEST_LINE = 1 << 16


@dataclass(frozen=True)
class Habits:
    """Seconds to start and to answer; whether it echoes and prompts; its detector's scatter in dB."""

    boot_s: float = 0.3
    delay_s: float = 0
    echo: bool = True
    noise_db: float = 0.1


def habits_in(address: Uri) -> Habits:
    usual = Habits()
    return Habits(
        address.number("boot", usual.boot_s, 0, 10),
        address.number("delay", usual.delay_s, 0, 10),
        address.switch("echo", usual.echo),
        address.number("noise", usual.noise_db, 0, 10),
    )


class TextBoardEmulator:
    """`steer` takes the weights [element], and `detect` gives the power at the detector in mW; both under `lock`."""

    def __init__(
        self,
        profile: Profile,
        direction: Direction,
        habits: Habits,
        lock: "threading.Lock",
        steer: Callable[[Complex], None],
        detect: Callable[[], float],
        seed: int,
    ) -> None:
        self._profile, self._commands, self._habits = profile, checked_commands(profile, direction), habits
        self._lock, self._steer, self._detect = lock, steer, detect
        self._random = np.random.default_rng(seed)
        with lock:
            self._reset()

    def _reset(self) -> None:
        shape = self._profile.array.elements, 1
        self._codes = {
            "phase": np.zeros(shape, np.uint16),
            "gain": np.full(shape, 2**self._profile.rf.gain_bits - 1, np.uint16),
        }
        self.rf_on = self._commands.rf_on is None
        self._latch()

    def _latch(self) -> None:
        self._weights = rf_weights(self._profile, self._codes["phase"], self._codes["gain"])[:, 0]
        self._steer(self._weights * self.rf_on)

    def handle(self, reader: BufferedReader, send: Callable[[bytes], None]) -> None:
        habits, prompt = self._habits, b"> " * self._habits.echo
        with self._lock:
            self._reset()
        awake, tail = time.monotonic() + habits.boot_s, b""
        banner = threading.Timer(habits.boot_s, _send_quietly, (send, _BANNER + prompt))
        banner.start()
        try:
            while data := reader.read1(_LONGEST_LINE):
                if time.monotonic() < awake:
                    continue
                banner.join()
                *lines, tail = re.split(rb"[\r\n]", tail[-_LONGEST_LINE:] + data)
                for line in filter(None, lines):
                    if habits.delay_s:
                        time.sleep(habits.delay_s)
                    with self._lock:
                        reply = self._answer(line.decode(errors="replace"))
                    send(
                        (line + b"\r\n") * habits.echo + (f"{reply}\r\n".encode() if reply else b"") + prompt
                    )
        finally:
            banner.cancel()

    def _answer(self, line: str) -> str | None:
        commands = self._commands
        if _fields(commands.read_power, line) is not None:
            dbm = 10 * math.log10(self._detect()) + self._random.normal(0, self._habits.noise_db)
            return f"{dbm:.2f} dBm"
        template = commands.set_element or commands.set_beam or commands.select_beam
        if (fields := _fields(template, line, commands.separator)) is not None:
            if not self._set(fields):
                return "ERR 2 out of range"
            if commands.apply is None:
                self._latch()
        elif _fields(commands.apply, line) is not None:
            self._latch()
        elif _fields(commands.rf_on, line) is not None or _fields(commands.rf_off, line) is not None:
            self.rf_on = _fields(commands.rf_on, line) is not None
            self._steer(self._weights * self.rf_on)
        elif all(_fields(template, line) is None for template in commands.open):
            return "ERR 1 unknown command"
        return commands.ok

    def _set(self, fields: dict[str, list[int]]) -> bool:
        """False, with nothing changed, if a number is out of range."""
        rf, everything = self._profile.rf, list(range(self._profile.array.elements))
        if "beam" in fields:
            fields = {
                "gain": [int(port + self._commands.first_element == fields["beam"][0]) for port in everything]
            }
            if not any(fields["gain"]):
                return False
        elements = [
            number - self._commands.first_element for number in fields.pop("element", [])
        ] or everything
        bits = {"phase": rf.phase_bits, "gain": rf.gain_bits}
        if not set(elements) <= set(everything) or any(
            len(codes) != len(elements) or max(codes) >> bits[name] for name, codes in fields.items()
        ):
            return False
        for name, codes in fields.items():
            self._codes[name][elements, 0] = codes
        return True


def _send_quietly(send: Callable[[bytes], None], data: bytes) -> None:
    with contextlib.suppress(OSError):  # the controller has gone
        send(data)


def _fields(template: str | None, line: str, separator: str = " ") -> dict[str, list[int]] | None:
    """The numbers in a line that fits the template, by field: "phases" counts as "phase". None if it does not fit."""
    if template is None:
        return None
    pattern, readers = "", []
    for text, field, spec in template_parts(template):
        pattern += re.escape(text)
        if field is not None:
            base = _BASES.get(spec[-1:], 10)
            width = re.match(r"0(\d+)", spec)
            digits = "[0-9a-fA-F]" if base == 16 else "[0-9]"
            length = f"{{{width[1]}{',' * bool(separator)}}}" if width else "+" if separator else ""
            number = rf"\+?{'0[xXbo]' * ('#' in spec and base != 10)}{digits}{length}"
            more = rf"(?:{re.escape(separator)} *{number})*" if field.endswith("s") else ""
            pattern += f" *({number}{more}) *?"
            readers.append((field.removesuffix("s"), number, base))
    if (found := re.fullmatch(pattern, line)) is None:
        return None
    try:
        return {
            name: [int(word, base) for word in re.findall(number, group)]
            for (name, number, base), group in zip(readers, found.groups(), strict=True)
        }
    except ValueError:
        return None
