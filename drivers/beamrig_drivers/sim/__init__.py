"""The fixed-point device, and the air between two of them. docs/arithmetic.md specifies every word."""

from beamrig_drivers.sim.device import simulated_link
from beamrig_drivers.sim.scene import Carrier, Faults, Interferers, Motion, Scene

__all__ = ["Carrier", "Faults", "Interferers", "Motion", "Scene", "simulated_link"]
