"""From a channel's frame to each array's own.

A ray tracer or a model gives directions in one frame for the whole scene. An array's orientation [yaw, pitch, roll]
is the rotation R = Rz(yaw)·Ry(pitch)·Rx(roll) that takes its own axes to the scene's, so it sees the direction u
at Rᵀ·u (3GPP TR 38.901, section 7.1.3). Polarisation is not modelled.
"""

from dataclasses import replace

import numpy as np

from beamrig.antenna.directions import Directions
from beamrig.antenna.paths import Paths
from beamrig.experiment.channel import Orientation
from beamrig_profiles.arrays import Real

UNTURNED: Orientation = (0, 0, 0)


def from_zenith(azimuth_deg: Real, zenith_deg: Real) -> Directions:
    """Unit vectors [direction, 3] for angles [direction] as ray tracers give them, with 90° for the horizon.

    >>> from_zenith(np.array([90.0]), np.array([60.0])).round(3).tolist()
    [[0.0, 0.866, 0.5]]
    """
    azimuth, zenith = np.radians(azimuth_deg), np.radians(zenith_deg)
    level = np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], axis=-1)


def seen_by(orientation_deg: Orientation, directions: Directions) -> Directions:
    """The scene's `directions` [direction, 3] in the frame of an array with that orientation.

    An array that is pitched down by 30° sees the horizon above its boresight:

    >>> seen_by((0, 30, 0), np.array([[1.0, 0, 0]])).round(3).tolist()
    [[0.866, 0.0, 0.5]]
    """
    from scipy.spatial.transform import Rotation  # slow to import, and most links turn no array

    return np.asarray(directions @ Rotation.from_euler("ZYX", orientation_deg, degrees=True).as_matrix())


def in_array_frames(paths: Paths, bs_orientation_deg: Orientation, ms_orientation_deg: Orientation) -> Paths:
    """The scene's paths, with departures in the BS's frame and arrivals in the MS's."""
    if bs_orientation_deg == ms_orientation_deg == UNTURNED:
        return paths
    departures = seen_by(bs_orientation_deg, paths.departures)
    arrivals = seen_by(ms_orientation_deg, paths.arrivals)
    turned = Paths.from_directions(departures, arrivals, paths.gain, paths.delay_s)
    return replace(turned, doppler_hz=paths.doppler_hz)
