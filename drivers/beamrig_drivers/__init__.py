"""Everything that is, or stands for, a device."""

from beamrig_drivers.frontend import Capture, Flag, FrontEnd, Identity, Pacing, Schedule, Status

__all__ = ["Capture", "Flag", "FrontEnd", "Identity", "Pacing", "Schedule", "Status"]
