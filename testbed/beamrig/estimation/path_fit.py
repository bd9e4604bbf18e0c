"""Paths fitted to the samples, all together and off the grid.

Theory of operation
-------------------
A path is a complex gain g and a few coordinates θ: its directions and, over a band, its delay. The samples are
y_t = e^{jφ_t}·Σ g·s_t(θ) + CN(0, I), where s is the signature of `Measurements`. With gains that are
CN(0, variance) beforehand, the negative log posterior is

    cost = Σ_t ‖y_t − e^{jφ_t}·p_t‖² + Σ |g|²/variance,    p_t = Σ g·s_t(θ).

`refine` lowers it by Levenberg-Marquardt steps in all coordinates and gains at once: the cyclic refinement of
Newtonized OMP [1], made joint. Gains move in size and phase, since a change of direction turns the phase at the
origin of the positions in proportion, which a step in polar form follows exactly.

The carrier phases φ_t are nuisance parameters, of one of three kinds:

locked
    φ_t = 0.
offset
    φ_t = ω·t. Every evaluation takes a Newton step in ω.
free
    Each φ_t is integrated out, which turns the term 2·Re z of the squared error, z = p_tᴴy_t, into log I₀(2|z|):
    the noncoherent likelihood of [2], Section 4.5. With one chain, that leaves the powers alone.

What the phases can absorb is projected out of the Jacobian, as in variable projection [3].

References
----------
[1] Mamandipoor, Ramasamy and Madhow, "Newtonized orthogonal matching pursuit: frequency estimation over the
    continuum", IEEE Trans. Signal Processing 64(19), 2016.
[2] Proakis and Salehi, Digital Communications, 5th edition, 2008.
[3] Golub and Pereyra, "The differentiation of pseudo-inverses and nonlinear least squares problems whose
    variables separate", SIAM J. Numerical Analysis 10(2), 1973.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.field_of_view import Coordinates
from beamrig.estimation.grid import AngleGrid
from beamrig.estimation.measurements import Measurements, Responses
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

Carrier = Literal["locked", "offset", "free"]

_DYNAMIC_RANGE = 1e-5  # of the samples' energy: what lies below is taken for the hardware's own error
_CONVERGED = 0.2  # nats: a step that promises less would move the paths by under their standard deviation
_PHASE_DAMPING = 0.01  # per rad²: keeps the phase of a gain of 0 from running away, and holds no other back
_DAMPINGS = (0, 0.01, 0.1, 1, 10, 100)  # Marquardt's λ, tried in turn until a step lowers the cost
_LAST_STEP = 10  # times what counts as converged: the steps shrink at least so fast, so this one leaves less


class PathModel(NamedTuple):
    """variance: a path's mean power gain. offset: ω in radians a slot, if that is the kind of `carrier`."""

    variance: float
    carrier: Carrier
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class PathFit:
    """Some paths, and how well they explain `data`. Made by `evaluate`.

    Parameters
    ----------
    coordinates : [path, axis]
    gain : [path]
    responses, signatures
        As `data` makes them, with their derivatives.
    predicted, residual : shaped as `data.y`
        The paths' samples, and what they leave once the carrier's phases are taken out.
    phasors : [slot, 1]
        The mean of each slot's e^{jφ}.
    misfit
        The squared error at the best phases.
    """

    data: Measurements
    model: PathModel
    coordinates: Coordinates
    gain: Complex
    responses: Responses
    signatures: Complex
    predicted: Complex
    residual: Complex
    phasors: Complex
    misfit: float
    cost: float

    @property
    def paths(self) -> int:
        return len(self.gain)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The complex samples that the fit leaves over."""
        phases = self.data.slots - 1 if self.model.carrier == "free" else self.model.carrier == "offset"
        return max(self.data.count - ((self.data.axes + 2) * self.paths + phases) / 2, 1)

    @cached_property
    def turns(self) -> Complex:
        """[path]: the gains at a size of 1."""
        return np.asarray(np.exp(1j * np.arctan2(self.gain.imag, self.gain.real)))

    @cached_property
    def correlation(self) -> Complex:
        """[departure, arrival]: the residual's, with each cell of the grids."""
        return self.data.correlated(self.residual)

    @property
    def collected(self) -> Real:
        """[path]: the SNR that each path gave, summed over the samples."""
        return self.data.energies(self.signatures) * abs_squared(self.gain)

    @property
    def error_floor(self) -> float:
        """The least error power that a sample is credited with."""
        return max(1.0, _DYNAMIC_RANGE * self.data.total)

    @cached_property
    def noise(self) -> float:
        """A sample's error power: the antennas' noise, or more where the fit leaves more."""
        return max(self.misfit / self.degrees_of_freedom, self.error_floor)

    def is_poor(self, deviations: float) -> bool:
        """Whether the misfit lies so many standard deviations above what unit noise would leave."""
        return self.misfit > self.degrees_of_freedom + deviations * math.sqrt(self.degrees_of_freedom)

    def significance(self, saving: float) -> float:
        """The log likelihood ratio of a part of the fit that saves so much cost, the error power being unknown."""
        spare = self.degrees_of_freedom

        def deviance(error: float) -> float:
            return error if error < spare else spare * (1 + math.log(error / spare))

        return deviance((self.misfit + saving) / self.error_floor) - deviance(self.misfit / self.error_floor)

    @cached_property
    def normal_equations(self) -> tuple[Real, Real]:
        """Half the cost's Hessian and half its descent, by [size, phase, *coordinates] and then by path."""
        data, gain, size = self.data, self.gain, np.abs(self.gain)
        jacobian = np.concatenate([self.signatures[:, :, :1], self.signatures], axis=2)
        jacobian *= np.array([self.turns, 1j * gain, *[gain] * data.axes])
        normal, descent = data.normal(jacobian, self.responses, self.residual)
        if self.model.carrier != "locked":
            normal -= self._absorbed(jacobian)
        descent[: self.paths] -= size / self.model.variance
        diagonal = normal.reshape(-1)[:: len(normal) + 1]
        diagonal *= 1 + 1e-8  # two paths that coincide would make it singular
        diagonal += _prior_precisions(data.bs, data.ms, data.wide, self.model.variance, self.paths)
        return normal, descent

    def _absorbed(self, jacobian: Complex) -> Real:
        """The part of JᴴJ that only turns slots in ways that the carrier may turn them too."""
        turning = self.data.slot_products(self.predicted, jacobian, self.responses).imag
        energies = abs_squared(self.predicted).sum(axis=1, keepdims=True) + 1e-100
        if self.model.carrier == "free":
            return np.asarray(turning.T @ (turning * (abs_squared(self.phasors) / energies)))
        ramp = self.data.times.T @ turning
        return np.asarray(ramp.T @ ramp / ((self.data.times**2 * energies).sum() + 1e-100))

    @cached_property
    def inverse(self) -> Real:
        """Of the normal matrix. It gives the next step, and the covariance."""
        return np.asarray(np.linalg.inv(self.normal_equations[0]), np.float64)

    @cached_property
    def covariance(self) -> Real:
        """[path, parameter, parameter]: Laplace's approximation, for [size, phase, *coordinates]."""
        blocks = self.inverse.reshape(2 * (self.data.axes + 2, self.paths)).diagonal(0, 1, 3)
        return blocks.transpose(2, 0, 1) * (self.noise / 2)


