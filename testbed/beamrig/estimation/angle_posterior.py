"""Where one more path may lie, given those that are fitted.

Theory of operation
-------------------
Let r be what the fitted paths leave, and s the signature of a pair of directions on the grids. A further path
there, with a gain CN(0, v), would make r Gaussian with the covariance I + v·s·sᴴ. By the matrix inversion lemma,
its likelihood ratio against no further path is

    exp(|sᴴr|²·σ²) · σ²/v,    where σ² = 1 / (‖s‖² + 1/v)

is what the samples leave of the gain's variance. The exponent is the `score`, and σ²/v the Occam factor [1].
Times the prior over directions this is the posterior, and its sum is the evidence for the path. It is the
posterior of [2] with the gain integrated out, for both ends at once.

Where each slot has a phase of its own, the gain cannot be integrated out. Each cell is then scored at the power
that a regression of the received powers suggests, as in noncoherent compressive tracking [3].

Over a band, each pair of directions stands at its best delay.

References
----------
[1] MacKay, Information Theory, Inference, and Learning Algorithms, 2003, Chapter 28.
[2] Chiu, Ronquillo and Javidi, "Active learning and CSI acquisition for mmWave initial alignment", IEEE JSAC
    37(11), 2019.
[3] Rasekh, Marzi, Zhu, Madhow and Zheng, "Noncoherent mmWave path tracking", HotMobile, 2017.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.field_of_view import Coordinates
from beamrig.estimation.grid import AngleGrid
from beamrig.estimation.path_fit import PathFit, soft_abs
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Ints, Real

_SHARPEST = 150  # nats: scores are compressed below this, as a path between the points would score otherwise
_CLUSTERED = 0.3  # the chance that a path lies close to another, as most do in ray traces
_PRIOR_REACH = (
    6  # nats: the prior and the Occam factor seldom lift a cell over one that scores this much more
)
_NEGLIGIBLE = -200  # nats below the peak: exp is slow to underflow


class Peak(NamedTuple):
    """A place to start a path. log_prior: how much likelier than the mean cell it was before any sample."""

    coordinates: Coordinates
    gain: complex
    log_prior: float = 0.0


@dataclass(frozen=True, eq=False)
class AnglePosterior:
    """Of one path more than `fit` has. Arrays are [departure, arrival].

    Parameters
    ----------
    score
        The log likelihood ratio at the best gain.
    gain_variance
        σ², the Occam factor times the prior's variance.
    correlation
        sᴴr. None if the slots' phases were left unknown; then `fitted_power` holds |g|².
    """

    fit: PathFit
    score: Real
    gain_variance: Real
    correlation: Complex | None
    fitted_power: Real | None = None

    @cached_property
    def top(self) -> float:
        return self.score.item(self.score.argmax())

    @cached_property
    def noise(self) -> float:
        """1, unless even the best further path would leave clearly more."""
        spare = self.fit.degrees_of_freedom
        return max((self.fit.misfit - self.top) / (spare + 3 * math.sqrt(spare)), 1)

    @cached_property
    def _temperature(self) -> float:
        data = self.fit.data
        return self.noise + (data.bs.continuous or data.ms.continuous) * max(self.top, 0) / _SHARPEST

    @cached_property
    def _normalised(self) -> tuple[Real, float]:
        mass = self.score - self.top  # this is where the time goes, so it is worked on in place
        mass *= 1 / self._temperature
        np.exp(np.maximum(mass, _NEGLIGIBLE, out=mass), out=mass)
        mass *= self.gain_variance
        mass *= prior_over(self.fit.data.bs, self.fit.data.ms)
        total = float(mass.sum())
        mass *= 1 / total
        return mass, self.top / self.noise + math.log(total / self.fit.model.variance)

    @property
    def mass(self) -> Real:
        """The posterior, which sums to 1."""
        return self._normalised[0]

    @property
    def evidence(self) -> float:
        """The log of how much better one more path explains the samples than none."""
        return self._normalised[1]

    @cached_property
    def strength(self) -> Real:
        """The mass times the mean of |g|², were the path there."""
        if self.fitted_power is not None:
            return self.mass * self.fitted_power
        strength = self.score + 1
        strength *= self.gain_variance
        strength *= self.mass
        return strength

    def peak(self, clustered: bool = False) -> Peak:
        """The posterior's highest. `clustered` favours the neighbourhood of the paths that are fitted."""
        cells = self._scoring(self.top - _PRIOR_REACH * self._temperature)
        data = self.fit.data
        prior = _clustered_prior(self.fit, cells) if clustered else prior_over(data.bs, data.ms).take(cells)
        likelihood = np.exp((self.score.take(cells) - self.top) / self._temperature)
        best = first_best(likelihood * self.gain_variance.take(cells) * prior)
        return self._peak_at(cells.item(best))._replace(log_prior=math.log(prior[best] * self.score.size))

    def rivals(self, peak: Peak, most: int, anywhere: bool = True) -> list[Peak]:
        """Other peaks that may beat that one once they are moved off the grid, the highest first.

        Unless they may lie `anywhere`, they are other departures for its arrival.
        """
        data, found = self.fit.data, [peak]
        cells = self._scoring(self.top - abs(self.top) * (1 - data.straddle))
        rows, columns = np.divmod(cells, len(data.ms))
        scores = self.score.take(cells) - self.score.take(cells).min() + 1
        if not anywhere:
            scores *= data.ms.same(data.ms.points[columns], data.split(peak.coordinates[None])[1])[:, 0]
        for _ in range(most):
            departure, arrival = data.split(found[-1].coordinates[None])
            same = data.bs.same(data.bs.points[rows], departure) & data.ms.same(
                data.ms.points[columns], arrival
            )
            scores *= ~same[:, 0]
            if not scores.any():
                break
            found.append(self._peak_at(cells.item(first_best(scores))))
        return found[1:]

    def _scoring(self, least: float) -> Ints:
        """The cells, counted row by row, that score at least so much."""
        return (self.score.ravel() >= least).nonzero()[0]

    def _peak_at(self, cell: int) -> Peak:
        data = self.fit.data
        i, j = divmod(cell, len(data.ms))
        angles, residual = np.concatenate([data.bs.points[i], data.ms.points[j]]), self.fit.residual
        if self.correlation is not None:
            coordinates = data.with_delay(angles, residual, coherent=True)
            match = np.vdot(data.signature(coordinates), residual) if data.wide else self.correlation[i, j]
            return Peak(coordinates, complex(match * self.gain_variance[i, j]))
        # The powers gave its size. Its phase is the one that best suits the other paths.
        assert self.fitted_power is not None
        coordinates = data.with_delay(angles, _unexplained(self.fit), coherent=False)
        turn = np.angle(np.vdot(data.signature(coordinates), residual)) if self.fit.paths else 0
        return Peak(coordinates, complex(math.sqrt(self.fitted_power[i, j]) * np.exp(1j * turn)))


