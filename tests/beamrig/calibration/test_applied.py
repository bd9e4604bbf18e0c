"""A calibration reaches training, precoding, exports and recordings."""

import shutil

import numpy as np
import pytest

from beamrig import calibrate, replay, run
from beamrig.channels.element_errors import element_errors
from beamrig_profiles import load_profile
from rigs.arrays import ERRORS, POWERS, faulty
from rigs.trials import path_file, share
from support import cli, sets

DEAD = {"emulator.bs_dead": [5, 40], "emulator.ms_dead": [9]}
STRATEGIES = {
    "hierarchical": {"training.paths": 3, "precoding.streams": 1},
    "exhaustive": {"training.resolution": 64, "training.snr_db": 0},
    "compressive": {"training.slots": 200, "training.snr_db": 15},
    "posterior": {"training.slots": 100, "training.snr_db": 15},
    "beam_sweep": {"training.resolution": 64, "training.snr_db": 0},
}


def in_turn(folder, *parts, seed=0):
    files = {}
    for end in ("bs", "ms"):
        calibrate(faulty(*parts, files, seed=seed), end=end, out=folder / f"{end}.json")
        files[f"{end}.calibration"] = str(folder / f"{end}.json")
    return files


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return in_turn(tmp_path_factory.mktemp("calibrations"), DEAD)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_training_and_precoding_apply_it(tmp_path, files, strategy):
    settings = {"training.strategy": strategy, "training.paths": 1, **STRATEGIES[strategy], **DEAD}
    settings["channel.file"] = path_file(tmp_path, (0.5, -0.25, -3, 0))
    mended = run(faulty(settings, files))
    path = mended.paths[0]
    assert (path.aod_deg, path.aoa_deg, path.gain_db) == pytest.approx((30, -14.5, -3), abs=1)
    assert mended.rate_true > mended.rate_ideal - 0.3


def test_refined_precoding_applies_it(tmp_path, files):
    settings = {"precoding.streams": 1, "precoding.method": "refined", **DEAD}
    settings["channel.file"] = path_file(tmp_path, (0.5, -0.25, 0, 0))
    mended, raw = run(faulty(settings, files)), run(faulty(settings))
    assert mended.rate_true > mended.rate_ideal - 0.3 > raw.rate_true + 3


def test_a_recording_replays_without_the_file(tmp_path, files):
    copy = shutil.copy(files["ms.calibration"], tmp_path / "ms.json")
    settings = {"bs.profile": "horn", "training.paths": 1, "training.resolution": 32, "ms.calibration": copy}
    result = run(faulty(settings, DEAD, {"emulator.bs_dead": []}), out=tmp_path / "run")
    copy.unlink()
    assert replay(tmp_path / "run").to_json() == result.to_json()


def test_exported_beams_point_the_real_array(tmp_path, files):
    settings = {"training.paths": 1, "training.resolution": 32, "ms.calibration": files["ms.calibration"]}
    assert (
        cli("export", "--end", "ms", "--format", "npz", "--out", tmp_path / "b.npz", *sets(settings)).status
        == 0
    )
    with np.load(tmp_path / "b.npz") as book:
        finest = book["level"] == 5
        weights = np.einsum("bec,bc->be", np.exp(2j * np.pi * book["phase_codes"] / 128), book["baseband"])[
            finest
        ]
    true = element_errors(faulty(DEAD).emulator, "ms", 32, 0)
    responses = (
        np.exp(2j * np.pi * np.outer(np.arange(-16, 16) / 16, load_profile("paper-ms").positions)) * true
    )
    gains = abs((weights * responses).sum(axis=1)) ** 2 / (abs(weights) ** 2).sum(axis=1)
    assert gains.min() > 0.8 * np.vdot(true, true).real


def test_inspect_applies_it_to_a_file_of_bare_codes(tmp_path, files):
    calibration, book = files["bs.calibration"], tmp_path / "b.npz"
    export = "export", "--end", "bs", "--format", "npz", "--out", book, "--angles-deg", "-31,9"
    assert cli(*export, *sets({"bs.calibration": calibration})).status == 0
    with np.load(book) as whole:
        codes = whole["phase_codes"][..., :1]
    np.savez(book, phase_codes=codes.repeat(10, axis=2))
    inspect = "inspect", book, "--profile", "paper-bs", "--json"
    raw, mended = cli(*inspect).json["beams"], cli(*inspect, "--calibration", calibration).json["beams"]
    assert [beam["peak_deg"] for beam in mended] == pytest.approx([-31, 9], abs=0.1)
    assert min(beam["peak_gain_db"] for beam in mended) > 17 > 12 > max(beam["peak_gain_db"] for beam in raw)


@pytest.mark.slow
@pytest.mark.parametrize("method", [{}, POWERS], ids=["coherent", "powers"])
def test_the_reference_link_gets_its_share_back(tmp_path, method):
    settings = {"seed": 31, **ERRORS}
    clean = share({"seed": 31}, 300)
    assert share(settings, 50) < 0.5
    assert share(settings | in_turn(tmp_path, method, seed=31), 300) > clean - 0.02
