"""Hybrid factorisation by orthogonal matching pursuit: Algorithm 1 of Alkhateeb et al. (2014).

A board cannot load any weights F, but only F_RF·F_BB, where F_RF has a column of quantised phases for each chain.
Eq. (22) asks for the product nearest to F. Eq. (23) takes the columns from a list of candidates A_can, which makes
it a sparse approximation. Pursuit solves that greedily: each chain takes the candidate most like what the earlier
chains leave of F, and F_BB is the least-squares fit. Training beams and data precoders, eq. (49), are both made so.

Unlike the paper's listing, the residual is the target less the fit, and the pursuit stops when nothing is left.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.shifters import Shifters, pencil_weights
from beamrig.beamforming.tiling import array_factor, grid_sectors, plain_line
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Codes, Complex, Mask, Real
from beamrig_profiles.codes import baseband_codes

Candidates = Literal["fine", "paper"]

_FINER = 4  # candidates in a beamwidth: a path midway between two loses 0.2 dB
_MOST_WEIGHTS = 1 << 20  # candidates × elements on a panel, for the sake of memory
_TURNS = 16  # common phases at which a target's own phases are rounded
_NOMINAL_SNR = 300  # of the strongest stream: the BS is told only relative gains
_VANISHED = 1e-9  # a residual with this share of the target's energy is none


class HybridWeights(NamedTuple):
    """One RF matrix as codes [element, chain], and the baseband codes [chain, column] behind it."""

    phase: Codes
    gain: Codes
    baseband: Complex


class _Columns(NamedTuple):
    """A_can, all [candidate, element]: the codes, the weights that they give, and their conjugates at unit norm."""

    phase: Codes
    gain: Codes
    weights: Complex
    adjoint: Complex


def candidate_directions(array: AntennaArray, candidates: Candidates = "fine") -> Coordinates:
    """[candidate, axis]: where the candidates point. The paper has 2^N_Q of them, which leaves gaps between."""
    view = array.view
    if candidates == "paper":
        count = 2 ** (array.profile.rf.phase_bits * max(view.axes, 1))
    else:
        count = _FINER * array.elements if view.axes < 2 else _FINER**2 * int(view.resolved.prod())
    return grid_sectors(
        array, count if view.axes < 2 else min(count, _MOST_WEIGHTS // array.elements)
    ).centres


def _rounded(array: AntennaArray, phasors: Complex) -> _Columns:
    shifters = Shifters.of(array, range(1))
    codes = shifters.nearest(phasors)
    weights = shifters.weights(codes)
    phase, gain = np.moveaxis(codes, -1, 0).astype(np.uint16)
    return _Columns(phase, gain, weights, weights.conj() / np.linalg.norm(weights, axis=1, keepdims=True))


@lru_cache(maxsize=8)
def _steered(array: AntennaArray, candidates: Candidates) -> _Columns:
    return _rounded(array, pencil_weights(array, candidate_directions(array, candidates)))


def _candidates(array: AntennaArray, target: Complex, candidates: Candidates) -> _Columns:
    """A grid fits panels and measured responses less closely than a line, so there the target's own phases join."""
    steered = _steered(array, candidates)
    if candidates == "paper" or plain_line(array_factor(array)):
        return steered
    turned = Shifters.of(array).turns(_TURNS)[:, None, None] * np.exp(1j * np.angle(target.T))
    return _Columns(*map(np.vstack, zip(steered, _rounded(array, np.vstack(list(turned))), strict=True)))


def omp_factorize(
    array: AntennaArray, target: Complex, candidates: Candidates = "fine", powers: Real | None = None
) -> HybridWeights:
    """F_RF and F_BB whose product is close to `target`, up to scale.

    Parameters
    ----------
    target : [element, column]
    powers : [column], optional
        Subarrays are dealt out among the columns by these, lest one serve a stream that carries nothing.

    Returns
    -------
    A chain that is not needed repeats the first one's RF column, with a baseband weight of zero.

    Examples
    --------
    >>> from beamrig.antenna.array import antenna_array
    >>> from beamrig_profiles import load_profile
    >>> array = antenna_array(load_profile("paper-ms"))
    >>> two_beams = array.steering(np.array([0.0, 0.5])).conj().sum(axis=1, keepdims=True)
    >>> int(np.count_nonzero(omp_factorize(array, two_beams).baseband))
    2
    """
    columns, profile = _candidates(array, target, candidates), array.profile
    reach = profile.connected
    if profile.rf.connection == "full":
        chosen = _pursue(columns, target, array.chains)
    else:
        chosen = _by_subarray(columns, target, reach, np.ones(target.shape[1]) if powers is None else powers)
    by_chain = chosen + chosen[:1] * (array.chains - len(chosen))
    phase, gain, rf = (part[by_chain].T * reach for part in (columns.phase, columns.gain, columns.weights))
    used = rf[:, : len(chosen)]
    baseband = np.zeros((array.chains, target.shape[1]), dtype=np.complex128)
    baseband[: len(chosen)] = np.linalg.solve(used.conj().T @ used, used.conj().T @ target)
    return HybridWeights(phase, gain, baseband_codes(baseband, profile.baseband.weight_bits, axis=None))


def _pursue(columns: _Columns, target: Complex, chains: int) -> list[int]:
    """The loop of Algorithm 1. An orthonormal basis of the chosen columns stands in for a new fit at each step."""
    residual, basis = target, np.zeros((chains, len(target)), dtype=np.complex128)
    vanished, chosen = _VANISHED * np.vdot(target, target).real, list[int]()
    for chain in range(chains):
        matches = abs_squared(residual.T @ columns.adjoint.T).sum(axis=0)  # the diagonal of ΦᴴΦ
        best = first_best(matches)
        if chosen and matches[best] <= vanished:
            break  # what is chosen matches nothing, so nothing is chosen twice
        chosen.append(best)
        new = columns.weights[best] - (basis.conj() @ columns.weights[best]) @ basis
        basis[chain] = new / np.vdot(new, new).real ** 0.5
        residual = residual - basis[chain, :, None] * (basis[chain].conj() @ residual)
    return chosen


def _by_subarray(columns: _Columns, target: Complex, reach: Mask, powers: Real) -> list[int]:
    """Each chain in turn takes the candidate that adds most to log det(I + S·TᴴΠT), the streams' rate.

    T is the target, S its columns' SNRs, and Π the projection on the RF matrix.
    """
    snrs = _NOMINAL_SNR * powers / (powers.max() or 1)
    kept, chosen = np.diag(1 / (snrs + 1e-9)).astype(np.complex128), []
    for mask in reach.T:
        seen = columns.adjoint[:, mask] @ target[mask] * (len(mask) / mask.sum()) ** 0.5
        chosen.append(first_best(np.vecdot(seen, seen @ np.linalg.inv(kept)).real))
        kept += np.outer(seen[chosen[-1]].conj(), seen[chosen[-1]])
    return chosen