@lru_cache(maxsize=64)
def _prior_precisions(bs: AngleGrid, ms: AngleGrid, wide: bool, variance: float, paths: int) -> Real:
    """Where the samples say nothing of a coordinate, a step stays within about a beamwidth, or a delay of 1/B."""
    widths = np.concatenate([bs.view.beamwidth, ms.view.beamwidth, np.ones(int(wide))])
    return np.repeat([1 / variance, _PHASE_DAMPING, *widths**-2], paths)


def soft_abs(squares: Real, out: Real | None = None) -> Real:
    """√(x² + 4), from x². Less 2 it is log I₀(x) to within 0.3 up to x = 10, and to 3% from there on."""
    return np.asarray(np.sqrt(np.add(squares, 4, out=out), out=out))


def evaluate(data: Measurements, model: PathModel, coordinates: Coordinates, gain: Complex) -> PathFit:
    """The fit of paths with these coordinates [path, axis] and gains [path], as they are."""
    return _scored(data, model, coordinates, gain, data.responses(coordinates))


def no_paths(data: Measurements, model: PathModel) -> PathFit:
    return evaluate(data, model, np.zeros((0, data.axes)), np.zeros(0, dtype=np.complex128))


def on_data(fit: PathFit, data: Measurements, model: PathModel) -> PathFit:
    """The same paths, held against other slots of the same arrays."""
    return _scored(data, model, fit.coordinates, fit.gain, fit.responses)


