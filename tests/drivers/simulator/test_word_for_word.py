"""The simulator against the slow model of docs/reference/arithmetic.md."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from beamrig_drivers.frontend import Flag, Pacing, Schedule
from beamrig_drivers.simulator import Carrier, Interferers, Motion, Scene, TimingFaults
from beamrig_profiles import Beams
from beamrig_profiles.band import Band
from rigs import integer_model as model
from rigs.random_links import (
    board,
    opened,
    random_baseband,
    random_beams,
    random_board,
    random_integers,
    random_matrix,
    written,
)


def pairs(codes):
    return [(int(code.real), int(code.imag)) for code in codes]


class Twins:
    """A simulated link and the model, given the same orders and compared after each."""

    def __init__(self, bs, ms, scene):
        self.profiles, self.ends = (bs, ms), opened(bs, ms, scene)
        self.models, self.band = model.side_by_side(bs, ms, scene), scene.band
        self.model = self.models[0]
        self.set_rf(True)
        self.tables, self.flags = ({}, {}), Counter()

    def store(self, end, entries, beams):
        self.ends[end].store(np.array(entries), beams)
        self.tables[end].update({entry: (beams, row) for row, entry in enumerate(entries)})
        for link in self.models:
            link.store(self.profiles[end], len(entries))

    def set_rf(self, on):
        self.ends[0].set_rf(on)
        for link in self.models:
            link.rf_on = on

    def turn_round(self, bits):
        self.ends[1].turn_round(bits)
        for link in self.models:
            link.turn_round(bits)

    def setting(self, end, schedule, slot, tone):
        if schedule is None or slot >= len(schedule):
            return None
        entry, direct = int(schedule.entries[slot]), schedule.direct is not None
        beams, row = (schedule.direct, entry) if direct else self.tables[end][entry]
        beam = model.Beam(beams.phase[row].tolist(), beams.gain[row].tolist(), pairs(beams.baseband[row]))
        drive = None if schedule.drive is None else pairs(np.atleast_2d(schedule.drive[slot])[tone])
        return model.Setting(beam, int(schedule.levels[slot]), direct, drive)

    def play(self, sent, taken, pacing, stepped):
        """The BS holds its beam where `sent` is None, or has run out."""
        for first, last in [(n, n + 1) for n in range(len(taken))] if stepped else [(0, len(taken))]:
            for end, schedule in zip(self.ends, (sent, taken), strict=True):
                if schedule is not None and first < len(schedule):
                    (end.load if stepped else end.arm)(schedule.part(first, last))
            capture = self.ends[1].capture(pacing)
            assert (capture.first, len(capture.words)) == (self.model.slot, last - first)
            for row, slot in enumerate(range(first, last)):
                words, flags = [], 0
                for tone, link in enumerate(self.models):
                    settings = self.setting(0, sent, slot, tone), self.setting(1, taken, slot, tone)
                    own, raised, ticks = link.capture(*settings, pacing.guard_ticks, pacing.period_ticks)
                    words, flags = words + own, flags | raised
                assert capture.words[row].tolist() == np.array(words).tolist()
                assert (capture.flags[row], capture.ticks[row]) == (flags, ticks)
                self.flags.update([flag for flag in Flag if flags & flag] or ["clean"])
        assert [end.status().ticks for end in self.ends] == [self.model.now] * 2


def random_schedule(rng, twins, end, slots):
    profile = twins.profiles[end]
    direct = random_beams(rng, profile, 3) if rng.random() < 0.4 else None
    entries = np.array(rng.choices(range(3) if direct else list(twins.tables[end]), k=slots))
    if end == 1:
        return Schedule(entries, random_integers(rng, 0, profile.baseband.rx_gain_steps - 1, slots), direct)
    levels = random_integers(rng, *rng.choice([(-1000, 4000)] * 4 + [(6000, 11000), (-30000, 30000)]), slots)
    drive = None
    if rng.random() < 0.3:
        drive = random_baseband(rng, profile, slots * twins.band.subcarriers).reshape(
            slots, *twins.band.shape, -1
        )
    return Schedule(entries, levels, direct, drive)


def random_scene(rng, bs, ms):
    scale = rng.choice([1, 1, 1, 1, 0.03, 17, 1e-9, 1e9, 1e-80, 0])
    channel = random_matrix(rng, ms.array.elements, bs.array.elements, scale)
    return Scene(channel, rng.getrandbits(63), rng.getrandbits(20))


def impaired(rng, scene):
    """The scene with each impairment on half of the time."""
    (ms, bs), count = scene.channel.shape, rng.randint(1, 3)
    sometimes = [rng.random() < 0.6 for _ in range(6)]
    hz = np.array([rng.uniform(-1, 1) * 10 ** rng.uniform(0, 8) for _ in range(count + 2)])
    late, slow = (
        {rng.randrange(20): rng.randint(1, 10 ** rng.randint(1, 12)) for _ in range(3)} for _ in "ab"
    )
    moving = random_matrix(rng, bs, count), random_matrix(rng, ms, count, rng.choice([0.01, 1, 30]))
    impairments = {
        "carrier": Carrier(hz[0] * sometimes[0], abs(hz[1]) * sometimes[1], *sometimes[2:4]),
        "motion": Motion(*moving, hz[2:], rng.choice([0, 9999])),
        "interferers": Interferers(random_matrix(rng, ms, count, rng.choice([0.1, 5, 3e4])), *sometimes[4:]),
        "faults": TimingFaults(late, frozenset(rng.sample(range(20), 2)), slow, rng.choice([0, 50, 5000])),
    }
    return replace(scene, **{name: value for name, value in impairments.items() if rng.random() < 0.5})


def widened(rng, scene, subcarriers):
    """The scene with matrices of their own, of other sizes, on each subcarrier."""

    def stack(matrix):
        size = abs(matrix).max()
        return np.array(
            [random_matrix(rng, *matrix.shape, size * rng.choice([1, 0.3, 0.01])) for _ in range(subcarriers)]
        )

    motion = scene.motion and replace(
        scene.motion, departures=stack(scene.motion.departures), arrivals=stack(scene.motion.arrivals)
    )
    return replace(scene, channel=stack(scene.channel), motion=motion, band=Band(subcarriers))


def random_session(number, wide=False):
    rng = random.Random(number)
    bs, ms = random_board(rng), random_board(rng)
    scene = random_scene(rng, bs, ms)
    scene = impaired(rng, scene) if number % 2 else scene
    twins = Twins(bs, ms, widened(rng, scene, rng.randint(2, 5)) if wide else scene)
    for step in range(8):
        for end in (0, 1):
            if step == 0 or rng.random() < 0.15:
                twins.store(end, rng.sample(range(8), 3), random_beams(rng, twins.profiles[end], 3))
        if rng.random() < 0.3:
            twins.set_rf(rng.random() < 0.6)
        slots = rng.randint(1, 4)
        sent = (
            random_schedule(rng, twins, 0, rng.choice([slots, rng.randint(1, slots)]))
            if rng.random() < 0.8
            else None
        )
        pacing = Pacing(rng.choice([None, rng.randint(0, 1500)]), rng.choice([None, rng.randint(1, 3000)]))
        twins.play(sent, random_schedule(rng, twins, 1, slots), pacing, stepped=rng.random() < 0.5)
        if rng.random() < 0.3:
            twins.turn_round(rng.choice([0, 1, 37]))
    return twins.flags


@pytest.mark.parametrize("sessions", [range(60), pytest.param(range(60, 600), marks=pytest.mark.slow)])
def test_random_sessions(sessions):
    seen = sum(map(random_session, sessions), Counter())
    assert all(seen[kind] > len(sessions) for kind in (Flag.CLIPPED, Flag.UNSETTLED, Flag.LATE, "clean")), (
        seen
    )


@pytest.mark.parametrize("sessions", [range(20), pytest.param(range(20, 400), marks=pytest.mark.slow)])
def test_random_sessions_on_a_band(sessions):
    seen = sum((random_session(number, wide=True) for number in sessions), Counter())
    assert all(seen[kind] > len(sessions) for kind in (Flag.CLIPPED, Flag.UNSETTLED, Flag.LATE, "clean")), (
        seen
    )


def test_a_beam_that_is_held_over_the_most_subcarriers():
    rng = random.Random(6)
    bs, ms = board(2), board(2)
    twins = Twins(bs, ms, widened(rng, Scene(random_matrix(rng, 2, 2), 3, 4), 1024))
    sent = Schedule(np.array([0, 0, 1, 1]), np.full(4, 2000), random_beams(rng, bs, 2))
    twins.play(sent, written(random_beams(rng, ms, 2), [20] * 4), Pacing(), stepped=False)
    assert twins.flags["clean"] == 4


def test_the_widest_sums_are_exact():
    """The most elements and chains, with every factor at its largest."""
    wide = board(1024, chains=32, phase_bits=3, iq_bits=1, baseband={"adc_bits": 16})
    narrow = board(1, phase_bits=3, iq_bits=1, baseband={"adc_bits": 16, "rx_gain_min_db": -100.0})
    deaf = board(1024, phase_bits=3, iq_bits=1, baseband={"adc_bits": 16, "rx_gain_min_db": -100.0})
    for bs, ms, size in ((wide, narrow, 2.0**-12), (narrow, deaf, 2.0**4)):
        channel = np.full((ms.array.elements, bs.array.elements), (1 + 1j) * size * (1 - 2.0**-20))
        twins = Twins(bs, ms, Scene(channel, 1, 0))
        beams = []
        for profile in (bs, ms):
            phase = np.ones((1, profile.array.elements, profile.rf.chains), np.uint16)
            beams.append(Beams(phase, 0 * phase, np.full((1, profile.rf.chains), -32768 - 32768j)))
        twins.play(written(beams[0], [602, 1806]), written(beams[1], [0, 3]), Pacing(), stepped=False)
        assert twins.flags["clean"]


def test_a_long_burst_equals_the_model():
    rng = random.Random(5)
    bs, ms = board(2), board(2, baseband={"words_per_slot": 2})
    twins = Twins(bs, ms, Scene(random_matrix(rng, 2, 2), 3, 4))
    slots = min(700, *(end.capacity(True, False) for end in twins.ends))
    sent, taken = (
        written(random_beams(rng, bs, 5), [2000] * slots),
        written(random_beams(rng, ms, 7), [20] * slots),
    )
    twins.play(sent, taken, Pacing(), stepped=False)
    assert twins.flags["clean"] == slots
