"""Counter-based noise in integers: any sample can be made on its own, the same on every computer."""

import math
from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import NDArray

from beamrig_profiles.arrays import Complex, Real

Hashes = NDArray[np.uint64]

NOISE_RMS = 1 << 12
"""The rms of `gaussian`'s complex values, and so the unit of signals at the antennas."""

_MASK = (1 << 64) - 1
_GAMMA, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


class Purpose(IntEnum):
    """Keeps the streams of one trial apart."""

    THERMAL = 1


def stream_key(seed: int, trial: int, purpose: Purpose) -> int:
    key = 0
    for value in (seed, trial, int(purpose)):
        z = (key + value + _GAMMA) & _MASK
        z = (z ^ z >> 30) * _FIRST & _MASK
        z = (z ^ z >> 27) * _SECOND & _MASK
        key = z ^ z >> 31
    return key


def hashes(key: int, first: int, slots: int, words: int, elements: int) -> Hashes:
    """[slot, word, element]: SplitMix64's output number slot·2^20 + word·2^10 + element, from `key`."""
    start = np.uint64((key + ((first << 20) + 1) * _GAMMA) & _MASK)
    z = _offsets(slots, words, elements) + start
    z ^= z >> np.uint64(30)
    z *= np.uint64(_FIRST)
    z ^= z >> np.uint64(27)
    z *= np.uint64(_SECOND)
    z ^= z >> np.uint64(31)
    return z


def _offsets(slots: int, words: int, elements: int) -> Hashes:
    stride = np.uint64((_GAMMA << 20) & _MASK)
    return np.arange(slots, dtype=np.uint64)[:, None, None] * stride + _slot_offsets(words, elements)


@cache
def _slot_offsets(words: int, elements: int) -> Hashes:
    counters = (np.arange(words)[:, None] << 10) + np.arange(elements)
    return counters.astype(np.uint64) * np.uint64(_GAMMA)


def gaussian(bits: Hashes) -> Complex:
    """One complex value for each hash: each part sums two table entries, which carries the tails to 6σ."""
    values = _quantiles().take(bits.astype("<u8", copy=False).view("<u2"))
    return (values[..., 0::2] + values[..., 1::2]).view(np.complex128)


@cache
def _quantiles() -> Real:
    """16 × the quantiles (2u+1)/2^17 of a centred Binomial(65536, ½), whose σ is 128."""
    n = 1 << 16
    ways = math.comb(n, n // 2)
    below = ((1 << n) + ways) // 2  # the ways to get at most n/2 heads
    upper: list[int] = []
    value = 0
    while len(upper) < n // 2:
        reached = ((below >> (n - 17)) + 1) // 2 - n // 2
        upper += [value] * (reached - len(upper))
        value += 1
        ways = ways * (n // 2 - value + 1) // (n // 2 + value)
        below += ways
    half = 16 * np.array(upper, dtype=np.float64)
    return np.concatenate([-half[::-1], half])
