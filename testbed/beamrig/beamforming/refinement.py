"""A hybrid factorisation that is not held to steering vectors: coordinate descent on the RF codes.

It maximises log det(I + S·TᴴΠT), the rate that is left of streams T with SNRs S when they are projected by Π
on the RF matrix's columns.
"""

from collections.abc import Iterator

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.shifters import paired_phases
from beamrig.numerics.ties import first_best, round_off
from beamrig_profiles import Profile
from beamrig_profiles.arrays import Codes, Complex, Real
from beamrig_profiles.codes import baseband_codes, rf_codes, rf_weights

_SWEEPS = 8
_ENOUGH = 1e-3  # nats a stream: a smaller gain, or a smaller gap to the target's own rate, ends the search


def refine(array: AntennaArray, target: Complex, snrs: Real, start: HybridWeights) -> HybridWeights:
    """The best of a few descents towards `target` [element, stream], whose columns are orthonormal."""
    profile, enough = array.profile, _ENOUGH * len(snrs)
    most, best, codes = np.log1p(snrs).sum(), -np.inf, (start.phase, start.gain)
    for phase, gain in _starts(array, target, start):
        reached = -np.inf
        for _ in range(_SWEEPS):
            rf = rf_weights(profile, phase, gain)
            kept = target.conj().T @ rf @ _least_squares(rf, target) + np.diag(1 / snrs)
            rate = np.linalg.slogdet(kept * snrs).logabsdet
            if rate > best + 1e-6:
                best, codes = rate, (phase, gain)
            if best > most - enough or abs(rate - reached) < enough:
                break
            reached = rate
            weighted = target @ np.linalg.cholesky(np.linalg.inv(kept))  # weakened streams count for more
            phase, gain = _sweep(profile, phase, gain, weighted, _least_squares(rf, weighted))
        if best > most - enough:
            break
    rf = rf_weights(profile, *codes)
    baseband = _least_squares(rf, target)
    powers, vectors = np.linalg.eigh((rf @ baseband).conj().T @ rf @ baseband)
    baseband = baseband @ (vectors / np.sqrt(np.abs(powers) + 1e-4)) @ vectors.conj().T  # equal power
    return HybridWeights(*codes, baseband_codes(baseband, profile.baseband.weight_bits, axis=None))


def _least_squares(rf: Complex, target: Complex) -> Complex:
    """The ridge shares the work between chains that repeat each other."""
    gram = rf.conj().T @ rf
    return np.asarray(
        np.linalg.solve(gram + 1e-7 * len(rf) * np.eye(len(gram)), rf.conj().T @ target), complex
    )


def _starts(array: AntennaArray, target: Complex, start: HybridWeights) -> Iterator[tuple[Codes, Codes]]:
    """Two chains for each stream, which make any column; one chain after another; and the design given."""
    profile, streams = array.profile, target.shape[1]
    if profile.rf.connection == "full" and array.chains >= 2 * streams:
        pairs = paired_phases(target.T).transpose(1, 0, 2).reshape(array.elements, -1)
        yield rf_codes(profile, pairs[:, np.arange(array.chains) % (2 * streams)])
    yield _sweep(profile, start.phase, start.gain, target, np.zeros_like(start.baseband))
    yield start.phase, start.gain


def _sweep(
    profile: Profile, phase: Codes, gain: Codes, target: Complex, baseband: Complex
) -> tuple[Codes, Codes]:
    """Chain by chain, the codes that best make up what the other chains leave of the target."""
    phase, gain, rf = phase.copy(), gain.copy(), rf_weights(profile, phase, gain)
    residual = target - rf @ baseband
    for chain, (reach, row) in enumerate(zip(profile.connected.T, baseband, strict=True)):
        residual += rf[:, [chain]] * row
        if np.abs(row).max() > 1e-6:
            wanted = residual @ row.conj() * reach
        else:  # an idle chain takes the stream of which most is missing, and a subarray its own in turn
            missing = (np.abs(residual[reach]) ** 2).sum(axis=0)
            wanted = residual[:, first_best(missing) if reach.all() else chain % len(missing)] * reach
        wanted = round_off(wanted * (0.9999 / (np.abs(wanted).max() + 1e-9)))
        codes = rf_codes(profile, wanted[:, None])  # one column for all chains, or one for each subarray
        place = chain % codes[0].shape[1]
        phase[:, chain], gain[:, chain] = codes[0][:, place], codes[1][:, place]
        column = rf_weights(profile, *codes)[:, place]
        residual -= column[:, None] * (column.conj() @ residual / (np.vdot(column, column).real + 1e-9))
    return phase, gain
