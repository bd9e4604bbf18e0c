"""Where one more path may lie, given those fitted: a posterior over the grid, with its gain integrated out.

This is where the time goes, so arrays of the grid's size are worked on in place.
"""

import math
from typing import NamedTuple

import numpy as np

from beamrig.estimation.measurements import Measurements
from beamrig.estimation.path_fit import PathFit, soft_abs
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

_SHARPEST = 150  # the log likelihood is held below this where paths may lie between the grid's points
_CLUSTERED = 0.3  # the chance that a path lies close to another


class AnglePosterior(NamedTuple):
    """mass [departure, arrival] sums to 1, and is highest at `peak`. power: the mean of |g|², were the path there.

    evidence: the log of how much better one more path explains the samples than none.
    favour: the log of how much likelier than the mean cell the peak was before any sample.
    heard [slot, arrival]: the residual, matched to each arrival; None if the slots' phases were left unknown.
    """

    mass: Real
    power: Real
    peak: tuple[int, int]
    evidence: float
    favour: float
    heard: Complex | None


def angle_posterior(data: Measurements, fit: PathFit) -> AnglePosterior:
    return coherent_posterior(data, fit) if fit.model.coherent else _by_power(data, fit)


def mean_gains(data: Measurements, fit: PathFit, heard: Complex) -> Complex:
    """[departure, arrival]: the mean of g, were the path there."""
    return np.asarray(data.bs_gains.conj().T @ heard * data.spread(fit.model.variance))


def coherent_posterior(data: Measurements, fit: PathFit) -> AnglePosterior:
    """The exact posterior for a gain CN(0, variance), with the slots' phases taken from the fitted paths."""
    heard, spread = data.matched(fit.residual(data)), data.spread(fit.model.variance)
    sent = np.concatenate([data.bs_gains.real, data.bs_gains.imag]).T
    score = sent @ np.concatenate([heard.real, heard.imag])
    power = sent @ np.concatenate([heard.imag, -heard.real])
    score *= score
    score += np.square(power, out=power)
    score *= spread
    np.add(score, 1, out=power)
    power *= spread
    return _normalised(data, fit, score, spread, power, heard)


def _by_power(data: Measurements, fit: PathFit) -> AnglePosterior:
    """With a new phase in every slot. Each cell's likelihood is taken at the power that its moments suggest."""
    sent, heard = abs_squared(data.bs_gains), abs_squared(data.matched(data.y - fit.turns * fit.predicted))
    variance = fit.model.variance
    weight = (sent**2).T @ data.ms_powers**2 + variance**-2
    power = np.sqrt((np.maximum(sent.T @ (heard - data.ms_powers), 0) ** 2 / weight + 1) / weight)
    score, term = -power / data.spread(variance) - 2 * len(sent), weight
    for row, column in zip(4 * sent[..., None], heard, strict=True):
        np.multiply(power, column, out=term)
        term *= row
        score += soft_abs(term, out=term)
    return _normalised(data, fit, score, np.sqrt(data.spread(variance) * variance), power, None)


def _normalised(
    data: Measurements, fit: PathFit, mass: Real, spread: Real, power: Real, heard: Complex | None
) -> AnglePosterior:
    """`mass` comes as the log likelihood at the best gain; `spread` over the variance is that gain's Occam factor."""
    top = float(mass.max())
    mass -= top
    if data.bs.free or data.ms.free:
        mass *= 1 / (1 + max(top, 0) / _SHARPEST)
    np.exp(np.maximum(mass, -200, out=mass), out=mass)
    mass *= spread
    departures, arrivals = _prior(data, fit)
    mass *= departures @ arrivals.T
    total = float(mass.sum())
    mass *= 1 / total
    i, j = divmod(first_best(mass.ravel()), mass.shape[1])
    evidence = top + math.log(total / fit.model.variance)
    return AnglePosterior(
        mass, power, (i, j), evidence, math.log(departures[i] @ arrivals[j] * mass.size), heard
    )


def _prior(data: Measurements, fit: PathFit) -> tuple[Real, Real]:
    """Factors [departure, term] and [arrival, term]: a path lies anywhere, or in a cluster with one found."""
    shares = [1 - _CLUSTERED, *[_CLUSTERED / fit.paths] * fit.paths] if fit.paths else [1.0]
    departures = np.concatenate([data.bs.prior[:, None], data.bs.around(fit.aod)], axis=1)
    return departures * shares, np.concatenate([data.ms.prior[:, None], data.ms.around(fit.aoa)], axis=1)
