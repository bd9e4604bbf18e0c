"""docs/arithmetic.md in plain Python integers, a word at a time. It shares no code with the simulator.

Complex values are pairs (I, Q). The tables come from 50-digit decimals, so they owe nothing to libm.
"""

import bisect
import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cache
from typing import NamedTuple

DIGITS = Context(prec=50)
PI = Decimal("3.1415926535897932384626433832795028841971693993751")
GAMMA, MASK = 0x9E3779B97F4A7C15, 2**64 - 1
CLIPPED, UNSETTLED, LATE = 1, 2, 4
ZERO = (0, 0)


def shift(value, power):
    """rnd(value · 2^power), ties to even."""
    if power >= 0:
        return value << power
    whole, rest = divmod(value, 1 << -power)
    half = 1 << (-power - 1)
    return whole + (rest > half or (rest == half and whole % 2 == 1))


def rnd(pair, power, factor=1):
    return shift(pair[0] * factor, power), shift(pair[1] * factor, power)


def near(value):
    return math.floor(value + Decimal("0.500001"))


def sat(pair, bits):
    return tuple(max(-(2**bits), min(2**bits - 1, part)) for part in pair)


def add(u, v):
    return u[0] + v[0], u[1] + v[1]


def times(u, v):
    return u[0] * v[0] - u[1] * v[1], u[0] * v[1] + u[1] * v[0]


def dot(us, vs):
    products = [times(u, v) for u, v in zip(us, vs, strict=True)]
    return sum(p[0] for p in products), sum(p[1] for p in products)


# Tables


@cache
def turn(numerator, denominator):
    """exp(2πj·numerator / denominator), by its series."""
    with localcontext(DIGITS):
        angle, term, total = 2 * PI * numerator / denominator, (Decimal(1), Decimal(0)), ZERO
        for n in range(1, 80):
            total, term = add(total, term), (-term[1] * angle / n, term[0] * angle / n)
        return total


@cache
def exact_state(rf, phase, gain):
    """2^14 · A[g] · P[p], before `near`."""
    with localcontext(DIGITS):
        if rf.phase_states is None:
            unit = turn(phase, 2**rf.phase_bits)
        else:
            peak = max(Decimal(i) ** 2 + Decimal(q) ** 2 for i, q in rf.phase_states).sqrt()
            unit = [Decimal(part) / peak for part in rf.phase_states[phase]]
        top = 2**rf.gain_bits - 1
        if not top:
            size = 1
        elif rf.gain_step_db is None:
            size = Decimal(gain) / top
        else:
            size = 10 ** ((gain - top) * Decimal(rf.gain_step_db) / 20)
        parts = [size * part for part in unit]
        if rf.iq_bits is not None:
            half = Decimal(2**rf.iq_bits - 1) / 2
            parts = [near(half * (part + 1)) / half - 1 for part in parts]
        return tuple(2**14 * part for part in parts)


