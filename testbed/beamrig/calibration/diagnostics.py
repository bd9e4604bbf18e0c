"""What can spoil a calibration without showing in its residuals: reflections, and change over time."""

import math
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions
from beamrig.calibration.analog_link import random_beams, responses
from beamrig.calibration.fitting import ElementFit
from beamrig.calibration.probing import ProbeSeries
from beamrig.calibration.repeats import scatter
from beamrig_profiles.arrays import Complex, Mask

DB_PER_NEPER = 20 / math.log(10)
_CROSS_BEAMS = 12  # at each end, in the test for a second path
_ABOVE_NOISE = 2.2  # times its expected power, which what a rank of one leaves over does not reach by noise
_RIPPLE_FALSE_ALARM = 1e-3
_SLOWEST_RIPPLE = 1.5  # cycles across the array; a taper has one
_RIPPLES_A_BEAMWIDTH = (16, 3)  # reflections tried along each axis of a line, and of a panel
_MOST_RIPPLE_VALUES = 1 << 21  # elements × reflections
_LEAST_RIPPLE_DB, _LEVEL_DRIFT_DB = 0.5, 1.0  # less is not worth a warning
_DRIFT_STDS = 6  # by so many standard deviations two halves must differ
_CLEAR_THE_ROOM = "bring the two ends closer, or put absorber on what reflects"


class Disturbance(NamedTuple):
    """`std` is what it adds to each element's uncertainty, in radians of phase and nepers of gain."""

    std: float
    text: str


def multipath(
    series: ProbeSeries, fit: ElementFit, array: AntennaArray, source: Directions, live: Mask
) -> Disturbance | None:
    """Two signs of one cause: the larger estimate counts, in the words of the surer."""
    signs = [sign for sign in (_second_path(series, fit), _ripple(array, source, fit.x, live)) if sign]
    return Disturbance(max(sign.std for sign in signs), signs[0].text) if signs else None


def _second_path(series: ProbeSeries, fit: ElementFit) -> Disturbance | None:
    """Over one path, the outputs' magnitudes for random beams at both ends make a matrix of rank one."""
    link = series.link
    if link.far.elements == 1:
        return None
    own, far = (random_beams(array, link.random, _CROSS_BEAMS) for array in (link.own, link.far))
    magnitudes = np.abs([link.sweep(own, far) for _ in range(2)])
    powers = np.linalg.svd(magnitudes.mean(axis=0), compute_uv=False) ** 2
    rest, noise = powers[1:].sum() / (_CROSS_BEAMS - 1) ** 2, scatter(magnitudes) / 2
    if rest <= _ABOVE_NOISE * noise:
        return None
    below_db = 10 * math.log10(powers[0] / _CROSS_BEAMS**2 / (2 * (rest - noise)))
    return Disturbance(
        math.sqrt((rest - noise) / np.mean(np.abs(fit.x) ** 2)),
        f"there is multipath: other paths lie only about {max(below_db, 1):.0f} dB below the strongest, and pass for "
        f"element errors, and the strongest is taken to be the direct one; {_CLEAR_THE_ROOM}",
    )


def _ripple(array: AntennaArray, source: Directions, x: Complex, live: Mask) -> Disturbance | None:
    """A reflection r from v beats with the direct path from u: the log gains gain Re(r·a(v)/a(u)), a sinusoid.

    Slow ones are left alone, since a taper looks like them, and so are steps between subarrays.
    """
    view, direct = array.view, responses(array, source)[live, 0]
    gains = np.log(np.abs(x[live] / direct))
    groups = np.unique(array.profile.connected[live].argmax(axis=1), return_inverse=True)[1]
    gains -= (np.bincount(groups, gains) / np.bincount(groups))[groups]
    affordable = (_MOST_RIPPLE_VALUES / len(gains) / view.resolved.prod()) ** (1 / view.axes)
    tried = view.grid(min(_RIPPLES_A_BEAMWIDTH[view.axes - 1], affordable))
    cycles = np.linalg.norm(view.difference(tried, view.coordinates(source)) / view.beamwidth, axis=1)
    waves, free = (
        array.steering(tried[cycles >= _SLOWEST_RIPPLE]).T[:, live] / direct,
        len(gains) - groups.max() - 3,
    )
    if free < 3 or not len(waves):
        return None
    bases = np.linalg.qr(np.stack([waves.real, waves.imag], axis=2)).Q
    explained = float(np.max(np.sum((gains @ bases) ** 2, axis=1)))
    chance = len(waves) * max(1 - explained / (gains @ gains + 1e-100), 0) ** (free / 2)
    std = math.sqrt(explained / len(gains))
    if chance > _RIPPLE_FALSE_ALARM or std * DB_PER_NEPER < _LEAST_RIPPLE_DB:
        return None
    return Disturbance(
        std,
        f"the gains ripple along the array by {std * DB_PER_NEPER:.1f} dB rms, as multipath makes them do; "
        f"{_CLEAR_THE_ROOM}",
    )


def drift(series: ProbeSeries, fit: ElementFit) -> Disturbance | None:
    """Holds the first half of the passes against the second."""
    early, late = (series.fitted(half, fit.x) for half in np.split(series.passes, 2))
    a, b = (half.x / np.linalg.norm(half.x) for half in (early, late))
    apart = 2 - 2 * abs(np.vdot(a, b))
    expected = sum(
        np.sum(h.radial_std**2 + h.tangential_std**2) / np.vdot(h.x, h.x).real for h in (early, late)
    )
    remedy = "let the boards warm up, and keep everything in the room still"
    if apart > expected * (1.5 + _DRIFT_STDS / math.sqrt(len(a))):
        std = math.sqrt((apart - expected) / 2)
        return Disturbance(
            std, f"the elements drifted by {math.degrees(std):.0f}° rms while they were measured; {remedy}"
        )
    step = abs(math.log(np.linalg.norm(late.x) / np.linalg.norm(early.x)))
    if step > max(_LEVEL_DRIFT_DB / DB_PER_NEPER, _DRIFT_STDS * math.sqrt(expected / len(a))):
        return Disturbance(step / 2, f"the signal's level drifted by {step * DB_PER_NEPER:.1f} dB; {remedy}")
    return None
