"""The two ends' arithmetic: codes to element words, and antenna words to ADC words."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from beamrig_drivers.frontend import Words
from beamrig_drivers.simulator import fixed
from beamrig_profiles.arrays import Complex, Ints, Mask, Real
from beamrig_profiles.codes import STATE_ONE, Beams, beams_fault, element_weights, rx_gains_cdb, state_words
from beamrig_profiles.errors import DeviceError
from beamrig_profiles.schema import Baseband, Direction, Profile

_ANTENNA_LIMIT = float(1 << 27)
_decoded: WeakKeyDictionary[Beams, tuple[Profile, Direction, Complex]] = WeakKeyDictionary()


def decode(profile: Profile, direction: Direction, beams: Beams) -> Complex:
    """A checked bank as a transmitter's sums [beam, element] or a receiver's states [beam, element, chain].

    The answer is kept as long as the bank lives, since every trial of a sweep loads the same codebook.
    """
    known = _decoded.get(beams)
    if known is not None and known[0] is profile and known[1] == direction:
        return known[2]
    if fault := beams_fault(profile, beams):
        raise DeviceError(f"{profile.name} refuses the beams: {fault}")
    if direction == "rx":
        words = state_words(profile, beams.phase, beams.gain)
    else:  # exact: element_weights differs from the integer sums by a power of two
        words = element_weights(profile, beams) * float(STATE_ONE << 15)
    words.setflags(write=False)
    _decoded[beams] = profile, direction, words
    return words


def driven_sums(profile: Profile, states: Complex, drive: Complex) -> Complex:
    """[slot, ..., element]: a transmitter's sums for one matrix of `states` and codes [slot, ..., chain]."""
    return (drive * 2.0 ** (16 - profile.baseband.weight_bits)) @ states.T


def transmit(sums: Complex, levels: Ints) -> tuple[Complex, Real]:
    """Element words [..., slot, element], and what one unit of them is worth, [slot, 1]."""
    mantissa, power = fixed.amplitude(levels[:, None])
    return fixed.rounded(sums, mantissa * 2.0**-30), 2 * power


def saturate(heard: Complex) -> Mask | None:
    """Limits antenna words in place, and says which slots that touched; None if it touched none."""
    return _clip(fixed.parts(heard), _ANTENNA_LIMIT)


def combine(heard: Complex, states: Complex) -> Complex:
    """[slot, word, chain] from antenna words [slot, word, element] and states [slot, element, chain]."""
    return fixed.round_in_place(heard @ states, 2.0**-16)


@lru_cache(maxsize=32)
def receive_gains(baseband: Baseband) -> Real:
    """[gain code, 1, 1]: what the ADC multiplies a chain's word by."""
    mantissa, power = fixed.amplitude(rx_gains_cdb(baseband))
    return (mantissa * power * 2.0**-10)[:, None, None]


def convert(chains: Complex, gains: Real, adc_bits: int) -> tuple[Words, Mask | None]:
    """ADC words [slot, word, chain, 2] at those gains, and the slots that clipped. Uses up `chains`."""
    words = fixed.parts(fixed.round_in_place(chains, gains))
    clipped = _clip(words, 2.0 ** (adc_bits - 1))
    return words.astype(np.int16).reshape(*chains.shape, 2), clipped


def _clip(values: Real, limit: float) -> Mask | None:
    flat = values.ravel()
    if flat.item(flat.argmax()) < limit and flat.item(flat.argmin()) >= -limit:  # quicker than max and min
        return None
    clipped = ((values >= limit) | (values < -limit)).any(axis=(1, 2))
    np.clip(values, -limit, limit - 1, out=values)
    return np.asarray(clipped)
