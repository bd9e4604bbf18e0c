"""A hybrid factorisation that is not held to steering vectors: coordinate descent on the RF codes.

Let T hold the streams' ideal weights, S their SNRs, and Π project on the RF matrix's columns. What is left of the
rate is log det(I + S·TᴴΠT), summed over the subcarriers, and the descent maximises that. Near the present codes it
is a least-squares fit of T·(S⁻¹ + TᴴΠT)^−½, in which a stream counts for more the more of it has been lost. So each
sweep renews these weights, and then gives each chain in turn the codes that best make up what the others leave.
The phases are quantised throughout, so nothing is lost to a rounding at the end.
"""

from collections.abc import Iterator

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.omp import HybridWeights, band_components, with_baseband
from beamrig.beamforming.rates import adjoint
from beamrig.beamforming.shifters import paired_phases
from beamrig.numerics.ties import first_best, round_off
from beamrig_profiles import Profile
from beamrig_profiles.arrays import Codes, Complex, Real
from beamrig_profiles.codes import rf_codes, rf_weights

_SWEEPS = 24
_ENOUGH = 2e-4  # nats a stream: a smaller gain, or a smaller gap to the target's own rate, ends the search
_LOST = 1e-4  # a stream of which the RF matrix keeps less than this is not raised to the others' power


def refine(array: AntennaArray, target: Complex, snrs: Real, start: HybridWeights) -> HybridWeights:
    """The best of a few descents towards `target` [..., element, stream], whose columns are orthonormal."""
    profile, streams = array.profile, target.shape[-1]
    enough, inverse_snrs = _ENOUGH * streams, np.eye(streams) / snrs[..., None]
    most, best, codes = np.log1p(snrs).sum(axis=-1).mean(), -np.inf, (start.phase, start.gain)
    for phase, gain in _starts(array, band_components(target, snrs), streams, start):
        reached = -np.inf
        for _ in range(_SWEEPS):
            rf = rf_weights(profile, phase, gain)
            kept = adjoint(target) @ rf @ _least_squares(rf, target) + inverse_snrs
            rate = np.linalg.slogdet(kept * snrs[..., None]).logabsdet.mean()
            if rate > best + 1e-6:
                best, codes = rate, (phase, gain)
            if best > most - enough or abs(rate - reached) < enough:
                break
            reached = rate
            weighted = band_components(target @ np.linalg.cholesky(np.linalg.inv(kept)))
            phase, gain = _sweep(profile, phase, gain, weighted, _least_squares(rf, weighted))
        if best > most - enough:
            break
    rf = rf_weights(profile, *codes)
    return with_baseband(array, *codes, _at_equal_power(rf, _least_squares(rf, target)))


def _least_squares(rf: Complex, target: Complex) -> Complex:
    """The ridge shares the work between chains that repeat each other."""
    gram = adjoint(rf) @ rf
    return np.asarray(np.linalg.solve(gram + 1e-7 * len(rf) * np.eye(len(gram)), adjoint(rf)) @ target)


def _at_equal_power(rf: Complex, baseband: Complex) -> Complex:
    """The nearest baseband weights that make the streams' beams orthonormal."""
    powers, vectors = np.linalg.eigh(adjoint(baseband) @ (adjoint(rf) @ rf) @ baseband)
    return np.asarray(baseband @ (vectors / np.sqrt(np.abs(powers) + _LOST)[..., None, :]) @ adjoint(vectors))


def _starts(
    array: AntennaArray, target: Complex, streams: int, start: HybridWeights
) -> Iterator[tuple[Codes, Codes]]:
    """Two chains for each stream, which make any column; one chain after another; and the design given."""
    profile = array.profile
    if profile.rf.connection == "full" and array.chains >= 2 * streams:
        pairs = paired_phases(target.T[: array.chains // 2]).transpose(1, 0, 2).reshape(array.elements, -1)
        yield rf_codes(profile, pairs[:, np.arange(array.chains) % pairs.shape[1]])
    yield _sweep(profile, start.phase, start.gain, target, np.zeros((array.chains, target.shape[1]), complex))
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
