"""The fixed-point device, and the air between two of them. docs/reference/arithmetic.md specifies every word."""

from beamrig_drivers.simulator.device import simulated_link
from beamrig_drivers.simulator.scene import Carrier, Interferers, Motion, Scene, TimingFaults

__all__ = ["Carrier", "Interferers", "Motion", "Scene", "TimingFaults", "simulated_link"]
