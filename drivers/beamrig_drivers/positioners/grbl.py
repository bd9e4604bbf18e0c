"""A turntable behind GRBL 1.1, with X for the azimuth and Y for the elevation.

GRBL says `ok` when it has queued a move, so each move is followed by a dwell, whose `ok` comes only once motion
has ended. Opening the port resets an Arduino, which makes wherever the table stands its zero.
"""

import contextlib
import re
import time

from beamrig_drivers.positioners.base import Pose, Positioner
from beamrig_drivers.transports.base import TransportError
from beamrig_drivers.transports.serial_port import SerialTransport
from beamrig_drivers.uri import Uri
from beamrig_profiles.errors import DeviceError

_STATUS = re.compile(r"<(\w+)[^|>]*\|[MW]Pos:(-?[0-9]+\.?[0-9]*),(-?[0-9]+\.?[0-9]*)")
_POLL_S = 0.25  # GRBL asks for at most five status requests a second
_ARRIVED_DEG = 0.5  # more than one step of any turntable's motor
_UNLOCK = "clear its way and home it, as by ?home=1, or turn homing off ($22=0)"
_REMEDIES = {
    "error:9": f"it is locked by an alarm; {_UNLOCK}",
    "ALARM:1": "it hit a limit switch; narrow the angles, and set it back to zero",
    "ALARM:2": "the angle lies past its soft limits; narrow the angles, or raise $130 and $131",
}


class Grbl(Positioner):
    """grbl:PORT, with the options of a serial port, and x_scale, y_scale, backlash, settle, home and pan_tilt."""

    def __init__(self, address: Uri, label: str) -> None:
        self._line, self._label = SerialTransport(address), label
        self._scales = address.number("x_scale", 1, -1e4, 1e4), address.number("y_scale", 1, -1e4, 1e4)
        if not all(self._scales):
            raise address.wrong(
                "a scale is GRBL's units in a degree, and cannot be 0; give 1, or -1 to reverse"
            )
        self.backlash_deg = address.number("backlash", self.backlash_deg, 0, 45)
        self.pan_tilt, self._home = address.switch("pan_tilt", False), address.switch("home", False)
        self._settle_s = address.number("settle", 0.01, 0.01, 600)
        self._unread, self._tilts = b"", False
        self._origin: Pose | None = None

    def _failure(self, cause: str) -> DeviceError:
        return DeviceError(f"{self._label} {cause}")

    def _send(self, data: bytes) -> None:
        try:
            self._line.send(data)
        except TransportError as error:
            raise self._failure(f"failed: {error}") from None

    def _next_line(self, until: float) -> str | None:
        while b"\n" not in self._unread:
            if (left := until - time.monotonic()) <= 0:
                return None
            try:
                self._unread = self._unread[-4096:] + self._line.receive(left)
            except TransportError as error:
                raise self._failure(f"failed: {error}") from None
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode("ascii", "replace").strip()

    def _status(self) -> tuple[str, Pose]:
        """Its state and its position in degrees. Asks until it answers, since it is deaf while it boots."""
        deadline, heard = time.monotonic() + self._line.timeout_s, ""
        while time.monotonic() < deadline:
            self._send(b"?")
            until = time.monotonic() + _POLL_S
            while (line := self._next_line(until)) is not None:
                heard = line or heard
                if found := _STATUS.search(line):
                    return found[1], (float(found[2]) / self._scales[0], float(found[3]) / self._scales[1])
        reply = f"replied {heard[:60]!r}" if heard else "gave no reply"
        raise self._failure(f"{reply} to '?', and not as GRBL 1.1 does; {self._line.advice}")

    def _command(self, command: str) -> None:
        """Waits for its `ok` for as long as the status shows it moving."""
        self._send(f"{command}\n".encode())
        patience_s = (
            self._line.timeout_s + self._settle_s + 120 * (command == "$H")
        )  # it is mute while homing
        deadline, moved_to = time.monotonic() + patience_s, None
        while (line := self._next_line(min(time.monotonic() + _POLL_S, deadline))) != "ok":
            if line is None and time.monotonic() >= deadline:
                raise self._failure(
                    f"gave no ok to {command!r}, and has not moved for {patience_s:g} s; check that it is not on "
                    f"hold, and {self._line.advice}"
                )
            if line is None:
                self._send(b"?")
            elif line.startswith(("error", "ALARM", "<Alarm", "Grbl ")) and not (
                command == "$H" and line[0] == "<"
            ):
                self._origin = None
                remedy = _REMEDIES.get(line, "see GRBL's list of codes, and set the table back to zero")
                if line.startswith("Grbl "):
                    remedy = "it has restarted; check its power, and set the table back to zero"
                raise self._failure(f"replied {line[:60]!r} to {command!r}: {remedy}")
            elif (found := _STATUS.search(line)) and found.group(2, 3) != moved_to:
                deadline, moved_to = time.monotonic() + patience_s, found.group(2, 3)

    def open(self) -> None:
        self._unread, self._origin = b"", None
        try:
            self._line.open()
        except TransportError as error:
            raise self._failure(f"cannot be opened: {error}") from None
        state, position = self._status()
        if state == "Hold":
            raise self._failure(
                "is on hold, with a move unfinished; reset it, and set the table back to zero"
            )
        if self._home:
            self._command("$H")
        elif state == "Alarm":
            raise self._failure(f"is locked by an alarm; {_UNLOCK}")
        self._tilts = position[1] != 0

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Y is left alone until an elevation is asked for, so a table with one motor needs none."""
        self._tilts |= elevation_deg != 0
        x, y = azimuth_deg * self._scales[0], elevation_deg * self._scales[1]
        move = f"G90 G0 X{x:z.3f}" + f" Y{y:z.3f}" * self._tilts
        self._command(move)
        self._command(f"G4 P{self._settle_s:g}")
        _, (azimuth, elevation) = self._status()
        origin = azimuth - azimuth_deg, elevation - elevation_deg  # its reports may be from a work offset
        if self._origin is not None and abs(origin[0] - self._origin[0]) > _ARRIVED_DEG:
            raise self._failure(
                f"stands at {azimuth - self._origin[0]:g}° after {move!r}; check that it reports millimetres "
                "($13=0), and that nothing else commands it"
            )
        self._origin = origin

    def stop(self) -> Pose | None:
        """A feed hold brakes without losing steps, and the reset after it drops the rest of the move."""
        with contextlib.suppress(DeviceError, AttributeError):  # the latter if it was never opened
            self._send(b"!")
            deadline, before, (state, position) = (
                time.monotonic() + self._line.timeout_s,
                None,
                self._status(),
            )
            while state not in ("Idle", "Alarm") and position != before and time.monotonic() < deadline:
                time.sleep(_POLL_S)
                before, (state, position) = position, self._status()
            if state != "Alarm":
                self._send(b"\x18")
                if self._origin is not None:
                    return position[0] - self._origin[0], position[1] - self._origin[1]
        return None

    def close(self) -> None:
        self._line.close()

    def describe(self) -> dict[str, str]:
        try:
            self._line.open()
            state, (azimuth, elevation) = self._status()
        finally:
            self.close()
        return {
            "device": "GRBL, which turns the array (--positioner)",
            "state": f"{state}, at azimuth {azimuth:zg}°, elevation {elevation:zg}°",
        }
