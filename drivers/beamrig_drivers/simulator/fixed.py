"""Integer arithmetic carried in floats.

Every value here is a whole number below 2^53, so float64 holds it exactly and BLAS may add products in any
order. Scaling by a power of two is exact as well, which leaves rounding to `rounded` alone.
"""

from functools import cache

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.codes import nearest

_LOWEST_CDB = -100 * limits.LEVEL_DB - 4000  # leaves room for a word's share of its slot


def parts(values: Complex) -> Real:
    """The same memory with I and Q side by side along the last axis."""
    return values.view(np.float64)


def rounded(values: Complex, scale: float | Real) -> Complex:
    """values · scale, with each part rounded to the nearest integer and ties to even."""
    scaled = values.view(np.float64) * scale
    return np.rint(scaled, out=scaled).view(np.complex128)


def round_in_place(values: Complex, scale: float | Real) -> Complex:
    """Like `rounded`, for an array that nothing else holds."""
    scaled = values.view(np.float64)
    scaled *= scale
    np.rint(scaled, out=scaled)
    return values


def amplitude(cdb: Ints) -> tuple[Real, Real]:
    """(m, 2^e) with m·2^e nearest to 10^(cdb/2000) and 2^15 ≤ m ≤ 2^16."""
    mantissas, powers = _amplitudes()
    place = cdb - _LOWEST_CDB
    return mantissas.take(place), powers.take(place)


@cache
def _amplitudes() -> tuple[Real, Real]:
    # 140 dB is an exact tie. `nearest` settles it, and a test holds that the last bits of pow() never matter.
    fraction, exponent = np.frexp(10 ** (np.arange(_LOWEST_CDB, 100 * limits.LEVEL_DB + 1) / 2000))
    return nearest(fraction * 65536), np.ldexp(1.0, exponent - 16)


def block_float(values: Complex) -> tuple[Complex, Real]:
    """(words, 2^h): words of 16 bits and a sign, with the scale at which each matrix's largest just fits.

    `values` is [..., row, column], and the scales are [..., 1, 1].
    """
    values = np.ascontiguousarray(values, dtype=np.complex128)
    peaks = abs(parts(values)).max(axis=(-2, -1), initial=0, keepdims=True)
    scale = np.ldexp(1.0, np.maximum(np.frexp(peaks)[1], -200) - 15)
    return rounded(values, 1 / scale), scale


def blend(old: Complex, new: Complex, stale: Real) -> Complex:
    """[slot, word, ...]: `stale` 256ths of `old` and the rest of `new`, for each word."""
    share = stale[:, None]
    return rounded(old * share + new * (256 - share), 1 / 256)
