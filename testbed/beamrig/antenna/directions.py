"""Directions in an array's own frame, and the plane waves that come from them.

An array lies in its y-z plane and faces +x, with z up. Azimuth turns from +x towards +y, and elevation rises
from the x-y plane. A direction is the unit vector u = (cos el·cos az, cos el·sin az, sin el), and at both ends
of a link it points away from the array. A line array lies along y, so it sees only u_y: the sine of the angle
from its broadside.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.checks import numbers, reals, same_length
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex, Real

Directions = Real
"""[direction, 3]: unit vectors."""


def from_angles(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Directions:
    """Unit vectors [direction, 3] for azimuths and elevations [direction], in degrees.

    >>> from_angles([0, 90], [0, 60]).round(3).tolist()
    [[1.0, 0.0, 0.0], [0.0, 0.5, 0.866]]
    """
    azimuth, elevation = np.radians(np.array(azimuth_deg, ndmin=1)), np.radians(elevation_deg)
    level = np.cos(elevation)
    ahead = level * np.cos(azimuth)
    directions = np.empty((*ahead.shape, 3))
    directions[..., 0], directions[..., 1], directions[..., 2] = (
        ahead,
        level * np.sin(azimuth),
        np.sin(elevation),
    )
    return directions


def given_directions(
    vectors: ArrayLike | None, azimuth_deg: ArrayLike | None, elevation_deg: ArrayLike | None
) -> Directions:
    """From what a user gave, which is either unit vectors or angles."""
    by_angles = azimuth_deg is not None or elevation_deg is not None
    if by_angles and vectors is None:
        angles = {
            name: reals(name, 0 if value is None else value, "direction", -most, most, "degrees")
            for name, value, most in (("azimuth_deg", azimuth_deg, 360), ("elevation_deg", elevation_deg, 90))
        }
        return from_angles(*same_length(angles, "direction"))
    if by_angles or vectors is None or np.shape(vectors)[1:] != (3,):
        raise InputError(
            "give angles by name, as azimuth_deg=[20] and elevation_deg=[10], or else unit vectors [direction, 3]"
        )
    return numbers("directions", vectors, {"direction": None, "xyz": 3}).real


def to_angles(directions: Directions) -> tuple[Real, Real]:
    """Azimuths from −180° to 180°, and elevations, each [direction].

    >>> [angles.round().tolist() for angles in to_angles(from_angles(120, -30))]
    [[120.0], [-30.0]]
    """
    x, y, z = directions.T
    return np.degrees(np.arctan2(y, x)) + 0.0, np.degrees(np.arctan2(z, np.hypot(x, y))) + 0.0


def from_sines(sines: Real, elevation_sines: Real | None = None) -> Directions:
    """The directions in front of the array with these u_y and u_z [direction]; u_z is 0 if left out.

    A fit may step past the unit circle, where a flat array's response simply goes on. u_x is 0 there.
    """
    directions = np.zeros((len(sines), 3))
    directions[:, 1] = sines
    across = 1 - directions[:, 1] ** 2
    if elevation_sines is not None:
        directions[:, 2] = elevation_sines
        across -= elevation_sines**2
    directions[:, 0] = np.sqrt(np.maximum(across, 0))
    return directions


def degrees(sine: float) -> float:
    """The angle from broadside with that sine; past ±1, endfire."""
    return math.degrees(math.asin(min(max(sine, -1), 1))) + 0.0


def on_y_axis(positions: Real) -> Real:
    """[element, 3]: the points of a line array with these positions [element]."""
    return np.outer(positions, [0.0, 1.0, 0.0])


def plane_waves(points: Real, directions: Directions) -> Complex:
    """[point, direction]: exp(+2πj·p·u) at `points` [point, 3], in wavelengths."""
    return np.asarray(np.exp(2j * np.pi * points.dot(directions.T)))
