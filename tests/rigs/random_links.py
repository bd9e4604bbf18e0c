"""Random boards, beams and schedules, and a simulated link that is open and ready."""

import numpy as np

from beamrig_drivers.frontend import Pacing, Schedule
from beamrig_drivers.simulator import simulated_link
from beamrig_profiles import Beams, Profile
from beamrig_profiles.io.settings import validate


def board(elements=4, array=None, baseband=None, timing=None, **rf):
    tables = {"array": {"elements": elements, **(array or {})}, "baseband": baseband or {}}
    rf = {"phase_bits": 6, "table_depth": 8, **rf}
    return validate(Profile, {"name": "test", **tables, "rf": rf, "timing": timing or {}})


def random_board(rng):
    """Any width, wiring and gain law. `rng` is a random.Random, whose stream never changes."""
    chains, bits = rng.randint(1, 3), rng.randint(1, 8)
    elements = chains * rng.randint(1, 3)
    rf = {"chains": chains, "phase_bits": bits, "gain_bits": rng.choice([0, 0, 1, 3, 8])}
    if rng.random() < 0.4:
        rf["connection"] = "subarrays"
        if rng.random() < 0.5:
            rf["chain_of_element"] = rng.sample([n % chains for n in range(elements)], elements)
    if bits <= 4 and rng.random() < 0.5:
        rf["phase_states"] = [[rng.uniform(-31, 31), float(rng.randint(1, 31))] for _ in range(2**bits)]
    if rng.random() < 0.4:
        rf["gain_step_db"] = rng.choice([0.125, 0.5, 1.7])
    if rng.random() < 0.3:
        rf["iq_bits"] = rng.randint(1, 12)
    baseband = {
        "weight_bits": rng.randint(4, 16),
        "adc_bits": rng.choice([2, 5, 8, 12, 14, 16, 16]),
        "words_per_slot": rng.choice([1, 1, 2, 8]),
        "rx_gain_min_db": rng.uniform(-70, -10),
        "rx_gain_step_db": rng.choice([0.505, 1.0, 3.0]),
        "rx_gain_steps": rng.randint(1, 32),
    }
    times = ("recall_ns", "settle_ns", "capture_ns", "processing_ns", "turnaround_ns", "feedback_bit_ns")
    timing = {key: rng.randint(0, 900) for key in (*times, "beam_bits", "recall_bits") if rng.random() < 0.8}
    if rng.random() < 0.8:
        timing |= {"bus_hz": rng.randint(10**8, 10**9), "bus_lanes": rng.randint(1, 7)}
    return board(elements, baseband=baseband, timing=timing, **rf)


def random_integers(rng, first, last, *shape):
    return np.array([rng.randint(first, last) for _ in range(np.prod(shape))]).reshape(shape)


def random_baseband(rng, profile, count):
    top = 2 ** (profile.baseband.weight_bits - 1)
    return random_integers(rng, -top, top - 1, count, profile.rf.chains, 2) @ np.array([1, 1j])


def random_beams(rng, profile, count):
    shape = (count, profile.array.elements, profile.rf.chains)
    phase, gain = (
        (random_integers(rng, 0, 2**bits - 1, *shape) * profile.connected).astype(np.uint16)
        for bits in (profile.rf.phase_bits, profile.rf.gain_bits)
    )
    return Beams(phase, gain, random_baseband(rng, profile, count))


def random_matrix(rng, rows, columns, scale=1.0):
    return random_integers(rng, -(2**40), 2**40, rows, columns, 2) @ np.array([1, 1j]) * (scale / 2**40)


def opened(bs, ms, scene):
    """Both ends, with RF on."""
    ends = simulated_link(bs, ms, scene)
    for end, profile, direction in zip(ends, (bs, ms), ("tx", "rx"), strict=True):
        end.open(profile, direction)
        if scene.band.wide:
            end.set_band(scene.band)
    for end in ends:
        end.set_rf(True)
    return ends


def written(beams, levels, drive=None):
    """A schedule that writes the beams in turn, again and again, for as many slots as there are levels."""
    return Schedule(np.arange(len(levels)) % len(beams), np.asarray(levels, dtype=np.int64), beams, drive)


def burst(ends, sent, taken, pacing=None):
    """(samples [slot, word, chain], flags, ticks), in as many bursts as it takes."""
    most = min(end.capacity(True, True) for end in ends)
    captures = []
    for first in range(0, len(taken), most):
        for end, schedule in zip(ends, (sent, taken), strict=True):
            end.arm(schedule.part(first, first + most))
        captures.append(ends[1].capture(pacing or Pacing()))
    words, flags, ticks = (
        np.concatenate([getattr(capture, name) for capture in captures])
        for name in ("words", "flags", "ticks")
    )
    return words @ np.array([1, 1j]), flags, ticks
