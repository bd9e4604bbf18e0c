"""A GRBL 1.1 turntable. It says `ok` long before it arrives, has backlash, and resets when it is connected to."""

import re
import threading
import time
from collections.abc import Callable
from io import BufferedReader

import numpy as np

_BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"
_MOVE = re.compile(r"(?:G90|G21|G0*0)*(?:X(-?[0-9]*\.?[0-9]+))?(?:Y(-?[0-9]*\.?[0-9]+))?")
_TICK_S = 0.002


class GrblTable:
    """`turned(azimuth, elevation)` is called under `lock` as the table itself moves.

    speed: degrees a second. backlash_deg: the play of its gears. reach_deg: where its limit switches lie.
    angles: where the table stands, which a reset does not change.
    """

    def __init__(
        self,
        turned: Callable[[float, float], None],
        lock: "threading.Lock",
        speed: float = 500,
        backlash_deg: float = 0.5,
        reach_deg: float = 200,
    ) -> None:
        self._turned, self._lock, self._speed = turned, lock, speed
        self._backlash_deg, self._reach_deg, self._owner = backlash_deg, reach_deg, threading.Lock()
        self.angles, self._motor, self._zero = np.zeros(2), np.zeros(2), np.zeros(2)
        self._target, self._state = np.zeros(2), "Idle"

    def _step(self, elapsed_s: float) -> bytes:
        """Moves on, with the table following the motor only once the play is taken up."""
        if self._state != "Run":
            return b""
        most = self._speed * elapsed_s
        self._motor = self._motor + (self._target - self._motor).clip(-most, most)
        self.angles = self.angles.clip(self._motor, self._motor + self._backlash_deg)
        self._turned(*self.angles.tolist())
        if abs(self.angles).max() > self._reach_deg:
            self._state = "Alarm"
            return b"ALARM:1\r\n[MSG:Reset to continue]\r\n"
        if np.allclose(self._motor, self._target, rtol=0, atol=1e-9):
            self._state = "Idle"
        return b""

    def _real_time(self, byte: bytes) -> bytes:
        if byte == b"?":
            x, y = self._motor - self._zero
            return f"<{self._state}|MPos:{x:z.3f},{y:z.3f},0.000|FS:0,0>\r\n".encode()
        if byte == b"\x18":  # a reset in motion may have lost steps
            self._state = "Alarm" if self._state in ("Run", "Alarm") else "Idle"
            self._target = self._motor
            return _BANNER
        if self._state != "Alarm":
            self._state = "Hold:0" if byte == b"!" else "Run"
        return b""

    def _execute(self, line: str) -> bytes | None:
        """The reply; None while the line must wait for the motion to end."""
        if line == "$X":
            self._state = "Idle"
        elif self._state == "Alarm":
            return b"error:9\r\n"
        elif self._state != "Idle":
            return None
        elif move := _MOVE.fullmatch(line):
            given = zip(move.groups(), self._zero, self._target, strict=True)
            self._target = np.array(
                [old if text is None else float(text) + zero for text, zero, old in given]
            )
            self._state = "Run"
        elif not re.fullmatch(r"G4P[0-9.]+", line):
            return b"error:22\r\n" if "G1" in line else b"error:20\r\n"
        return b"ok\r\n"

    def handle(self, reader: BufferedReader, send: Callable[[bytes], None]) -> None:
        """One controller at a time. A move that is under way when it goes is finished."""
        with self._owner:
            with self._lock:
                self._step(3600)
                self._zero, self._target, self._state = self._motor, self._motor, "Idle"
            send(_BANNER)
            lines, gone = [b""], threading.Event()
            planner = threading.Thread(target=self._plan, args=(lines, send, gone), daemon=True)
            planner.start()
            try:
                while byte := reader.read(1):
                    with self._lock:
                        if byte in b"?!~\x18":
                            send(self._real_time(byte))
                            lines[:] = [b""] if byte == b"\x18" else lines
                        elif byte in b"\r\n":
                            lines.append(b"")
                        else:
                            lines[-1] = (lines[-1] + byte.strip().upper())[:80]
            finally:
                gone.set()
                planner.join()

    def _plan(self, lines: list[bytes], send: Callable[[bytes], None], gone: threading.Event) -> None:
        before = time.monotonic()
        while not gone.wait(_TICK_S):
            with self._lock:
                now = time.monotonic()
                replies, before = self._step(now - before), now
                while len(lines) > 1 and (reply := self._execute(lines[0].decode("ascii", "replace"))):
                    replies += reply
                    del lines[0]
                try:
                    send(replies)
                except OSError:
                    return
