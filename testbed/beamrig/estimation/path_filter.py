"""Follows paths from frame to frame: an iterated extended Kalman filter on top of `path_fit`.

Theory of operation
-------------------
A path's state is its coordinates and their steps per frame, which change little from one frame to the next: the
nearly constant velocity model of [1], Section 6.3. Its gain is no part of the state. A millimetre of motion turns
the phase, and a hand takes 20 dB off the size, so each frame fits the gains anew.

The predicted coordinates are a Gaussian prior, whose term is added to the cost of `path_fit`. Gauss-Newton steps on
that sum are the iterated filter's update [2]. All paths are fitted together, and each then keeps its own block of
the covariance. Its velocity follows by its regression on the coordinates.

References
----------
[1] Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation, 2001.
[2] Bell and Cathey, "The iterated Kalman filter update as a Gauss-Newton method", IEEE Trans. Automatic Control
    38(2), 1993.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.field_of_view import Coordinates
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.path_fit import PathFit, PathModel, evaluate
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

HEARD = 7.0
"""The SNR of a gain that noise reaches a few times in a thousand."""

# Standard deviations, in beamwidths and frames.
_FIRST_ERROR, _FIRST_SPEED = 0.3, 0.12  # of a path that has just been found
_JITTER, _ACCELERATION = 0.02, 0.015
_WIDEST = 0.5  # of the prior in a fit: further out lie sidelobes, and only a search can tell
_MODEL_ERROR = 1e-3  # of the mean sample's power: no real array follows its model more closely
_USUAL_SAMPLES = 8  # the usual noise counts as so many
_STEPS, _HALVINGS = 5, 3
_CONVERGED = 1.0  # nats: a step that promises less is taken on trust
_PHASE_ROUNDS = 6


class Motion(NamedTuple):
    """One path's state, in beamwidths: `mean` [2·axis] has the coordinates, and then their steps per frame."""

    mean: Real
    covariance: Real

    @property
    def place(self) -> Real:
        return self.mean[: len(self.mean) // 2]

    @property
    def spread(self) -> Real:
        """[axis, axis]: the covariance of `place`."""
        return self.covariance[: len(self.mean) // 2, : len(self.mean) // 2]


def found_at(place: Real) -> Motion:
    """A path of which only a rough place [axis] is known."""
    variances = np.repeat([_FIRST_ERROR**2, _FIRST_SPEED**2], len(place))
    return Motion(np.concatenate([place, np.zeros_like(place)]), np.diag(variances))


@lru_cache(maxsize=8)
def _dynamics(axes: int) -> tuple[Real, Real]:
    """The transition matrix, and the process noise's covariance."""
    noise = _ACCELERATION**2 * np.array([[0.25, 0.5], [0.5, 1]]) + np.diag([_JITTER**2, 0])
    step: Real = np.eye(2 * axes) + np.eye(2 * axes, k=axes)
    return step, np.kron(noise, np.eye(axes))


def predicted(motion: Motion) -> Motion:
    """One frame later."""
    step, noise = _dynamics(len(motion.mean) // 2)
    return Motion(step @ motion.mean, step @ motion.covariance @ step.T + noise)


def at_rest(motion: Motion) -> Motion:
    """With no speed, for a path that cannot be measured, and had better not run away."""
    return Motion(motion.mean * np.repeat([1, 0], len(motion.place)), motion.covariance)


class Sighting(NamedTuple):
    """What some samples say of one path. `motion` holds only if it was `heard`. variance: of the gain's error."""

    motion: Motion
    gain: complex
    variance: float

    @property
    def snr(self) -> float:
        return abs(self.gain) ** 2 / self.variance

    @property
    def heard(self) -> bool:
        return self.snr > HEARD

    @property
    def level_db(self) -> float:
        """Of a path that was not heard, about the most that it can have had."""
        return 10 * math.log10(abs(self.gain) ** 2 + self.variance)


class Update(NamedTuple):
    fit: PathFit
    sightings: list[Sighting]


def updated(
    data: Measurements, model: PathModel, motions: list[Motion], sizes: Real, noise: float = 1.0
) -> Update:
    """From the paths' predicted `motions`. Their last `sizes` [path] only start a fit that has no phases.

    `noise` is what earlier frames have left in a sample, over their `least_noise`.
    """
    widths, axes, paths = _beamwidths(data), data.axes, len(motions)
    means, covariances = (np.array(part) for part in zip(*motions, strict=True))
    spreads = covariances[:, :axes, :axes]
    narrowed = _WIDEST**2 / np.maximum(spreads.diagonal(0, 1, 2).max(axis=1, initial=0), _WIDEST**2)
    inverses = np.linalg.inv(spreads)
    precision = np.zeros((axes + 2, paths, axes + 2, paths))  # half the prior's, as the fit's cost has it
    each = np.arange(paths)
    precision[2:, each, 2:, each] = inverses / (2 * narrowed[:, None, None] * np.outer(widths, widths))
    expected = means[:, :axes] * widths
    usual = noise * least_noise(data)
    start = evaluate(data, model, expected, _first_gains(data, model, expected, sizes))
    fit, inverse, step = _descend(start, precision.reshape((axes + 2) * paths, -1), usual)
    blocks = inverse.reshape(precision.shape)[:, each, :, each] / 2
    after = blocks[:, 2:, 2:] / np.outer(widths, widths)
    regression = covariances[:, :, :axes] @ inverses
    moves = (fit.coordinates + step[2:].T - expected) / widths
    means = means + (regression @ moves[..., None])[..., 0]
    covariances = covariances - regression @ (spreads - after) @ regression.mT
    signatures = fit.signatures[:, :, 0].reshape(-1, paths)
    variances = _noise(fit, usual) * np.linalg.inv(_gram(signatures, model)).diagonal().real
    moved = map(Motion, means, (covariances + covariances.mT) / 2)
    return Update(fit, list(map(Sighting, moved, fit.gain.tolist(), variances.tolist())))


def _beamwidths(data: Measurements) -> Real:
    """[axis]: the unit of a `Motion`."""
    return np.concatenate([data.bs.view.beamwidth, data.ms.view.beamwidth])


def _noise(fit: PathFit, usual: float) -> float:
    """A sample's error power. The few samples that a fit leaves over can only raise it above the `usual`."""
    return max((fit.misfit + _USUAL_SAMPLES * usual) / (fit.degrees_of_freedom + _USUAL_SAMPLES), usual)


def least_noise(data: Measurements) -> float:
    """The error power that even the right paths leave in a sample."""
    return 1 + _MODEL_ERROR * data.total / max(data.count, 1)


def _gram(signatures: Complex, model: PathModel) -> Complex:
    return np.asarray(signatures.conj().T @ signatures + np.eye(signatures.shape[1]) / model.variance)


def _signatures(data: Measurements, coordinates: Coordinates) -> Complex:
    """[slot, chain, path]: the samples of paths with a gain of 1."""
    departures, arrivals = data.split(coordinates)
    sent = data.tx @ data.bs.array.steering(departures)
    return np.asarray(sent[:, None] * (data.rx @ data.ms.array.steering(arrivals)))


def leaks(data: Measurements, coordinates: Coordinates, sizes: Real) -> Real:
    """[path]: the other paths' power over its own, in the slots whose beams favour it. Infinite if none do."""
    responses = abs_squared(_signatures(data, coordinates)).sum(axis=1)
    favoured = responses.argmax(axis=1) == np.arange(len(sizes))[:, None]
    powers = favoured @ responses * sizes**2  # [in whose slots, path]
    own = powers.diagonal()
    return np.asarray(np.divide(powers.sum(axis=1) - own, own, out=np.full(len(own), np.inf), where=own > 0))


def _first_gains(data: Measurements, model: PathModel, coordinates: Coordinates, sizes: Real) -> Complex:
    """By least squares. Without phases, by turns with the slots' phases, from the leading eigenvector's."""
    signatures = _signatures(data, coordinates)
    inverse = np.linalg.inv(_gram(signatures.reshape(-1, len(sizes)), model))
    matches = (data.y[:, None] @ signatures.conj())[:, 0]  # [slot, path]
    if model.carrier != "free":
        return np.asarray(inverse @ (np.exp(-1j * model.offset * data.times[:, 0]) @ matches))
    parts = matches @ inverse.T
    leading = np.linalg.eigh(parts.T @ parts.conj()).eigenvectors[:, -1]
    gain = (sizes + 1e-100) * np.exp(1j * np.angle(leading * leading[abs_squared(leading).argmax()].conj()))
    for _ in range(_PHASE_ROUNDS):
        gain = np.exp(-1j * np.angle(matches @ gain.conj())) @ parts
    return np.asarray(gain)


def _descend(fit: PathFit, precision: Real, usual: float) -> tuple[PathFit, Real, Real]:
    """From the prior's mean: the best fit, the inverse of its normal matrix, and a last small step."""
    start, offset = fit.coordinates, np.zeros(len(precision))
    for left in reversed(range(_STEPS)):
        noise, (normal, descent) = _noise(fit, usual), fit.normal_equations
        inverse = np.asarray(np.linalg.inv(normal / noise + precision), np.float64)
        pull = descent / noise - precision @ offset
        step = (inverse @ pull).reshape(-1, fit.paths)
        if step.ravel() @ pull < _CONVERGED:
            return fit, inverse, step
        cost = fit.cost / noise + offset @ precision @ offset
        for _ in range(_HALVINGS if left else 0):
            gain = (np.abs(fit.gain) + step[0]) * np.exp(1j * (np.angle(fit.gain) + step[1]))
            moved = evaluate(fit.data, fit.model, fit.coordinates + step[2:].T, gain)
            away = np.concatenate([np.zeros(2 * fit.paths), (moved.coordinates - start).T.ravel()])
            if moved.cost / noise + away @ precision @ away < cost:
                fit, offset = moved, away
                break
            step = step / 3
        else:
            break
    return fit, inverse, 0 * step
