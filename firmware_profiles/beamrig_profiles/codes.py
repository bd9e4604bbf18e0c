"""Physical values and register codes, with a converter each way.

The simulator, the drivers and the exporters all use these. Phase wraps; an amplitude out of range raises.
"""

from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from beamrig_profiles import limits
from beamrig_profiles.arrays import Codes, Complex, Ints, Real
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Baseband, Profile, Rf

STATE_ONE = 1 << 14
"""A shifter state of unit gain, as an integer."""

_TIE = 1e-6  # a value this near half a step rounds up, whatever the last bits of a computer's floats


@dataclass(frozen=True, eq=False)
class Beams:
    """A bank of beams as register codes. Its arrays are read-only, and banks compare by identity.

    Parameters
    ----------
    phase, gain : [beam, element, chain]
        Zero where the chain does not reach the element. All gain codes are zero on a board without gain control.
    baseband : [beam, chain]
        Complex with whole parts; code c stands for c / 2**(weight_bits − 1).

    Examples
    --------
    >>> codes = np.zeros((3, 16, 1), np.uint16)
    >>> len(Beams(codes, codes, np.full((3, 1), 32767 + 0j)).take(slice(2)))
    2
    """

    phase: Codes
    gain: Codes
    baseband: Complex

    def __post_init__(self) -> None:
        for codes in (self.phase, self.gain, self.baseband):
            codes.setflags(write=False)

    def __len__(self) -> int:
        return len(self.phase)

    def take(self, rows: Ints | slice) -> "Beams":
        return Beams(self.phase[rows], self.gain[rows], self.baseband[rows])


def join_beams(banks: list[Beams]) -> Beams:
    """The banks' beams one after another, as one bank."""
    return Beams(
        np.concatenate([bank.phase for bank in banks]),
        np.concatenate([bank.gain for bank in banks]),
        np.concatenate([bank.baseband for bank in banks]),
    )


def nearest(values: ArrayLike) -> Real:
    """The nearest whole numbers, with ties going up on every computer."""
    return np.floor(np.asarray(values, dtype=np.float64) + (0.5 + _TIE))


def _nearest_complex(values: Complex) -> Complex:
    return nearest(np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


# Phase shifters and gain stages


def phase_codes(weights: Complex, bits: int) -> Codes:
    """Nearest N_Q-bit code for each weight; code c stands for exp(2πj·c / 2**bits).

    These are the quantised phase shifters of Alkhateeb et al. (2014), Section IV-B. The codes have the weights' shape.

    Examples
    --------
    >>> phase_codes(np.array([1, 1j, -1, -1j]), bits=3).tolist()
    [0, 2, 4, 6]
    """
    steps = nearest(np.angle(weights) * (2**bits / (2 * np.pi))).astype(np.int64)
    return np.asarray(steps & (2**bits - 1), dtype=np.uint16)


def gain_amplitudes(rf: Rf) -> Real:
    """The amplitude of each gain code: the top code is 1, the others fall linearly or in steps of dB."""
    top = 2**rf.gain_bits - 1
    codes = np.arange(top + 1, dtype=np.float64)
    if top and rf.gain_step_db is None:
        return np.asarray(codes / top)
    return np.asarray(10 ** ((codes - top) * (rf.gain_step_db or 0) / 20))


def gain_codes(amplitudes: Real, rf: Rf) -> Codes:
    """Nearest gain code for each amplitude from 0 to 1."""
    if not ((amplitudes >= 0) & (amplitudes <= 1 + _TIE)).all():
        raise InputError("an element's amplitude lies outside 0 to 1; scale the beam so that its peak is 1")
    levels = gain_amplitudes(rf)
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, amplitudes + _TIE / 256).astype(np.uint16)


def iq_codes(weights: Complex, bits: int) -> tuple[Ints, Ints]:
    """Offset-binary I and Q codes of a vector modulator; code c stands for 2c / (2**bits − 1) − 1."""
    if (abs(weights.real) > 1 + _TIE).any() or (abs(weights.imag) > 1 + _TIE).any():
        raise InputError("a vector modulator's weight lies outside ±1; scale the beam down")
    half = (2**bits - 1) / 2
    i, q = (nearest(half * (part + 1)).astype(np.int64) for part in (weights.real, weights.imag))
    return i, q


