"""Spectral efficiency, in bit/s/Hz."""

import math

import numpy as np

from beamrig_profiles.arrays import Complex


def whitener(covariance: Complex) -> Complex:
    """T with T·covariance·Tᴴ = I. Directions that hold no noise hold no signal either, and are dropped."""
    powers, vectors = np.linalg.eigh(covariance)
    kept = powers > 1e-13 * powers[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(powers[kept])).conj().T)


def white_rate(channel: Complex, power: float, streams: int) -> float:
    """Σ log2(1 + P·σ²/N_S) over the N_S largest singular values: SVD precoding at equal power."""
    wide = channel if len(channel) <= channel.shape[1] else channel.T
    squares = np.linalg.eigvalsh(wide.dot(wide.conj().T)).tolist()[-streams:]
    floor = 1e-14 * squares[-1]  # below this, a value is rounding
    return sum(math.log2(1 + power / streams * square) for square in squares if square > floor) + 0.0


def link_rate(
    channel: Complex, precoder: Complex, combiner: Complex, power: float, interference: Complex | None = None
) -> float:
    """The paper's log2 det(I + (P/N_S)·Rₙ⁻¹·WᴴHFFᴴHᴴW), for F = `precoder` and W = conj(`combiner`).

    `interference` [MS element, interferer] adds to the unit noise at the antennas.
    """
    noise = combiner.T @ combiner.conj()
    if interference is not None:
        leaked = combiner.T @ interference
        noise = noise + leaked @ leaked.conj().T
    return white_rate(whitener(noise) @ combiner.T @ channel @ precoder, power, precoder.shape[1])


def ideal_rate(channel: Complex, power: float, streams: int, interference: Complex | None = None) -> float:
    """Unconstrained SVD precoding at equal power, on the channel whitened against any interference."""
    if interference is not None:
        channel = whitener(np.eye(len(channel)) + interference @ interference.conj().T) @ channel
    return white_rate(channel, power, streams)
