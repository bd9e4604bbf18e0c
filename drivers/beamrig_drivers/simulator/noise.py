"""Counter-based noise in integers: any sample can be made on its own, the same on every computer."""

import math
from enum import IntEnum
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from beamrig_profiles.arrays import Complex

Hashes = NDArray[np.uint64]

NOISE_RMS = 1 << 12
"""The rms of `gaussian`'s complex values, and so the unit of signals at the antennas."""

_AHEAD = 6000  # values: more would fall out of the processor's cache
_MASK = (1 << 64) - 1
_GAMMA, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_STEPS = tuple(np.array(value, dtype=np.uint64) for value in (30, _FIRST, 27, _SECOND, 31))


class Purpose(IntEnum):
    """Keeps the streams of one trial apart."""

    THERMAL = 1
    JUMP = 2
    WALK = 3
    INTERFERENCE = 4
    JITTER = 5


def stream_key(seed: int, trial: int, purpose: Purpose) -> int:
    key = 0
    for value in (seed, trial, int(purpose)):
        z = (key + value + _GAMMA) & _MASK
        z = (z ^ z >> 30) * _FIRST & _MASK
        z = (z ^ z >> 27) * _SECOND & _MASK
        key = z ^ z >> 31
    return key


def hashes(key: int, first: int, slots: int, words: int, elements: int, subcarriers: int = 1) -> Hashes:
    """[slot, word, element]: SplitMix64's output number slot·2^20 + word·2^10 + element, from `key`.

    With K subcarriers the word axis has each one's words in turn, and subcarrier k adds (k − K//2)·2^52.
    """
    start = np.uint64((key + ((first << 20) + 1) * _GAMMA) & _MASK)
    z = _offsets(slots, words, elements, subcarriers) + start
    first_shift, first_factor, second_shift, second_factor, last_shift = _STEPS
    z ^= z >> first_shift
    z *= first_factor
    z ^= z >> second_shift
    z *= second_factor
    z ^= z >> last_shift
    return z


@lru_cache(maxsize=8)
def _offsets(slots: int, words: int, elements: int, subcarriers: int) -> Hashes:
    in_slot = np.add.outer(np.arange(subcarriers) - subcarriers // 2 << 52, np.arange(words) << 10)
    counters = (np.arange(slots)[:, None, None] << 20) + in_slot.reshape(-1, 1) + np.arange(elements)
    return np.asarray(counters.astype(np.uint64) * np.uint64(_GAMMA))


def gaussian(bits: Hashes) -> Complex:
    """One complex value for each hash: each part sums two table entries, which carries the tails to 6σ."""
    values = _quantiles().take(bits.astype("<u8", copy=False).view("<u2").ravel(), mode="wrap")
    return (values[0::2] + values[1::2]).astype(np.float64).view(np.complex128).reshape(bits.shape)


class NoiseStream:
    """`gaussian` values [slot, word, element] of one key, made some bursts ahead, which is much quicker."""

    def __init__(self, key: int, words: int, elements: int, subcarriers: int) -> None:
        self._key, self._shape = key, (words, elements, subcarriers)
        self._first, self._slots, self._ahead = 0, 0, np.empty((0, words, elements), dtype=np.complex128)

    def values(self, first: int, slots: int) -> Complex:
        start = first - self._first
        if start < 0 or start + slots > len(self._ahead):
            bursts = min(max(_AHEAD // (slots * math.prod(self._shape)), 1), 8)
            bursts = (
                bursts if self._slots in (0, slots) else 1
            )  # a burst of another length may be the only one
            self._first, self._slots, start = first, slots, 0
            self._ahead = gaussian(hashes(self._key, first, bursts * slots, *self._shape))
        return self._ahead[start : start + slots]


@cache
def _quantiles() -> NDArray[np.int16]:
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
    half = 16 * np.array(upper, dtype=np.int16)
    return np.concatenate([-half[::-1], half])
