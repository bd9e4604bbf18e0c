"""Precoders and combiners from estimated paths. Both ends are designed alike, each from its own estimate."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.beamforming.omp import HybridWeights, omp_factorize
from beamrig.beamforming.rates import link_rate
from beamrig.beamforming.refinement import refine
from beamrig.experiment import Experiment
from beamrig.numerics.ties import first_best
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_weights

_FAINTEST = 0.3  # the SNR that a stream is given while refining, even if the estimate has no path for it


class _Modes(NamedTuple):
    """weights: [element, stream], orthonormal. powers: each stream's share of the channel's power."""

    weights: Complex
    powers: Real


def design_precoder(
    bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int, experiment: Experiment
) -> HybridWeights:
    """F_RF and F_BB, from what the BS believes."""
    if experiment.precoding.method == "refined":
        return _refined(bs, ms, paths, streams, experiment)[0]
    return _pursued(bs, _bs_modes(bs, ms, paths, streams), experiment)


def design_combiner(
    bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int, experiment: Experiment
) -> HybridWeights:
    """What the MS is loaded with, the conjugates of W_RF and W_BB, from what the MS believes."""
    if experiment.precoding.method == "refined":
        return _refined(bs, ms, paths, streams, experiment)[1]
    return _pursued(ms, _ms_modes(bs, ms, paths, streams), experiment)


def _pursued(end: AntennaArray, modes: _Modes, experiment: Experiment) -> HybridWeights:
    return omp_factorize(end, modes.weights, experiment.training.candidates, modes.powers)


def _bs_modes(bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int) -> _Modes:
    return _modes(bs, paths.aod_sin, ms.steering(paths.aoa_sin) * paths.gain, streams)


def _ms_modes(bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int) -> _Modes:
    return _modes(ms, paths.aoa_sin, bs.steering(paths.aod_sin) * paths.gain, streams)


def _refined(
    bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int, experiment: Experiment
) -> tuple[HybridWeights, HybridWeights]:
    """Of pursuit's designs and the descent's, the pair with the best rate on this one estimate.

    The BS knows only relative gains, so both ends take the strongest path's as 1.
    """
    gains = paths.gain / (np.abs(paths.gain).max(initial=0) or 1)
    channel = (ms.steering(paths.aoa_sin) * gains) @ bs.steering(paths.aod_sin).T
    power = 10 ** (experiment.precoding.snr_db / 10)
    targets = _bs_modes(bs, ms, paths, streams), _ms_modes(bs, ms, paths, streams)
    snrs = power / streams * np.linalg.norm(channel @ targets[0].weights, axis=0) ** 2
    snrs = np.maximum(snrs, _FAINTEST * min(snrs.max() / 10, 1) + 1e-9)
    designs = []
    for end, target in zip((bs, ms), targets, strict=True):
        plain = _pursued(end, target, experiment)
        designs.append((plain, refine(end, target.weights, snrs, plain)))
    pairs = [(precoder, combiner) for precoder in designs[0] for combiner in designs[1]]
    rates = [link_rate(channel, loaded_weights(bs, f), loaded_weights(ms, w), power) for f, w in pairs]
    return pairs[first_best(np.array(rates))]


def _modes(own: AntennaArray, sines: Real, far: Complex, streams: int) -> _Modes:
    """The leading right singular vectors of far · steering(sines)ᵀ.

    Where the paths give fewer directions than there are streams, the rest are the derivatives of their
    steering vectors, which is where an off-grid path's lost energy lies. Each column's phase is fixed
    by rule, so that the codes do not depend on the computer.
    """
    responses, listed = own.steering(sines), sines.tolist()
    distinct = [listed.index(sine) for sine in dict.fromkeys(listed)]
    columns = (responses.take(distinct, 1) if distinct else own.steering(np.zeros(1))).conj()
    count, (ramp, chirp) = columns.shape[1], _references(own.elements)
    while columns.shape[1] < streams:
        columns = np.hstack([columns, ramp * columns[:, -count:]])
    basis = np.linalg.qr(columns[:, : max(streams, count)]).Q
    channel = far.dot(responses.T.dot(basis))
    gram = channel.conj().T.dot(channel)
    gram *= 1 / (np.vdot(channel, channel).real or 1)
    gram += _order(len(gram))
    powers, vectors = np.linalg.eigh(gram)
    weights = basis.dot(vectors[:, : -streams - 1 : -1])
    turns = chirp.dot(weights)
    return _Modes(weights * np.exp(-1j * np.arctan2(turns.imag, turns.real)), powers[: -streams - 1 : -1])


@lru_cache(maxsize=8)
def _references(elements: int) -> tuple[Real, Complex]:
    """A ramp across the array; and a vector with no symmetry, against which a column's phase is 0."""
    return np.linspace(-1, 1, elements)[:, None], np.exp(1j * np.arange(elements) ** 2)


@lru_cache(maxsize=32)
def _order(size: int) -> Real:
    """Among equal singular values, this favours the earlier column of the basis."""
    return np.diag(np.arange(size, 0, -1) * 1e-10)


def loaded_weights(array: AntennaArray, hybrid: HybridWeights) -> Complex:
    """[element, stream]: what the codes really give, scaled to ‖·‖²_F = N_S."""
    weights = rf_weights(array.profile, hybrid.phase, hybrid.gain) @ hybrid.baseband
    return np.asarray(weights * (weights.shape[1] / (np.vdot(weights, weights).real or 1)) ** 0.5)