def subset(fit: PathFit, paths: list[int]) -> PathFit:
    """Some of the paths, as they are, in that order."""
    responses = tuple([factor.take(paths, axis=-1) for factor in fit.responses])
    return _scored(fit.data, fit.model, fit.coordinates.take(paths, axis=0), fit.gain.take(paths), responses)


def without(fit: PathFit, path: int) -> PathFit:
    return subset(fit, [other for other in range(fit.paths) if other != path])


_UNTURNED = np.ones((1, 1), dtype=np.complex128)


def _scored(
    data: Measurements,
    model: PathModel,
    coordinates: Coordinates,
    gain: Complex,
    responses: Responses,
) -> PathFit:
    signatures = data.signatures(*responses)
    predicted, phasors = data.predicted(signatures, responses, gain), _UNTURNED
    if model.carrier == "free":
        match = 2 * (predicted.conj() * data.y).sum(axis=1, keepdims=True)
        soft, energies = soft_abs(abs_squared(match)), data.total + float(np.vdot(predicted, predicted).real)
        phasors = match / soft
        residual = data.y * phasors.conj() - predicted
        cost, misfit = energies - float((soft - 2).sum()), max(energies - float(np.abs(match).sum()), 0)
    else:
        steady = data.y
        if model.carrier == "offset":
            model = model._replace(offset=_better_offset(data, predicted, model.offset))
            phasors = np.exp(1j * model.offset * data.times)
            steady = steady * phasors.conj()
        residual = steady - predicted
        cost = misfit = float(np.vdot(residual, residual).real)
    cost += float(np.vdot(gain, gain).real) / model.variance
    return PathFit(
        data, model, coordinates, gain, responses, signatures, predicted, residual, phasors, misfit, cost
    )


def _better_offset(data: Measurements, predicted: Complex, offset: float) -> float:
    """A Newton step towards the ω that maximises Re Σ z_t·e^{−jωt}."""
    match = (predicted.conj() * data.y).sum(axis=1, keepdims=True) * np.exp(-1j * offset * data.times)
    return offset + float((data.times * match.imag).sum() / ((data.times**2 * np.abs(match)).sum() + 1e-100))


def refine(fit: PathFit, steps: int = 12, converged: float = _CONVERGED) -> PathFit:
    """Moves all paths at once, until under `converged` nats are left to gain. Each step lowers the cost."""
    for _ in range(steps if fit.paths else 0):
        enough = converged * fit.noise
        for damping in _DAMPINGS:
            step = _step(fit, damping)
            if abs(step.ravel() @ fit.normal_equations[1]) < enough:
                return fit
            gain = (np.abs(fit.gain) + step[0]) * fit.turns * np.exp(1j * step[1])
            moved = evaluate(fit.data, fit.model, fit.coordinates + step[2:].T, gain)
            if moved.cost < fit.cost:
                break
        else:
            return fit
        if not damping and fit.cost - moved.cost < _LAST_STEP * converged * moved.noise:
            return moved
        fit = moved
    return fit


def _step(fit: PathFit, damping: float) -> Real:
    """[parameter, path]. A coordinate that would leave the view stops at its edge, and the rest are solved anew."""
    data, (normal, descent) = fit.data, fit.normal_equations
    if damping:
        normal = normal + np.diag(damping * normal.diagonal())
    step = np.asarray(np.linalg.solve(normal, descent) if damping else fit.inverse @ descent, np.float64)
    if not (data.bs.edgeless and data.ms.edgeless):
        departures, arrivals = data.split(fit.coordinates + step.reshape(-1, fit.paths)[2:].T)
        beyond = np.zeros(len(step))
        angles = np.concatenate([data.bs.overshoot(departures).T, data.ms.overshoot(arrivals).T], axis=None)
        beyond[2 * fit.paths :][: len(angles)] = angles
        if (held := np.abs(beyond) > 1e-9).any():
            step, free = step - beyond, ~held
            pull = descent[free] - normal[free][:, held] @ step[held]
            step[free] = np.linalg.solve(normal[free][:, free], pull)
    return step.reshape(-1, fit.paths)
