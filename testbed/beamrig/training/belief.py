"""Where one more path may lie, given those fitted: a posterior over the grid, with its gain integrated out."""

import math
from typing import NamedTuple

import numpy as np

from beamrig.beams.pursuit import first_best
from beamrig.training.fitting import Fit, soft_abs
from beamrig.training.soundings import Soundings, squared
from beamrig_profiles.arrays import Complex, Real

_SHARPEST = 150  # the log likelihood is held below this where paths may lie between the grid's points
_BLOCK = 1 << 16


class Belief(NamedTuple):
    """All are [departure, arrival]. mass sums to 1. gain, power: the means of g and |g|², were the path there.

    evidence: the log of how much better one more path explains the samples than none.
    """

    mass: Real
    gain: Complex
    power: Real
    evidence: float

    @property
    def peak(self) -> tuple[int, int]:
        return divmod(first_best(self.mass.ravel()), self.mass.shape[1])


def believe(data: Soundings, fit: Fit) -> Belief:
    return in_phase(data, fit) if fit.model.coherent else _by_power(data, fit)


def in_phase(data: Soundings, fit: Fit) -> Belief:
    """The exact posterior for a gain CN(0, variance), with the slots' phases taken from the fitted paths."""
    match = data.bs_gains.conj().T @ data.matched(data.y * fit.turns.conj() - fit.predicted)
    spread = 1 / (data.energy + 1 / fit.model.variance)
    score = squared(match) * spread
    return _normalised(data, score, spread / fit.model.variance, match * spread, (score + 1) * spread)


def _by_power(data: Soundings, fit: Fit) -> Belief:
    """With a new phase in every slot. Each cell's likelihood is taken at the power that its moments suggest."""
    sent, heard = squared(data.bs_gains), squared(data.matched(data.y - fit.turns * fit.predicted))
    variance = fit.model.variance
    weight = (sent**2).T @ data.ms_powers**2 + variance**-2
    power = np.maximum(sent.T @ (heard - data.ms_powers), 0) / weight
    power = np.hypot(power, weight**-0.5)
    score = -power * (data.energy + 1 / variance) - 2 * len(sent)
    step, fourfold = max(_BLOCK // power.size, 1), 4 * power
    for first in range(0, len(sent), step):
        slots = slice(first, first + step)
        score += soft_abs(sent[slots, :, None] * heard[slots, None] * fourfold).sum(axis=0)
    occam = 1 / (1 + variance * data.energy) ** 0.5
    return _normalised(data, score, occam, np.zeros(power.shape, dtype=np.complex128), power)


def _normalised(data: Soundings, score: Real, occam: Real, gain: Complex, power: Real) -> Belief:
    top = float(score.max())
    temper = 1 / (1 + max(top, 0) / _SHARPEST) if data.bs.free or data.ms.free else 1.0
    mass = np.exp(np.maximum((score - top) * temper, -200))
    mass *= occam
    mass *= data.bs.prior[:, None]
    mass *= data.ms.prior
    total = float(mass.sum())
    mass *= 1 / total
    return Belief(mass, gain, power, top + math.log(total))
