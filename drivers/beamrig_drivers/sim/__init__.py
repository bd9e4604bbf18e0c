"""The fixed-point device, and the air between two of them. docs/arithmetic.md specifies every word."""

from beamrig_drivers.sim.air import Scene
from beamrig_drivers.sim.device import simulated_link

__all__ = ["Scene", "simulated_link"]