def states(profile, beam):
    """[element][chain] of S."""
    rf, elements = profile.rf, profile.array.elements
    wiring = rf.chain_of_element or [n // (elements // rf.chains) for n in range(elements)]
    return [
        [
            tuple(map(near, exact_state(rf, beam.phase[n][c], beam.gain[n][c])))
            if rf.connection == "full" or wiring[n] == c
            else ZERO
            for c in range(rf.chains)
        ]
        for n in range(elements)
    ]


@cache
def exact_amplitude(level):
    """(m before rounding, e) of a level in hundredths of a dB."""
    with localcontext(DIGITS):
        value, exponent = 10 ** (Decimal(level) / 2000), 0
        while value >= 2**16:
            value, exponent = value / 2, exponent + 1
        while value < 2**15:
            value, exponent = value * 2, exponent - 1
        return value, exponent


def amplitude(level):
    value, exponent = exact_amplitude(level)
    return near(value), exponent


def quantise(matrix):
    """(Hq, h) of rows of Python complex numbers."""
    peak = max(max(abs(z.real), abs(z.imag)) for row in matrix for z in row)
    h = -15 if peak == 0 else -215
    while Fraction(2) ** (h + 15) <= Fraction(peak):
        h += 1
    unit = Fraction(2) ** h
    return [
        [(round(Fraction(z.real) / unit), round(Fraction(z.imag) / unit)) for z in row] for row in matrix
    ], h


# Noise


def mix(z):
    z &= MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


@cache
def binomial_steps():
    """floor(2^17 · P(B ≤ 32768 + k)) for k from −1024 up; the sum below that is taken by symmetry."""
    n, terms = 65536, [math.comb(65536, 32768)]
    for k in range(1024):
        terms.append(terms[-1] * (32768 - k) // (32768 + k + 1))
    total = (2**n + terms[0]) // 2 - sum(terms)
    steps = []
    for k in range(-1024, 1025):
        total += terms[abs(k)]
        steps.append(total >> (n - 17))
    return steps


def quantile(u):
    """T[u]."""
    return bisect.bisect_left(binomial_steps(), 2 * u + 1) - 1024


def hashed(seed, trial, purpose, slot, word=0, element=0):
    key = mix(mix(mix(seed + GAMMA) + trial + GAMMA) + purpose + GAMMA)
    return mix(key + (slot * 2**20 + word * 2**10 + element + 1) * GAMMA)


def gaussian(bits):
    t = [quantile(bits >> 16 * place & 0xFFFF) for place in range(4)]
    return 16 * (t[0] + t[1]), 16 * (t[2] + t[3])


# The link


class Beam(NamedTuple):
    """phase, gain: [element][chain]; baseband: [chain] of pairs."""

    phase: list
    gain: list
    baseband: list


class Setting(NamedTuple):
    """What an end was given for one slot."""

    beam: Beam
    level: int
    direct: bool
    drive: list | None = None


def bus(profile, bits):
    timing = profile.timing
    if timing.bus_hz is None:
        return 0
    return math.ceil(Fraction(math.ceil(Fraction(bits, timing.bus_lanes)) * 10**9, timing.bus_hz))


def switch(profile, setting):
    timing = profile.timing
    if setting.direct:
        return bus(profile, profile.beam_bits) + (timing.settle_ns or 0)
    return bus(profile, timing.recall_bits) + (timing.recall_ns or 0) + (timing.settle_ns or 0)


class Link:
    """Both ends and the air, from the moment that the leases are taken."""

    def __init__(self, bs, ms, channel, seed, trial):
        self.bs, self.ms, self.seed, self.trial = bs, ms, seed, trial
        self.channel, self.h = quantise(channel)
        self.words = ms.baseband.words_per_slot
        self.slot = self.now = 0
        self.rf_on, self.held, self.due = False, None, None
        self.old_a = [ZERO] * ms.array.elements
        self.old_states = [[ZERO] * ms.rf.chains] * ms.array.elements

    def store(self, profile, count):
        self.now += count * bus(profile, profile.beam_bits)

    def turn_round(self, bits):
        self.now += self.ms.timing.processing_ns or 0
        if bits:
            longer = max(self.bs.timing.turnaround_ns or 0, self.ms.timing.turnaround_ns or 0)
            self.now += 2 * longer + bits * (self.ms.timing.feedback_bit_ns or 0)
        self.due = None

    def capture(self, sent, taken, guard=None, period=None):
        """([word][chain] of pairs, flags, timestamp). `sent` is None where the BS was given no new slot."""
        switches = (0 if sent is None else switch(self.bs, sent), switch(self.ms, taken))
        self.held = sent or self.held
        guard = max(switches) if guard is None else guard
        flags = UNSETTLED if max(switches) > guard else 0
        start = self.now
        if self.due is not None and start > self.due:
            flags |= LATE
        self.due = None if period is None else start + period
        self.now += max(guard + (self.ms.timing.capture_ns or 0), *switches, period or 0)

        wanted = self.antennas()
        a = [sat(value, 27) for value in wanted]
        clipped = a != wanted
        now_states = states(self.ms, taken.beam)
        baseband = self.ms.baseband
        gain_db = Decimal(baseband.rx_gain_min_db) + taken.level * Decimal(baseband.rx_gain_step_db)
        m, e = amplitude(near(100 * gain_db))
        words = []
        for w in range(self.words):
            seen = self.blend(self.old_a, a, switches[0] - guard, w)
            r = [add(v, gaussian(self.hash(1, w, i))) for i, v in enumerate(seen)]
            old, new = (
                [rnd(dot(column, r), -16) for column in zip(*matrix, strict=True)]
                for matrix in (self.old_states, now_states)
            )
            scaled = [rnd(z, e - 10, m) for z in self.blend(old, new, switches[1] - guard, w)]
            words.append([sat(value, baseband.adc_bits - 1) for value in scaled])
            clipped |= words[-1] != scaled
        self.old_a, self.old_states = a, now_states
        self.slot += 1
        return words, flags | (CLIPPED if clipped else 0), start + guard

    def hash(self, purpose, word=0, element=0):
        return hashed(self.seed, self.trial, purpose, self.slot, word, element)

    def antennas(self):
        """`a` before its saturation."""
        if self.held is None or not self.rf_on:
            return [ZERO] * self.ms.array.elements
        codes = self.held.drive or self.held.beam.baseband
        b = [rnd(code, 16 - self.bs.baseband.weight_bits) for code in codes]
        m, e = amplitude(self.held.level - 301 * (self.words.bit_length() - 1))
        x = [rnd(dot(row, b), -30, m) for row in states(self.bs, self.held.beam)]
        return [rnd(dot(row, x), e + self.h + 13) for row in self.channel]

    def blend(self, old, new, excess, w):
        if excess <= 0:
            return new
        capture = self.ms.timing.capture_ns or 1
        q = max(0, min(256, 256 * (excess * self.words - w * capture) // capture))
        return [rnd(add(rnd(u, 0, q), rnd(v, 0, 256 - q)), -8) for u, v in zip(old, new, strict=True)]
