"""What beams do in the far field: their patterns, their peaks, and how well a level covers its sectors."""

from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, to_angles
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.tiling import Sectors
from beamrig.numerics.units import decibels
from beamrig_profiles import Beams, element_weights
from beamrig_profiles.arrays import Complex, Real

Angles = tuple[float, float | None]

_PER_BEAMWIDTH = 8
_MOST_DIRECTIONS = 1 << 15
_HALVINGS = 16  # of the grid's step, which leaves a peak within 10⁻⁵ beamwidths
_BLOCK = 1 << 20  # numbers worked on at once
_NOTHING = 1e-12


class Coverage(NamedTuple):
    """One level, with directions even in the array's coordinates.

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


def patterns(array: AntennaArray, weights: Complex, coordinates: Coordinates) -> Real:
    """[beam, direction]: the power gain over an isotropic element's."""
    return np.abs(weights @ array.steering(coordinates)) ** 2


def size_match(fields: Complex, sizes: Real) -> Real:
    """[direction]: how much of some outputs' `sizes` [beam] a path explains, by the beams' `fields` [beam, direction].

    It is the least-squares fit of the magnitudes with a free scale, so it needs no carrier phase.
    """
    model = np.abs(fields)
    return np.asarray(sizes @ model / np.maximum(np.linalg.norm(model, axis=0), _NOTHING))


def angles_of(array: AntennaArray, coordinates: Coordinates) -> list[Angles]:
    """Each direction's azimuth and elevation in degrees. The elevation is None where the array measures none."""
    view = array.view
    azimuths, elevations = (
        angles.tolist() for angles in to_angles(view.directions(view.clipped(coordinates)))
    )
    raised = view.basis is None or view.basis[:, 2].any()
    return [
        (azimuth + 0.0, elevation if raised else None)
        for azimuth, elevation in zip(azimuths, elevations, strict=True)
    ]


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


def edge_losses_db(array: AntennaArray, weights: Complex, directions: Directions, width_hz: float) -> Real:
    """[beam]: how much less gain each beam has towards its own direction at the worse edge of the band.

    Phase shifters are flat over the band, so a beam that points at sin θ at the carrier points at sin θ·f_c/f.

    Parameters
    ----------
    weights : [beam, element]
    directions : [beam, 3]

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> array, towards = line_array(32), np.array([[0.6, 0.8, 0]])
    >>> edge_losses_db(array, array.response(towards).conj().T, towards, 2e9).round(1).tolist()
    [3.2]
    """
    offsets_hz = np.array([0, -width_hz / 2, width_hz / 2])
    responses = array.steering(array.view.coordinates(directions)) * array.squint(directions, offsets_hz)
    gains_db = decibels(np.abs((weights.T * responses).sum(axis=1)) ** 2)
    return np.asarray(gains_db[0] - gains_db[1:].min(axis=0))


def coverage(array: AntennaArray, weights: Complex, sectors: Sectors) -> Coverage:
    """How well the beams `weights` [sector, element] of one level cover their `sectors`."""
    view, count = array.view, len(weights)
    if view.axes == 1:
        counts = np.array([8 * -(-enough_directions(array) // (8 * count))])
    else:
        counts = 4 * np.ceil(sectors.widths / view.beamwidth).astype(np.int64)
    offsets = mesh([(np.arange(each) + 0.5) / each - 0.5 for each in counts])
    points = (sectors.centres[:, None] + offsets * sectors.widths).reshape(count * len(offsets), view.axes)
    owner = np.arange(count).repeat(len(offsets))
    own, strongest, total = np.zeros((3, len(points)))
    for block in _blocks(array, count, len(points)):
        powers = patterns(array, weights, points[block])
        own[block] = powers[owner[block], np.arange(powers.shape[1])]
        strongest[block], total[block] = powers.max(axis=0), powers.sum(axis=0)
    real = view.contains(view.folded(points)) | (view.axes == 1)
    middle = real.reshape(count, -1) & (np.abs(offsets) < 3 / 8).all(axis=1)
    ripples = [
        np.ptp(row[kept])
        for row, kept in zip(decibels(own).reshape(count, -1), middle, strict=True)
        if kept.any()
    ]
    own, strongest, total = own[real], strongest[real], total[real]
    return Coverage(
        float(decibels(own.mean())),
        float(max(ripples, default=0)),
        float(decibels((total - own).sum() / max(own.sum(), _NOTHING))),
        float(np.mean(own >= strongest * (1 - 1e-9))),
    )
