"""From soundings to the paths that are reported: which are sure, how exact, and whether any is there."""

import math
from dataclasses import dataclass

import numpy as np

from beamrig.antenna.paths import Path, Paths
from beamrig.estimation.angle_posterior import angle_posterior, coherent_posterior
from beamrig.estimation.detection import detection_threshold
from beamrig.estimation.grid import AngleGrid, arrival_grid
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import (
    extended,
    hypotheses,
    model_for,
    most_paths,
    path_threshold,
    select_order,
)
from beamrig.estimation.path_fit import (
    PathFit,
    covariance,
    degrees_of_freedom,
    error_floor,
    no_paths,
    noise_level,
    significance,
    without,
)
from beamrig.numerics.units import abs_squared
from beamrig.protocol.strategy import Evidence
from beamrig_profiles.arrays import Mask, Real

_HOPE = 0.05  # no guess follows one with a smaller chance
_GUESSES = 4  # at most
_EVEN = 3  # a guess this far below the threshold, in log odds, is as likely as not
_ECHO = 0.01  # a path this much weaker than one with which it shares an angle is that one's element errors


@dataclass(frozen=True, eq=False)
class FittedPaths(Paths):
    """Only the first `sure` paths are listed. The others are what a stream with no path had best try."""

    sure: int = 0

    def listed(self) -> tuple[Path, ...]:
        fields = (self.aod_sin, self.aoa_sin, self.gain, self.aod_sin_std, self.aoa_sin_std)
        return Paths(*(None if field is None else field[: self.sure] for field in fields)).listed()  # type: ignore[arg-type]


def _guessed(data: Measurements, fit: PathFit) -> tuple[PathFit, list[float]]:
    """With a few paths too weak to be sure of, and the chance that each is there."""
    setup, chances = data.setup, list[float]()
    if min(setup.bs.chains, setup.ms.chains) == 1:  # no stream is left without a path
        return fit, chances
    for _ in range(min(most_paths(setup, len(data.y)) - fit.paths, _GUESSES)):
        belief = coherent_posterior(data, fit)
        grown = extended(data, fit, belief, steps=2)
        odds = significance(data, grown, fit.cost - grown.cost) + belief.favour
        chances.append(1 / (1 + math.exp(min(path_threshold(data) - _EVEN - odds, 50))))
        fit = grown
        if chances[-1] < _HOPE and fit.paths >= max(setup.training.paths, 3):
            break
    return fit, chances


def fit_evidence(data: Measurements, fit: PathFit) -> Evidence:
    """The power that the fit explains, and the most that so many paths would explain of noise alone."""
    needed = detection_threshold(hypotheses(data)) + (fit.paths - 1) * path_threshold(data)
    return Evidence(
        no_paths(data, fit.model).cost - fit.cost, needed, 0 if fit.model.coherent else data.count
    )


def estimate_paths(data: Measurements, start: PathFit | None = None) -> tuple[PathFit, FittedPaths, bool]:
    """The chosen fit, its paths as users and precoders take them, and whether there is a signal at all."""
    setup = data.setup
    best = select_order(data, start or no_paths(data, model_for(data, setup.training.coherent)))
    saving, needed, _ = fit_evidence(data, best)
    detected = significance(data, best, saving) > needed or (saving > needed and data.total > 3 * data.count)

    fit, chances = _guessed(data, best)
    gain = fit.gain * np.array([1.0] * best.paths + chances)
    sure = ~spurious_paths(data, fit, best) & (np.arange(fit.paths) < best.paths)
    if not sure.any():
        sure[0] = True
    order = np.argsort(~sure, kind="stable")
    aod, aoa = (
        end.folded(sines) if end.free else sines for end, sines in ((data.bs, fit.aod), (data.ms, fit.aoa))
    )
    if (grid := arrival_grid(setup)) is not None and data.ms.free:
        aoa = grid[np.abs(data.ms.folded(grid[:, None] - aoa)).argmin(axis=0)]
    for end, fitted, final in (
        (data.bs, fit.aod, aod),
        (data.ms, fit.aoa, aoa),
    ):  # from the centre to the origin
        gain = gain * np.exp(
            1j * np.angle((end.array.steering(final).conj() * end.steering(fitted)).sum(axis=0))
        )
    aod_std, aoa_std = _deviations(data, fit, best.paths, start is not None or data.count < 48)
    found = FittedPaths(aod[order], aoa[order], gain[order], aod_std[order], aoa_std[order], int(sure.sum()))
    return best, found, bool(detected)


def spurious_paths(data: Measurements, fit: PathFit, best: PathFit) -> Mask:
    """The weak paths that may be nothing but a stronger one, seen through the hardware's errors.

    Errors in one end's elements scatter a path over that end's angles, and leave the other angle alone. Where
    even the `best` fit leaves far more than the noise, such errors are at work, and more is put down to them.
    """
    shared, overlap = np.zeros((fit.paths, fit.paths), dtype=np.bool_), np.ones((1, 1), dtype=np.complex128)
    for end, sines in ((data.bs, fit.aod), (data.ms, fit.aoa)):
        if end.array.span:
            shared |= np.abs(end.folded(sines[:, None] - sines)) < end.width / 2
            responses = end.steering(sines)
            overlap = overlap * (responses.conj().T @ responses) / abs_squared(responses).sum(axis=0)
    power = np.minimum(
        abs_squared(fit.gain), abs_squared(overlap @ fit.gain)
    )  # a close pair may nearly cancel
    flawed = best.misfit > 3 * degrees_of_freedom(data, best) * error_floor(data)
    ratios = np.where(shared, 6 * _ECHO, _ECHO) if flawed else shared * _ECHO
    return np.asarray((power[:, None] < ratios * power).any(axis=1))


def _deviations(data: Measurements, fit: PathFit, count: int, thorough: bool) -> tuple[Real, Real]:
    """Of the sines: the width of the fit's own peak, and for the first `count` the belief's other peaks.

    A strong path has no others among many random samples, so those are sought only if `thorough`.
    """
    local = covariance(data, fit)
    aod, aoa = local[:, 0, 0] * data.bs.free, local[:, 1, 1] * data.ms.free
    collected = abs_squared(fit.gain) * abs_squared(fit.signatures).sum(axis=(0, 1))
    for path in range(count):
        if not thorough and collected[path] > 4 * path_threshold(data) * noise_level(data, fit):
            continue
        mass = angle_posterior(data, without(data, fit, path)).mass
        aod[path] += _elsewhere(data.bs, mass.sum(axis=1), fit.aod[path])
        aoa[path] += _elsewhere(data.ms, mass.sum(axis=0), fit.aoa[path])
    return np.sqrt(np.abs(aod)), np.sqrt(np.abs(aoa))


def _elsewhere(end: AngleGrid, mass: Real, sine: float) -> float:
    return float((mass * (1 - end.near(sine))) @ end.folded(end.sines - sine) ** 2)
