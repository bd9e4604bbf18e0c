"""Puts a file's samples on the grid of a `PatternTable`, however they were taken."""

from pathlib import Path

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Mask, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.patterns.table import PatternTable, blend, pattern_table

_DIGITS = 4  # angles that agree to so many decimals are one
_FILLED = 0.5  # samples that fill less of their grid than this are taken as scattered
_HOLE = (
    4.0  # a triangle of scattered samples this much longer than most spans directions that were not measured
)
_FINEST_DEG = 0.5


def wrapped(angle_deg: Real) -> Real:
    """From −180° up to 180°."""
    return np.asarray(((angle_deg.round(_DIGITS) + 180) % 360 - 180).round(_DIGITS))


def from_theta_phi(theta_deg: Real, phi_deg: Real) -> tuple[Real, Real]:
    """Longitude and latitude. A negative theta, as solvers write for a cut, lies across the pole."""
    theta = wrapped(theta_deg)
    return wrapped(phi_deg + 180 * (theta < 0)), 90 - np.abs(theta)


def is_scattered(longitude: Real, latitude: Real) -> bool:
    """Whether these directions [sample] are too irregular for a grid of their own angles."""
    longitude, latitude = wrapped(longitude), latitude.round(_DIGITS)
    directions = len(np.unique(longitude + 1j * latitude))
    return directions < _FILLED * len(np.unique(longitude)) * len(np.unique(latitude))


def gridded(path: Path, longitude: Real, latitude: Real, values: Complex | Real) -> PatternTable:
    """From values [element, sample] in any order. Of a direction that comes twice, the last counts."""
    longitude, latitude = wrapped(longitude), latitude.round(_DIGITS)
    if is_scattered(longitude, latitude):
        return _resampled(path, np.stack([longitude, latitude], axis=1), values.astype(np.complex128))
    longitudes, column = np.unique(longitude, return_inverse=True)
    latitudes, row = np.unique(latitude, return_inverse=True)
    grid = np.full((len(values), len(longitudes), len(latitudes)), np.nan, dtype=np.complex128)
    grid[:, column, row] = values
    for pole in np.flatnonzero(np.abs(latitudes) == 90):
        grid[:, :, pole] = values[:, row == pole][:, -1:]
    return pattern_table(path.name, longitudes, latitudes, grid)


def _resampled(path: Path, angles: Real, values: Complex) -> PatternTable:
    """Blends the corners of Delaunay triangles [sample, 2] onto a grid of half their size."""
    from scipy.spatial import Delaunay, QhullError

    try:
        triangles = Delaunay(angles)
    except QhullError:
        raise InputError(
            f"{path}: its directions lie along one slanted line; give a grid, or a cut at one elevation"
        ) from None
    corners = angles[triangles.simplices]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    usual = float(np.median(longest))
    step = max(
        usual / 2, _FINEST_DEG, np.sqrt(np.ptp(angles, axis=0).prod() * len(values) / limits.TABLE_LINES)
    )
    ticks = [np.linspace(axis.min(), axis.max(), int(np.ptp(axis) / step) + 2) for axis in angles.T]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 2)
    found = triangles.find_simplex(points)
    inside: Mask = (found >= 0) & (longest[found] <= _HOLE * usual)
    maps = triangles.transform[found[inside]]
    two = np.einsum("pij,pj->ip", maps[:, :2], points[inside] - maps[:, 2])
    grid = np.full((len(values), len(points)), np.nan, dtype=np.complex128)
    grid[:, inside] = blend(
        values[:, triangles.simplices[found[inside]].T], np.r_[two, [1 - two.sum(axis=0)]]
    )
    return pattern_table(path.name, ticks[0], ticks[1], grid.reshape(len(values), *map(len, ticks)))


def from_cuts(
    path: Path, azimuth: Real, horizontal_db: Real, elevation: Real, vertical_db: Real
) -> PatternTable:
    """The sum, in dB, of a horizontal and a vertical cut, as 3GPP TR 38.901 joins its own two."""
    front = np.abs(wrapped(elevation)) <= 90
    if not front.any():
        raise InputError(f"{path}: its vertical cut has no angle from −90° to 90°; count it from the horizon")
    longitudes, columns = np.unique(wrapped(azimuth), return_index=True)
    latitudes, rows = np.unique(wrapped(elevation[front]), return_index=True)
    if len(longitudes) * len(latitudes) > 8 * limits.TABLE_LINES:
        raise InputError(f"{path}: its cuts are too fine to join; keep one angle in every 0.1° at most")
    gain_db = horizontal_db[columns, None] + vertical_db[front][rows]
    return pattern_table(path.name, longitudes, latitudes, 10 ** (gain_db[None] / 20))
