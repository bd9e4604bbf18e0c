"""What the strategies that sweep a grid of directions share: its size, its codebook, and a fit without phase."""

import math

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.codebook import steered_beams
from beamrig.beamforming.patterns import angles_of, enough_directions
from beamrig.beamforming.tiling import OVERSAMPLING, array_factor, grid_sectors, plain_line
from beamrig.experiment import EndName
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.protocol.strategy import Codebook, Setup
from beamrig.strategies.band_sums import band_steering, explained_power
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


def direction_from_sizes(
    array: AntennaArray, weights: Complex, sizes: Real, winner: int, offsets_hz: Real
) -> Coordinates:
    """[1, axis]: where in the winning beam's main lobe the beams' patterns best fit their outputs' sizes.

    weights: [beam, element]. sizes: [subband, beam], the outputs' magnitudes, all through one beam at the other
    end. offsets_hz: [subband].
    """
    view, factor = array.view, array_factor(array)
    if not view.axes:
        return view.centre[None]

    def best_of(near: Coordinates) -> Coordinates:
        return np.asarray(
            near[[first_best(np.sqrt(explained_power(array, near, offsets_hz, [(weights, sizes)])))]]
        )

    line = plain_line(factor)
    points = grid_sectors(array, 4 * enough_directions(array)).centres if line else view.grid(_COARSE)
    own = np.max(
        [abs_squared(weights[winner] @ band_steering(factor, points, one)[0]) for one in offsets_hz[:, None]],
        axis=0,
    )
    lobe = min(np.count_nonzero(own >= _MAIN_LOBE * own.max()), _MOST_DIRECTIONS)
    best = best_of(points[np.argsort(-own.round(9), kind="stable")[:lobe]])
    if line:
        return best
    steps = mesh([np.linspace(-1, 1, 2 * _FINE + 1)] * view.axes) * view.beamwidth / _COARSE
    return best_of(view.clipped(view.folded(best + steps)))
