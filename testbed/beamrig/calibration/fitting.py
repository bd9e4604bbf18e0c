"""Finds x, what each element hears or delivers, from outputs y = probes·x + noise, or from their powers.

`probes` is [beam, element] with rows of unit norm, and `passes` is [pass, beam]. Uncertainties come from the
fit's own residuals, so they hold whatever the noise figure is and take in what the model misses.
"""

from typing import NamedTuple

import numpy as np

from beamrig_profiles.arrays import Complex, Real

_STARTS, _PROJECTIONS, _STEPS = 6, 60, 30


class Fit(NamedTuple):
    """x: [element], up to a common phase.

    along, across: [element], the standard deviation of x in its own direction and at right angles to it,
        apart from a factor common to all.
    residual: the variance of a beam's mean output about the fit, over the mean signal power.
    scatter: what the passes' differences lead one to expect of that; 0 for one pass.
    """

    x: Complex
    along: Real
    across: Real
    residual: float
    scatter: float

    @property
    def typical(self) -> float:
        """The size of a live element, even if most are dead."""
        powers = np.abs(self.x) ** 2
        return float(np.sqrt(powers @ powers / powers.sum()))

    @property
    def phase_std(self) -> float:
        """Of a typical element, in radians."""
        return float(np.sqrt(np.mean(self.across**2))) / self.typical

    @property
    def misfit(self) -> float:
        """The share of the signal's power that the model clearly fails to explain."""
        return self.residual - self.scatter if self.residual > 2 * self.scatter else 0.0


def coherent_fit(probes: Complex, passes: Complex) -> Fit:
    """Least squares."""
    (beams, elements), mean = probes.shape, passes.mean(axis=0)
    inverse = np.asarray(np.linalg.inv(probes.conj().T @ probes), dtype=np.complex128)
    x = inverse @ (mean.conj() @ probes).conj()
    residual = float(np.sum(np.abs(mean - probes @ x) ** 2)) / (beams - elements)
    std = np.sqrt(_apart_from(x, inverse) * residual / 2)
    signal = float(np.mean(np.abs(x) ** 2))
    return Fit(x, std, std, residual / signal, float(_variance_of_mean(passes).mean()) / signal)


def power_fit(probes: Complex, passes: Complex, noise: float, start: Complex | None = None) -> Fit:
    """Fits |probes·x|² + a floor to the mean powers by Gauss-Newton steps, each weighed by its variance.

    `noise` is a rough σ², for the weights. Real probes would leave x and its conjugate alike.
    """
    (beams, elements), powers = probes.shape, np.abs(passes) ** 2
    mean = powers.mean(axis=0)
    x, floor = _retrieve(probes, np.sqrt(np.maximum(mean - noise, 0))) if start is None else start, noise
    least = noise + 0.02 * mean.mean()  # keeps a beam in a null from ruling the fit
    for step in range(_STEPS):
        fields, turns, sizes = probes @ x, np.exp(1j * np.angle(x)), np.abs(x)
        expected = np.abs(fields) ** 2
        weights = (2 * expected + least) ** -0.5
        errors = (mean - expected - floor) * weights
        slopes = probes * turns
        slopes *= (2 * weights * fields.conj())[:, None]
        jacobian = np.column_stack([slopes.real, -slopes.imag, weights])
        normal = jacobian.T @ jacobian
        normal[elements:-1, elements:-1] += np.outer(sizes, sizes) / (sizes @ sizes)  # fixes the common phase
        covariance = np.linalg.inv(normal + np.diag(1e-10 * normal.diagonal()))
        change = covariance @ (errors @ jacobian) * (1 if step < 4 else 0.5)
        x, floor = x + turns * (change[:elements] + 1j * change[elements:-1]), floor + change[-1]
        if change @ normal @ change < 0.02 * (errors @ errors) / beams:
            break
    residual, signal = float(errors @ errors) / (beams - 2 * elements), float(np.mean(np.abs(x) ** 2))
    along, across = (
        np.sqrt(_apart_from(sizes, covariance[part, part]) * residual)
        for part in (slice(elements), slice(elements, -1))
    )
    scatter = float(np.mean(_variance_of_mean(powers) * weights**2))
    return Fit(x, along, across, residual / signal, scatter / signal)


def _retrieve(probes: Complex, sizes: Real) -> Complex:
    """An x with |probes·x| near `sizes`: alternating projections from the leading spectral starts."""
    shares = sizes**2 / np.mean(sizes**2)
    adjoint = probes.conj().T
    vectors = np.linalg.eigh((adjoint * ((shares - 1) / (shares + 1))) @ probes).eigenvectors[:, -_STARTS:]
    x = np.hstack([vectors, vectors[:, -1:] + vectors[:, :-1], vectors[:, -1:] + 1j * vectors[:, :-1]])
    inverse = np.linalg.inv(adjoint @ probes)
    for _ in range(_PROJECTIONS):
        fields = probes @ x
        x = inverse @ (adjoint @ (fields * (sizes[:, None] / (np.abs(fields) + 1e-100))))
    return np.asarray(x[:, np.linalg.norm(np.abs(probes @ x) - sizes[:, None], axis=0).argmin()])


def _apart_from(direction: Complex | Real, covariance: Complex | Real) -> Real:
    """The variances that are left when all error along `direction` is taken out."""
    unit = direction / np.linalg.norm(direction)
    product = covariance @ unit
    variances = covariance.diagonal() - 2 * unit.conj() * product + np.abs(unit) ** 2 * np.vdot(unit, product)
    return np.asarray(np.maximum(variances.real, 0))


def _variance_of_mean(passes: Complex | Real) -> Real:
    return np.asarray(passes.var(axis=0) / max(len(passes) - 1, 1))
