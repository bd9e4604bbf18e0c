"""Finds x, what each element hears or delivers, from outputs y = probes·x + noise, or from their powers.

Powers are fitted in two steps. The start comes from the leading eigenvectors of Σ T(|y|²)·conj(w)·wᵀ, with the
weighting T(p) = (p − 1)/(p + 1) after Mondelli and Montanari ("Fundamental limits of weak recovery with
applications to phase retrieval", 2019), improved by Gerchberg and Saxton's alternating projections. Gauss-Newton
steps then weigh each power by its variance, 2σ²·|wᵀx|² + σ⁴.

`probes` is [beam, element] with rows of unit norm, and `passes` is [pass, beam]. Uncertainties come from the
fit's own residuals, so they hold whatever the noise figure is and take in what the model misses.
"""

from typing import NamedTuple

import numpy as np

from beamrig_profiles.arrays import Complex, Real

_STARTS = 6  # eigenvectors tried, since with few probes the leading one may be a stray
_PROJECTIONS, _STEPS = 60, 30  # the projections need only bring x near enough for the steps
_FULL_STEPS = 4  # later ones are halved, which stops a noisy fit from cycling
_SETTLED = 0.02  # of one residual's variance: a step that gains less ends the fit
_LEAST_VARIANCE = 0.02  # of the mean power: keeps a beam in a null from ruling the fit


class ElementFit(NamedTuple):
    """x: [element], up to a common phase.

    radial_std, tangential_std: [element], the standard deviation of x in its own direction and at right angles to it,
        apart from a factor common to all.
    residual: the variance of a beam's mean output about the fit, over the mean signal power.
    scatter: what the passes' differences lead one to expect of that; 0 for one pass.
    """

    x: Complex
    radial_std: Real
    tangential_std: Real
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
        return float(np.sqrt(np.mean(self.tangential_std**2))) / self.typical

    @property
    def misfit(self) -> float:
        """The fraction of the signal's power that the model clearly fails to explain."""
        return self.residual - self.scatter if self.residual > 2 * self.scatter else 0.0


def coherent_fit(probes: Complex, passes: Complex) -> ElementFit:
    """Least squares, for complex outputs `passes` [pass, beam] of `probes` [beam, element].

    Examples
    --------
    >>> probes = np.array([[1, 1], [1, -1], [1, 1j]]) / np.sqrt(2)
    >>> fit = coherent_fit(probes, (probes @ [2, 1j])[None])
    >>> np.abs(fit.x).round(6).tolist(), np.angle(fit.x[1], deg=True).round().item()
    ([2.0, 1.0], 90.0)
    """
    (beams, elements), mean = probes.shape, passes.mean(axis=0)
    inverse = np.asarray(np.linalg.inv(probes.conj().T @ probes), dtype=np.complex128)
    x = inverse @ (mean.conj() @ probes).conj()
    residual = float(np.sum(np.abs(mean - probes @ x) ** 2)) / (beams - elements)
    std = np.sqrt(_apart_from(x, inverse) * residual / 2)
    signal = float(np.mean(np.abs(x) ** 2))
    return ElementFit(x, std, std, residual / signal, float(_variance_of_mean(passes).mean()) / signal)


def power_fit(probes: Complex, passes: Complex, noise: float, start: Complex | None = None) -> ElementFit:
    """Fits |probes·x|² + a floor to the mean powers by Gauss-Newton steps, each weighed by its variance.

    `noise` is a rough σ², for the weights. Real probes would leave x and its conjugate alike.

    Examples
    --------
    >>> probes = np.exp(2j * np.pi * np.random.default_rng(0).random((32, 3))) / np.sqrt(3)
    >>> x = power_fit(probes, (probes @ [1, 1j, 2])[None], noise=1e-6).x
    >>> abs(x[2] / x[0]).round(2).item(), np.angle(x[1] / x[0], deg=True).round().item()
    (2.0, 90.0)
    """
    (beams, elements), powers = probes.shape, np.abs(passes) ** 2
    mean = powers.mean(axis=0)
    x, floor = _retrieve(probes, np.sqrt(np.maximum(mean - noise, 0))) if start is None else start, noise
    least = noise + _LEAST_VARIANCE * mean.mean()
    for step in range(_STEPS):
        fields, turns, magnitudes = probes @ x, np.exp(1j * np.angle(x)), np.abs(x)
        expected = np.abs(fields) ** 2
        weights = (2 * expected + least) ** -0.5
        errors = (mean - expected - floor) * weights
        derivatives = probes * turns
        derivatives *= (2 * weights * fields.conj())[:, None]
        jacobian = np.column_stack([derivatives.real, -derivatives.imag, weights])
        normal = jacobian.T @ jacobian
        # The common phase is free, and this term holds it still.
        normal[elements:-1, elements:-1] += np.outer(magnitudes, magnitudes) / (magnitudes @ magnitudes)
        covariance = np.linalg.inv(normal + np.diag(1e-10 * normal.diagonal()))
        change = covariance @ (errors @ jacobian) * (1 if step < _FULL_STEPS else 0.5)
        x, floor = x + turns * (change[:elements] + 1j * change[elements:-1]), floor + change[-1]
        if change @ normal @ change < _SETTLED * (errors @ errors) / beams:
            break
    residual, signal = float(errors @ errors) / (beams - 2 * elements), float(np.mean(np.abs(x) ** 2))
    radial, tangential = (
        np.sqrt(_apart_from(magnitudes, covariance[part, part]) * residual)
        for part in (slice(elements), slice(elements, -1))
    )
    scatter = float(np.mean(_variance_of_mean(powers) * weights**2))
    return ElementFit(x, radial, tangential, residual / signal, scatter / signal)


def _retrieve(probes: Complex, magnitudes: Real) -> Complex:
    """An x with |probes·x| near `magnitudes`: alternating projections from the leading spectral starts."""
    fractions = magnitudes**2 / np.mean(magnitudes**2)
    adjoint = probes.conj().T
    vectors = np.linalg.eigh((adjoint * ((fractions - 1) / (fractions + 1))) @ probes).eigenvectors[
        :, -_STARTS:
    ]
    x = np.hstack([vectors, vectors[:, -1:] + vectors[:, :-1], vectors[:, -1:] + 1j * vectors[:, :-1]])
    inverse = np.linalg.inv(adjoint @ probes)
    for _ in range(_PROJECTIONS):
        fields = probes @ x
        x = inverse @ (adjoint @ (fields * (magnitudes[:, None] / (np.abs(fields) + 1e-100))))
    return np.asarray(x[:, np.linalg.norm(np.abs(probes @ x) - magnitudes[:, None], axis=0).argmin()])


def _apart_from(direction: Complex | Real, covariance: Complex | Real) -> Real:
    """The variances that are left when all error along `direction` is taken out."""
    unit = direction / np.linalg.norm(direction)
    product = covariance @ unit
    variances = covariance.diagonal() - 2 * unit.conj() * product + np.abs(unit) ** 2 * np.vdot(unit, product)
    return np.asarray(np.maximum(variances.real, 0))


def _variance_of_mean(passes: Complex | Real) -> Real:
    return np.asarray(passes.var(axis=0) / max(len(passes) - 1, 1))