@lru_cache(maxsize=2)
def prior_over(bs: AngleGrid, ms: AngleGrid) -> Real:
    """[departure, arrival], summing to 1."""
    return np.outer(bs.prior, ms.prior)


def _clustered_prior(fit: PathFit, cells: Ints) -> Real:
    """At those cells: a path lies anywhere, or in a bell with heavy tails round one that is fitted."""
    data, near = fit.data, np.ones((len(cells), fit.paths))
    rows, columns = np.divmod(cells, len(data.ms))
    for grid, found, points in zip(
        (data.bs, data.ms), data.split(fit.coordinates), (rows, columns), strict=True
    ):
        bells = (1 + grid.distances(grid.points, found)) ** (-(grid.axes + 1) / 2)
        near *= bells[points] / bells.sum(axis=0)
    return np.asarray(
        (1 - _CLUSTERED) * data.bs.prior[rows] * data.ms.prior[columns] + _CLUSTERED * near.mean(axis=1)
    )


def angle_posterior(fit: PathFit) -> AnglePosterior:
    return _noncoherent_posterior(fit) if fit.model.carrier == "free" else coherent_posterior(fit)


def coherent_posterior(fit: PathFit) -> AnglePosterior:
    """With the slots' phases as the fitted paths have them."""
    variances, score = fit.data.gain_variances(fit.model.variance), abs_squared(fit.correlation)
    score *= variances
    return AnglePosterior(fit, score, variances, fit.correlation)


def _unexplained(fit: PathFit) -> Complex:
    """What the paths leave, with each slot's phase as it came."""
    return fit.data.y - fit.phasors * fit.predicted


def excess_power(fit: PathFit) -> tuple[Real, Real, Real]:
    """The powers [slot, arrival] that the fit leaves, and their regression on each cell's: |g|² and its precision."""
    data = fit.data
    sent, heard = abs_squared(data.bs_gains), abs_squared(data.matched(_unexplained(fit)))
    precision = (sent**2).T @ data.ms_powers**2 + fit.model.variance**-2
    return heard, np.maximum(sent.T @ (heard - data.ms_powers), 0) / precision, precision


def _noncoherent_posterior(fit: PathFit) -> AnglePosterior:
    data, variance = fit.data, fit.model.variance
    heard, power, precision = excess_power(fit)
    power = np.sqrt(power**2 + 1 / precision)  # its rms, which is never 0
    score, term = -power / data.gain_variances(variance) - 2 * len(heard), precision
    for sent, arrivals in zip(4 * abs_squared(data.bs_gains)[..., None], heard, strict=True):
        np.multiply(power, arrivals, out=term)
        term *= sent
        score += soft_abs(term, out=term)
    # A size alone is one real unknown, where a gain is two: the Occam factor is the square root.
    return AnglePosterior(fit, score, np.sqrt(data.gain_variances(variance) * variance), None, power)
