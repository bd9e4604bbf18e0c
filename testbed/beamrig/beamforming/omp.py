"""The paper's hybrid factorisation: orthogonal matching pursuit over quantised steering vectors."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.numerics.ties import first_best
from beamrig_profiles.arrays import Codes, Complex, Mask, Real
from beamrig_profiles.codes import baseband_codes, rf_codes, rf_weights

Candidates = Literal["fine", "paper"]

_NOMINAL_SNR = 300  # of the strongest stream: the BS is told only relative gains
_VANISHED = 1e-9  # a residual with this share of the target's energy is none


class HybridWeights(NamedTuple):
    """One RF matrix as codes [element, chain], and the baseband codes [chain, column] behind it."""

    phase: Codes
    gain: Codes
    baseband: Complex


class _Pool(NamedTuple):
    """Candidate columns: their codes and weights [candidate, element], and unit-norm conjugates.

    overlaps: every probe's product with one candidate at unit norm.
    """

    phase: Codes
    gain: Codes
    weights: Complex
    probes: Complex
    overlaps: Callable[[int], Complex]


@lru_cache(maxsize=16)
def _pool(array: AntennaArray, candidates: Candidates) -> _Pool:
    rf = array.profile.rf
    one_chain = array.profile.model_copy(
        update={"rf": rf.model_copy(update={"chains": 1, "connection": "full", "chain_of_element": None})}
    )
    sines = array.grid(4 * array.elements if candidates == "fine" else 2**rf.phase_bits)
    phase, gain = rf_codes(one_chain, np.exp(-1j * np.angle(array.steering(sines).T))[..., None])
    weights = np.ascontiguousarray(rf_weights(one_chain, phase, gain)[..., 0])
    probes = weights.conj() / np.linalg.norm(weights, axis=1, keepdims=True)
    overlaps = lru_cache(maxsize=256)(lambda candidate: probes.dot(probes[candidate].conj()))
    return _Pool(phase[..., 0], gain[..., 0], weights, probes, overlaps)


def omp_factorize(
    array: AntennaArray, target: Complex, candidates: Candidates = "fine", powers: Real | None = None
) -> HybridWeights:
    """F_RF and F_BB whose product is close to `target` [element, column], up to scale.

    A chain that is not needed repeats the first one's RF column, with a baseband weight of zero. Subarrays
    are dealt out by the columns' `powers`, lest one serve a stream that carries nothing.
    """
    pool, profile = _pool(array, candidates), array.profile
    full, reach = profile.rf.connection == "full", profile.connected
    if full:
        chosen = _greedy(pool, target, array.chains)
    else:
        chosen = _by_subarray(pool, target, reach, np.ones(target.shape[1]) if powers is None else powers)
    columns = np.array(chosen + chosen[:1] * (array.chains - len(chosen)))
    phase, gain, rf = (
        pool.phase.take(columns, 0).T,
        pool.gain.take(columns, 0).T,
        pool.weights.take(columns, 0).T,
    )
    if not full:
        phase, gain, rf = phase * reach, gain * reach, rf * reach
    rf = rf[:, : len(chosen)]
    adjoint = rf.conj().T
    baseband = np.zeros((array.chains, target.shape[1]), dtype=np.complex128)
    baseband[: len(chosen)] = np.linalg.solve(adjoint.dot(rf), adjoint.dot(target))
    return HybridWeights(phase, gain, baseband_codes(baseband, profile.baseband.weight_bits, axis=None))


def _by_subarray(pool: _Pool, target: Complex, reach: Mask, powers: Real) -> list[int]:
    """Each chain in turn takes the candidate that adds most to log det(I + S·TᴴΠT), the streams' rate."""
    snrs = _NOMINAL_SNR * powers / (powers.max() or 1)
    kept, chosen = np.diag(1 / (snrs + 1e-9)).astype(np.complex128), []
    for mask in reach.T:
        seen = pool.probes[:, mask] @ target[mask] * (len(mask) / mask.sum()) ** 0.5
        chosen.append(first_best(np.vecdot(seen, seen @ np.linalg.inv(kept)).real))
        kept += np.outer(seen[chosen[-1]].conj(), seen[chosen[-1]])
    return chosen


def _greedy(pool: _Pool, target: Complex, most: int) -> list[int]:
    """The residual is the target less its projection on the chosen columns.

    It is never formed: only its products with the candidates are, as are those of an orthonormal basis.
    """
    basis = np.empty((most, len(pool.probes)), dtype=np.complex128)
    seen = target.T.dot(pool.probes.T)  # [column, candidate]
    parts, ones = seen.view(np.float64), np.ones(len(seen))
    floor = _VANISHED * np.vdot(target, target).real
    chosen: list[int] = []
    for count in range(most):
        squares = ones.dot(parts * parts)
        scores = squares[0::2] + squares[1::2]
        best = first_best(scores)
        if count and scores.item(best) <= floor:
            break  # what is chosen scores zero, so nothing is chosen twice
        chosen.append(best)
        if count + 1 < most:
            row = pool.overlaps(best) - basis[:count, best].conj().dot(basis[:count])
            scale = row.item(best).real ** -0.5
            np.multiply(row, scale, out=basis[count])
            seen -= (seen[:, best, None] * scale).dot(basis[count, None])
    return chosen
