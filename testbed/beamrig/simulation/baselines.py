"""What the same boards would reach with no training, given the true channel. These are scoring, not methods.

The third baseline, unconstrained SVD, is every result's `rate_ideal`.
"""

from functools import lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.omp import HybridWeights, candidate_directions, omp_factorize
from beamrig.beamforming.precoding import loaded_weights
from beamrig.beamforming.rates import adjoint, link_rate
from beamrig.link.plan import Plan
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig.simulation.scenario import Truth
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import rf_codes


def known_channel_rate(plan: Plan, truth: Truth) -> float:
    """Hybrid precoding and combining fitted to the true channel's leading singular vectors."""
    left, values, right = np.linalg.svd(truth.channel, full_matrices=False)
    targets = adjoint(right)[..., : plan.streams], left[..., : plan.streams].conj()
    how = plan.experiment.training.candidates, values[..., : plan.streams] ** 2
    return _rate(
        plan, truth, omp_factorize(plan.bs, targets[0], *how), omp_factorize(plan.ms, targets[1], *how)
    )


def analog_rate(plan: Plan, truth: Truth) -> float:
    """Analog-only steering: each stream has one steered beam at each end, and the baseband mixes nothing.

    The beams point at the strongest pair of directions, then at the strongest with that one taken out of
    the channel, and so on. That needs no list of paths, and spends no two streams on one cluster. Over a band,
    the strongest pair is that with the most power summed over it.
    """
    departures, arrivals = _directions(plan.bs), _directions(plan.ms)
    left, chosen = truth.channel.reshape(-1, *truth.channel.shape[-2:]), []
    for _ in range(plan.streams):
        powers = sum(abs_squared(arrivals.T @ matrix @ departures) for matrix in left)
        arrival, departure = divmod(first_best(np.ravel(powers)), departures.shape[1])
        chosen.append((departure, arrival))
        w, f = arrivals[:, arrival], departures[:, departure]
        left = left - (w @ left @ f)[:, None, None] * np.outer(w, f).conj()
    at_bs, at_ms = map(list, zip(*chosen, strict=True))
    return _rate(plan, truth, _steered(plan.bs, departures[:, at_bs]), _steered(plan.ms, arrivals[:, at_ms]))


@lru_cache(maxsize=4)
def _directions(array: AntennaArray) -> Complex:
    """[element, direction]: unit-norm beams of constant modulus."""
    responses = array.steering(candidate_directions(array))
    return np.asarray(np.exp(-1j * np.angle(responses)) / np.sqrt(array.elements))


def _steered(array: AntennaArray, beams: Complex) -> HybridWeights:
    """A stream has one chain; with subarrays, the chains are dealt out among the streams."""
    streams = beams.shape[1]
    owners = np.arange(array.chains) % streams
    baseband = np.eye(streams, dtype=np.complex128)[owners]
    if array.profile.rf.connection == "full":
        baseband[streams:] = 0
    return HybridWeights(*rf_codes(array.profile, np.exp(1j * np.angle(beams[:, owners]))), baseband)


def _rate(plan: Plan, truth: Truth, precoder: HybridWeights, combiner: HybridWeights) -> float:
    weights = loaded_weights(plan.bs, precoder), loaded_weights(plan.ms, combiner)
    return link_rate(
        truth.channel, *weights, 10 ** (plan.experiment.precoding.snr_db / 10), truth.interference
    )
