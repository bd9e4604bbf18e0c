"""The interface of a turntable."""

from abc import ABC, abstractmethod

Pose = tuple[float, float]
"""A turntable's azimuth and elevation, in degrees."""


class Positioner(ABC):
    """A turntable. Only `move_to` is needed, and any object with that method will do.

    Its angles are those of the array's boresight, from where it faces the other end: azimuth turns it towards the
    array's +y (anticlockwise from above), and elevation raises it. The other end then lies at minus those angles
    in the array's own frame.

    Attributes
    ----------
    backlash_deg
        Each angle is approached from at least this far below, so that the gears always rest on the same side.
    pan_tilt
        False if the azimuth axis tilts with the array, and True if it stays upright, as in a camera's head.

    Examples
    --------
    >>> class Crank(Positioner):
    ...     def move_to(self, azimuth_deg, elevation_deg):
    ...         print(f"turn to {azimuth_deg:+g}°")
    >>> Crank().move_to(-30, 0)
    turn to -30°
    """

    backlash_deg, pan_tilt = 2.0, False

    def open(self) -> None:
        """Connects, without moving."""

    @abstractmethod
    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Returns only once it has arrived and stands still."""

    def stop(self) -> Pose | None:
        """Halts after an error or Ctrl-C, and gives where it stands if it knows. Never raises."""
        return None

    def close(self) -> None:
        """Safe to call at any time, and never raises."""

    def describe(self) -> dict[str, str]:
        """Lines for `beamrig probe`."""
        return {"device": "a turntable (--positioner)"}
