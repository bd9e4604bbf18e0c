"""Tells when the outputs of a search have the sizes that its paths predict, but not the phases."""

import numpy as np

from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex

_CAUSE = "the samples show that the carrier phase did not hold from slot to slot, "
FITTED_WITHOUT_PHASE = _CAUSE + "so the paths were fitted without it, and their phases mean nothing"
NEEDS_PHASE = (
    _CAUSE + "so only the strongest path can be trusted; lock the boards together, set training.paths = 1, "
    "or use compressive"
)

_EVIDENT = 12.0  # in noise powers, what dropping the phases must add to a fit
_SIZES_BETTER = 4.0  # the factor by which it must shrink the misfit
_HARDWARE = 0.05  # a misfit of this share of the signal's power is put down to the arrays
_FEWEST, _FEW_BETTER = 4, 20.0  # among few outputs, other paths can mimic a moving phase, so more is asked
_RELEVANT = (
    0.05  # outputs with less than this of the strongest one's power belong to sidelobes or other paths
)


def sizes_fit_better(coherent_misfit: float, size_misfit: float, energy: float) -> bool:
    """From the squared errors of fits with and without phase, to outputs with that `energy` and noise of 1."""
    return bool(coherent_misfit > _SIZES_BETTER * size_misfit + _HARDWARE * energy + _EVIDENT)


def phase_moved(outputs: Complex, signature: Complex) -> bool:
    """From some `outputs` [output], and the `signature` [output] that one path in them has, at any scale.

    >>> signature = np.array([10, 8, 8, 6j])
    >>> phase_moved(2j * signature, signature), phase_moved(signature * np.exp(1j * np.arange(4)), signature)
    (False, True)
    """
    powers = abs_squared(signature)
    relevant = powers > _RELEVANT * powers.max()
    if relevant.sum() < _FEWEST:
        return False
    outputs, unit = outputs[relevant], signature[relevant] / np.sqrt(powers[relevant].sum())
    energy, matches = np.vdot(outputs, outputs).real, outputs * unit.conj()
    size_misfit = (energy - np.abs(matches).sum() ** 2) * _FEW_BETTER / _SIZES_BETTER
    return sizes_fit_better(energy - abs(matches.sum()) ** 2, size_misfit, energy)
