"""Everything that is, or stands for, a device."""

from beamrig_drivers.frontend import Capture, Flag, FrontEnd, Identity, Pacing, Schedule, Status
from beamrig_drivers.positioners.base import Positioner

__all__ = ["Capture", "Flag", "FrontEnd", "Identity", "Pacing", "Positioner", "Schedule", "Status"]
