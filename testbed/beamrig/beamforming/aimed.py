"""Hybrid weights with one chain aimed at each path, for the frames of a track.

The best weights lie in the span of the paths' conjugate responses. Where a board has a chain for each path, and phase
shifters fine enough to give those responses, they are the RF matrix, and nothing is left to pursue (El Ayach et al.
2014, Section III). That takes a third of the time, and the RF matrix then moves as smoothly as the paths do.

F_BB holds the leading solutions of (H·F_RF)ᴴ(H·F_RF)·b = σ²·F_RFᴴF_RF·b, which makes F_RF·F_BB orthonormal.
"""

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.beamforming.omp import HybridWeights, fixed_phases
from beamrig.numerics.extremes import smallest
from beamrig_profiles.codes import baseband_codes, phase_codes, rf_weights

_LEAST_MATCH = 0.995  # of a path's power, through its own chain: a loss of 0.02 dB, which 5 bits reach
_LEAST_APART = (
    0.02  # of a chain's power, outside the span of those before it; less takes large baseband weights
)
_PREFERENCE = 1e-10  # among equal singular values, this favours the earlier path


def aimed_weights(
    end: int, bs: AntennaArray, ms: AntennaArray, paths: Paths, streams: int
) -> HybridWeights | None:
    """For the BS, which is `end` 0, or the MS. None where the board or the paths call for the pursuit.

    >>> from beamrig.antenna.array import antenna_array
    >>> bs, ms = antenna_array("paper-bs"), antenna_array("paper-ms")
    >>> two = Paths.from_angles([20, -40], [0, 30])
    >>> aimed_weights(0, bs, ms, two, streams=2).baseband.shape, aimed_weights(0, bs, ms, two, streams=3)
    ((10, 2), None)
    """
    array, count = (bs, ms)[end], len(paths)
    rf = array.profile.rf
    if rf.connection != "full" or rf.phase_states or not streams <= count <= rf.chains:
        return None
    responses = (
        bs.steering(bs.view.coordinates(paths.departures)),
        ms.steering(ms.view.coordinates(paths.arrivals)),
    )
    own, far = responses[end], responses[1 - end] * paths.gain
    phase = phase_codes(own.conj(), rf.phase_bits)
    gain = np.full_like(phase, 2**rf.gain_bits - 1)
    analog = rf_weights(array.profile, phase, gain)
    through, gram = own.T.dot(analog), analog.conj().T.dot(analog)
    powers = gram.diagonal().real
    if smallest(abs(through.diagonal()) ** 2 - _LEAST_MATCH * powers * np.vecdot(own.T, own.T).real) <= 0:
        return None
    try:
        root = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return None
    if smallest(root.diagonal().real ** 2 / powers) < _LEAST_APART:
        return None
    whitener = np.linalg.inv(root).conj().T
    reduced = far.dot(through.dot(whitener))
    modes = reduced.conj().T.dot(reduced)
    modes.flat[:: count + 1] += np.arange(count, 0, -1) * (_PREFERENCE * modes.trace().real)
    mix = whitener.dot(np.linalg.eigh(modes).eigenvectors[:, : -streams - 1 : -1])
    baseband = np.zeros((rf.chains, streams), np.complex128)
    baseband[:count] = fixed_phases(mix)
    chains = [*range(count), *[0] * (rf.chains - count)]  # a spare one repeats the first, with no weight
    codes = baseband_codes(baseband, array.profile.baseband.weight_bits, axis=None)
    return HybridWeights(phase.take(chains, 1), gain.take(chains, 1), codes)
