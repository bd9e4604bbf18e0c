"""The noise is measured, and a detection holds against it."""

import math
import re

import numpy as np
import pytest

from beamrig.link.noise import Noise
from beamrig.protocol.strategy import Evidence
from beamrig.sequencer.events import Slots
from beamrig.simulation.scoring import simulate
from rigs.trials import EVERY_STRATEGY, line_link, one_path, planned, trial
from support import cli, sets

NO_SIGNAL = {"training.snr_db": -80, "emulator.noise_error_db": 6}
UNTESTED = """
from dataclasses import replace
from beamrig.strategies.beam_sweep import STRATEGY

def ms_half(setup):
    return replace((yield from STRATEGY.ms(setup)), evidence=None)

PLAIN = replace(STRATEGY, ms=ms_half)
"""


def results(settings, trials):
    plan, scenario = planned(settings)
    return [simulate(plan, scenario, number)[0] for number in range(trials)]


def detections(settings, trials):
    return sum(result.detected for result in results(settings, trials))


@pytest.mark.parametrize("samples", [4, 128])
@pytest.mark.parametrize("power", [0.1, 4])
def test_the_false_alarm_rate_depends_on_neither_the_noise_nor_the_samples(samples, power):
    """Each look may have half the rate that the strategy's threshold stands for."""
    random, rate, count = np.random.default_rng(0), 0.1, 8000
    draws = zip(
        power * random.exponential(size=count), random.gamma(samples, power / samples, count), strict=True
    )
    alarms = sum(
        Noise(estimate, samples).passes(Evidence(snr, -math.log(rate)), 0) for snr, estimate in draws
    )
    assert alarms / count == pytest.approx(rate / 2, rel=0.16)


@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_stronger_noise_is_not_taken_for_a_path(tmp_path, strategy):
    keys = line_link(tmp_path, 8) | NO_SIGNAL | {"training.strategy": strategy, "training.slots": 16}
    assert detections(keys, 50) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("source", [{}, {"bs.profile": "hb100", "ms.profile": "cn0566"}])
def test_nor_by_a_fit_without_phase_nor_beside_a_source_that_stays_on(tmp_path, source):
    keys = {"training.strategy": "compressive", "training.coherent": False, "training.slots": 64}
    assert detections(line_link(tmp_path, 8) | NO_SIGNAL | keys | source, 5) == 0


def test_a_strategy_that_gives_no_evidence_is_covered(tmp_path):
    (tmp_path / "plain.py").write_text(UNTESTED)
    keys = line_link(tmp_path, 8) | one_path(tmp_path) | {"training.strategy": f"{tmp_path}/plain.py:PLAIN"}
    assert detections(keys | NO_SIGNAL, 10) == 0
    assert detections(keys | NO_SIGNAL | {"training.snr_db": 5}, 5) == 5


@pytest.mark.slow
@pytest.mark.parametrize("error_db", [-10, 0, 6, 25])
def test_the_emulators_noise_is_read_back(error_db):
    found = results({"emulator.noise_error_db": error_db, "training.snr_db": -80}, 4)
    assert np.mean([result.noise_db for result in found]) == pytest.approx(error_db, abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("error_db", [-8, 0, 8])
def test_what_counts_is_the_signal_over_the_real_noise(tmp_path, error_db):
    """The best pair of beams collects 18 dB, and the threshold lies at 12 dB."""
    keys = line_link(tmp_path, 8) | one_path(tmp_path, 30, 0) | {"training.strategy": "beam_sweep"}
    keys["emulator.noise_error_db"] = error_db
    assert detections(keys | {"training.snr_db": error_db - 2}, 8) == 8
    assert detections(keys | {"training.snr_db": error_db - 14}, 8) == 0


def test_a_clear_signal_takes_eight_silent_slots_after_the_training():
    result, _, events = trial()
    (noise,) = (event for event in events if isinstance(event, Slots) and event.purpose == "noise")
    assert (noise.capture.first, len(noise.power_db), noise.bs, result.slots) == (540, 8, None, 540)


def test_the_summary_and_the_replay_tell_of_it(tmp_path):
    ran = cli("run", *sets(NO_SIGNAL), "--out", tmp_path / "r")
    assert re.search("noise +measured about [5-7] dB above", ran.out)
    assert re.search("in noise [5-7] dB above", ran.err)
    assert cli("replay", tmp_path / "r").err == ran.err