def iq_weights(i: Ints, q: Ints, bits: int) -> Complex:
    """The inverse of `iq_codes`."""
    return np.asarray((i + 1j * q) * (2 / (2**bits - 1)) - (1 + 1j))


@lru_cache(maxsize=32)
def state_table(rf: Rf) -> Complex:
    """[gain code, phase code]: what a shifter really multiplies by, in whole units of 1 / STATE_ONE."""
    if rf.phase_states is None:
        turns = np.exp(2j * np.pi * np.arange(2**rf.phase_bits) / 2**rf.phase_bits)
    else:
        turns = np.array([complex(i, q) for i, q in rf.phase_states])
        turns /= abs(turns).max()
    states = gain_amplitudes(rf)[:, None] * turns
    if rf.iq_bits is not None:
        states = iq_weights(*iq_codes(states, rf.iq_bits), rf.iq_bits)
    table = _nearest_complex(states * STATE_ONE)
    table.setflags(write=False)
    return table


def state_words(profile: Profile, phase: Codes, gain: Codes) -> Complex:
    """[..., element, chain]: the states that the codes select, and 0 where there is no connection."""
    table = state_table(profile.rf)
    words = table[gain, phase] if profile.rf.gain_bits else table[0].take(phase)
    return words if profile.rf.connection == "full" else words * profile.connected


def rf_weights(profile: Profile, phase: Codes, gain: Codes) -> Complex:
    """[..., element, chain]: the analog matrix that the codes give, F_RF or its like at the MS."""
    return state_words(profile, phase, gain) * (1 / STATE_ONE)


def rf_codes(profile: Profile, weights: Complex) -> tuple[Codes, Codes]:
    """Phase and gain codes nearest to [..., element, chain]. Without gain control, only phases count."""
    rf = profile.rf
    if rf.phase_states is None:
        phase = phase_codes(weights, rf.phase_bits)
    else:
        phase = _nearest_state(np.angle(weights), np.angle(state_table(rf)[-1]))
    gain = gain_codes(np.abs(weights), rf) if rf.gain_bits else np.zeros(phase.shape, np.uint16)
    if rf.connection == "subarrays":
        phase, gain = phase * profile.connected, gain * profile.connected
    return phase, gain


def _nearest_state(angles: Real, states: Real) -> Codes:
    order = np.argsort(states, kind="stable")
    ring = np.concatenate([states[order[-1:]] - 2 * np.pi, states[order], states[order[:1]] + 2 * np.pi])
    place = np.searchsorted((ring[1:] + ring[:-1]) / 2, angles + _TIE / 256)
    return order[(place - 1) % len(order)].astype(np.uint16)


# Baseband weights and whole beams


def baseband_codes(weights: Complex, bits: int, axis: int | None = -1) -> Complex:
    """Codes for the weights, scaled so that the largest part along `axis` is at full scale."""
    peak = np.maximum(abs(weights.real), abs(weights.imag)).max(axis=axis, keepdims=True)
    if not np.isfinite(peak).all():
        raise InputError("a baseband weight is NaN or infinite; give finite weights")
    return _nearest_complex(weights * ((2 ** (bits - 1) - 1) / np.where(peak > 0, peak, 1)))


def baseband_weights(codes: Complex, bits: int) -> Complex:
    """What baseband codes stand for: 1 is full scale."""
    return codes * 2.0 ** (1 - bits)


def encode_beams(profile: Profile, rf: Complex, baseband: Complex | None = None) -> Beams:
    """The codes that come nearest to these weights on that board.

    Parameters
    ----------
    profile
        The board.
    rf : [beam, element, chain]
        The analog weights, F_RF, of size 1 at most. Without gain control only their phases count.
    baseband : [beam, chain], optional
        f_BB, by default all ones. Each beam's is scaled to fill the converter.

    Examples
    --------
    >>> from beamrig_profiles import load_profile
    >>> steered = np.exp(-1j * np.pi * np.arange(16) * np.sin(np.radians(30)))
    >>> encode_beams(load_profile("adar1000-16"), steered.reshape(1, 16, 1)).phase[0, :4, 0].tolist()
    [0, 96, 64, 32]
    """
    shape = (profile.array.elements, profile.rf.chains)
    if rf.ndim != 3 or rf.shape[1:] != shape or not np.isfinite(rf).all():
        raise InputError(
            f"beams for {profile.name} must be finite, of shape [beam, {shape[0]} elements, {shape[1]} "
            f"chains]; these have shape {list(rf.shape)}"
        )
    weights = np.ones(rf.shape[::2]) if baseband is None else baseband
    codes = baseband_codes(np.asarray(weights, dtype=np.complex128), profile.baseband.weight_bits)
    return Beams(*rf_codes(profile, rf), codes)


