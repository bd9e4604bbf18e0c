"""How far each reported angle may be off, and which paths may be nothing but the hardware's errors.

A path's posterior is taken as a Gaussian round the fit (Laplace's approximation), and besides it whatever the
posterior over the grid puts elsewhere. Both are carried into azimuth and elevation point by point, so that a
deviation grows as it should towards endfire, and takes in the chance of quite another direction, such
as a grating lobe.
"""

from functools import lru_cache

import numpy as np

from beamrig.antenna.directions import to_angles
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.estimation.angle_posterior import angle_posterior
from beamrig.estimation.grid import AngleGrid
from beamrig.estimation.model_order import SAME_DELAY, path_threshold
from beamrig.estimation.path_fit import PathFit, without
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Mask, Real

_NODES = 5  # of the Gauss-Hermite rule on each axis, which then reaches to 2.9 standard deviations
_FEW_SAMPLES = 48  # among more random samples than this, a path of _STRONG thresholds has no second peak
_STRONG = 4
_SCATTER = 0.01  # of a path's power: what elements with errors of 10° and 1 dB may send in any one direction
_SCATTER_IF_FLAWED = 0.06  # the same, where the fit leaves over _FLAWED times the noise
_FLAWED = 3
_UPRIGHT = 0.99  # a line with this much of its length along z hears every azimuth alike
_ANY_AZIMUTH_DEG = 90.0


def angle_deviations(fit: PathFit, adaptive: bool) -> Real:
    """[path, end, (azimuth, elevation)]: rms errors in degrees.

    `adaptive` slots were aimed, and unlike random ones may leave even a strong path with a second peak.
    """
    data, first = fit.data, 2 + fit.data.bs.axes
    departures, arrivals = data.split(fit.coordinates)
    ends = (data.bs.at_carrier, data.bs.nearest(departures)), (data.ms.at_carrier, data.ms.nearest(arrivals))
    last = first + data.ms.axes
    covariance = fit.covariance[:, :last, :last]
    blocks = covariance[:, 2:first, 2:first], covariance[:, first:, first:]
    variances = np.stack([_local(*end, block) for end, block in zip(ends, blocks, strict=True)], axis=1)
    doubtful = adaptive or fit.model.carrier == "free" or data.count < _FEW_SAMPLES * data.subcarriers
    for path in np.flatnonzero(
        doubtful | (fit.collected < _STRONG * path_threshold(data) * fit.noise)
    ).tolist():
        mass = angle_posterior(without(fit, path)).mass
        for end, (grid, places) in enumerate(ends):
            elsewhere = mass.sum(axis=1 - end) * ~grid.same(grid.points, places[[path]])[:, 0]
            variances[path, end] += elsewhere @ _squared_errors(grid, places[[path]], grid.points[None])[0]
    for end, (grid, places) in enumerate(ends):
        if grid.continuous and not (np.isfinite(grid.view.period) & (grid.view.period > 2 - 1e-9)).all():
            variances[:, end] = np.maximum(variances[:, end], [_aliased(grid, place) for place in places])
        if grid.axes == 1 and grid.view.basis is not None and abs(grid.view.basis[0, 2]) > _UPRIGHT:
            variances[:, end, 0] = _ANY_AZIMUTH_DEG**2
    return np.asarray(np.sqrt(variances))


def _aliased(grid: AngleGrid, place: Real) -> Real:
    """[2]: the variances of the angles, if each grating lobe is as likely as the place itself."""
    others = grid.array.lookalikes(place)
    return np.asarray(_squared_errors(grid, place[None], others[None])[0].sum(axis=0) / (1 + len(others)))


def _local(grid: AngleGrid, places: Coordinates, covariances: Real) -> Real:
    """[path, 2]: the variances of the angles, for Gaussians [path, axis, axis] round the places."""
    if not grid.continuous:
        return np.zeros((len(places), 2))
    nodes, weights = _quadrature(grid.axes)
    if grid.axes == 1 and grid.view.basis is not None and grid.view.basis[0, 1] == 1:  # a level line, quickly
        sines = grid.nearest((places + nodes.T * np.sqrt(np.abs(covariances[:, 0]))).reshape(-1, 1))
        angles = np.degrees(np.arcsin(sines.clip(-1, 1))).reshape(len(places), _NODES)
        return np.asarray(((angles - angles[:, _NODES // 2, None]) ** 2).dot(weights)[:, None] * (1, 0))
    powers, axes = np.linalg.eigh(covariances)
    points = places[:, None] + (nodes * np.sqrt(np.abs(powers))[:, None]) @ axes.transpose(0, 2, 1)
    points = grid.nearest(points.reshape(-1, grid.axes)).reshape(points.shape)
    return np.asarray(weights @ _squared_errors(grid, places, points))


@lru_cache(maxsize=2)
def _quadrature(axes: int) -> tuple[Real, Real]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return mesh([nodes] * axes), mesh([weights / weights.sum()] * axes).prod(axis=1)


def _squared_errors(grid: AngleGrid, places: Coordinates, points: Real) -> Real:
    """[path, point, 2]: in azimuth and elevation, from each path's place to its points [path, point, axis]."""
    both = np.concatenate([places[:, None], points], axis=1)
    paths, count, axes = both.shape
    directions = grid.view.directions(both.reshape(paths * count, axes))
    angles = np.stack(to_angles(directions), axis=1).reshape(paths, count, 2)
    return np.asarray(((angles[:, 1:] - angles[:, :1] + 180) % 360 - 180) ** 2)


def spurious_paths(fit: PathFit) -> Mask:
    """The weak paths that may be nothing but a stronger one, seen through the hardware's errors.

    Errors in one end's elements scatter a path over that end's directions, and leave its delay and the other
    end alone. Where the fit leaves far more than the noise, such errors are at work, and more is put down to them.
    """
    flawed, places = fit.noise > _FLAWED * fit.error_floor, fit.data.split(fit.coordinates)
    ends = [
        end for end in zip((fit.data.bs, fit.data.ms), places, fit.responses[:2], strict=True) if end[0].axes
    ]
    shared = np.zeros((fit.paths, fit.paths), dtype=np.bool_)
    for grid, found, _ in ends:
        shared |= grid.distances(found, found) < 0.5**2
    if np.count_nonzero(shared) <= fit.paths and not flawed:  # each with itself alone
        return np.zeros(fit.paths, dtype=np.bool_)
    gain, overlap = fit.gain, fit.data.delay_overlap(fit.coordinates)
    shared &= np.abs(overlap) > SAME_DELAY
    for _, _, responses in ends:
        columns = responses[..., 0, :].reshape(-1, fit.paths)
        gram = columns.conj().T @ columns
        norms = np.sqrt(gram.diagonal().real) + 1e-100
        overlap, gain = overlap * gram / (norms[:, None] * norms), gain * norms
    power = np.minimum(abs_squared(gain), abs_squared(overlap @ gain))  # a close pair may nearly cancel
    ratios = np.where(shared, _SCATTER_IF_FLAWED, _SCATTER) if flawed else shared * _SCATTER
    return np.asarray((power[:, None] < ratios * power).any(axis=1))
