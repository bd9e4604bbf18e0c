"""Spectral efficiency, in bit/s/Hz. Matrices may have a leading axis of subcarriers, and rates then have it too."""

import numpy as np

from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

_NO_NOISE = 1e-13  # of the strongest direction's
_ROUNDING = 1e-14  # of the largest squared singular value


def adjoint(matrices: Complex) -> Complex:
    """The conjugate transpose of each matrix."""
    return matrices.mT.conj()


def normaliser(weights: Complex) -> Real:
    """[..., 1, 1]: the factor that scales `weights` [..., element, stream] to ‖·‖²_F = N_S on each subcarrier."""
    energy = abs_squared(weights).sum(axis=(-2, -1), keepdims=True)
    return np.asarray(np.sqrt(weights.shape[-1] / np.where(energy > 0, energy, 1)))


def whitener(covariance: Complex) -> Complex:
    """T with T·covariance·Tᴴ = I. Directions that hold no noise hold no signal either, and get a row of zeros."""
    powers, vectors = np.linalg.eigh(covariance)
    kept = powers > _NO_NOISE * powers[..., -1:]
    return adjoint(vectors / np.sqrt(np.where(kept, powers, np.inf))[..., None, :])


def white_rates(channel: Complex, power: float, streams: int) -> Real:
    """Σ log2(1 + P·σ²/N_S) over the N_S largest singular values: SVD precoding at equal power."""
    wide = channel if channel.shape[-2] <= channel.shape[-1] else channel.mT
    squares = np.linalg.eigvalsh(wide @ adjoint(wide))[..., -streams:]
    squares *= squares > _ROUNDING * squares[..., -1:]
    return np.asarray(np.log2(1 + power / streams * squares).sum(axis=-1))


def link_rates(
    channel: Complex, precoder: Complex, combiner: Complex, power: float, interference: Complex | None = None
) -> Real:
    """Eq. (47) of Alkhateeb et al. (2014), log2 det(I + (P/N_S)·Rₙ⁻¹·WᴴHFFᴴHᴴW), with W = conj(`combiner`).

    `interference` [MS element, interferer] adds to the unit noise at the antennas.
    """
    noise = combiner.mT @ combiner.conj()
    if interference is not None:
        leaked = combiner.mT @ interference
        noise = noise + leaked @ adjoint(leaked)
    return white_rates(whitener(noise) @ combiner.mT @ channel @ precoder, power, precoder.shape[-1])


def ideal_rates(channel: Complex, power: float, streams: int, interference: Complex | None = None) -> Real:
    """Unconstrained SVD precoding at equal power, on the channel whitened against any interference."""
    if interference is not None:
        channel = whitener(np.eye(channel.shape[-2]) + interference @ adjoint(interference)) @ channel
    return white_rates(channel, power, streams)


def link_rate(
    channel: Complex, precoder: Complex, combiner: Complex, power: float, interference: Complex | None = None
) -> float:
    """The mean of `link_rates` over the band."""
    return float(link_rates(channel, precoder, combiner, power, interference).mean())
