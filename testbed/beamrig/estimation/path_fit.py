"""Paths fitted to soundings, all together and off the grid, by damped Gauss-Newton steps.

The cost is the negative log posterior, with gains CN(0, variance). Where the carrier phase may jump, each
slot's phase is integrated out, which turns the term 2·Re z of the squared error into log I₀(2|z|).
"""

import math
from typing import NamedTuple

import numpy as np

from beamrig.estimation.measurements import Measurements
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

_DYNAMIC_RANGE = 1e-5  # of the samples' energy: what lies below is taken for the hardware's own error


class PathModel(NamedTuple):
    """variance: a path's mean power gain. coherent: all slots share one carrier phase."""

    variance: float
    coherent: bool


class PathFit(NamedTuple):
    """Paths as sines and gains, the gains' phases being those at the arrays' centres.

    signatures [slot, chain, path]: the samples of each path at gain 1. predicted [slot, chain]: of all.
    slopes [slot, chain, end, path]: the signatures' derivatives by the departure's and the arrival's sine.
    turns [slot, 1]: the mean of each slot's carrier phasor. misfit: the squared error at the best phases.
    """

    model: PathModel
    aod: Real
    aoa: Real
    gain: Complex
    signatures: Complex
    slopes: Complex
    predicted: Complex
    turns: Complex
    misfit: float
    cost: float

    @property
    def paths(self) -> int:
        return len(self.gain)

    def residual(self, data: Measurements) -> Complex:
        """[slot, chain]: what the paths leave, once the slots' phases are taken out."""
        return np.asarray(data.y * self.turns.conj() - self.predicted)


def soft_abs(squares: Real, out: Real | None = None) -> Real:
    """√(x² + 4), from x². Less 2 it is log I₀(x) to within 0.3 up to x = 10, and to 3% from there on."""
    return np.asarray(np.sqrt(np.add(squares, 4, out=out), out=out))


def evaluate(data: Measurements, model: PathModel, aod: Real, aoa: Real, gain: Complex) -> PathFit:
    sent = (data.tx @ data.bs.with_slopes(aod)).reshape(len(data.y), 1, 2, len(gain))
    heard = (data.rx.reshape(-1, data.rx.shape[2]) @ data.ms.with_slopes(aoa)).reshape(
        *data.y.shape, 2, len(gain)
    )
    slopes = sent[:, :, ::-1] * heard
    return _scored(data, model, aod, aoa, gain, sent[:, :, 0] * heard[:, :, 0], slopes)


def no_paths(data: Measurements, model: PathModel) -> PathFit:
    return evaluate(data, model, np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.complex128))


def without(data: Measurements, fit: PathFit, path: int) -> PathFit:
    """The other paths, as they are."""
    rest = np.arange(fit.paths) != path
    paths = fit.aod[rest], fit.aoa[rest], fit.gain[rest]
    return _scored(data, fit.model, *paths, fit.signatures[..., rest], fit.slopes[..., rest])


def _scored(
    data: Measurements,
    model: PathModel,
    aod: Real,
    aoa: Real,
    gain: Complex,
    signatures: Complex,
    slopes: Complex,
) -> PathFit:
    predicted = signatures @ gain
    if model.coherent:
        turns, residual = np.ones((1, 1), dtype=np.complex128), data.y - predicted
        cost = misfit = float(np.vdot(residual, residual).real)
    else:
        match = 2 * (predicted.conj() * data.y).sum(axis=1, keepdims=True)
        soft, energies = soft_abs(abs_squared(match)), data.total + float(np.vdot(predicted, predicted).real)
        turns = match / soft
        cost, misfit = energies - float((soft - 2).sum()), max(energies - float(np.abs(match).sum()), 0)
    cost += float(np.vdot(gain, gain).real) / model.variance
    return PathFit(model, aod, aoa, gain, signatures, slopes, predicted, turns, misfit, cost)


def _normal_equations(data: Measurements, fit: PathFit) -> tuple[Real, Real]:
    """Half the cost's Hessian and half its descent, by departures, arrivals, and real and imaginary gains."""
    count = fit.paths
    by_angles = (fit.slopes * fit.gain).reshape(*data.y.shape, -1)
    jacobian = np.concatenate([by_angles, fit.signatures, 1j * fit.signatures], axis=2)
    flat = jacobian.reshape(-1, 4 * count)
    adjoint = flat.conj().T
    normal = (adjoint @ flat).real
    descent = (adjoint @ fit.residual(data).ravel()).real
    if not fit.model.coherent:  # what only turns a slot's samples tells nothing
        turning = (fit.predicted.conj()[:, None] @ jacobian)[:, 0].imag
        energies = abs_squared(fit.predicted).sum(axis=1, keepdims=True) + 1e-100
        normal = normal - turning.T @ (turning * (abs_squared(fit.turns) / energies))
    ridge = 1 / fit.model.variance
    priors = np.array([data.bs.width**-2, data.ms.width**-2, ridge, ridge]).repeat(count)
    descent[2 * count :] -= ridge * np.concatenate([fit.gain.real, fit.gain.imag])
    return normal + np.diag(priors + 1e-9 * np.abs(normal.diagonal())), descent


def refine(data: Measurements, fit: PathFit, steps: int = 12) -> PathFit:
    """Moves all angles and gains at once. A step is taken only if it lowers the cost."""
    for _ in range(steps if fit.paths else 0):
        normal, descent = _normal_equations(data, fit)
        damping, enough = 1e-5, 0.2 * noise_level(data, fit)
        while True:
            step = np.linalg.solve(normal + np.diag(damping * normal.diagonal()), descent)
            if step @ descent < enough or damping > 100:
                return fit
            aod, aoa, real, imag = step.reshape(4, -1)
            aod, aoa = data.bs.visible(fit.aod + aod), data.ms.visible(fit.aoa + aoa)
            moved = evaluate(data, fit.model, aod, aoa, fit.gain + real + 1j * imag)
            if moved.cost < fit.cost:
                break
            damping = max(10 * damping, 0.01)
        fit = moved
    return fit


def covariance(data: Measurements, fit: PathFit) -> Real:
    """[path, 4, 4]: of each path's departure, arrival, and real and imaginary gain, near the fit."""
    normal = _normal_equations(data, fit)[0]
    scale = np.outer(*2 * [normal.diagonal() ** -0.5])
    whole = np.linalg.inv(normal * scale + 1e-9 * np.eye(len(normal))) * scale * (noise_level(data, fit) / 2)
    return np.asarray(np.einsum("apbp->pab", whole.reshape(4, fit.paths, 4, fit.paths)))


def degrees_of_freedom(data: Measurements, fit: PathFit) -> float:
    """The complex samples that the fit leaves over."""
    return max(data.count - 2 * fit.paths - (0 if fit.model.coherent else len(data.y) / 2), 1)


def noise_level(data: Measurements, fit: PathFit) -> float:
    """A sample's error power: the antennas' noise, or more where the fit leaves more."""
    return max(fit.misfit / degrees_of_freedom(data, fit), error_floor(data))


def error_floor(data: Measurements) -> float:
    """The least error power that a sample is credited with."""
    return max(1.0, _DYNAMIC_RANGE * data.total)


def significance(data: Measurements, fit: PathFit, saving: float) -> float:
    """The log likelihood ratio of a part of `fit` that saves so much cost, the error power being unknown."""
    spare, floor = degrees_of_freedom(data, fit), error_floor(data)

    def deviance(error: float) -> float:
        return error if error < spare else spare * (1 + math.log(error / spare))

    return deviance((fit.misfit + saving) / floor) - deviance(fit.misfit / floor)
