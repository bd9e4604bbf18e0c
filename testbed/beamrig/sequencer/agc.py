"""Automatic gain control of the receiver, from the planned power and the samples, and never from the channel.

Training does not know what its next beams will hear, so it leaves room for the most that they could. The slots
that measure the noise, and the pilots, hear something steady, and fill the ADC's range with it.

Amplitudes here are those of a slot's sample, in the unit of one antenna's rms noise. At a gain of 0 dB that
unit is one LSB.
"""

import bisect
import math

import numpy as np

from beamrig_drivers.frontend import Words
from beamrig_profiles import Profile
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import rx_gains_cdb, word_share_cdb

_NOISE_PEAK = 5.0  # times its rms, which I or Q passes once in 10^12 words
_PRIOR_PATHS = 4.0  # the sum of the paths' amplitudes that is allowed for, over their rms
_MARGIN = 4.0  # how much stronger than any so far a sample may be, at the same power
_BACK_OFF_CDB = 1200  # after clipping: few tries cover the whole range, and each costs only two bits
_FINE_LSB = 4.0  # under noise of this rms, rounding adds 1% to its power
_DITHER_LSB = 0.5  # under noise of less, rounding errors repeat instead of averaging out


class GainControl:
    """Chooses receive gain codes, and turns the words taken at them into samples.

    Parameters
    ----------
    bs, ms
        The two boards.
    mean_gain
        γ̄, a path's long-term mean power gain.
    """

    def __init__(self, bs: Profile, ms: Profile, mean_gain: float, band: Band = ONE_TONE) -> None:
        self._tones = band.shape
        self._gains_cdb = rx_gains_cdb(ms.baseband).tolist()
        self._word_share = 10 ** (word_share_cdb(ms.baseband) / 2000)  # a word's signal is this much weaker
        self._full_scale = 2 ** (ms.baseband.adc_bits - 1) - 1
        self.antennas = min(int(ms.connected.sum(axis=0).max()), ms.active_elements)  # the most on one chain
        self._noise = math.sqrt(self.antennas)
        self._aimed = _PRIOR_PATHS * math.sqrt(mean_gain * bs.array.elements) * self.antennas
        self._aimed *= math.sqrt(ms.rf.fixed_beams or 1)  # the gain of a port's own beam
        self._seen = 0.0  # the largest signal so far, at a power of 0 dB

    def choose(self, power_db: float) -> int:
        """The code for slots sent with at most that power.

        It leaves room for perfectly aimed beams on a strong channel, as far as the noise stays above one LSB,
        and goes lower only when earlier samples call for it.
        """
        amplitude = 10 ** (power_db / 20) / self._word_share
        foreseen = min(self._aimed * amplitude, self._full_scale * self._noise)
        peak = max(foreseen, _MARGIN * self._seen * amplitude) + _NOISE_PEAK * self._noise
        return self._at_most(self._full_scale / peak)

    def learn(self, peak: float, power_db: float) -> None:
        """Takes note of the largest sample of slots that were sent with at most that power."""
        signal = peak - _NOISE_PEAK * self._noise
        self._seen = max(self._seen, signal * 10 ** (-power_db / 20))

    def learn_noise(self, power: float) -> None:
        """Takes note that one antenna's noise has this power, and not 1."""
        self._noise = math.sqrt(self.antennas * power)

    def for_noise(self) -> int:
        """The code that resolves the noise finely, and leaves the rest of the range for it to be stronger."""
        return self._at_most(min(2 * _FINE_LSB, self._full_scale / _NOISE_PEAK) / self._noise)

    def for_steady(self, samples: Complex, code: int) -> int:
        """The highest code for more slots like these [slot, chain], which were taken at `code`.

        Their peak has some of the noise in it, and one more rms covers that of a thousand slots.
        """
        peak = (np.abs(samples.view(np.float64)).max() + self.step(code) / 2) / self._word_share
        return self._at_most((self._full_scale + 0.5) / (peak + self._noise))

    def lower(self, code: int) -> int | None:
        """The code for another try after clipping; None if there is no lower."""
        return self._code(self._gains_cdb[code] - _BACK_OFF_CDB) if code else None

    def _at_most(self, gain: float) -> int:
        return self._code(2000 * math.log10(gain))

    def _code(self, most_cdb: float) -> int:
        return max(bisect.bisect_right(self._gains_cdb, most_cdb) - 1, 0)

    def samples(self, words: Words, code: int) -> Complex:
        """[slot, (subcarrier,) chain]: the mean of the words [slot, word, chain, I/Q], taken at that code."""
        if self._tones:
            words = words.reshape(len(words), *self._tones, -1, *words.shape[2:])
        count = words.shape[-3]
        sums = words[..., 0, :, :] if count == 1 else words.sum(axis=-3, dtype=np.float64)
        parts: Real = np.multiply(sums, self.step(code) / count, order="C")
        return parts.view(np.complex128)[..., 0]

    def step(self, code: int) -> float:
        """One LSB at that code, as a sample."""
        return float(self._word_share * 10 ** (-self._gains_cdb[code] / 2000))

    def noise_lsb(self, code: int) -> float:
        """The rms of a word's noise at that code."""
        return float(self._noise * 10 ** (self._gains_cdb[code] / 2000))

    def rounding(self, code: int) -> float:
        """The power that rounding adds to a sample, over the noise's: LSB²/12 in each of I and Q."""
        return 1 / (6 * self.noise_lsb(code) ** 2)

    def hidden_rounding(self, code: int) -> float:
        """The power of the rounding error that repeats with the signal, in a sample, and so passes for it.

        Noise of σ LSB in each of I and Q leaves exp(−4π²σ²) of it (Widrow and Kollár, Quantization Noise).
        """
        return self.step(code) ** 2 / 6 * math.exp(-2 * (math.pi * self.noise_lsb(code)) ** 2)

    def is_fine(self, code: int) -> bool:
        """Whether rounding is negligible beside the noise."""
        return self.noise_lsb(code) >= _FINE_LSB

    def is_coarse(self, code: int) -> bool:
        """Whether the gain is so low that the noise no longer hides the rounding."""
        return self.noise_lsb(code) < _DITHER_LSB
