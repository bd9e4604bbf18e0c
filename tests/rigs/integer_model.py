"""docs/reference/arithmetic.md in plain Python integers, a word at a time. It shares no code with the simulator.

Complex values are pairs (I, Q). The tables come from 50-digit decimals, so they owe nothing to libm.
"""

import bisect
import math
from dataclasses import replace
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


def quantise(array):
    """(Hq, h)."""
    matrix = array.tolist()
    peak = max(max(abs(z.real), abs(z.imag)) for row in matrix for z in row)
    h = -15 if peak == 0 else -215
    while 2.0 ** (h + 15) <= peak:
        h += 1
    unit = Fraction(2) ** h
    return [
        [(round(Fraction(z.real) / unit), round(Fraction(z.imag) / unit)) for z in row] for row in matrix
    ], h


def per_tick(hz):
    return math.floor(Fraction(hz) * 2**64 / 10**9)


def turned(value, phase):
    with localcontext(DIGITS):
        state = [near(2**14 * part) for part in turn((phase + 2**51) % 2**64 >> 52, 4096)]
    return rnd(times(value, state), -14)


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


def hashed(seed, trial, purpose, slot, word=0, element=0, tone=0):
    """`tone` counts subcarriers from the carrier."""
    key = mix(mix(mix(seed + GAMMA) + trial + GAMMA) + purpose + GAMMA)
    return mix(key + (tone * 2**52 + slot * 2**20 + word * 2**10 + element + 1) * GAMMA)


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

    def __init__(self, bs, ms, scene, tone=0):
        self.bs, self.ms, self.scene, self.tone = bs, ms, scene, tone
        self.words = ms.baseband.words_per_slot
        self.slot = self.now = self.walk = self.last_word = 0
        self.rf_on, self.held, self.due = False, None, None
        self.old_a = [[ZERO] * ms.array.elements] * self.words
        self.old_states = [[ZERO] * ms.rf.chains] * ms.array.elements
        self.slow_turns = dict(scene.faults.slow_turns) if scene.faults else {}

    def store(self, profile, count):
        self.now += count * bus(profile, profile.beam_bits)

    def turn_round(self, bits):
        self.now += self.ms.timing.processing_ns or 0
        if bits:
            longer = max(self.bs.timing.turnaround_ns or 0, self.ms.timing.turnaround_ns or 0)
            self.now += 2 * longer + bits * (self.ms.timing.feedback_bit_ns or 0)
        self.now += sum(self.slow_turns.pop(slot) for slot in list(self.slow_turns) if slot < self.slot)
        self.due = None

    def capture(self, sent, taken, guard=None, period=None):
        """([word][chain] of pairs, flags, timestamp). `sent` is None where the BS was given no new slot."""
        switches = (0 if sent is None else switch(self.bs, sent), switch(self.ms, taken))
        self.held = sent or self.held
        data = self.held is not None and self.held.drive is not None
        guard = max(switches) if guard is None else guard
        capture = self.ms.timing.capture_ns or 0
        timestamp, flags = self.start(max(guard + capture, *switches, period or 0), period)
        timestamp += guard
        flags |= UNSETTLED if max(switches) > guard else 0

        now_states, baseband = states(self.ms, taken.beam), self.ms.baseband
        gain_db = Decimal(baseband.rx_gain_min_db) + taken.level * Decimal(baseband.rx_gain_step_db)
        m, e = amplitude(near(100 * gain_db))
        self.clipped, words, a = False, [], []
        for w in range(self.words):
            t = timestamp + (2 * w + 1) * capture // (2 * self.words)
            a.append(self.limit(self.antennas(t, data), 27))
            seen = self.blend(self.old_a[w], a[w], switches[0] - guard, w)
            seen = self.limit(self.interfere(self.carry(seen, t, w, data), w, data), 27)
            r = [add(v, gaussian(self.hash(1, w, i))) for i, v in enumerate(seen)]
            old, new = (
                [rnd(dot(column, r), -16) for column in zip(*matrix, strict=True)]
                for matrix in (self.old_states, now_states)
            )
            scaled = [rnd(z, e - 10, m) for z in self.blend(old, new, switches[1] - guard, w)]
            words.append(self.limit(scaled, baseband.adc_bits - 1))
        self.old_a, self.old_states = a, now_states
        self.slot += 1
        return words, flags | (CLIPPED if self.clipped else 0), timestamp

    def start(self, length, period):
        """Passes a slot: when it was triggered, and whether that was late."""
        faults, delay, lag = self.scene.faults, 0, 0
        if faults:
            delay = faults.late.get(self.slot, 0) + (length if self.slot in faults.dropped else 0)
            lag = self.hash(5) % (faults.jitter + 1)
        start = self.now + delay
        late = delay > 0 or (self.due is not None and start > self.due)
        self.now, self.due = start + length, None if period is None else start + period
        return start + lag, LATE if late else 0

    def hash(self, purpose, word=0, element=0):
        tone = self.tone if purpose in (1, 4) else 0
        return hashed(self.scene.seed, self.scene.trial, purpose, self.slot, word, element, tone)

    def limit(self, values, bits):
        limited = [sat(value, bits) for value in values]
        self.clipped |= limited != values
        return limited

    def antennas(self, t, data):
        """`a` before its saturation."""
        if self.held is None or not self.rf_on:
            return [ZERO] * self.ms.array.elements
        codes = self.held.drive or self.held.beam.baseband
        b = [rnd(code, 16 - self.bs.baseband.weight_bits) for code in codes]
        m, e = amplitude(self.held.level - 301 * (self.words.bit_length() - 1))
        x = [rnd(dot(row, b), -30, m) for row in states(self.bs, self.held.beam)]
        motion = self.scene.motion
        if motion is None or data:
            channel, h = quantise(self.scene.channel)
            return [rnd(dot(row, x), e + h + 13) for row in channel]
        (departures, hd), (arrivals, ha) = quantise(motion.departures), quantise(motion.arrivals)
        s = 13 + math.ceil(math.log2(len(x)))
        u = [rnd(dot(column, x), -s) for column in zip(*departures, strict=True)]
        phases = [per_tick(hz) * (t - motion.data_ticks) for hz in motion.doppler_hz.tolist()]
        v = list(map(turned, u, phases))
        return [rnd(dot(row, v), e + hd + ha + s + 13) for row in arrivals]

    def carry(self, values, t, w, data):
        carrier = self.scene.carrier
        if carrier is None:
            return values
        k = math.isqrt(math.floor(Fraction(carrier.linewidth_hz) * 2**88 * 113 / (355 * 10**9)))
        gap = max(0, min(2**35, t - self.last_word))
        self.walk += k * math.isqrt(2**16 * gap) * gaussian(self.hash(3, w))[0]
        self.last_word = t
        phase = per_tick(carrier.offset_hz) * t + (self.hash(2) if carrier.jumps else 0) + self.walk
        return values if data and carrier.tracked else [turned(value, phase) for value in values]

    def interfere(self, values, w, data):
        others = self.scene.interferers
        if others is None or not (others.in_data if data else others.in_training):
            return values
        amplitudes, h = quantise(others.amplitudes)
        symbols = [gaussian(self.hash(4, w, k)) for k in range(len(amplitudes[0]))]
        return [add(v, rnd(dot(row, symbols), h)) for v, row in zip(values, amplitudes, strict=True)]

    def blend(self, old, new, excess, w):
        if excess <= 0:
            return new
        capture = self.ms.timing.capture_ns or 1
        q = max(0, min(256, 256 * (excess * self.words - w * capture) // capture))
        return [rnd(add(rnd(u, 0, q), rnd(v, 0, 256 - q)), -8) for u, v in zip(old, new, strict=True)]


def side_by_side(bs, ms, scene):
    """A Link for each subcarrier of the scene, from the lowest."""
    count, motion, links = scene.band.subcarriers, scene.motion, []
    if count == 1:
        return [Link(bs, ms, scene)]
    for k in range(count):
        moving = motion and replace(motion, departures=motion.departures[k], arrivals=motion.arrivals[k])
        links.append(Link(bs, ms, replace(scene, channel=scene.channel[k], motion=moving), k - count // 2))
    return links
