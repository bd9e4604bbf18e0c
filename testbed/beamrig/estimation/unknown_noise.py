"""Paths from samples in any unit, whose noise level may be unknown.

The estimator counts power in units of the noise. It copes with more noise than it was told of, since it judges
each path against what the fit leaves, but not with less. So an unknown level is found from below: a first fit
takes the samples to be nearly clean, and what it leaves is the noise of a second one.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.estimation.band_measurements import measure_band
from beamrig.estimation.estimate import FittedPaths, best_fit, estimate_paths
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import Priors
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex
from beamrig_profiles.band import Band

_CLEANEST = 1e-6  # of the samples' mean power: the least noise that they are credited with


class SampleFit(NamedTuple):
    """paths: with gains in the samples' unit; the first `paths.sure` stand out, and the rest are guesses.

    detected: whether any does. warnings: of the carrier. noise_power: a sample's, as given or as estimated.
    """

    paths: FittedPaths
    detected: bool
    warnings: tuple[str, ...]
    noise_power: float


def fit_samples(
    samples: Complex,
    tx: Complex,
    rx: Complex,
    bs: AntennaArray,
    ms: AntennaArray,
    *,
    noise_power: float | None = None,
    paths: int = 3,
    coherent: bool = True,
    band: Band | None = None,
) -> SampleFit:
    """The paths of H, where samples[t] = rx[t] @ H @ tx[t] + noise. Shapes are not checked.

    Parameters
    ----------
    samples : [slot, chain], or over a band [slot, subcarrier, chain]
    tx : [slot, BS element]
    rx : [slot, chain, MS element]
        Neither may be all zero.
    noise_power
        Of one sample, and alike in all slots. The chains of one slot share it as their weights overlap.
    paths
        How many are expected; the samples decide.
    coherent
        False if the slots are known to share no carrier phase.
    band
        The subcarriers, which lie round the BS's own carrier.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> bs, ms, random = line_array(16), line_array(8), np.random.default_rng(0)
    >>> tx, rx = (np.exp(2j * np.pi * random.random(shape)) for shape in [(24, 16), (24, 1, 8)])
    >>> samples = (rx @ ms.response(azimuth_deg=-5))[..., 0] * (tx @ bs.response(azimuth_deg=20))
    >>> [round(path.aod_deg, 1) for path in fit_samples(samples, tx, rx, bs, ms).paths.listed()]
    [20.0]
    """
    # A slot's combining gain is moved to the BS, which leaves the same noise in every slot.
    combining = np.sqrt(abs_squared(rx).sum(axis=2).mean(axis=1))[:, None]
    tx, rx = tx * combining, rx / np.where(combining, combining, 1)[..., None]
    sent, power = float(abs_squared(tx).sum(axis=1).mean()), float(abs_squared(samples).mean())
    tones = replace(band or Band(), carrier_hz=bs.profile.carrier_hz)
    grids = angle_grids(bs, ms, None, tones.wide)

    def in_units_of(noise: float) -> tuple[Measurements, Priors]:
        data = measure_band(grids, tones, tx / math.sqrt(sent), rx, samples / math.sqrt(noise))
        collected = float(data.bs.prior @ data.energy @ data.ms.prior) + 1e-100
        return data, Priors(max(data.total - data.count, math.sqrt(data.count)) / collected, paths, coherent)

    least = _CLEANEST * power or 1.0
    if noise_power is None:
        first = best_fit(*in_units_of(least))
        noise_power = least * first.misfit / first.degrees_of_freedom
    noise = max(noise_power, least) if power else 1.0
    found = estimate_paths(*in_units_of(noise))
    return SampleFit(found.paths.scaled(math.sqrt(noise / sent)), found.detected, found.warnings, noise_power)
