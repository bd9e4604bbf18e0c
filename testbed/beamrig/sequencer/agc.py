"""Automatic receive gain, from the planned power and the samples so far, and never from the channel."""

import bisect
import math

import numpy as np

from beamrig_drivers.frontend import Words
from beamrig_profiles import Profile
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import rx_gains_cdb, word_share_cdb

_NOISE_PEAK = 5.0  # times its rms
_PRIOR_PATHS = 4.0  # the sum of the paths' amplitudes that is allowed for, over their rms
_MARGIN = 4.0  # how much stronger than any so far a sample may be, at the same power
_BACK_OFF_CDB = 1200


class GainControl:
    """Leaves room for perfectly aimed beams on a strong channel, as far as the noise stays above one LSB.

    It goes lower only when earlier samples call for it. Amplitudes here are a slot's, over one antenna's noise.
    """

    def __init__(self, bs: Profile, ms: Profile, mean_gain: float) -> None:
        self._gains = rx_gains_cdb(ms.baseband).tolist()
        self._share = 10 ** (word_share_cdb(ms.baseband) / 2000)  # a word's signal is this much weaker
        self._full_scale = 2 ** (ms.baseband.adc_bits - 1) - 1
        reached = ms.array.elements if ms.rf.connection == "full" else int(ms.connected.sum(axis=0).max())
        self._noise = math.sqrt(reached)
        self._best = _PRIOR_PATHS * math.sqrt(mean_gain * bs.array.elements) * reached
        self._seen = 0.0  # the largest sample so far, at a power of 0 dB

    def choose(self, power_db: float) -> int:
        """The gain code for slots sent with at most that power."""
        amplitude = 10 ** (power_db / 20) / self._share
        wished = min(self._best * amplitude, self._full_scale * self._noise)
        peak = max(wished, _MARGIN * self._seen * amplitude) + _NOISE_PEAK * self._noise
        return self._at_most(2000 * math.log10(self._full_scale / peak))

    def lower(self, code: int) -> int | None:
        """The code for another try after clipping; None if there is no lower."""
        return self._at_most(self._gains[code] - _BACK_OFF_CDB) if code else None

    def _at_most(self, gain_cdb: float) -> int:
        return max(bisect.bisect_right(self._gains, gain_cdb) - 1, 0)

    def samples(self, words: Words, code: int) -> Complex:
        """[slot, chain]: each slot's mean word, scaled so that one antenna's noise has unit power."""
        scale = self._share * 10 ** (-self._gains[code] / 2000) / words.shape[1]
        sums = words[:, 0] if words.shape[1] == 1 else words.sum(axis=1, dtype=np.int64)
        return np.asarray(sums.astype(np.float64).view(np.complex128)[..., 0] * scale)

    def coarse_step(self, code: int) -> float:
        """One LSB as a sample, if the gain is so low that the noise no longer hides it; else 0."""
        gain = 10 ** (self._gains[code] / 2000)
        return float(self._share / gain) if gain * self._noise < 0.5 else 0.0

    def learn(self, samples: Complex, power_db: float) -> None:
        sizes = np.abs(samples)
        signal = sizes.item(sizes.argmax()) - _NOISE_PEAK * self._noise
        self._seen = max(self._seen, signal * 10 ** (-power_db / 20))
