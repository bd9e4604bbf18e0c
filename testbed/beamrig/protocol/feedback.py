"""Real bits: numbers and gains packed into them, and the link that carries and may flip them."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.requests import Bits
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.band import Band

_SIZE_BITS, _PHASE_BITS, _STEP_DB = 7, 6, 0.5
_ABSENT = 2**_SIZE_BITS - 1
GAIN_BITS = _SIZE_BITS + _PHASE_BITS
_DELAY_STEPS = 32  # in 1/B: rounding then turns a path by under 3° at the edges of the band


def width(count: int) -> int:
    """⌈log2 count⌉: the bits that tell `count` things apart."""
    return (count - 1).bit_length()


def to_bits(value: int, bits: int) -> Bits:
    """A whole number from 0 to 2**bits − 1 as feedback, with the most significant bit first.

    Examples
    --------
    >>> to_bits(6, bits=4)
    (0, 1, 1, 0)
    """
    if not 0 <= value < 1 << bits:
        raise ValueError(f"{value} does not fit {bits} bits")
    return tuple([int(value) >> place & 1 for place in range(bits - 1, -1, -1)])


def from_bits(bits: Sequence[int]) -> int:
    """The number that `to_bits` packed.

    Examples
    --------
    >>> from_bits((0, 1, 1, 0))
    6
    """
    value = 0
    for bit in bits:
        value = value << 1 | bit
    return value


def gains_to_bits(gains: Complex) -> list[Bits]:
    """Each gain's size below the strongest, in steps of 0.5 dB, and its phase. A precoder needs no more."""
    strongest, fields = np.abs(gains).max(initial=0), []
    for gain in gains.tolist():
        below = round(20 * math.log10(strongest / abs(gain)) / _STEP_DB) if gain else _ABSENT
        phase = round(cmath.phase(gain) / math.tau * 2**_PHASE_BITS) % 2**_PHASE_BITS
        fields.append(to_bits(min(below, _ABSENT), _SIZE_BITS) + to_bits(phase, _PHASE_BITS))
    return fields


def gain_from_bits(bits: Bits) -> complex:
    below, phase = from_bits(bits[:_SIZE_BITS]), from_bits(bits[_SIZE_BITS:])
    size = 0 if below == _ABSENT else 10 ** (-below * _STEP_DB / 20)
    return cmath.rect(size, math.tau * phase / 2**_PHASE_BITS)


def wrapped_delays(band: Band, delays_s: Real) -> Real:
    """Of the delays that look alike on every subcarrier, those from −0.5/B up to (K − 0.5)/B."""
    early_s = 0.5 / band.width_hz  # so that a path without delay is not put at the far end by noise
    return np.asarray((delays_s + early_s) % band.max_delay_s - early_s)


def delay_bits(band: Band) -> int:
    """The bits of one path's delay; none on a narrowband link."""
    return width(_DELAY_STEPS * band.subcarriers) if band.wide else 0


def delays_to_bits(band: Band, delays_s: Real) -> list[Bits]:
    """Each delay, modulo K/B, in even steps of 1/(32·B) or less."""
    bits = delay_bits(band)
    return [to_bits(round(delay / band.max_delay_s * 2**bits) % 2**bits, bits) for delay in delays_s.tolist()]


def delays_from_bits(band: Band, fields: Sequence[Bits]) -> Real | None:
    """[path], in seconds; None on a narrowband link."""
    if not band.wide:
        return None
    return wrapped_delays(
        band, np.array([from_bits(bits) / 2 ** len(bits) for bits in fields]) * band.max_delay_s
    )


class FeedbackLink:
    """Flips each bit with probability `error_rate`, by draws that depend on the seed and trial alone."""

    def __init__(self, error_rate: float = 0, seed: int = 0, trial: int = 0) -> None:
        self.error_rate = error_rate
        self._draws = RandomStream(seed, trial, "feedback") if error_rate else None

    def carry(self, bits: Bits) -> Bits:
        if self._draws is None:
            return bits
        flips = (self._draws.uniform(len(bits)) < self.error_rate).tolist()
        return tuple(bit ^ flip for bit, flip in zip(bits, flips, strict=True))
