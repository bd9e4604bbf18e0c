"""What the strategies that sweep a grid of directions share: its size, its codebook, and a fit without phase."""

import math

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.codebook import steered_beams
from beamrig.beamforming.patterns import angles_of, enough_directions, patterns, size_match
from beamrig.beamforming.tiling import OVERSAMPLING, array_factor, grid_sectors, plain_line
from beamrig.experiment import EndName
from beamrig.numerics.ties import first_best
from beamrig.protocol.strategy import Codebook, Setup
from beamrig_profiles.arrays import Complex, Real

_MAIN_LOBE = 0.25  # the path lies where the winning beam has at least this of its peak gain
_MOST_DIRECTIONS = 4096  # that are tried within it
_COARSE, _FINE = (
    3,
    12,
)  # a panel's first grid has so many steps in a beamwidth, and its second in each of those


def defaults(setup: Setup) -> dict[str, int]:
    """Any N suits a sweep, so lines keep the usual one. A panel needs more once it has over 64 elements."""
    panels = [end.view.resolved.prod() for end in (setup.bs, setup.ms) if end.view.axes == 2]
    return {"resolution": max(setup.training.resolution, math.ceil(OVERSAMPLING * max(panels, default=0)))}


def grid_codebook(setup: Setup, end: EndName) -> Codebook:
    """A beam for each of the `training.resolution` directions."""
    array, count = setup.array(end), setup.training.resolution
    centres = grid_sectors(array, count).centres
    azimuths, elevations = zip(*angles_of(array, centres), strict=True)
    return Codebook(
        len(centres),
        lambda: steered_beams(array, centres),
        "the sweep",
        lambda most: f"use --set training.resolution={most}, or --angles-deg",
        "sweep",
        f"resolution {count}",
        angles_deg=tuple(round(angle, 9) + 0.0 for angle in azimuths),
        elevations_deg=tuple(round(angle, 9) + 0.0 for angle in elevations) if any(elevations) else None,
    )


def direction_from_sizes(array: AntennaArray, weights: Complex, sizes: Real, winner: int) -> Coordinates:
    """[1, axis]: where in the winning beam's main lobe the beams' patterns best fit their outputs' sizes.

    weights: [beam, element]. sizes: [beam], the outputs' magnitudes, all through one beam at the other end.
    """
    view, factor = array.view, array_factor(array)
    if not view.axes:
        return view.centre[None]
    line = plain_line(factor)
    points = grid_sectors(array, 4 * enough_directions(array)).centres if line else view.grid(_COARSE)
    own = patterns(factor, weights[[winner]], points)[0]
    lobe = min(np.count_nonzero(own >= _MAIN_LOBE * own.max()), _MOST_DIRECTIONS)
    near = points[np.argsort(-own.round(9), kind="stable")[:lobe]]
    best = near[first_best(size_match(weights @ factor.steering(near), sizes))]
    if not line:
        steps = mesh([np.linspace(-1, 1, 2 * _FINE + 1)] * view.axes) * view.beamwidth / _COARSE
        near = view.clipped(view.folded(best + steps))
        best = near[first_best(size_match(weights @ factor.steering(near), sizes))]
    return np.asarray(best[None])
