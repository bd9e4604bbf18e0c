"""The paper's random channel, alone or in its cellular network."""

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles.arrays import Complex, Real


def random_paths(
    draws: RandomStream, count: int, aod_grid: Real | None = None, aoa_grid: Real | None = None
) -> Paths:
    """Gains CN(0, 1), and angles uniform round the circle or, for an end with a grid, over its sines."""
    aod, aoa = (
        np.sin(2 * np.pi * turns) if grid is None else grid[(turns * len(grid)).astype(np.int64)]
        for turns, grid in zip(draws.uniform(2, count), (aod_grid, aoa_grid), strict=True)
    )
    return Paths(aod, aoa, draws.gaussian(count))


def station_distances(draws: RandomStream, count: int, cell_radius_m: float) -> Real:
    """Metres to the nearest `count` points of a Poisson process with one point to a cell's area."""
    return np.asarray(cell_radius_m * np.sqrt(np.cumsum(-np.log1p(-draws.uniform(count)))))


def interference(draws: RandomStream, gains: Real, paths: int, bs: AntennaArray, ms: AntennaArray) -> Complex:
    """[MS element, interferer]: √gain · H_i·f_i, for random channels and unit beams steered at random."""
    heard = np.empty((ms.elements, len(gains)), dtype=np.complex128)
    block = max(1, 512 // max(paths, 1))  # keeps the steering matrices small
    for first in range(0, len(gains), block):
        count = len(gains[first : first + block])
        rays = random_paths(draws, count * paths)
        aims = np.repeat(np.sin(2 * np.pi * draws.uniform(count)), paths)
        sent = (bs.response(rays.departures) * bs.steering(aims).conj()).sum(axis=0) * rays.gain
        arriving = ms.response(rays.arrivals) * sent
        heard[:, first : first + block] = arriving.reshape(ms.elements, count, paths).sum(axis=2)
    return heard * np.sqrt(gains / bs.elements)