def element_weights(profile: Profile, beams: Beams) -> Complex:
    """What each beam multiplies each element by: F_RF·f_BB, with the shifters' real states, and not normalised.

    Returns
    -------
    weights : [beam, element]

    Examples
    --------
    >>> from beamrig_profiles import load_profile
    >>> board = load_profile("adar1000-16")
    >>> complex(element_weights(board, encode_beams(board, np.full((1, 16, 1), 0.5j)))[0, 0].round(2))
    0.5j
    """
    baseband = baseband_weights(beams.baseband, profile.baseband.weight_bits)
    weights = np.empty(beams.phase.shape[:2], dtype=np.complex128)
    for first in range(0, len(beams), 64):  # in blocks, since a large bank's matrices would fill memory
        rows = slice(first, first + 64)
        analog = rf_weights(profile, beams.phase[rows], beams.gain[rows])
        weights[rows] = (analog @ baseband[rows, :, None])[..., 0]
    return weights


def baseband_fault(profile: Profile, codes: Complex) -> str | None:
    """Why the board could not take these baseband codes, or None."""
    parts, top = np.ascontiguousarray(codes).view(np.float64), 2 ** (profile.baseband.weight_bits - 1)
    if not ((parts >= -top) & (parts < top) & (parts == np.rint(parts))).all():
        return f"a baseband code is not a whole number from {-top} to {top - 1}"
    return None


_fitting: WeakKeyDictionary[Beams, Profile] = WeakKeyDictionary()  # a controller and its device both ask


def beams_fault(profile: Profile, beams: Beams) -> str | None:
    """Why the board could not take these beams, or None."""
    if _fitting.get(beams) is profile:
        return None
    shape = (len(beams), profile.array.elements, profile.rf.chains)
    if beams.phase.shape != shape or beams.gain.shape != shape or beams.baseband.shape != shape[::2]:
        return f"the beams are not for {shape[1]} elements and {shape[2]} chains"
    rf = profile.rf
    for name, codes, bits in (("phase", beams.phase, rf.phase_bits), ("gain", beams.gain, rf.gain_bits)):
        if codes.dtype.kind not in "ui" or int(np.bitwise_or.reduce(codes, None)) >> bits:
            return f"a {name} code is not a whole number from 0 to {2**bits - 1}"
        if rf.connection == "subarrays" and codes[:, ~profile.connected].any():
            return f"a {name} code is set where a chain does not reach the element"
    if (fault := baseband_fault(profile, beams.baseband)) is None:
        _fitting[beams] = profile
    return fault


# Transmit level and receive gain


def level_codes(level_db: ArrayLike) -> Ints:
    """Transmit level codes, in hundredths of a dB."""
    codes = nearest(np.multiply(level_db, 100))
    if not abs(codes).max() <= 100 * limits.LEVEL_DB:
        raise InputError(f"a transmit level lies outside ±{limits.LEVEL_DB} dB; change the power")
    return codes.astype(np.int64)


@lru_cache(maxsize=32)
def rx_gains_cdb(baseband: Baseband) -> Ints:
    """The gain of each receive gain code, in hundredths of a dB."""
    steps = np.arange(baseband.rx_gain_steps)
    return nearest(100 * (baseband.rx_gain_min_db + baseband.rx_gain_step_db * steps)).astype(np.int64)


def word_share_cdb(baseband: Baseband) -> int:
    """How far one word's SNR lies below its slot's, in hundredths of a dB."""
    return 301 * (baseband.words_per_slot.bit_length() - 1)


@lru_cache(maxsize=8)
def fixed_beams(profile: Profile) -> Beams:
    """The codes of a board with `rf.fixed_beams`: beam n has port n on."""
    on = np.eye(profile.array.elements, dtype=np.uint16)[..., None]
    whole = baseband_codes(np.ones((len(on), 1), dtype=np.complex128), profile.baseband.weight_bits)
    return Beams(np.zeros_like(on), on, whole)
