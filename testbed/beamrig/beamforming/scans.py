"""A beam for every direction of a grid, one or several to an RF matrix: what exhaustive search sweeps."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import from_angles
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.flat import flat_beams
from beamrig.beamforming.sectors import analog_beams, design_grid
from beamrig.beamforming.shifters import pencil_weights
from beamrig.beamforming.tiling import Sectors, array_factor, grid_sectors, plain_line
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import baseband_codes, rf_codes, rf_weights

AzimuthGrid = tuple[float, float, int]

_BLOCK = 64  # slots whose RF matrices are rounded at once, since a large bank's would fill memory
_PLACES = 3  # in a beamwidth, on each axis of a panel: a path midway between them loses 0.8 dB at most


@dataclass(frozen=True, eq=False)
class Scan:
    """Output o of slot s points at direction o·slots + s, so beams that share a slot lie far apart.

    directions: [direction, axis], where the beams point.
    places: [place, axis], where paths are looked for, each standing for a cell of `widths` [axis].
    reported: [entry, axis], the directions that the report can name.
    weights: [slot, output, element], of unit norm, or zero past the last direction.
    mixes: [slot, chain, output], which turn the chains' samples into the outputs.
    gain: the beams' mean power gain in their own directions.
    """

    beams: Beams
    directions: Coordinates
    places: Coordinates
    widths: Real
    reported: Coordinates
    weights: Complex
    mixes: Complex
    gain: float

    @cached_property
    def by_direction(self) -> Complex:
        """[direction, element]: each beam's weights."""
        return np.vstack(list(self.weights.transpose(1, 0, 2)))[: len(self.directions)]

    @cached_property
    def gram(self) -> Complex:
        """[element, element]: Σ conj(w)·wᵀ over the beams."""
        return self.by_direction.conj().T @ self.by_direction


def scan_grids(array: AntennaArray, resolution: int, azimuths: AzimuthGrid | None) -> tuple[Sectors, Sectors]:
    """Where the beams point, and the directions that paths are reported at.

    A line reports its beams' own. A panel's N beams lie too far apart for that, so it reports on a finer grid.
    """
    view = array.view
    if azimuths and view.axes:
        sectors = Sectors(view.coordinates(from_angles(np.linspace(*azimuths))), np.zeros(view.axes))
        return sectors, sectors
    sectors = grid_sectors(array, resolution)
    if view.axes < 2:
        return sectors, sectors
    return sectors, grid_sectors(array, max(_PLACES**2 * int(view.resolved.prod()), resolution))


def scan_slots(array: AntennaArray, directions: int, parallel: bool) -> int:
    return -(-directions // array.chains) if parallel else directions


@lru_cache(maxsize=8)
def scan(array: AntennaArray, resolution: int, azimuths: AzimuthGrid | None, parallel: bool) -> Scan:
    """Beams for N `resolution` directions, or for `azimuths`: the first and last in degrees, and their count.

    `parallel` gives each chain its own direction; otherwise one chain, or all the subarrays, make one beam.
    """
    profile, chains = array.profile, array.chains
    sectors, reported = scan_grids(array, resolution, azimuths)
    count = len(sectors.centres)
    slots = scan_slots(array, count, parallel)
    aims = np.arange(slots)[:, None] + slots * np.arange(chains) * parallel  # [slot, chain]
    used, aims = aims < count, aims % count
    pencils = pencil_weights(array, sectors.centres).T
    phase, gain = np.zeros((2, slots, array.elements, chains), dtype=np.uint16)
    for first in range(0, slots, _BLOCK):
        rows = slice(first, first + _BLOCK)
        phase[rows], gain[rows] = rf_codes(profile, pencils[:, aims[rows]].transpose(1, 0, 2))
    subarrays = profile.rf.connection == "subarrays"
    groups = [range(chains)] if subarrays and not parallel else [range(n, n + 1) for n in range(chains)]
    for group in groups if subarrays else groups[:1]:
        if wide := _wide_beams(array, sectors, group):
            for chain in group if subarrays else range(chains):
                source = chain if subarrays else 0
                phase[..., chain], gain[..., chain] = (
                    codes[aims[:, chain], :, source] for codes in (wide.phase, wide.gain)
                )

    summed = np.ones(chains) if subarrays else np.eye(chains)[0]
    beams = Beams(phase, gain, baseband_codes(np.tile(summed + 0j, (slots, 1)), profile.baseband.weight_bits))
    if parallel:
        columns = rf_weights(profile, phase, gain)
        scales = (used / np.linalg.norm(columns, axis=1))[..., None]
        weights, mixes = columns.transpose(0, 2, 1) * scales, scales * np.eye(chains) + 0j
    else:
        shapes = array.shapes(beams)
        weights, mixes = shapes.weights[:, None], shapes.baseband[..., None]
    by_direction = np.vstack(list(weights.transpose(1, 0, 2)))[:count]
    peaks = (by_direction * array.steering(sectors.centres).T).sum(axis=1)
    places = design_grid(array, reported) if reported.widths.all() else reported.centres
    widths = reported.widths * len(reported.centres) / len(places)
    mean_gain = float(np.mean(np.abs(peaks) ** 2)) or 1.0
    return Scan(beams, sectors.centres, places, widths, reported.centres, weights, mixes, mean_gain)


def _wide_beams(array: AntennaArray, sectors: Sectors, chains: range) -> Beams | None:
    """A beam that fills each sector, on those chains; None if pencil beams leave no gaps between them."""
    factor, count = array_factor(array), len(sectors.centres)
    if not sectors.widths.any():
        return None
    if not plain_line(factor):
        return flat_beams(array, *sectors, chains)
    if count >= array.profile.connected[:, chains].any(axis=1).sum():
        return None
    return analog_beams(factor, design_grid(factor, sectors)[:, 0], count, chains)
