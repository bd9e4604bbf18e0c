"""A BS whose level cannot be set, on the simulated devices."""

from dataclasses import replace

import numpy as np
import pytest

from beamrig import run
from beamrig.antenna.array import antenna_array
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.engine import LinkEnd, SequencerOptions, sequencing
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_profiles import InputError, load_profile
from rigs.emulators import beams_of, experiment
from rigs.trials import one_path, trial

ARRAY, HORN = load_profile("adar1000-16"), load_profile("horn")
ONE = beams_of(HORN, [[1]])


def link(profile, options, events):
    bs, ms = simulated_link(profile, HORN, Scene(np.ones((1, profile.array.elements), complex)))
    opening = bs.open
    bs.open = lambda *given: replace(opening(*given), lacks=frozenset({"level"}))
    return sequencing(
        LinkEnd(bs, antenna_array(profile)), LinkEnd(ms, antenna_array(HORN)), options, events.append
    )


@pytest.mark.parametrize("staged", [False, True])
def test_the_level_never_moves_and_samples_follow_the_powers_asked_for(staged):
    beams, events = beams_of(ARRAY, [np.ones(16), np.arange(16) < 4]), []
    with link(ARRAY, SequencerOptions(fixed_db=50, staged=staged), events) as sequencer:
        rows = np.arange(2)
        samples = [
            sequencer.measure("training", Transmit(beams, rows, db), Listen(ONE, 0 * rows))
            for db in (40.0, 60.0)
        ]
    slots = [event for event in events if hasattr(event, "capture")]
    assert len({level for event in slots for level in event.bs.schedule.levels}) == 1
    assert slots[0].power_db == pytest.approx([50, 44], abs=0.03)
    amplitudes = [10**2.2] * 2 if staged else [100, 1000]
    assert abs(np.array(samples)[..., 0]) == pytest.approx(np.outer(amplitudes, [4, 2]), rel=0.02)
    assert sequencer.fixed.boosted == (0 if staged else 2)


def test_a_free_running_source_cannot_be_silent():
    with (
        link(load_profile("hb100"), SequencerOptions(), []) as sequencer,
        pytest.raises(InputError, match="silent"),
    ):
        sequencer.measure("training", None, Listen(ONE, np.zeros(1, int)))


def test_a_simulated_source_gives_the_true_gain():
    result = run(experiment(channel__paths=1, training__snr_db=35))
    assert result.training_snr_db == 35 and result.rate_measured is None
    assert result.paths[0].gain_db == pytest.approx(result.true_paths[0].gain_db, abs=0.3)


def test_noise_alone_is_not_detected():
    assert not any(run(experiment(seed=seed, training__snr_db=-60)).detected for seed in range(20))


def test_a_simulated_source_needs_no_training_key_and_refuses_one_that_cannot_work(tmp_path):
    keys = {"bs.profile": "hb100", "ms.profile": "cn0566"} | one_path(tmp_path)
    assert trial(keys)[0].paths[0].aoa_deg == pytest.approx(-31, abs=2)
    with pytest.raises(InputError, match=r"set training\.coherent = false"):
        trial(keys | {"training.coherent": True})
