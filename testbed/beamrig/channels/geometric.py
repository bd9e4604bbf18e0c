"""The random channel of Alkhateeb et al. (2014), eq. (4), alone or in the cellular network of their section VII-B.

The paper's arrays are lines, with angles uniform round the circle. A line cannot tell front from back, so those
angles are folded to its front. A panel has a front, and gets its paths from a sector there.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, from_angles, from_sines
from beamrig.antenna.field_of_view import mesh
from beamrig.antenna.paths import Paths
from beamrig.experiment.channel import Channel
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles.arrays import Complex, Real

Span = tuple[float, float]

_PANEL_AZIMUTH_DEG: Span = (-60, 60)  # one of a site's three sectors
_PANEL_ELEVATION_DEG: Span = (-30, 30)
_PATHS_A_BLOCK = 512  # interferers are summed in blocks, which keeps their responses [element, path] small


@dataclass(frozen=True, eq=False)
class AngleDistribution:
    """Where one end's paths lie: even over `grid` [direction, 3] if there is one, and else over the two spans.

    Without `azimuth_deg`, azimuths are the paper's. Without `elevation_deg`, paths lie on the horizon.
    """

    azimuth_deg: Span | None = None
    elevation_deg: Span | None = None
    grid: Directions | None = None

    def directions(self, first: Real, second: Real) -> Directions:
        """[path, 3], from two numbers [path] that are uniform on [0, 1)."""
        if self.grid is not None:
            return self.grid[(first * len(self.grid)).astype(np.int64)]
        if self.azimuth_deg is None and self.elevation_deg is None:
            return from_sines(np.sin(2 * np.pi * first))
        folded_deg = np.degrees(np.arcsin(np.sin(2 * np.pi * first)))
        azimuth = folded_deg if self.azimuth_deg is None else np.interp(first, (0, 1), self.azimuth_deg)
        return from_angles(azimuth, np.interp(second, (0, 1), self.elevation_deg or (0, 0)))


Distributions = tuple[AngleDistribution, AngleDistribution]
"""Of departures and of arrivals."""


def angle_distribution(keys: Channel, array: AntennaArray, grid: Directions | None) -> AngleDistribution:
    """The spans that `keys` set, and for the others what suits that array and its patterns cover."""
    is_level = array.profile.array.element_patterns is None and not np.ptp(array.points[:, 2])
    azimuth, elevation = (None, None) if is_level else (_PANEL_AZIMUTH_DEG, _PANEL_ELEVATION_DEG)
    if array.pattern is not None:
        sides = azimuth or (-90, 90), elevation or (0, 0)
        angles = mesh([np.arange(least, most + 1) for least, most in sides])
        covered = angles[array.covers(from_angles(*angles.T))]
        if 0 < len(covered) < len(angles):
            azimuth, elevation = ((float(side.min()), float(side.max())) for side in covered.T)
    return AngleDistribution(keys.azimuth_deg or azimuth, keys.elevation_deg or elevation, grid)


def random_paths(stream: RandomStream, count: int, angles: Distributions, max_delay_s: float = 0) -> Paths:
    """`count` paths with gains CN(0, 1), and delays that are even up to `max_delay_s`, if that is set.

    >>> paths = random_paths(RandomStream(0), 100, (AngleDistribution((0, 30)), AngleDistribution()))
    >>> bool(paths.aod_sin.min() >= 0 and paths.aod_sin.max() <= 0.5)
    True
    """
    first, gains = stream.uniform(2, count), stream.gaussian(count)
    second = stream.uniform(2, count) if any(end.elevation_deg for end in angles) else first
    departures, arrivals = map(AngleDistribution.directions, angles, first, second)
    delay_s = max_delay_s * stream.uniform(count) if max_delay_s else None
    return Paths.from_directions(departures, arrivals, gains, delay_s)


def station_distances(stream: RandomStream, count: int, cell_radius_m: float) -> Real:
    """[station]: metres to the nearest `count` points of a Poisson process with one point to a cell's area.

    The areas of the rings between one point and the next are exponential, with a mean of one cell.
    """
    return np.asarray(cell_radius_m * np.sqrt(np.cumsum(-np.log1p(-stream.uniform(count)))))


def interference(
    stream: RandomStream, gains: Real, paths: int, bs: AntennaArray, ms: AntennaArray, angles: Distributions
) -> Complex:
    """[MS element, station]: √gain·H·f for each power gain in `gains` [station].

    Each station has a random channel H of `paths` paths, and a unit-norm beam f that is steered at random.
    """
    departures, arrivals = (replace(end, grid=None) for end in angles)
    received = np.empty((ms.elements, len(gains)), dtype=np.complex128)
    block = max(1, _PATHS_A_BLOCK // max(paths, 1))
    for first in range(0, len(gains), block):
        count = len(gains[first : first + block])
        rays = random_paths(stream, count * paths, (departures, arrivals))
        across = stream.uniform(count)
        aimed = departures.directions(across, stream.uniform(count) if departures.elevation_deg else across)
        matched = bs.response(aimed).conj()
        beams = (matched / np.where(matched, np.abs(matched), 1)).repeat(paths, axis=1)  # phases only
        sent = (bs.response(rays.departures) * beams).sum(axis=0) * rays.gain
        arriving = ms.response(rays.arrivals) * sent
        received[:, first : first + block] = arriving.reshape(ms.elements, count, paths).sum(axis=2)
    return received * np.sqrt(gains / bs.elements)
