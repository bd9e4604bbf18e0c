"""A beam for every direction of a grid, one or several to an RF matrix: what exhaustive search sweeps."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.sectors import analog_codes, design_grid
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import baseband_codes, rf_codes, rf_weights


@dataclass(frozen=True, eq=False)
class Scan:
    """Output o of slot s points at direction o·slots + s, so beams that share a slot lie far apart.

    places: sines at which to look for paths: the directions, split evenly where beams are wide.
    step: the width of the sines that each place stands for; 0 where paths lie on the directions.
    weights: [slot, output, element], of unit norm, or zero past the last direction.
    mixes: [slot, chain, output], which turn the chains' samples into the outputs.
    peaks: [direction], each beam's response in its own direction; `gain` is their mean power.
    """

    beams: Beams
    sines: Real
    places: Real
    step: float
    weights: Complex
    mixes: Complex
    peaks: Complex
    gain: float

    @cached_property
    def gram(self) -> Complex:
        """[element, element]: Σ conj(w)·wᵀ over the beams."""
        weights = self.weights.reshape(-1, self.weights.shape[-1])
        return weights.conj().T @ weights


def scan_slots(array: AntennaArray, directions: int, parallel: bool) -> int:
    return -(-directions // array.chains) if parallel else directions


@lru_cache(maxsize=8)
def scan(
    array: AntennaArray, directions: int, limits_deg: tuple[float, float] | None, parallel: bool
) -> Scan:
    """The directions are the aperture's grid, or even in degrees between `limits_deg`.

    `parallel` gives each chain its own direction; otherwise one chain, or all the subarrays, make one beam.
    """
    profile, chains, slots = array.profile, array.chains, scan_slots(array, directions, parallel)
    sines = np.sin(np.radians(np.linspace(*limits_deg, directions))) if limits_deg else array.grid(directions)
    aims = np.arange(slots)[:, None] + slots * np.arange(chains) * parallel  # [slot, chain]
    used, aims = aims < directions, aims % directions
    steered = np.exp(-1j * np.angle(array.steering(sines)))
    phase, gain = np.zeros((2, slots, array.elements, chains), dtype=np.uint16)
    for first in range(0, slots, 64):  # in blocks, since a large bank's matrices would fill memory
        rows = slice(first, first + 64)
        phase[rows], gain[rows] = rf_codes(profile, steered[:, aims[rows]].transpose(1, 0, 2))
    apart = parallel and profile.rf.connection == "subarrays"
    for group in np.eye(chains, dtype=np.bool_) if apart else [np.ones(chains, dtype=np.bool_)]:
        reach = profile.connected[:, group]
        elements = np.asarray(reach.any(axis=1))
        if not limits_deg and directions < elements.sum():  # steered beams would leave gaps between them
            wide = analog_codes(array, design_grid(array, directions), directions, elements)
            for codes, designed in zip((phase, gain), wide, strict=True):
                codes[..., group] = designed[aims[:, group]].transpose(0, 2, 1) * reach

    summed = np.ones(chains) if profile.rf.connection == "subarrays" else np.eye(chains)[0]
    baseband = baseband_codes(np.tile(summed + 0j, (slots, 1)), profile.baseband.weight_bits)
    beams = Beams(phase, gain, baseband)
    if parallel:
        columns = rf_weights(profile, phase, gain)
        scales = used / np.linalg.norm(columns, axis=1)
        weights, mixes = (
            columns.transpose(0, 2, 1) * scales[..., None],
            scales[..., None] * np.eye(chains) + 0j,
        )
    else:
        shapes = array.shapes(beams)
        weights, mixes = shapes.weights[:, None], shapes.baseband[..., None]
    by_direction = weights.transpose(1, 0, 2).reshape(-1, array.elements)[:directions]
    peaks = (by_direction * array.steering(sines).T).sum(axis=1)
    places = sines if limits_deg else design_grid(array, directions)
    step = 0 if limits_deg else array.span / len(places)
    return Scan(beams, sines, places, step, weights, mixes, peaks, float(np.mean(np.abs(peaks) ** 2)))
