"""Finds a tone in a radio's samples, and measures it and the noise beside it.

Samples are [sample, chain], with 1 for full scale. Frequencies are in cycles a sample, from −½ to ½.
"""

import math

import numpy as np

from beamrig_profiles.arrays import Complex, Mask, Real

DETECTION_THRESHOLD = 30.0
"""The prominence that counts as a tone. Noise alone passes it in fewer than one of 10^9 bins."""

_TRACKING_SNR = 17.0  # the SNR from which a slot's own peak is trusted, among a few hundred bins
_DRIFT = 0.01  # how far the tone may move from one slot to the next
_OFFSET_BINS = 8  # those on each side of 0 Hz, where a radio has an offset of its own
_FLOOR_BINS = 256  # bins that share an estimate of the noise floor
_DYNAMIC_RANGE = 1e-9  # noise is never taken to be weaker than this, against the tone


def _spectrum(samples: Complex) -> Real:
    """[bin], the mean over the chains, scaled so that white noise gives its power a sample."""
    window = np.hanning(len(samples) + 1)[:-1]
    bins = np.fft.fft(samples * window[:, None], axis=0)
    return np.asarray((bins.real**2 + bins.imag**2) / (window @ window))


def _floor(bins: Real, axis: int) -> Real:
    """The mean of exponential noise, from its median, which a few tones hardly move."""
    return np.asarray(np.median(bins, axis=axis) / math.log(2))


def prominence(captures: list[Complex]) -> Real:
    """[bin], in the FFT's order: the most that it stands above the noise round it, in any of the captures."""
    ratios = []
    for samples in captures:
        bins = _spectrum(samples)
        floors = _floor(bins.reshape(-1, _FLOOR_BINS, bins.shape[1]), axis=1).mean(axis=1)
        floors = np.maximum.reduce([np.roll(floors, step) for step in (-1, 0, 1)])  # at a filter's edge
        ratios.append(
            bins.mean(axis=1) / np.maximum(floors, _DYNAMIC_RANGE * bins.max() + 1e-30).repeat(_FLOOR_BINS)
        )
    return np.asarray(np.max(ratios, axis=0))


def near(bins: int, cycles: float, reach: float) -> Mask:
    """The bins within `reach` of a frequency."""
    return np.asarray(abs((np.fft.fftfreq(bins) - cycles + 0.5) % 1 - 0.5) <= reach)


def off_centre(bins: int) -> Mask:
    return ~near(bins, 0, _OFFSET_BINS / bins)


def peak(ratios: Real, where: Mask) -> tuple[float, float]:
    """The frequency and the height of the highest of those bins."""
    best = int(np.where(where, ratios, -1).argmax())
    return float(np.fft.fftfreq(len(ratios))[best]), float(ratios[best])


def noise_power(captures: list[Complex], cycles: float) -> float:
    """A sample's noise beside the tone, as a mean over captures and chains."""
    bins = np.stack([_spectrum(samples) for samples in captures])
    beside = bins[:, near(bins.shape[1], cycles, _FLOOR_BINS / bins.shape[1])]
    return max(float(_floor(beside, axis=1).mean()), _DYNAMIC_RANGE * float(beside.max()), 1e-30)


def follow(samples: Complex, cycles: float, noise: float) -> float:
    """Where the tone is now, if it shows clearly near `cycles`; if not, `cycles` itself.

    A weak slot must not be measured at its own highest bin, which would be that of the noise.
    """
    count, padded = len(samples), 4 * len(samples)
    bins = np.fft.fft(_centred(samples, cycles), padded, axis=0)
    power = (bins.real**2 + bins.imag**2).mean(axis=1) / (count * noise)
    best = int(np.where(near(padded, cycles, max(_DRIFT, 2 / count)), power, -1).argmax())
    if power[best] * samples.shape[1] < _TRACKING_SNR + 3 * (samples.shape[1] - 1):
        return cycles
    before, top, after = np.sqrt(power[[best - 1, best, (best + 1) % padded]]).tolist()
    shift = (after - before) / (2 * (2 * top - before - after)) if top > max(before, after) else 0
    return ((best + shift) / padded + 0.5) % 1 - 0.5


def amplitudes(samples: Complex, cycles: float, parts: int) -> Complex:
    """[part, chain]: the tone's complex amplitude in each of so many equal parts of the samples."""
    still = _centred(samples, cycles) * np.exp(-2j * np.pi * cycles * np.arange(len(samples)))[:, None]
    return np.asarray(still.reshape(parts, -1, samples.shape[1]).mean(axis=1))


def _centred(samples: Complex, cycles: float) -> Complex:
    """Without the radio's offset, unless the tone lies there too."""
    return samples if abs(cycles) * len(samples) < _OFFSET_BINS - 1 else samples - samples.mean(axis=0)
