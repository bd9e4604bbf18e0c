"""What beams do in the far field: their patterns, their peaks, and how well a level covers its sectors."""

from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.numerics.units import decibels
from beamrig_profiles import Beams, element_weights
from beamrig_profiles.arrays import Complex, Real

_PER_BEAMWIDTH = 8
_MOST_DIRECTIONS = 1 << 15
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


def peaks(array: AntennaArray, weights: Complex) -> tuple[Real, Real]:
    """Each beam's strongest direction, as a sine, and its gain there. Of grating lobes, that nearest broadside."""
    count = enough_directions(array) // 2
    step = array.span / 2 / count
    sines = np.array(sorted(range(-count, count + 1), key=abs)) * step
    best, gains = np.zeros(len(weights)), np.zeros(len(weights))
    for block in _blocks(array, len(weights), len(sines)):
        powers = patterns(array, weights, sines[block]).round(9)
        best = np.where(powers.max(axis=1) > gains, sines[block][powers.argmax(axis=1)], best)
        gains = np.maximum(gains, powers.max(axis=1))

    def gains_at(places: Real) -> Real:
        return np.asarray(np.abs((weights * array.steering(places).T).sum(axis=1)) ** 2)

    for halving in range(1, 16):
        for move in (step / 2**halving, -step / 2**halving):
            tried = best + move
            if array.period <= 2:  # past one end of the span lies the other
                tried -= array.span * np.sign(tried) * (abs(tried) > array.span / 2)
            tried = np.clip(tried, -1, 1)
            there = gains_at(tried)
            best, gains = np.where(there > gains + _NOTHING, tried, best), np.maximum(gains, there)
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
