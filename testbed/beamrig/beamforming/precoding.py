"""Precoders and combiners from a channel's estimate: Section VI of Alkhateeb et al. (2014).

The paths give a channel Ĥ, eq. (48). The rate of eq. (47) is highest with Ĥ's leading singular vectors, and
eq. (49) asks for the hybrid weights nearest to those, which Algorithm 1 finds (`omp_factorize`). Both ends are
designed alike, each from its own estimate. The method "refined" goes on from there, with a descent on the codes.

Over a band, Ĥ and its singular vectors differ from subcarrier to subcarrier, by the paths' delays and by squint.
The phase shifters do not, so one RF matrix must span them all, and each subcarrier has its own baseband matrix.
Spare chains then point beside a path, and the baseband weights follow its squint between them. Arrays have a
leading axis of subcarriers in that case, written [..., ].
"""

from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.beamforming.omp import Candidates, HybridWeights, fixed_phases, omp_factorize
from beamrig.beamforming.rates import adjoint, link_rate, normaliser
from beamrig.beamforming.refinement import refine
from beamrig.experiment import Experiment
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_weights

Method = Literal["omp", "refined"]

_FAINTEST = 0.3  # the SNR that a stream is given while refining, even if the estimate has no path for it
_BELOW_STRONGEST = 0.1  # that SNR falls with the strongest stream's, where this share of it is below 1
_PREFERENCE = 1e-10  # among equal singular values, this favours the earlier path
_TINY = 1e-300


class ChannelFactors(NamedTuple):
    """H = heard·diag(gains)·sentᵀ. sent, heard: [..., element, path], Â_BS and Â_MS. gains: [..., 1, path]."""

    sent: Complex
    heard: Complex
    gains: Complex


class _Modes(NamedTuple):
    """weights: [..., element, stream], orthonormal. powers: [..., stream], the squared singular values."""

    weights: Complex
    powers: Real


def design_precoder(
    bs: AntennaArray,
    ms: AntennaArray,
    paths: Paths,
    streams: int,
    experiment: Experiment,
    offsets_hz: Real | None = None,
) -> HybridWeights:
    """F_RF and F_BB, from the BS's estimate. With `offsets_hz` [subcarrier], F_BB has that axis too.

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
    return _design(0, bs, ms, _factors(bs, ms, paths, offsets_hz), streams, experiment)


def design_combiner(
    bs: AntennaArray,
    ms: AntennaArray,
    paths: Paths,
    streams: int,
    experiment: Experiment,
    offsets_hz: Real | None = None,
) -> HybridWeights:
    """What the MS is loaded with, the conjugates of W_RF and W_BB, from its estimate. See `design_precoder`."""
    return _design(1, bs, ms, _factors(bs, ms, paths, offsets_hz), streams, experiment)


def design_pair(
    bs: AntennaArray,
    ms: AntennaArray,
    channel: ChannelFactors,
    streams: int,
    power: float,
    method: Method,
    candidates: Candidates = "fine",
) -> tuple[HybridWeights, HybridWeights]:
    """Both ends' weights from one channel. With "refined", the pair with the best rate at that `power`."""
    ends, modes = (bs, ms), [_modes(end, array, channel, streams) for end, array in enumerate((bs, ms))]
    pursued = [
        omp_factorize(end, m.weights, candidates, m.powers) for end, m in zip(ends, modes, strict=True)
    ]
    if method == "omp":
        return pursued[0], pursued[1]
    snrs = power / streams * modes[0].powers
    snrs = np.maximum(snrs, _FAINTEST * min(snrs.max() * _BELOW_STRONGEST, 1) + 1e-9)
    precoders, combiners = (
        (plain, refine(end, m.weights, snrs, plain))
        for end, m, plain in zip(ends, modes, pursued, strict=True)
    )
    pairs = [(precoder, combiner) for precoder in precoders for combiner in combiners]
    matrix = (channel.heard * channel.gains) @ channel.sent.mT
    rates = [link_rate(matrix, loaded_weights(bs, f), loaded_weights(ms, w), power) for f, w in pairs]
    return pairs[first_best(np.array(rates))]


