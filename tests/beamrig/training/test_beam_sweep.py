"""The two halves against a channel in floating point."""

import numpy as np
import pytest

from beamrig.beams.aperture import aperture
from beamrig.experiment.training import Training
from beamrig.training.beam_sweep import sweep_strategy
from beamrig.training.strategy import Setup
from beamrig_profiles import element_weights, load_profile
from beamrig_profiles.codes import rf_weights
from rigs.codebooks import book_for

ANGLES = np.arange(-45.0, 46, 6).tolist()


def finish(half, answer):
    with pytest.raises(StopIteration) as stop:
        half.send(answer)
    return stop.value.value


def train(book, ms, gain, errors=1):
    setup = Setup(aperture(book.profile), aperture(load_profile(ms)), Training(resolution=16))
    strategy, rng = sweep_strategy(book, None), np.random.default_rng(1)
    waves = [
        np.exp(2j * np.pi * end.positions * np.sin(np.radians(at)))
        for end, at in ((setup.ms, 24), (setup.bs, -19))
    ]
    channel = gain * np.outer(waves[0], waves[1] * errors)
    bs, ms = strategy.bs(setup), strategy.ms(setup)
    sent, heard = next(bs), next(ms)
    assert len(sent.rows) == len(heard.rows) == strategy.outline(setup).rounds[0].slots
    f = element_weights(book.profile, sent.beams)[sent.rows]
    air = f / np.linalg.norm(f, axis=1, keepdims=True) @ channel.T * 10 ** (sent.power_db / 20)
    air += rng.normal(size=(*air.shape, 2)) @ [1, 1j] / 2**0.5
    w = rf_weights(setup.ms.profile, heard.beams.phase, heard.beams.gain)[heard.rows]
    told = ms.send(np.einsum("se,sec->sc", air, w))
    assert next(bs).bits == len(told.bits)
    return finish(bs, told.bits), finish(ms, None), told.decision


@pytest.mark.parametrize("ms", ["cn0566", "horn"])
def test_the_strongest_pair_is_used_and_the_angles_lie_between_beams(ms):
    book = book_for("eder", angles=ANGLES)
    at_bs, at_ms, decision = train(book, ms, 2j)
    assert decision.bs_sector == ANGLES.index(-21) and (at_bs.weights.phase == book.beams.phase[4]).all()
    (path,) = at_ms.paths.listed()
    assert at_ms.detected and (path.aod_deg, path.gain_db) == pytest.approx((-19, 6), abs=0.5)
    assert path.aoa_deg == pytest.approx(24 if ms == "cn0566" else 0, abs=0.6)


def test_the_choice_needs_no_model_of_the_array():
    book, errors = book_for("eder", angles=ANGLES), np.exp(-1j * np.pi * np.arange(16) * -0.78)
    best = abs(
        element_weights(book.profile, book.beams) @ (errors * np.exp(-1j * np.pi * np.arange(16) * 0.3256))
    )
    assert train(book, "horn", 1, errors)[2].bs_sector == best.argmax() != 4


def test_silence_is_not_detected():
    assert not train(book_for("eder", angles=ANGLES), "cn0566", 0)[1].detected
