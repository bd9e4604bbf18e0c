"""The MS's RF matrix for a slot, from its interest [arrival] in the power that may come from each direction."""

from functools import lru_cache

import numpy as np

from beamrig.antenna.field_of_view import Coordinates
from beamrig.estimation.grid import AngleGrid
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.ties import first_best
from beamrig_profiles import Beams, encode_beams
from beamrig_profiles.arrays import Complex, Real

_APART = 0.45  # two chains' pencil beams overlap less than this, or the second would hear little that is new
_FLANK = 0.5001  # beamwidths off the peak, where a beam feels a change of direction most; 0.5 would tie
_MEAN_KEPT = 1e-4  # of the known signal's power, so that a covariance of 0 still gives a beam


def flank_interest(grid: AngleGrid, arrivals: Coordinates) -> Real:
    """[arrival, point]: an interest of 1 in where exactly each arrival lies, shared between its flanks."""
    if not grid.continuous or not len(arrivals):
        return np.zeros((len(arrivals), len(grid)))
    steps = _FLANK * np.diag(grid.view.beamwidth)
    flanks = (arrivals[:, None] + np.concatenate([steps, -steps])).reshape(-1, grid.axes)
    points = grid.distances(grid.points, flanks).argmin(axis=0).reshape(len(arrivals), -1, 1)
    return np.asarray((points == np.arange(len(grid))).sum(axis=1) / (2 * grid.axes * grid.gains + 1e-100))


def has_pencils(grid: AngleGrid) -> bool:
    """Whether the array can listen with several pencil beams at once."""
    return grid.array.chains > 1 and grid.array.profile.rf.connection == "full"


def pencil_combiners(grid: AngleGrid, interests: Real) -> Beams:
    """For each slot's interest, every chain on one arrival, so that they gather most of it and are well apart."""
    (pencils, leftover), points = _pencils(grid), []
    for gathered in (interests * grid.gains) @ grid.overlap:
        for _ in range(grid.array.chains):
            points.append(first_best(gathered))
            gathered *= leftover[points[-1]]
    chosen = np.reshape(points, (len(interests), -1))
    phase, gain = (codes[chosen, :, 0].transpose(0, 2, 1).copy() for codes in (pencils.phase, pencils.gain))
    return Beams(phase, gain, pencils.baseband[:1].repeat(len(interests), axis=0))


@lru_cache(maxsize=4)
def _pencils(grid: AngleGrid) -> tuple[Beams, Real]:
    """A pencil beam for each point; and [point, point], the share that one of them leaves for another to hear."""
    return _encoded(grid, grid.responses.T[..., None]), (1 - grid.overlap) * (grid.overlap < _APART)


def sampled_combiners(grid: AngleGrid, interests: Real, means: Complex, draws: RandomStream) -> Beams:
    """For one chain, or subarrays: random vectors times the covariance of the signal at the elements.

    That is one step of a power iteration. It leans towards the direction of most uncertainty, and differs from
    slot to slot. `means` [slot, arrival, path] are taken out: what is known is not worth hearing again.
    """
    reach, means = grid.array.profile.connected, grid.responses @ means
    start = draws.gaussian(len(interests), *reach.shape) * reach
    second_moment = grid.responses @ (interests[..., None] * (grid.responses.conj().T @ start))
    known = means @ (means.conj().transpose(0, 2, 1) @ start)
    return _encoded(grid, (second_moment - (1 - _MEAN_KEPT) * known) * reach)


def _encoded(grid: AngleGrid, signals: Complex) -> Beams:
    """The filters matched to `signals` [beam, element, chain or 1], each at full gain."""
    weights = signals.conj() / (np.abs(signals).max(axis=1, keepdims=True) + 1e-300)
    return encode_beams(grid.array.profile, np.broadcast_to(weights, (*weights.shape[:2], grid.array.chains)))