def loaded_weights(array: AntennaArray, hybrid: HybridWeights) -> Complex:
    """[..., element, stream]: what the codes really give, scaled to ‖·‖²_F = N_S on each subcarrier."""
    weights = rf_weights(array.profile, hybrid.phase, hybrid.gain) @ hybrid.baseband
    return weights * normaliser(weights)


def matrix_factors(channel: Complex) -> ChannelFactors:
    """A matrix [..., N_MS, N_BS] has no paths, so its singular vectors stand for their responses."""
    left, values, right = np.linalg.svd(channel, full_matrices=False)
    return ChannelFactors(right.mT, left, values[..., None, :] + 0j)


def _design(
    end: int,
    bs: AntennaArray,
    ms: AntennaArray,
    channel: ChannelFactors,
    streams: int,
    experiment: Experiment,
) -> HybridWeights:
    """For the BS, which is `end` 0, or the MS. Pursuit needs no design of the other end."""
    keys, candidates, array = experiment.precoding, experiment.training.candidates, (bs, ms)[end]
    if keys.method == "refined":
        return design_pair(bs, ms, channel, streams, 10 ** (keys.snr_db / 10), keys.method, candidates)[end]
    modes = _modes(end, array, channel, streams)
    return omp_factorize(array, modes.weights, candidates, modes.powers)


def _factors(bs: AntennaArray, ms: AntennaArray, paths: Paths, offsets_hz: Real | None) -> ChannelFactors:
    """The BS knows only relative gains, so both ends take the strongest path's as 1."""
    departures, arrivals = paths.departures, paths.arrivals
    sent, heard = bs.steering(bs.view.coordinates(departures)), ms.steering(ms.view.coordinates(arrivals))
    gains = paths.gain[None] / (np.abs(paths.gain).max(initial=0) or 1)
    if offsets_hz is None:
        return ChannelFactors(sent, heard, gains)
    delays_s = np.zeros(len(paths)) if paths.delay_s is None else paths.delay_s
    gains = gains * np.exp(-2j * np.pi * offsets_hz[:, None, None] * delays_s)
    return ChannelFactors(
        sent * bs.squint(departures, offsets_hz), heard * ms.squint(arrivals, offsets_hz), gains
    )


def _modes(end: int, array: AntennaArray, channel: ChannelFactors, streams: int) -> _Modes:
    """F_opt, the channel's leading right singular vectors; or at the MS, its transpose's.

    They lie in the span of this end's responses, so the decomposition is only as large as the paths are many.
    """
    own, far = channel[end], channel[1 - end] * channel.gains
    basis = _span(array, own, streams)
    reduced = far @ (own.mT @ basis)
    gram = adjoint(reduced) @ reduced
    total = abs_squared(reduced).sum(axis=(-2, -1))[..., None] + _TINY
    preference = np.diag(np.arange(gram.shape[-1], 0, -1) * _PREFERENCE)
    shares, vectors = np.linalg.eigh(gram / total[..., None] + preference)
    leading = slice(-1, -streams - 1, -1)
    return _Modes(fixed_phases(basis @ vectors[..., leading]), shares[..., leading] * total)


def _span(array: AntennaArray, responses: Complex, streams: int) -> Complex:
    """[..., element, column]: an orthonormal basis of the beams that point along the paths.

    Where the paths give fewer directions than there are streams, the derivatives of their responses follow,
    which is where an off-grid path's lost energy lies.
    """
    distinct = {responses[..., path].tobytes(): path for path in range(responses.shape[-1])}
    columns = responses[..., list(distinct.values())].conj()
    if not distinct:
        ahead = array.steering(array.view.centre[None]).conj()
        columns = np.broadcast_to(ahead, (*responses.shape[:-1], 1))
    if columns.shape[-1] < streams:
        places = array.places
        ramps = np.linspace(-1, 1, array.elements)[None]
        if places is not None and array.view.axes == 2:
            ramps = (places - places.mean(axis=0)).T
        parts = [columns]
        for order in range(1, streams):
            parts += [ramp[:, None] ** order * columns for ramp in ramps]
        columns = np.concatenate(parts, axis=-1)[..., :streams]
    return np.linalg.qr(columns).Q
