"""Hybrid factorisation by orthogonal matching pursuit: Algorithm 1 of Alkhateeb et al. (2014).

A board cannot load any weights F, but only F_RF·F_BB, where F_RF has a column of quantised phases for each chain.
Eq. (22) asks for the product nearest to F. Eq. (23) takes the columns from a list of candidates A_can, which makes
it a sparse approximation. Pursuit solves that greedily: each chain takes the candidate most like what the earlier
chains leave of F, and F_BB is the least-squares fit. Training beams and data precoders, eq. (49), are both made so.

Unlike the paper's listing, the residual is the target less the fit, and the pursuit stops when nothing is left.

Over a band, F has a matrix for each subcarrier. One F_RF is then pursued for all of their columns together, and
each subcarrier gets its own least-squares F_BB.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.rates import adjoint, normaliser
from beamrig.beamforming.shifters import Shifters, pencil_weights
from beamrig.beamforming.tiling import array_factor, grid_sectors, plain_line
from beamrig.numerics.ties import first_best
from beamrig_profiles.arrays import Codes, Complex, Mask, Real
from beamrig_profiles.codes import baseband_codes, rf_weights

Candidates = Literal["fine", "paper"]

_FINER = 4  # candidates in a beamwidth: a path midway between two loses 0.2 dB
_MOST_WEIGHTS = 1 << 20  # candidates × elements on a panel, for the sake of memory
_TURNS = 16  # common phases at which a target's own phases are rounded
_NOMINAL_SNR = 300  # of the strongest stream: the BS is told only relative gains
_MINOR = 1e-4  # a principal component with less than this of the first one's power is left out
_VANISHED = 1e-9  # a residual with this share of the target's energy is none


class HybridWeights(NamedTuple):
    """One RF matrix as codes [element, chain], and the baseband codes [chain, column] behind it.

    Over a band those are [subcarrier, chain, column], scaled so that every subcarrier gets the same power.

    Examples
    --------
    >>> import beamrig
    >>> beamrig.run().precoder.phase.shape
    (64, 10)
    """

    phase: Codes
    gain: Codes
    baseband: Complex

    @property
    def at_carrier(self) -> "HybridWeights":
        """With only the carrier's own baseband codes, [chain, column]."""
        return (
            self
            if self.baseband.ndim == 2
            else self._replace(baseband=self.baseband[len(self.baseband) // 2])
        )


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
    own = _rounded(array, np.vstack(list(turned)))
    return _Columns._make(np.vstack([steered[part], own[part]]) for part in range(len(own)))


def omp_factorize(
    array: AntennaArray, target: Complex, candidates: Candidates = "fine", powers: Real | None = None
) -> HybridWeights:
    """F_RF and F_BB whose product is close to `target`, up to scale.

    Parameters
    ----------
    target : [element, column], or [subcarrier, element, column]
    powers : [column], or [subcarrier, column], optional
        The columns' relative powers, lest a subarray or a spare chain serve a stream that carries nothing.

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
    powers = np.ones(target.shape[-1]) if powers is None else powers
    snrs = _NOMINAL_SNR * powers / (powers.max() or 1) + _VANISHED
    components, reach = band_components(target, snrs), array.profile.connected
    columns = _candidates(array, components, candidates)
    if array.profile.rf.connection == "full":
        chosen = _pursue(columns, components, array.chains)
    else:
        chosen = _by_subarray(columns, target, reach, snrs)
    by_chain = chosen + chosen[:1] * (array.chains - len(chosen))
    phase, gain = columns.phase[by_chain].T * reach, columns.gain[by_chain].T * reach
    used = columns.weights[chosen].T * reach[:, : len(chosen)]
    baseband = np.zeros((*target.shape[:-2], array.chains, target.shape[-1]), dtype=np.complex128)
    baseband[..., : len(chosen), :] = np.linalg.solve(used.conj().T @ used, used.conj().T) @ target
    return with_baseband(array, phase, gain, baseband)


def with_baseband(array: AntennaArray, phase: Codes, gain: Codes, baseband: Complex) -> HybridWeights:
    """The RF codes, with the codes nearest to the weights `baseband` [..., chain, column] behind them."""
    if baseband.ndim == 3:
        baseband = baseband * normaliser(rf_weights(array.profile, phase, gain) @ baseband)
    return HybridWeights(phase, gain, baseband_codes(baseband, array.profile.baseband.weight_bits, axis=None))


def band_components(target: Complex, snrs: Real | None = None) -> Complex:
    """[element, component]: a few columns that an RF matrix must span in order to span `target` over the band.

    They are the principal components of all subcarriers' columns, strongest first, so that no later step grows with
    the subcarriers. With `snrs` [..., column], a column counts by what a loss of it would cost in rate. A target
    [element, column] is its own components.
    """
    if target.ndim == 2:
        return target
    if snrs is not None:
        target = target * np.sqrt(snrs / (1 + snrs))[..., None, :]
    stacked = np.concatenate(list(target), axis=1)
    wide = len(stacked) <= stacked.shape[1]
    powers, vectors = np.linalg.eigh(stacked @ adjoint(stacked) if wide else adjoint(stacked) @ stacked)
    kept = np.flatnonzero(powers >= _MINOR * powers[-1])[::-1]
    components = vectors[:, kept] * np.sqrt(powers[kept]) if wide else stacked @ vectors[:, kept]
    return fixed_phases(components / np.sqrt(powers[-1] or 1))


def fixed_phases(columns: Complex) -> Complex:
    """Eigenvectors [..., element, column], each with its phase set by a rule, and not by the computer's rounding."""
    turns = _asymmetric(columns.shape[-2]) @ columns
    return np.asarray(columns * np.exp(-1j * np.arctan2(turns.imag, turns.real)))


@lru_cache(maxsize=8)
def _asymmetric(elements: int) -> Complex:
    """[1, element]: any vector with no symmetry."""
    return np.asarray(np.exp(1j * np.arange(elements)[None] ** 2))


def _pursue(columns: _Columns, target: Complex, chains: int) -> list[int]:
    """The loop of Algorithm 1, on Φ = A_canᴴ·residual alone, which takes no new fit at each step.

    `basis` holds A_canᴴ·q for an orthonormal basis q of the chosen columns (Rubinstein, Zibulevsky and Elad 2008).
    """
    adjoint_, chosen = columns.adjoint, list[int]()
    phi, vanished = target.T @ adjoint_.T, _VANISHED * np.vdot(target, target).real
    basis = np.empty((chains, len(adjoint_)), dtype=np.complex128)
    for chain in range(chains):
        matches = np.vecdot(phi.T, phi.T).real  # the diagonal of ΦᴴΦ
        best = first_best(matches)
        if chosen and matches[best] <= vanished:
            break  # what is chosen matches nothing, so nothing is chosen twice
        chosen.append(best)
        if chain + 1 == chains:
            break
        new = adjoint_.dot(adjoint_[best].conj()) - basis[:chain, best].conj().dot(basis[:chain])
        left = new[best].real  # of the column's energy, outside the basis so far
        basis[chain] = new * left**-0.5
        phi -= phi[:, best, None] / left * new
    return chosen


def _by_subarray(columns: _Columns, target: Complex, reach: Mask, snrs: Real) -> list[int]:
    """Each chain in turn takes the candidate that adds most to log det(I + S·TᴴΠT), the streams' rate.

    T is the target, S its columns' SNRs, and Π the projection on the RF matrix. Over a band, the rates are summed.
    """
    kept, chosen = np.eye(target.shape[-1], dtype=np.complex128) / snrs[..., None], []
    for mask in reach.T:
        seen = columns.adjoint[:, mask] @ target[..., mask, :] * (len(mask) / mask.sum()) ** 0.5
        added = np.log1p(np.vecdot(seen, seen @ np.linalg.inv(kept)).real)
        chosen.append(first_best(added.reshape(-1, added.shape[-1]).sum(axis=0)))
        row = seen[..., chosen[-1:], :]
        kept = kept + adjoint(row) @ row
    return chosen
