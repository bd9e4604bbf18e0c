"""Antenna arrays, and the paths between two of them.

An array lies in its own y-z plane and faces +x, with z up. Azimuth turns from +x towards +y, and elevation rises
from the x-y plane. A channel is H = Σ g·a_MS·a_BSᵀ, with a row for each element of the MS.
"""

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.layouts import line_array, planar_array
from beamrig.antenna.paths import Path, Paths

__all__ = ["AntennaArray", "Path", "Paths", "antenna_array", "line_array", "planar_array"]
