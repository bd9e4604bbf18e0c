"""What can spoil a calibration without showing in its residuals: reflections, and change over time."""

import math
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import from_sines, on_y_axis, plane_waves
from beamrig.calibration.fitting import Fit
from beamrig.calibration.repeats import scatter
from beamrig.calibration.rig import scrambled
from beamrig.calibration.survey import Survey
from beamrig_profiles.arrays import Complex, Mask

DB_PER_NEPER = 20 / math.log(10)
_CROSS_BEAMS = 12
_LEVEL_DRIFT_DB = 1.0
_LEAST_RIPPLE_DB = 0.5
_CLEAR_THE_ROOM = "bring the two ends closer, or put absorber on what reflects"


class Doubt(NamedTuple):
    """`std` is what it adds to each element's uncertainty, in radians of phase and nepers of gain."""

    std: float
    text: str


def multipath(survey: Survey, fit: Fit, live: Mask) -> Doubt | None:
    """Two signs of one cause: the larger estimate counts, in the words of the surer."""
    signs = [sign for sign in (_second_path(survey, fit), _ripple(survey.rig.own, fit.x, live)) if sign]
    return Doubt(max(sign.std for sign in signs), signs[0].text) if signs else None


def _second_path(survey: Survey, fit: Fit) -> Doubt | None:
    """Over one path, the outputs' sizes for random beams at both ends make a matrix of rank one."""
    rig = survey.rig
    if rig.far.elements == 1:
        return None
    own, far = (scrambled(array, rig.draws, _CROSS_BEAMS) for array in (rig.own, rig.far))
    sizes = np.abs([rig.sweep(own, far) for _ in range(2)])
    powers = np.linalg.svd(sizes.mean(axis=0), compute_uv=False) ** 2
    rest, noise = powers[1:].sum() / (_CROSS_BEAMS - 1) ** 2, scatter(sizes) / 2
    if rest <= 2.2 * noise:
        return None
    below_db = 10 * math.log10(powers[0] / _CROSS_BEAMS**2 / (2 * (rest - noise)))
    return Doubt(
        math.sqrt((rest - noise) / np.mean(np.abs(fit.x) ** 2)),
        f"there is multipath: other paths lie only about {max(below_db, 1):.0f} dB below the strongest, and pass for "
        f"element errors, and the strongest is taken to be the direct one; {_CLEAR_THE_ROOM}",
    )


def _ripple(array: AntennaArray, x: Complex, live: Mask) -> Doubt | None:
    """A reflection beats with the direct path, so the gains go up and down along the array as a sinusoid.

    Slow ones are left alone, since a taper looks like them, and so are steps between subarrays.
    """
    positions, gains = array.positions[live], np.log(np.abs(x[live]))
    groups = np.unique(array.profile.connected[live].argmax(axis=1), return_inverse=True)[1]
    gains -= (np.bincount(groups, gains) / np.bincount(groups))[groups]
    length, free = float(np.ptp(positions)), len(gains) - groups.max() - 3
    if free < 3 or length < 2:
        return None
    rates = np.linspace(1.5 / length, 2, min(int(16 * length), 8 * len(gains)))
    waves = plane_waves(on_y_axis(positions), from_sines(rates)).T
    bases = np.linalg.qr(np.stack([waves.real, waves.imag], axis=2)).Q
    explained = float(np.max(np.sum((gains @ bases) ** 2, axis=1)))
    chance = len(rates) * max(1 - explained / (gains @ gains + 1e-100), 0) ** (free / 2)
    std = math.sqrt(explained / len(gains))
    if chance > 1e-3 or std * DB_PER_NEPER < _LEAST_RIPPLE_DB:
        return None
    return Doubt(
        std,
        f"the gains ripple along the array by {std * DB_PER_NEPER:.1f} dB rms, as multipath makes them do; "
        f"{_CLEAR_THE_ROOM}",
    )


def drift(survey: Survey, fit: Fit) -> Doubt | None:
    """Holds the first half of the passes against the second."""
    early, late = (survey.fitted(half, fit.x) for half in np.split(survey.passes, 2))
    a, b = (half.x / np.linalg.norm(half.x) for half in (early, late))
    apart = 2 - 2 * abs(np.vdot(a, b))
    expected = sum(np.sum(h.along**2 + h.across**2) / np.vdot(h.x, h.x).real for h in (early, late))
    remedy = "let the boards warm up, and keep everything in the room still"
    if apart > expected * (1.5 + 6 / math.sqrt(len(a))):
        std = math.sqrt((apart - expected) / 2)
        return Doubt(
            std, f"the elements drifted by {math.degrees(std):.0f}° rms while they were measured; {remedy}"
        )
    step = abs(math.log(np.linalg.norm(late.x) / np.linalg.norm(early.x)))
    if step > max(_LEVEL_DRIFT_DB / DB_PER_NEPER, 6 * math.sqrt(expected / len(a))):
        return Doubt(step / 2, f"the signal's level drifted by {step * DB_PER_NEPER:.1f} dB; {remedy}")
    return None
