"""What beams do in the far field: their patterns, their peaks, and how well a level covers its sectors."""

from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.numerics.units import decibels
from beamrig_profiles import Beams, element_weights
from beamrig_profiles.arrays import Complex, Real

_PER_BEAMWIDTH = 8
_MOST_DIRECTIONS = 1 << 15
_HALVINGS = 16  # of the grid's step, which leaves a peak within 10⁻⁵ beamwidths
_BLOCK = 1 << 20  # numbers worked on at once
_NOTHING = 1e-12


class Coverage(NamedTuple):
    """One level, with directions even in sin(angle).

    gain_db: the mean on the beams' own sectors. ripple_db: the largest swing over the middle three quarters of
    a sector. leakage_db: the power outside the sectors over that inside. wins: the share of directions in which
    the sector's own beam is the level's strongest.
    """

    gain_db: float
    ripple_db: float
    leakage_db: float
    wins: float


def unit_weights(array: AntennaArray, beams: Beams) -> Complex:
    """[beam, element]: what the codes give, at unit norm; a beam of nothing stays so."""
    weights = element_weights(array.profile, beams)
    return np.asarray(weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), _NOTHING))


def patterns(array: AntennaArray, weights: Complex, sines: Real) -> Real:
    """[beam, direction]: the power gain over one element's."""
    return np.abs(weights @ array.steering(sines)) ** 2


def enough_directions(array: AntennaArray) -> int:
    """So many, from −90° to 90°, miss no lobe."""
    return min(int(2 * _PER_BEAMWIDTH * np.ptp(array.positions)) + 64, _MOST_DIRECTIONS)


def _blocks(array: AntennaArray, beams: int, directions: int) -> list[slice]:
    size = max(_BLOCK // max(beams, array.elements), 1)
    return [slice(first, first + size) for first in range(0, directions, size)]


def peaks(array: AntennaArray, weights: Complex) -> tuple[Coordinates, Real]:
    """Each beam's strongest direction [beam, axis] within the array's view, and its gain there [beam].

    A grid finds the lobe, and steps that halve climb it. Of grating lobes, it gives that nearest the view's centre.
    """
    view = array.view
    counts = np.array([enough_directions(array) // 2]) if view.axes == 1 else 2 * view.resolved + 4
    counts = np.maximum(counts, 2 * view.resolved)[: view.axes]
    steps = view.span / 2 / counts
    offsets = mesh([np.arange(-count, count + 1) for count in counts]) * steps
    points = view.centre + offsets[np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")]
    points = points[view.contains(points)]
    best, gains = np.tile(points[0], (len(weights), 1)), np.zeros(len(weights))
    for block in _blocks(array, len(weights), len(points)):
        powers = patterns(array, weights, points[block]).round(9)
        stronger = powers.max(axis=1) > gains
        best[stronger] = points[block][powers.argmax(axis=1)[stronger]]
        gains = np.maximum(gains, powers.max(axis=1))
    for halving in np.arange(1, _HALVINGS).repeat(view.axes):
        for move in np.concatenate([np.diag(steps), -np.diag(steps)]) / 2**halving:
            tried = view.clipped(view.folded(best + move))
            there = np.abs((weights * array.steering(tried).T).sum(axis=1)) ** 2
            stronger = there > gains + _NOTHING
            best[stronger], gains = tried[stronger], np.maximum(gains, there)
    return best, gains


def coverage(array: AntennaArray, weights: Complex, resolution: int) -> Coverage:
    """`weights` [sector, element] are a level of a tree with that `resolution`."""
    sectors = len(weights)
    each = 8 * -(-enough_directions(array) // (8 * sectors))
    edge = array.grid(resolution)[0] - array.span / resolution / 2
    sines = edge + (np.arange(sectors * each) + 0.5) * (array.span / sectors / each)
    owner = np.arange(sectors).repeat(each)
    own, strongest, total = np.zeros((3, len(sines)))
    for block in _blocks(array, sectors, len(sines)):
        powers = patterns(array, weights, sines[block])
        own[block] = powers[owner[block], np.arange(powers.shape[1])]
        strongest[block], total[block] = powers.max(axis=0), powers.sum(axis=0)
    middles = decibels(own).reshape(sectors, each)[:, each // 8 : -each // 8]
    return Coverage(
        float(decibels(own.mean())),
        float(np.ptp(middles, axis=1).max()),
        float(decibels((total - own).sum() / max(own.sum(), _NOTHING))),
        float(np.mean(own >= strongest * (1 - 1e-9))),
    )
