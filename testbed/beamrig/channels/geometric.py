"""The paper's random channel, alone or in its cellular network."""

import numpy as np

from beamrig.draws import Draws
from beamrig.paths import Paths, steering
from beamrig_profiles.arrays import Complex, Real


def random_paths(
    draws: Draws, count: int, aod_grid: Real | None = None, aoa_grid: Real | None = None
) -> Paths:
    """Gains CN(0, 1), and angles uniform round the circle or, for an end with a grid, over its sines."""
    aod, aoa = (
        np.sin(2 * np.pi * turns) if grid is None else grid[(turns * len(grid)).astype(np.int64)]
        for turns, grid in zip(draws.uniform(2, count), (aod_grid, aoa_grid), strict=True)
    )
    return Paths(aod, aoa, draws.gaussian(count))


def station_distances(draws: Draws, count: int, cell_radius_m: float) -> Real:
    """Metres to the nearest `count` points of a Poisson process with one point to a cell's area."""
    return np.asarray(cell_radius_m * np.sqrt(np.cumsum(-np.log1p(-draws.uniform(count)))))


def interference(draws: Draws, gains: Real, paths: int, bs_positions: Real, ms_positions: Real) -> Complex:
    """[MS element, interferer]: √gain · H_i·f_i, for random channels and unit beams steered at random."""
    heard = np.empty((len(ms_positions), len(gains)), dtype=np.complex128)
    block = max(1, 512 // max(paths, 1))  # keeps the steering matrices small
    for first in range(0, len(gains), block):
        count = len(gains[first : first + block])
        rays = random_paths(draws, count * paths)
        aims = np.repeat(np.sin(2 * np.pi * draws.uniform(count)), paths)
        sent = steering(bs_positions, rays.aod_sin - aims).sum(axis=0) * rays.gain
        arriving = steering(ms_positions, rays.aoa_sin) * sent
        heard[:, first : first + block] = arriving.reshape(len(ms_positions), count, paths).sum(axis=2)
    return heard * np.sqrt(gains / len(bs_positions))
