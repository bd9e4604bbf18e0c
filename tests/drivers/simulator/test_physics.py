"""The integers against what they stand for: the paper's equation, and Gaussian noise at the antennas."""

import hashlib
import math
import random
from decimal import Decimal, localcontext

import numpy as np
import pytest

from beamrig_drivers.simulator import Scene, fixed, noise
from beamrig_profiles import Beams, load_profile, shipped_profiles
from beamrig_profiles.codes import state_table
from rigs import integer_model as model
from rigs.random_links import board, burst, opened, random_beams, random_matrix, written

UNITY = {"adc_bits": 16, "rx_gain_min_db": 0.0, "rx_gain_step_db": 1.0, "rx_gain_steps": 61}


def analog(profile, beams):
    return np.exp(2j * np.pi * beams.phase / 2**profile.rf.phase_bits)


def reference_words():
    rng = random.Random(1)
    bs, ms = load_profile("paper-bs"), load_profile("paper-ms")
    channel, f, w = random_matrix(rng, 32, 64), random_beams(rng, bs, 50), random_beams(rng, ms, 50)
    schedules = written(f, [1500] * 50), written(w, [16] * 50)  # 15 dB, and a receive gain of 0 dB
    words, flags, _ = burst(opened(bs, ms, Scene(channel, 2, 3)), *schedules)
    quiet, _, _ = burst(opened(bs, ms, Scene(0 * channel, 2, 3)), *schedules)
    sent = np.einsum("snc,sc->sn", analog(bs, f), f.baseband / 2**15) * 10 ** (15 / 20)
    assert not flags.any()
    return words[:, 0], quiet[:, 0], np.einsum("sic,in,sn->sc", analog(ms, w), channel, sent)


def test_words_are_the_floating_point_equation_plus_noise():
    words, noise_alone, wanted = reference_words()
    assert np.sqrt(np.mean(abs(wanted) ** 2)) > 300
    assert abs((words - noise_alone - wanted).view(float)).max() < 1.2  # two roundings to an LSB


def test_words_are_pinned():
    """Recordings are compared by this hash, so it may never change."""
    words = reference_words()[0].view(float).astype("<i2")
    assert hashlib.sha256(words.tobytes()).hexdigest()[:32] == "6951d8b3639bccbc7bce5b76fd129b0c"


def heard(ms, beam, slots, gain_db, channel=0.0, level=0, seed=0, trial=0):
    bs = board(1)
    tone = Beams(np.zeros((1, 1, 1), np.uint16), np.zeros((1, 1, 1), np.uint16), np.array([[-32768 + 0j]]))
    ends = opened(bs, ms, Scene(np.full((ms.array.elements, 1), channel + 0j), seed, trial))
    words, flags, _ = burst(ends, written(tone, [level] * slots), written(beam, [gain_db] * slots))
    assert not flags.any()
    return words / 10 ** (gain_db / 20)


def test_noise_has_the_combiners_covariance():
    ms = board(8, chains=3, baseband=UNITY)
    beam = random_beams(random.Random(4), ms, 1)
    words, w = heard(ms, beam, 40_000, 40)[:, 0], analog(ms, beam)[0]
    wanted = w.T @ w.conj()
    assert abs(wanted - 8 * np.eye(3)).max() > 2  # the chains really are correlated
    assert abs(words.T @ words.conj() / len(words) - wanted).max() < 0.16  # 4σ
    assert abs(words.T @ words / len(words)).max() < 0.23
    assert abs(words[1:].T @ words[:-1].conj() / len(words)).max() < 0.16


def test_noise_is_gaussian_in_its_tails():
    ms = board(1, baseband=UNITY | {"words_per_slot": 1024})
    parts = heard(ms, random_beams(random.Random(0), ms, 1), 2000, 60).view(float).ravel() * math.sqrt(2)
    assert abs(parts.mean()) < 2e-3
    assert np.mean(parts**2) == pytest.approx(1, abs=3e-3)
    assert np.mean((parts * parts) ** 2) == pytest.approx(3, abs=0.02)
    for sigmas in (1, 2, 3, 4, 4.5):
        expected = len(parts) * math.erfc(sigmas / math.sqrt(2))
        assert (
            abs(np.count_nonzero(abs(parts) > sigmas) - expected) < 4 * math.sqrt(expected) + expected / 200
        )


@pytest.mark.parametrize("words", [1, 16])
def test_a_slots_snr_does_not_depend_on_its_words(words):
    ms = board(1, baseband=UNITY | {"words_per_slot": words})
    samples = heard(ms, random_beams(random.Random(0), ms, 1), 20_000, 40, 1.0, 1000).mean(axis=1)
    assert abs(samples.mean()) ** 2 / samples.var() == pytest.approx(10, rel=0.03)


def test_seeds_and_trials_have_their_own_noise():
    ms = board(1, baseband=UNITY)
    beam = random_beams(random.Random(0), ms, 1)
    runs = np.array([heard(ms, beam, 4000, 40, seed=s, trial=t).ravel() for s in (0, 1) for t in (0, 1)])
    assert abs(runs @ runs.conj().T / 4000 - np.eye(4)).max() < 0.07


def test_the_hash_is_splitmix64():
    """The first outputs from seed 1234567, as SplitMix64's reference code gives them."""
    wanted = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert noise.hashes(1234567, 0, 1, 1, 3).ravel().tolist() == wanted


def test_the_whole_noise_table_is_the_models():
    entries = np.arange(65536, dtype=np.uint64)
    wanted = np.array([model.quantile(u) + model.quantile(0) for u in range(65536)])
    assert (noise.gaussian(entries).real == 16 * wanted).all()


def test_no_amplitude_is_near_a_tie():
    """So a pow() that is wrong by thousands of its last bits would still give this table."""
    levels = range(-33010, 30001)
    mantissas, powers = fixed.amplitude(np.array(levels))
    with localcontext(model.DIGITS):
        (value, exponent), step = model.exact_amplitude(levels[0]), 10 ** (Decimal(1) / 2000)
        for m, power in zip(mantissas.tolist(), powers.tolist(), strict=True):
            assert power == 2.0**exponent and abs(value + Decimal("1e-6") - int(m)) < Decimal("0.4999999")
            value *= step
            if value >= 65536:
                value, exponent = value / 2, exponent + 1


def state_networks():
    yield from ((name, load_profile(name).rf) for name in shipped_profiles() if name != "vector-64")
    yield "12 bits", board(phase_bits=12).rf  # which holds every coarser phase table
    yield "steps in dB", board(phase_bits=4, gain_bits=6, gain_step_db=0.5).rf
    yield "I and Q", board(phase_bits=5, gain_bits=4, iq_bits=6).rf


@pytest.mark.parametrize(
    "rf",
    [pytest.param(rf, id=name) for name, rf in state_networks()]
    + [pytest.param(load_profile("vector-64").rf, id="vector-64", marks=pytest.mark.slow)],
)
def test_no_state_is_near_a_tie(rf):
    for gain, row in enumerate(state_table(rf).tolist()):
        for phase, state in enumerate(row):
            exact = model.exact_state.__wrapped__(rf, phase, gain)
            for part, word in zip(exact, (state.real, state.imag), strict=True):
                assert abs(part + Decimal("1e-6") - int(word)) < Decimal("0.499999999")
