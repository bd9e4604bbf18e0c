"""The paper's hybrid factorisation: orthogonal matching pursuit over quantised steering vectors."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from beamrig.beams.aperture import Aperture
from beamrig_profiles.arrays import Codes, Complex, Real
from beamrig_profiles.codes import baseband_codes, rf_codes, rf_weights

Candidates = Literal["fine", "paper"]

_TIE = 1e-7  # scores this close are equal, and the first wins, whatever the computer's rounding
_VANISHED = 1e-9  # a residual with this share of the target's energy is none


class Hybrid(NamedTuple):
    """One RF matrix as codes [element, chain], and the baseband codes [chain, column] behind it."""

    phase: Codes
    gain: Codes
    baseband: Complex


class _Pool(NamedTuple):
    """Candidate columns: their codes and weights [candidate, element], and unit-norm conjugates."""

    phase: Codes
    gain: Codes
    weights: Complex
    probes: Complex


def first_best(scores: Real) -> int:
    """The first of the highest scores, to a tolerance: symmetric beams make exact ties."""
    return int((scores >= scores.max() * (1 - _TIE)).argmax())


@lru_cache(maxsize=16)
def _pool(aperture: Aperture, candidates: Candidates) -> _Pool:
    rf = aperture.profile.rf
    one_chain = aperture.profile.model_copy(
        update={"rf": rf.model_copy(update={"chains": 1, "connection": "full", "chain_of_element": None})}
    )
    sines = aperture.grid(4 * aperture.elements if candidates == "fine" else 2**rf.phase_bits)
    phase, gain = rf_codes(one_chain, np.exp(-1j * np.angle(aperture.steering(sines).T))[..., None])
    weights = np.ascontiguousarray(rf_weights(one_chain, phase, gain)[..., 0])
    probes = weights.conj() / np.linalg.norm(weights, axis=1, keepdims=True)
    return _Pool(phase[..., 0], gain[..., 0], weights, probes)


def pursue(aperture: Aperture, target: Complex, candidates: Candidates = "fine") -> Hybrid:
    """F_RF and F_BB whose product is close to `target` [element, column], up to scale.

    A chain that is not needed repeats the first one's RF column, with a baseband weight of zero.
    """
    pool, profile = _pool(aperture, candidates), aperture.profile
    reach = profile.connected
    if profile.rf.connection == "full":
        chosen = _greedy(pool, target, aperture.chains)
        used = len(chosen)
        chosen += chosen[:1] * (aperture.chains - used)
    else:  # subarrays are orthogonal, so each chain's choice is its own
        used = aperture.chains
        seen = (pool.probes[:, mask] @ target[mask] for mask in reach.T)
        chosen = [first_best((np.abs(part) ** 2).sum(axis=1)) for part in seen]
    rf = (pool.weights[chosen].T * reach)[:, :used]
    baseband = np.zeros((aperture.chains, target.shape[1]), dtype=np.complex128)
    baseband[:used] = np.linalg.solve(rf.conj().T @ rf, rf.conj().T @ target)
    codes = baseband_codes(baseband, profile.baseband.weight_bits, axis=None)
    return Hybrid(pool.phase[chosen].T * reach, pool.gain[chosen].T * reach, codes)


def _greedy(pool: _Pool, target: Complex, most: int) -> list[int]:
    """The residual is the target less its projection on the chosen columns, of which `basis` is orthonormal."""
    basis = np.zeros((most, len(target)), dtype=np.complex128)
    seen = target.T @ pool.probes.T  # [column, candidate]: each candidate's product with the residual
    floor = _VANISHED * np.vdot(target, target).real
    chosen: list[int] = []
    for count in range(most):
        scores = (seen * seen.conj()).real.sum(axis=0)
        best = first_best(scores)
        if count and scores[best] <= floor:
            break  # what is chosen scores zero, so nothing is chosen twice
        chosen.append(best)
        if count + 1 < most:
            column = pool.weights[best] - (basis @ pool.probes[best]).conj() @ basis * _norm(
                pool.weights[best]
            )
            basis[count] = column = column / _norm(column)
            seen -= (column.conj() @ target)[:, None] * (pool.probes @ column)
    return chosen


def _norm(vector: Complex) -> float:
    return float(np.vdot(vector, vector).real ** 0.5)
