"""Beams that cover a sector of directions: the paper's ideal, and what few chains can make of it."""

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import from_sines, on_y_axis, plane_waves
from beamrig.beamforming.sector_loss import SectorLoss, descend, nearest_codes, search, sector_loss_for
from beamrig.numerics.ties import round_off
from beamrig_profiles.arrays import Codes, Complex, Mask, Real
from beamrig_profiles.codes import gain_amplitudes

_DEEPEST_TAPER = 0.25  # a deeper one gains next to nothing, and costs a real board power


def design_grid(array: AntennaArray, resolution: int) -> Real:
    """The N directions, each split evenly if that is needed to have as many as there are elements."""
    split = -(-array.elements // resolution)
    offsets = (np.arange(split) - (split - 1) / 2) * (array.span / resolution / split)
    return (array.grid(resolution)[:, None] + offsets).ravel()


def ideal_beams(array: AntennaArray, sines: Real, sectors: int) -> Complex:
    """[sector, element]: least-squares fits to a response of 1 on a sector's directions and 0 elsewhere.

    The ridge changes nothing at λ/2, and keeps a denser array from turning superdirective.
    """
    responses = array.ideal.steering(sines).conj()
    gram = responses @ responses.conj().T + 0.01 * len(sines) * np.eye(array.elements)
    return np.linalg.solve(gram, responses.reshape(array.elements, sectors, -1).sum(axis=2)).T.astype(complex)


def paired_phases(weights: Complex) -> Complex:
    """[..., element, 2]: two unit phasors for each weight, whose sums are in proportion to the weights."""
    size = np.abs(weights) / np.abs(weights).max(axis=-1, keepdims=True)
    size = size.round(12)  # arccos is steep at 1, and the phase of nothing is rounding luck
    turn, swing = np.where(size > 1e-9, np.angle(weights), 0), np.arccos(size)
    return np.asarray(np.exp(1j * np.stack([turn + swing, turn - swing], axis=-1)))


def analog_codes(array: AntennaArray, sines: Real, sectors: int, elements: Mask) -> tuple[Codes, Codes]:
    """Phase and gain codes [sector, element] for `elements` that are summed as on one chain; 0 on the others."""
    profile, rf = array.profile, array.profile.rf
    floor = max(_DEEPEST_TAPER, gain_amplitudes(rf)[0]) if rf.gain_bits > 1 else 1
    weights, contest = _tuned(array, sines, sectors, elements, floor)
    coarse = rf.phase_bits <= 4 or 0 < rf.gain_bits <= 3
    phase, gain = np.zeros((2, sectors, array.elements), dtype=np.uint16)
    codes = search(contest, profile, weights) if contest and coarse else nearest_codes(profile, weights)
    phase[:, elements], gain[:, elements] = codes
    return phase, gain


def paired_beams(array: AntennaArray, sines: Real, sectors: int) -> Complex:
    """[sector, element, 2]: unit phasors for two chains, whose sum gives each element its own amplitude."""
    return paired_phases(_tuned(array, sines, sectors, np.ones(array.elements, bool), _DEEPEST_TAPER)[0])


def _tuned(
    array: AntennaArray, sines: Real, sectors: int, elements: Mask, floor: float
) -> tuple[Complex, SectorLoss | None]:
    """Weights [sector, element] of sizes from `floor` to 1.

    A sector no wider than the array's own beam gets a steered beam at full gain. Wider ones start as a flattened
    chirp, and are then tuned together on the calibrated array.
    """
    positions, centres = array.positions[elements], sines.reshape(sectors, -1).mean(axis=1)
    steered = np.exp(-1j * np.angle(array.steering(centres)[elements].T))
    weights = _flat_beam(positions, array.span / sectors) * steered
    contest = sector_loss_for(array, elements, centres)
    if contest and sectors < len(positions):
        weights = descend(contest, weights, floor)
    return weights, contest


def _flat_beam(positions: Real, width: float) -> Complex:
    """Unit phasors whose pattern covers `width` in sin(angle) round broadside.

    A chirp is flattened by projecting in turn on the wanted pattern and on constant modulus.
    """
    centred, length = positions - positions.mean(), float(np.ptp(positions))
    if width * length <= 1 + 1e-9:
        return np.ones(len(positions), dtype=np.complex128)
    responses = plane_waves(
        on_y_axis(centred), from_sines(np.linspace(-width / 2, width / 2, 4 * int(width * length + 1e-9) + 5))
    )
    weights = np.exp(1j * np.pi * width / length * centred**2)
    for _ in range(30):
        wanted = np.exp(1j * np.angle(round_off(weights @ responses)))
        weights = np.exp(1j * np.angle(round_off(responses.conj() @ wanted)))
    return np.asarray(weights)
