"""Points an array on a turntable so that the other end lies in a wanted direction of the array's own frame."""

import contextlib
import math
from collections.abc import Callable, Iterator

from beamrig.antenna.directions import from_angles
from beamrig_drivers.positioners.base import Pose, Positioner
from beamrig_profiles import BeamrigError, DeviceError, InputError

HOME: Pose = (0.0, 0.0)
_SAME_DEG = 1e-6


def pose_for(azimuth_deg: float, elevation_deg: float, angle_deg: float = 0, pan_tilt: bool = False) -> Pose:
    """The turntable's angles at which the other end lies in that direction, if at HOME its azimuth is `angle_deg`.

    >>> for pan_tilt in (False, True):
    ...     print([round(angle, 1) for angle in pose_for(30, 20, 0, pan_tilt)])
    [-30.0, -20.0]
    [-28.0, -22.8]
    """
    if not elevation_deg:
        return float(angle_deg - azimuth_deg), 0.0
    x, y, z = from_angles(azimuth_deg, elevation_deg)[0].tolist()
    if pan_tilt:
        side = math.copysign(1, x)  # for a direction behind, it pans past 90° rather than tilt past 90°
        pan, tilt = math.atan2(y, side * math.hypot(x, z)), math.atan2(side * z, side * x)
        return angle_deg - math.degrees(pan), -math.degrees(tilt)
    ahead, aside, _ = from_angles(angle_deg)[0].tolist()
    if abs(z) > ahead + 1e-12:
        raise InputError(
            f"--elevation-deg {elevation_deg:g} cannot be reached with the other end at --angle-deg {angle_deg:g}; "
            "turn the array to face it"
        )
    tilt = math.asin(min(max(z / ahead, -1), 1))
    return math.degrees(math.atan2(aside, ahead * math.cos(tilt))) - azimuth_deg, -math.degrees(tilt)


class Turntable:
    """A positioner, or any object with its `move_to`, that comes to each pose from below.

    `heading(pose)` is told before each move where the table will stand if this program dies, and after a stop where
    it does stand. `zero` is the pose that the positioner takes for its own zero.
    """

    def __init__(self, positioner: Positioner, heading: Callable[[Pose], None]) -> None:
        self._positioner, self._heading = positioner, heading
        self._backlash_deg = getattr(positioner, "backlash_deg", Positioner.backlash_deg)
        self.zero, self._pose, self.tilts = HOME, (math.inf, math.inf), False

    def _call(self, method: str, *arguments: float) -> Pose | None:
        try:
            found: Pose | None = getattr(self._positioner, method, lambda: None)(*arguments)
        except BeamrigError:
            raise
        except Exception as error:  # from a driver of the user's own
            raise DeviceError(
                f"the positioner's {method} raised {type(error).__name__}: {error}; check it and its driver"
            ) from error
        return found

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Stops the table on any error, and on Ctrl-C."""
        try:
            self._call("open")
            try:
                yield
            except BaseException:
                with contextlib.suppress(BeamrigError):
                    if (stands := self._call("stop")) is not None and self._pose[0] != math.inf:
                        self._heading((stands[0] + self.zero[0], stands[1] + self.zero[1]))
                raise
        finally:
            with contextlib.suppress(BeamrigError):
                self._call("close")

    def rezero(self, zero: Pose) -> None:
        """Takes the positioner's own zero to lie at that pose."""
        self._pose = self._pose[0] + zero[0] - self.zero[0], self._pose[1] + zero[1] - self.zero[1]
        self.zero = zero

    def move(self, pose: Pose) -> None:
        """An axis that must go down first goes past the pose. The elevation is left alone unless it `tilts`."""
        lower = [wanted < now - _SAME_DEG for wanted, now in zip(pose, self._pose, strict=True)]
        below = (
            pose[0] - self._backlash_deg * lower[0],
            pose[1] - self._backlash_deg * (lower[1] and self.tilts),
        )
        for self._pose in dict.fromkeys([below, pose]):
            self._heading(self._pose)
            self._call("move_to", self._pose[0] - self.zero[0], self._pose[1] - self.zero[1])
