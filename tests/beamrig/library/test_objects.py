"""An object in the place of a file gives what the file gives."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import beamrig
from beamrig import InputError, load_experiment
from beamrig.antenna import Paths, antenna_array, line_array, planar_array
from beamrig.beamforming import hierarchical_codebook
from beamrig.strategies.compressive import STRATEGY
from beamrig.sweep import read_sweep, sweep

BS, MS = planar_array(2, 4), line_array(4)
KEYS = {"bs.profile": BS, "ms.profile": MS, "training.strategy": "compressive", "training.slots": 32}
LINK = load_experiment(None, KEYS)
PATHS = Paths.from_angles([20, -40], [-10, 30], [1, 0.5j], aod_el_deg=[10, -5])
H = PATHS.channel(BS, MS)


def run(keys, **more):
    return beamrig.run(load_experiment(LINK, keys), **more)


def own_strategy(slots):
    """A closure, which no other process could import."""
    return replace(STRATEGY, defaults=lambda setup: {"slots": slots})


def test_a_matrix_and_its_paths_give_the_samples_of_the_file(tmp_path):
    np.save(tmp_path / "h.npy", H)
    wanted = run({"channel.file": tmp_path / "h.npy"})
    for channel in (H, H.tolist(), PATHS, PATHS.columns(), PATHS.listed()):
        assert run({}, channel=channel).samples_sha256 == wanted.samples_sha256
    assert run({}, channel=H.real.tolist()).rate_ideal == run({}, channel=H.real).rate_ideal
    assert np.linalg.norm(wanted.channel_estimate - H) < 0.1 * np.linalg.norm(H)


def test_changing_an_array_later_leaves_the_experiment_alone():
    channel = H.copy()
    experiment = load_experiment(LINK, {"channel.file": channel})
    channel *= 0
    assert beamrig.run(experiment).detected


def test_a_calibration_undoes_the_errors(tmp_path):
    errors = {"emulator.ms_errors": np.exp([0, 2j, -1j, 3j]), "bs.profile": "horn", "training.snr_db": 20}
    found = beamrig.calibrate(load_experiment(LINK, errors), end="ms", out=tmp_path / "ms.json")
    given, stored, plain = (
        run(errors | {"ms.calibration": each}, channel=Paths.from_angles(0, 25))
        for each in (found, tmp_path / "ms.json", errors["emulator.ms_errors"])
    )
    assert given.paths == stored.paths
    assert [given.paths[0].aoa_deg, plain.paths[0].aoa_deg] == pytest.approx([25, 25], abs=1)
    assert len(repr(found)) < 120 and found._repr_html_().count("<tr>") == 5


@pytest.mark.parametrize(
    "keys",
    [
        {"training.strategy": own_strategy(32), "ms.calibration": np.exp([0, 0.1j, 0, 0])},
        {"training.strategy": "beam_sweep", "training.slots": None, "bs.codebook": hierarchical_codebook(BS)},
    ],
)
def test_a_run_of_objects_replays(tmp_path, keys):
    result = run(keys, channel=H, out=tmp_path / "run")
    again = beamrig.replay(tmp_path / "run")
    assert replace(again, warnings=result.warnings).to_json() == result.to_json()
    if not isinstance(own := keys["training.strategy"], str):
        assert "recorded estimates were taken" in again.warnings[0]
        assert beamrig.replay(tmp_path / "run", strategy=own).to_json() == result.to_json()
    assert np.allclose(again.precoder_matrix, result.precoder_matrix)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"channel.file": H.T}, "transposed"),
        ({"channel.file": np.ones((3, 5))}, r"\[4, 8\]"),
        ({"channel.file": object()}, r"H \[N_MS, N_BS\]"),
        ({"ms.calibration": np.ones(7)}, r"shape \[4\]"),
        ({"ms.profile": antenna_array(MS.profile, errors=[1, 1, 1, 1j])}, "would be lost"),
        ({"ms.profile": MS.within((-30, 30), None)}, "training.azimuth_deg"),
        ({"training.strategy": print}, r"Strategy\(bs_half, ms_half\)"),
    ],
)
def test_an_unfit_object_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        run(keys)


def test_workers_get_a_strategy_that_no_module_holds():
    experiment = load_experiment(LINK, {"training.slots": None})
    vary = {"training.strategy": [own_strategy(20), own_strategy(30)]}
    alone, shared = (sweep(experiment, trials=3, vary=vary, workers=count).to_frame() for count in (1, 2))
    assert shared["slots"].tolist() == [20] * 3 + [30] * 3
    assert alone.equals(shared) and shared["training.strategy"].nunique() == 2


def test_a_strategy_that_cannot_travel_runs_on_one_worker():
    lock = threading.Lock()
    held = load_experiment(LINK, {"training.strategy": replace(STRATEGY, defaults=lambda setup: lock and {})})
    with pytest.raises(InputError, match="workers=1"):
        sweep(held, trials=1, workers=2)
    assert sweep(held, trials=1, workers=1)[0].means["slots"] == 32


def test_a_sweep_is_resumed_only_with_the_object_that_began_it(tmp_path):
    def go(trials, channel):
        return sweep(load_experiment(LINK, {"channel.file": channel}), trials=trials, out=tmp_path, workers=1)

    go(1, H)
    assert go(2, H).to_frame().equals(read_sweep(tmp_path).to_frame())
    with pytest.raises(InputError, match=r"channel\.file"):
        go(3, 2 * H)


def test_results_print_briefly():
    result = run({})
    assert max(len(repr(each)) for each in (result, PATHS, BS, LINK)) < 200
    assert f"<td>{result.paths[0].aod_deg:.4g}</td>" in result._repr_html_()
