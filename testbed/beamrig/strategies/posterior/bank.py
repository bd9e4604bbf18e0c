"""The BS's fixed beams, from which the MS picks one for each slot: random ones, sectors of every width, pencils."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.flat import flat_beams
from beamrig.estimation.grid import AngleGrid
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.units import abs_squared
from beamrig.strategies.compressive import random_beams
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import join_beams

RANDOM_BEAMS = 32
_PENCILS = 1.5  # to a beamwidth, so that a path always lies on the flank of one
_HALF_POWER = 0.5003  # a little over a half, on which the edges of symmetric beams would tie
_FIRST_SECTORS = 4  # a quarter of all directions holds one of three paths about as often as not


class Level(NamedTuple):
    """Sectors of one size [axis], with these centres. Half of them tile the view, and half straddle the seams."""

    centres: Coordinates
    widths: Real


@lru_cache(maxsize=4)
def _levels(array: AntennaArray) -> list[Level]:
    """From the widest, each with half the area of the last; and then the pencils."""
    view = array.view
    levels = [Level(view.grid(_PENCILS), view.beamwidth / _PENCILS)]
    merged = np.ones(view.axes, dtype=np.int64)  # beamwidths in a sector, along each axis
    while (roomy := view.resolved >= 2 * merged).any():
        merged[np.where(roomy, merged, merged.max() + 1).argmin()] *= 2
        counts = -(-view.resolved // merged)
        if counts.prod() < 2:
            break
        widths, tiling = view.span / counts, mesh(view.ticks(counts))
        centres = np.concatenate([tiling, tiling + widths / 2 * (counts > 1)])
        levels.insert(0, Level(centres[view.contains(centres, merged.min() / 4)], widths))
    return levels


def bank_size(array: AntennaArray) -> int:
    return RANDOM_BEAMS + sum(len(level.centres) for level in _levels(array)) if array.view.axes else 1


def first_beam(array: AntennaArray) -> int:
    """For a slot that comes before any feedback: the first sector that is a quarter of the view."""
    if not array.view.axes:
        return 0
    wider = [
        level
        for level in _levels(array)[:-1]
        if (array.view.span / level.widths).prod() < _FIRST_SECTORS - 0.5
    ]
    return RANDOM_BEAMS + sum(len(level.centres) for level in wider)


@lru_cache(maxsize=4)
def bank_beams(array: AntennaArray) -> Beams:
    """The same for every seed."""
    random = random_beams(array, RANDOM_BEAMS if array.view.axes else 1, RandomStream("posterior"))
    if not array.view.axes:
        return random
    return join_beams([random, *(flat_beams(array, *level) for level in _levels(array))])


class Bank(NamedTuple):
    """The BS's beams as the MS reckons with them.

    weights: [beam, element]. gains, powers, lit, inside: [beam, departure]; lit is 1 within a beam's half-power region
    and else 0, and inside is its power gain there. breadth: [beam], how many pencil beams that region holds.
    """

    weights: Complex
    gains: Complex
    powers: Real
    lit: Real
    inside: Real
    breadth: Real

    def only(self, beam: int) -> "Bank":
        return Bank._make(column[[beam]] for column in self)


@lru_cache(maxsize=4)
def bank_on(grid: AngleGrid) -> Bank:
    weights = grid.array.shapes(bank_beams(grid.array)).weights
    gains = weights @ grid.responses
    powers = abs_squared(gains)
    typical = (powers**2).sum(axis=1, keepdims=True) / (powers.sum(axis=1, keepdims=True) + 1e-100)
    lit = (powers > _HALF_POWER * typical).astype(np.float64)
    return Bank(weights, gains, powers, lit, lit * powers, np.maximum(lit.mean(axis=1) * grid.beamwidths, 1))
