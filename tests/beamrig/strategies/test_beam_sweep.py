"""The two halves against a channel in floating point, and whole runs with a vendor's file."""

import numpy as np
import pytest

from beamrig.antenna.array import antenna_array
from beamrig.experiment.training import Training
from beamrig.protocol.strategy import Setup
from beamrig.strategies.beam_sweep import STRATEGY
from beamrig_profiles import element_weights, load_profile
from beamrig_profiles.codes import rf_weights
from rigs.codebooks import codebook_for
from support import cli, sets

ANGLES = np.arange(-45.0, 46, 6).tolist()


def finish(half, answer):
    with pytest.raises(StopIteration) as stop:
        half.send(answer)
    return stop.value.value


def train(book, ms, gain, errors=1):
    arrays = antenna_array(book.profile), antenna_array(load_profile(ms))
    setup = Setup(*arrays, Training(resolution=16), codebooks=(book, None))
    strategy, rng = STRATEGY, np.random.default_rng(1)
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
    book = codebook_for("eder", angles=ANGLES)
    at_bs, at_ms, decision = train(book, ms, 2j)
    assert decision.bs_sector == ANGLES.index(-21) and (at_bs.beam.phase == book.beams.phase[4]).all()
    (path,) = at_ms.paths.listed()
    assert at_ms.detected and (path.aod_deg, path.gain_db) == pytest.approx((-19, 6), abs=0.5)
    assert path.aoa_deg == pytest.approx(24 if ms == "cn0566" else 0, abs=0.6)


def test_the_choice_needs_no_model_of_the_array():
    book, errors = codebook_for("eder", angles=ANGLES), np.exp(-1j * np.pi * np.arange(16) * -0.78)
    best = abs(
        element_weights(book.profile, book.beams) @ (errors * np.exp(-1j * np.pi * np.arange(16) * 0.3256))
    )
    assert train(book, "horn", 1, errors)[2].bs_sector == best.argmax() != 4


def test_its_worst_case_is_its_own_time():
    times = cli("timing", "--json", *sets({"training.strategy": "beam_sweep", "training.resolution": 8})).json
    assert times["air_time_us"] == times["worst_air_time_us"]


def test_silence_is_not_detected():
    assert not train(codebook_for("eder", angles=ANGLES), "cn0566", 0)[1].detected


@pytest.fixture
def vendor(tmp_path):
    """Settings for a file of register writes that does not say what it is, and a path at −20°."""
    file, own = tmp_path / "vendor.spi", tmp_path / "own.spi"
    export = "export", "--end", "ms", "--format", "adar1000", "--out", own, "--angles-deg", "-45:15:45"
    assert cli(*export, "--set", "ms.profile=cn0566").status == 0
    file.write_text("".join(line for line in own.read_text().splitlines(True) if line[0] != "#"))
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,gain_db,phase_deg\n0,-20,0,0\n")
    keys = {"bs.profile": "horn", "ms.profile": "cn0566", "channel.file": tmp_path / "path.csv"}
    return keys | {"ms.codebook": file, "training.strategy": "beam_sweep", "training.snr_db": 20}


def test_a_run_uses_the_files_beam_and_replays_without_the_file(vendor, tmp_path):
    found = cli("run", "--json", "--out", tmp_path / "run", *sets(vendor)).json
    offset = 2 * np.pi * 0.4915 * (np.sin(np.radians(20)) - np.sin(np.radians(15)))
    gain = np.sin(4 * offset) ** 2 / np.sin(offset / 2) ** 2 / 8
    assert (found["slots"], found["stages"][0]["ms_sector"]) == (7, 2)
    assert found["rate_true"] == pytest.approx(np.log2(1 + gain), abs=0.05)
    assert found["paths"][0]["aoa_deg"] == pytest.approx(-20, abs=1)
    vendor["ms.codebook"].unlink()
    assert cli("replay", "--json", tmp_path / "run").json == found


def test_a_codebook_that_cannot_serve_is_named(vendor):
    assert "one stream" in cli("run", *sets(vendor | {"precoding.streams": 2})).err
    assert "ms.codebook" in cli("run", *sets(vendor | {"ms.profile": "paper-ms"})).err
    assert "is not used" in cli("run", *sets(vendor | {"training.strategy": "compressive"})).err
