"""Recordings of earlier releases, whose beams, gains, estimator and weights were not today's."""

import json
import shutil
from functools import partial

import numpy as np
import pytest

import beamrig
from beamrig.beamforming.omp import HybridWeights
from beamrig.link import steps
from rigs.trials import line_link, one_path
from support import SAMPLES, cli, sets

STORED = [
    SAMPLES / "recording-1",
    *sorted((SAMPLES / "recordings-1").iterdir()),
    SAMPLES / "recording-2",
    SAMPLES / "recording-2-band",
]
EXACT = ("slots", "retaken_slots", "feedback_bits", "report_bits", "samples_sha256", "detected", "complete")


def bits(result):
    return [(turn["slots"], turn["sent"], turn["received"]) for turn in result["stages"]]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_stored_recording_replays_whole(folder):
    stored, again = json.loads((folder / "result.json").read_text()), cli("replay", folder, "--json").json
    assert [again[key] for key in EXACT] == [stored[key] for key in EXACT] and bits(again) == bits(stored)
    for key in ("air_time_us", "training_snr_db", "rate_ideal"):
        assert again[key] == pytest.approx(stored[key], abs=1e-3)
    for key in ("rate_measured", "rate_true"):
        assert again[key] == (stored[key] and pytest.approx(stored[key], rel=0.01))
    ours, theirs = again["paths"][0], stored["paths"][0]
    for end in ("aod", "aoa"):
        spread = max(3 * theirs.get(f"{end}_std_deg", 0), 0.01)
        assert ours[f"{end}_deg"] == pytest.approx(theirs[f"{end}_deg"], abs=spread)


def test_an_old_run_exports_the_weights_that_it_was_loaded_with():
    folder = SAMPLES / "recordings-1" / "posterior-flips"
    lines = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    last = {line["end"]: line["phase"] for line in lines if line["event"] == "beam"}
    result = beamrig.replay(folder)
    assert (result.precoder.phase.tolist(), result.combiner.phase.tolist()) == (last["bs"], last["ms"])


@pytest.mark.slow
@pytest.mark.parametrize("extra", [{}, {"precoding.pilots": 0}, {"emulator.feedback_ber": 0.01}])
def test_a_strategy_that_comes_to_choose_other_beams_fits_the_recorded_ones(tmp_path, extra):
    keys = line_link(tmp_path) | one_path(tmp_path) | {"training.strategy": "posterior", "training.slots": 24}
    ran = cli("run", *sets(keys | extra), "--out", tmp_path / "r", "--json").json
    meta = json.loads((tmp_path / "r/run.sigmf-meta").read_text())
    meta["global"]["beamrig:experiment"]["training"]["paths"] = 2  # which makes it choose otherwise
    (tmp_path / "r/run.sigmf-meta").write_text(json.dumps(meta))
    again = cli("replay", tmp_path / "r", "--json").json
    assert "were fitted instead" in again["warnings"][-1] and again["samples_sha256"] == ran["samples_sha256"]
    assert (again["paths"][0]["aod_deg"], again["paths"][0]["aoa_deg"]) == pytest.approx((20, -31), abs=1.5)
    assert again["rate_true"] == pytest.approx(ran["rate_true"], abs=0.1) and bits(again) == bits(ran)


def test_the_recorded_weights_stand_when_the_design_changes(tmp_path, monkeypatch):
    ran = cli("run", "--set", "precoding.pilots=64", "--out", tmp_path / "r", "--json").json

    def reordered(design, *arguments):
        weights = design(*arguments)
        return HybridWeights(weights.phase[:, ::-1], weights.gain[:, ::-1], weights.baseband[::-1])

    for name in ("design_precoder", "design_combiner"):
        monkeypatch.setattr(steps, name, partial(reordered, getattr(steps, name)))
    again = beamrig.replay(tmp_path / "r")
    assert (again.rate_measured, again.rate_true) == pytest.approx(
        (ran["rate_measured"], ran["rate_true"]), abs=0.01
    )


def test_keys_that_were_left_to_their_defaults_are_stored(tmp_path):
    ran = cli("run", *sets({"training.strategy": "compressive"}), "--out", tmp_path / "r", "--json").json
    meta = json.loads((tmp_path / "r/run.sigmf-meta").read_text())
    assert meta["global"]["beamrig:training"]["slots"] == ran["slots"]
    assert "slots" not in meta["global"]["beamrig:experiment"]["training"]


@pytest.mark.parametrize("kept", [0.3, 0.7])
def test_a_cut_recording_of_other_beams_replays_as_far_as_it_goes(tmp_path, kept):
    folder = shutil.copytree(SAMPLES / "recordings-1" / "posterior-clipped", tmp_path / "r")
    data = (folder / "run.sigmf-data").read_bytes()
    (folder / "run.sigmf-data").write_bytes(data[: int(kept * len(data))])
    result = beamrig.replay(folder)
    assert not result.complete and result.slots == min(int(kept * len(data)) // 8, 25)


def test_pattern_files_are_not_needed_again(tmp_path):
    azimuths, elements = np.meshgrid(np.arange(-80, 81, 2), np.arange(8))
    phases = 180 * elements * np.sin(np.radians(azimuths)) + 40 * elements**2
    rows = [
        f"{a},{n},{-((a / 30) ** 2)},{p}"
        for a, n, p in zip(*map(np.ravel, (azimuths, elements, phases)), strict=True)
    ]
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/elements.csv").write_text("\n".join(["azimuth_deg,element,gain_db,phase_deg", *rows]))
    (tmp_path / "lab/board.toml").write_text(
        '[array]\nelement_patterns = "elements.csv"\n[rf]\nphase_bits = 6\n'
    )
    keys = {
        "bs.profile": "horn",
        "ms.profile": tmp_path / "lab/board.toml",
        "training.strategy": "compressive",
    }
    ran = cli("run", *sets(keys | one_path(tmp_path / "lab")), "--out", tmp_path / "r", "--json").json
    shutil.rmtree(tmp_path / "lab")
    assert cli("replay", tmp_path / "r", "--json").json == ran
    assert ran["paths"][0]["aoa_deg"] == pytest.approx(-31, abs=1)
