"""Powers, decibels and physical constants."""

import numpy as np

from beamrig_profiles.arrays import Complex, Real

LIGHT_M_PER_S = 299_792_458
_NO_POWER = 1e-12  # −120 dB stands for a power of 0


def abs_squared(values: Complex) -> Real:
    """|x|², without the square root that `abs` would take."""
    return values.real**2 + values.imag**2


def decibels(powers: Real | float) -> Real:
    """10·log10 of power ratios, and at least −120."""
    return np.asarray(10 * np.log10(np.maximum(powers, _NO_POWER)))
