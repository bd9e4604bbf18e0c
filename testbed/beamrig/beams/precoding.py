"""Precoders and combiners from estimated paths. Both ends are designed alike, each from its own estimate."""

import numpy as np

from beamrig.beams.aperture import Aperture
from beamrig.beams.pursuit import Hybrid, first_best, pursue
from beamrig.beams.rates import link_rate
from beamrig.beams.refining import refine
from beamrig.experiment import Experiment
from beamrig.paths import Paths
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_weights

_FAINTEST = 0.3  # the SNR that a stream is given while refining, even if the estimate has no path for it


def design_precoder(bs: Aperture, ms: Aperture, paths: Paths, streams: int, experiment: Experiment) -> Hybrid:
    """F_RF and F_BB, from what the BS believes."""
    if experiment.precoding.method == "refined":
        return _refined(bs, ms, paths, streams, experiment)[0]
    return pursue(bs, _bs_target(bs, ms, paths, streams), experiment.training.candidates)


def design_combiner(bs: Aperture, ms: Aperture, paths: Paths, streams: int, experiment: Experiment) -> Hybrid:
    """What the MS is loaded with, the conjugates of W_RF and W_BB, from what the MS believes."""
    if experiment.precoding.method == "refined":
        return _refined(bs, ms, paths, streams, experiment)[1]
    return pursue(ms, _ms_target(bs, ms, paths, streams), experiment.training.candidates)


def _bs_target(bs: Aperture, ms: Aperture, paths: Paths, streams: int) -> Complex:
    return best_weights(bs, paths.aod_sin, ms.steering(paths.aoa_sin) * paths.gain, streams)


def _ms_target(bs: Aperture, ms: Aperture, paths: Paths, streams: int) -> Complex:
    return best_weights(ms, paths.aoa_sin, bs.steering(paths.aod_sin) * paths.gain, streams)


def _refined(
    bs: Aperture, ms: Aperture, paths: Paths, streams: int, experiment: Experiment
) -> tuple[Hybrid, Hybrid]:
    """Of pursuit's designs and the descent's, the pair with the best rate on this one estimate.

    The BS knows only relative gains, so both ends take the strongest path's as 1.
    """
    gains = paths.gain / (np.abs(paths.gain).max(initial=0) or 1)
    channel = (ms.steering(paths.aoa_sin) * gains) @ bs.steering(paths.aod_sin).T
    power = 10 ** (experiment.precoding.snr_db / 10)
    targets = _bs_target(bs, ms, paths, streams), _ms_target(bs, ms, paths, streams)
    snrs = power / streams * np.linalg.norm(channel @ targets[0], axis=0) ** 2
    snrs = np.maximum(snrs, _FAINTEST * min(snrs.max() / 10, 1) + 1e-9)
    designs = []
    for end, target in zip((bs, ms), targets, strict=True):
        plain = pursue(end, target, experiment.training.candidates)
        designs.append((plain, refine(end, target, snrs, plain)))
    pairs = [(precoder, combiner) for precoder in designs[0] for combiner in designs[1]]
    rates = [link_rate(channel, loaded_weights(bs, f), loaded_weights(ms, w), power) for f, w in pairs]
    return pairs[first_best(np.array(rates))]


def best_weights(own: Aperture, sines: Real, far: Complex, streams: int) -> Complex:
    """[element, stream]: the leading right singular vectors of far · steering(sines)ᵀ.

    Where the paths give fewer directions than there are streams, the rest are the derivatives of their
    steering vectors, which is where an off-grid path's lost energy lies. Each column's phase is fixed
    by rule, so that the codes do not depend on the computer.
    """
    distinct = np.array(list(dict.fromkeys(sines.tolist())) or [0.0])
    columns = own.steering(distinct).conj()
    ramp = np.linspace(-1, 1, own.elements)[:, None]
    while columns.shape[1] < streams:
        columns = np.hstack([columns, ramp * columns[:, -len(distinct) :]])
    basis = np.linalg.qr(columns[:, : max(streams, len(distinct))]).Q
    channel = far @ (own.steering(sines).T @ basis)
    gram = channel.conj().T @ channel
    order = np.diag(np.arange(len(gram), 0, -1) * 1e-10)  # among equals, the earlier column of the basis
    vectors = np.linalg.eigh(gram / (gram.trace().real or 1) + order).eigenvectors
    weights = basis @ vectors[:, : -streams - 1 : -1]
    return np.asarray(weights * np.exp(-1j * np.angle(np.exp(1j * np.arange(own.elements) ** 2) @ weights)))


def loaded_weights(aperture: Aperture, hybrid: Hybrid) -> Complex:
    """[element, stream]: what the codes really give, scaled to ‖·‖²_F = N_S."""
    weights = rf_weights(aperture.profile, hybrid.phase, hybrid.gain) @ hybrid.baseband
    return np.asarray(weights * (weights.shape[1] / (np.vdot(weights, weights).real or 1)) ** 0.5)
