"""The link budget: from dBm, metres and a noise figure to the SNR at one antenna."""

import math

import numpy as np

from beamrig.numerics.units import LIGHT_M_PER_S
from beamrig_profiles.arrays import Real

_NOISE_MW_PER_HZ = 1.380649e-23 * 290 * 1000  # k·T₀


def lossless_snr(tx_power_dbm: float, bandwidth_hz: float, noise_figure_db: float) -> float:
    """The transmit power over one antenna's noise, k·290 K·B·F, as a ratio.

    >>> round(10 * math.log10(lossless_snr(30, 100e6, 7)))
    117
    """
    return math.pow(10, (tx_power_dbm - noise_figure_db) / 10) / (_NOISE_MW_PER_HZ * bandwidth_hz)


def path_gain(distance_m: float | Real, carrier_hz: float, exponent: float) -> Real:
    """The power ratio between isotropic antennas: Friis's free space to 1 m, then distance^−exponent.

    >>> round(10 * math.log10(path_gain(10, 28e9, 3)), 1)
    -91.4
    """
    first_metre = (LIGHT_M_PER_S / (4 * np.pi * carrier_hz)) ** 2
    return np.asarray(first_metre * np.maximum(distance_m, 1.0) ** -exponent)
