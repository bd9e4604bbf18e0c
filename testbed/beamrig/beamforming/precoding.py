"""Precoders and combiners from estimated paths: Section VI of Alkhateeb et al. (2014).

The paths give a channel Ĥ, eq. (48). The rate of eq. (47) is highest with Ĥ's leading singular vectors, and
eq. (49) asks for the hybrid weights nearest to those, which `omp_factorize` finds. Both ends are designed alike,
each from its own estimate. With `precoding.method = "refined"`, a descent on the codes competes with the pursuit.
"""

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
_BELOW_STRONGEST = 0.1  # that SNR falls with the strongest stream's, where this share of it is below 1
_PREFERENCE = 1e-10  # among equal singular values, this favours the earlier path


class _Modes(NamedTuple):
    """weights: [element, stream], orthonormal. powers: each stream's share of the channel's power."""

    weights: Complex
    powers: Real


def design_precoder(
    bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int, experiment: Experiment
) -> HybridWeights:
    """F_RF and F_BB, from the BS's estimate.

    Examples
    --------
    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> bs, ms = antenna_array(load_profile("paper-bs")), antenna_array(load_profile("paper-ms"))
    >>> path = Paths(np.array([0.5]), np.array([0.0]), np.array([1 + 0j]))
    >>> weights = loaded_weights(bs, design_precoder(bs, ms, path, 1, Experiment()))
    >>> round(abs(weights[:, 0] @ bs.steering(path.aod_sin)[:, 0]) ** 2)  # the gain of all 64 elements
    64
    """
    sent, heard = _responses(bs, ms, paths)
    if experiment.precoding.method == "refined":
        return _refined(bs, ms, sent, heard, paths.gain, streams, experiment)[0]
    return _factorized(bs, _modes(bs, sent, heard * paths.gain, streams), experiment)


def design_combiner(
    bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int, experiment: Experiment
) -> HybridWeights:
    """What the MS is loaded with, the conjugates of W_RF and W_BB, from its estimate. See `design_precoder`."""
    sent, heard = _responses(bs, ms, paths)
    if experiment.precoding.method == "refined":
        return _refined(bs, ms, sent, heard, paths.gain, streams, experiment)[1]
    return _factorized(ms, _modes(ms, heard, sent * paths.gain, streams), experiment)


def loaded_weights(array: AntennaArray, hybrid: HybridWeights) -> Complex:
    """[element, stream]: what the codes really give, scaled to ‖·‖²_F = N_S."""
    weights = rf_weights(array.profile, hybrid.phase, hybrid.gain) @ hybrid.baseband
    return np.asarray(weights * (weights.shape[1] / (np.vdot(weights, weights).real or 1)) ** 0.5)


def _responses(bs: AntennaArray, ms: AntennaArray, paths: Paths) -> tuple[Complex, Complex]:
    """Â_BS and Â_MS, [element, path]."""
    return bs.steering(bs.view.coordinates(paths.departures)), ms.steering(
        ms.view.coordinates(paths.arrivals)
    )


def _factorized(array: AntennaArray, modes: _Modes, experiment: Experiment) -> HybridWeights:
    return omp_factorize(array, modes.weights, experiment.training.candidates, modes.powers)


def _refined(
    bs: AntennaArray,
    ms: AntennaArray,
    sent: Complex,
    heard: Complex,
    gains: Complex,
    streams: int,
    experiment: Experiment,
) -> tuple[HybridWeights, HybridWeights]:
    """Of pursuit's designs and the descent's, the pair with the best rate on this one estimate.

    The BS knows only relative gains, so both ends take the strongest path's as 1.
    """
    channel = (heard * (gains / (np.abs(gains).max(initial=0) or 1))) @ sent.T
    power = 10 ** (experiment.precoding.snr_db / 10)
    targets = _modes(bs, sent, heard * gains, streams), _modes(ms, heard, sent * gains, streams)
    snrs = power / streams * np.linalg.norm(channel @ targets[0].weights, axis=0) ** 2
    snrs = np.maximum(snrs, _FAINTEST * min(snrs.max() * _BELOW_STRONGEST, 1) + 1e-9)
    designs = []
    for end, target in zip((bs, ms), targets, strict=True):
        plain = _factorized(end, target, experiment)
        designs.append((plain, refine(end, target.weights, snrs, plain)))
    pairs = [(precoder, combiner) for precoder in designs[0] for combiner in designs[1]]
    rates = [link_rate(channel, loaded_weights(bs, f), loaded_weights(ms, w), power) for f, w in pairs]
    return pairs[first_best(np.array(rates))]


def _modes(array: AntennaArray, own: Complex, far: Complex, streams: int) -> _Modes:
    """F_opt: the leading right singular vectors of far·ownᵀ, from both ends' responses [element, path].

    They lie in the span of this end's responses, so the decomposition is only as large as the paths are many.
    Each column's phase is fixed by rule, so that the codes do not depend on the computer.
    """
    basis = _span(array, own, streams)
    channel = far @ (own.T @ basis)
    gram = channel.conj().T @ channel / (np.vdot(channel, channel).real or 1)
    powers, vectors = np.linalg.eigh(gram + np.diag(np.arange(len(gram), 0, -1) * _PREFERENCE))
    weights = basis @ vectors[:, ::-1][:, :streams]
    reference = np.exp(1j * np.arange(array.elements) ** 2)  # any vector with no symmetry
    return _Modes(weights * np.exp(-1j * np.angle(reference @ weights)), powers[::-1][:streams])


def _span(array: AntennaArray, responses: Complex, streams: int) -> Complex:
    """[element, column]: an orthonormal basis of the beams that point along the paths.

    Where the paths give fewer directions than there are streams, the derivatives of their responses follow,
    which is where an off-grid path's lost energy lies.
    """
    distinct = list({column.tobytes(): column for column in responses.T}.values())
    columns = (np.array(distinct).T if distinct else array.steering(array.view.centre[None])).conj()
    count = columns.shape[1]
    if count < streams:
        places = array.places
        ramps = np.linspace(-1, 1, array.elements)[None]
        if places is not None and array.view.axes == 2:
            ramps = (places - places.mean(axis=0)).T
        parts = [columns]
        for order in range(1, streams):
            parts += [ramp[:, None] ** order * columns for ramp in ramps]
        columns = np.hstack(parts)[:, :streams]
    return np.linalg.qr(columns).Q
