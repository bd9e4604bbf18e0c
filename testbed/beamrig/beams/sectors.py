"""Beams that cover a sector of directions: the paper's ideal, and what few chains can make of it."""

import numpy as np

from beamrig.beams.aperture import Aperture
from beamrig.paths import steering
from beamrig_profiles.arrays import Complex, Mask, Real


def design_grid(aperture: Aperture, resolution: int) -> Real:
    """The N directions, each split evenly if that is needed to have as many as there are elements."""
    split = -(-aperture.elements // resolution)
    offsets = (np.arange(split) - (split - 1) / 2) * (aperture.span / resolution / split)
    return (aperture.grid(resolution)[:, None] + offsets).ravel()


def ideal_beams(positions: Real, sines: Real, sectors: int) -> Complex:
    """[sector, element]: least-squares fits to a response of 1 on a sector's directions and 0 elsewhere.

    The ridge changes nothing at λ/2, and keeps a denser array from turning superdirective.
    """
    responses = steering(positions, sines).conj()
    gram = responses @ responses.conj().T + 0.01 * len(sines) * np.eye(len(positions))
    return np.linalg.solve(gram, responses.reshape(len(positions), sectors, -1).sum(axis=2)).T.astype(complex)


def paired_phases(weights: Complex) -> Complex:
    """[..., element, 2]: two unit phasors for each weight, whose sums are in proportion to the weights."""
    size = np.abs(weights) / np.abs(weights).max(axis=-1, keepdims=True)
    size = size.round(12)  # arccos is steep at 1, and the phase of nothing is rounding luck
    turn, swing = np.where(size > 1e-9, np.angle(weights), 0), np.arccos(size)
    return np.asarray(np.exp(1j * np.stack([turn + swing, turn - swing], axis=-1)))


def analog_beams(aperture: Aperture, sines: Real, sectors: int, elements: Mask) -> Complex:
    """[sector, element]: weights of at most 1 for one chain's `elements`, and 0 on the others.

    With gain control these are the ideal beams. Without, each starts as a chirp across its sector, and
    is flattened by projecting in turn on the wanted pattern and on constant modulus.
    """
    positions = aperture.positions[elements]
    weights = np.zeros((sectors, aperture.elements), dtype=np.complex128)
    if aperture.profile.rf.gain_bits >= 3:
        weights[:, elements] = ideal_beams(positions, sines, sectors)
        weights = aperture.corrected(weights)
        return np.asarray(weights / np.abs(weights).max(axis=1, keepdims=True))
    centres, width = sines.reshape(sectors, -1).mean(axis=1), aperture.span / sectors
    weights[:, elements] = _flat_beam(positions, width) * steering(positions, centres).T.conj()
    return np.asarray(np.exp(1j * np.angle(aperture.corrected(weights))) * elements)


def _flat_beam(positions: Real, width: float) -> Complex:
    """Unit phasors whose pattern covers `width` in sin(angle) round broadside."""
    centred, length = positions - positions.mean(), float(np.ptp(positions))
    if width * length <= 1:
        return np.ones(len(positions), dtype=np.complex128)
    responses = steering(centred, np.linspace(-width / 2, width / 2, 4 * int(width * length) + 5))
    weights = np.exp(1j * np.pi * width / length * centred**2)
    for _ in range(30):
        weights = np.exp(1j * np.angle(responses.conj() @ np.exp(1j * np.angle(weights @ responses))))
    return np.asarray(weights)
