"""The compressive and posterior strategies, through the simulated devices."""

import itertools

import numpy as np
import pytest

import beamrig
from beamrig import InputError, load_experiment
from beamrig.estimation import model_order as selection
from beamrig.sequencer.events import Slots, Turnaround
from beamrig.simulation.scoring import simulate
from beamrig.strategies.compressive import training_beams
from rigs.trials import path_file, planned, profile_file, share, trial
from support import shared

both = pytest.mark.parametrize("strategy", ["compressive", "posterior"])
PATHS = (0.313, -0.177, 0, 20), (-0.562, 0.431, -3, -100), (0.071, 0.83, -6, 140)
JUMPS = {"training.coherent": False, "emulator.phase_jumps": True}
WIDE = {"band.subcarriers": 32, "band.width_hz": 2e9, "channel.max_delay_ns": 12}
PANELS = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"}
ALIGNMENT = {
    "bs.profile": "horn",
    "ms.profile": "vector-64",
    "channel.paths": 1,
    "training.paths": 1,
    "training.aoa_grid_deg": [-60, 60, 128],
}


def training(strategy, slots=None, snr_db=None):
    return {"training.strategy": strategy, "training.slots": slots, "training.snr_db": snr_db}


def results(settings, trials):
    plan, scenario = planned(settings)
    return [simulate(plan, scenario, number)[0] for number in range(trials)]


def sines(paths):
    return np.sin(np.radians([(path.aod_deg, path.aoa_deg) for path in paths]))


def phase_warned(result):
    return any("carrier phase" in warning for warning in result.warnings)


@both
@pytest.mark.parametrize("scale_db", [0, -70, 70])
def test_paths_off_the_grid_are_found_at_any_scale(tmp_path, strategy, scale_db):
    file = path_file(tmp_path, *((d, a, gain + scale_db, phase) for d, a, gain, phase in PATHS))
    result, _, _ = trial(training(strategy, 24, 15 - scale_db) | {"channel.file": file})
    assert result.detected and not result.warnings
    assert sines(result.paths) == pytest.approx(np.array(PATHS)[:, :2], abs=4e-3)
    assert [path.gain_db - scale_db for path in result.paths] == pytest.approx([0, -3, -6], abs=1)
    assert [path.phase_deg for path in result.paths] == pytest.approx([20, -100, 140], abs=12)


@both
def test_free_running_boards(tmp_path, strategy):
    result, _, _ = trial(training(strategy, 32, 10) | JUMPS | {"channel.file": path_file(tmp_path, *PATHS)})
    assert sines(result.paths) == pytest.approx(np.array(PATHS)[:, :2], abs=4e-3)
    assert result.rate_true > 0.99 * result.rate_ideal and not result.warnings


@both
def test_powers_alone_on_one_chain(tmp_path, strategy):
    board = profile_file(tmp_path, 16, 1)
    ends = {"bs.profile": board, "ms.profile": board, "channel.file": path_file(tmp_path, PATHS[0])}
    result, _, _ = trial(training(strategy, 40, 15) | JUMPS | ends | {"training.paths": 1})
    assert sines(result.paths)[0] == pytest.approx(PATHS[0][:2], abs=0.02)


@both
@pytest.mark.parametrize("paths", [1, 5])
def test_the_samples_choose_the_number_of_paths_even_at_a_very_high_snr(strategy, paths):
    result, _, _ = trial(training(strategy, 24, 60) | {"channel.paths": paths})
    assert len(result.paths) == paths and not result.warnings


def test_a_band_gives_delays_and_nearly_the_ideal_rate():
    result, _, _ = trial(training("compressive", 8, 10) | WIDE)
    delays = [sorted(path.delay_ns for path in paths) for paths in (result.paths, result.true_paths)]
    assert delays[0] == pytest.approx(delays[1], abs=0.03)
    assert result.rate_true > 0.98 * result.rate_ideal and result.report_bits % 46 == 0


def test_posterior_says_that_it_is_narrowband():
    with pytest.raises(InputError, match=r"posterior is narrowband.*compressive"):
        planned(training("posterior") | WIDE)


def test_element_errors_breed_no_paths_and_no_warning():
    errors = {"emulator.phase_error_deg": 10, "emulator.gain_error_db": 1, "channel.paths": 1}
    for result in results(training("compressive", 24, 30) | errors, 3):
        assert len(result.paths) == 1 and not result.warnings


@both
@pytest.mark.parametrize("more", [{}, JUMPS])
def test_no_signal_is_said(strategy, more):
    for result in results(training(strategy, 12) | more | {"channel.paths": 0}, 2):
        assert not result.detected and len(result.paths) == 1 and "best guess" in result.warnings[0]


@pytest.mark.parametrize("strategy", ["compressive", "posterior", "hierarchical"])
def test_a_coherent_method_warns_of_phase_jumps(strategy):
    assert phase_warned(trial(training(strategy, 24, 6.5) | {"emulator.phase_jumps": True})[0])


@pytest.mark.parametrize("snr_db", [-10, 60])
def test_hierarchical_does_not_warn_while_the_phase_holds(snr_db):
    assert not any(map(phase_warned, results({"training.snr_db": snr_db}, 15)))


@both
@pytest.mark.parametrize(
    ("board", "more"),
    [
        ({}, {"bs.phase_bits": 1, "ms.phase_bits": 1}),
        ({}, {"bs.phase_bits": 2, "ms.phase_bits": 2, "bs.table_depth": 0, "ms.table_depth": 3}),
        ({"rf": 'connection = "subarrays"\ngain_bits = 4'}, {"bs.table_depth": 5}),
        ({"spacing": 0.3}, {}),
        ({"spacing": 0.8}, {}),
        ({}, {"bs.profile": "horn"}),
        ({}, {"ms.profile": "horn"}),
    ],
)
def test_other_boards(tmp_path, strategy, board, more):
    file = profile_file(tmp_path, 16, 4, **board)
    ends = {"bs.profile": file, "ms.profile": file, "channel.file": path_file(tmp_path, PATHS[0])}
    result, _, _ = trial(training(strategy, 16, 15) | ends | more | {"training.paths": 1})
    arrays = [more.get(f"{end}.profile") != "horn" for end in ("bs", "ms")]
    assert sines(result.paths)[0] == pytest.approx(np.array(PATHS[0][:2]) * arrays, abs=0.015)
    assert len(result.paths) == 1 and result.rate_true > 0.8 * result.rate_ideal


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"training.slots": 1}, "use at least 2"),
        ({"ms.profile": "horn", "training.aoa_grid_deg": [-10, 10, 5]}, "one element"),
        ({"ms.rf_chains": 1, "ms.phase_bits": 1, "training.coherent": False}, "mirror image"),
        ({"training.slots": 5000, "training.coherent": False}, "past the limit"),
    ],
)
@both
def test_refusals(strategy, settings, reason):
    with pytest.raises(InputError, match=reason):
        planned(training(strategy) | settings)


@pytest.mark.parametrize(
    "settings",
    [
        training("compressive", 3000, -20),
        training("posterior", 20, -5),
        training("posterior", 20, -5) | {"emulator.feedback_ber": 0.3},
        training("posterior", 20, 10) | {"emulator.feedback_ber": 0.3, "training.confidence": 0.9},
        training("posterior", 40, 0) | {"training.confidence": 0.9, "training.paths": 1},
        training("posterior", 14, 0) | ALIGNMENT,
    ],
)
def test_the_outline_and_the_power_are_never_exceeded(settings):
    result, _, events = trial(settings)
    outline = planned(settings)[0].outline()
    assert result.slots <= sum(part.slots for part in outline.rounds) == settings["training.slots"]
    assert result.training_snr_db <= settings["training.snr_db"]
    assert result.feedback_bits <= sum(part.feedback_bits or 0 for part in outline.rounds) <= 16 * 40
    assert result.feedback_bits <= 16 * result.slots and result.report_bits <= outline.report_bits
    ends = set(itertools.accumulate(part.slots for part in outline.rounds))
    assert {event.slots for event in events if isinstance(event, Turnaround)} <= ends


def test_a_confident_training_stops_early_and_is_right():
    stopped = results(training("posterior", 40, 10) | ALIGNMENT | {"training.confidence": 0.99}, 12)
    early = [result for result in stopped if result.slots < 40]
    assert len(early) >= 10 and np.median([result.slots for result in early]) < 14
    assert all(r.paths[0].aoa_deg == pytest.approx(r.true_paths[0].aoa_deg) for r in early)


def test_the_stated_deviations_are_the_real_ones(tmp_path):
    settings = training("compressive", 12, 5) | {"channel.file": path_file(tmp_path, PATHS[0])}
    found = [result.paths[0] for result in results(settings, 40)]
    errors = np.degrees(np.arcsin(sines(found)) - np.arcsin(PATHS[0][:2]))
    scaled = errors / [(path.aod_std_deg, path.aoa_std_deg) for path in found]
    assert np.sqrt(np.mean(scaled**2, axis=0)) == pytest.approx([1, 1], abs=0.3)


def test_the_exported_set_is_the_one_that_is_run():
    settings = training("compressive", 8) | {"seed": 5}
    (slots,) = [
        event for event in trial(settings)[2] if isinstance(event, Slots) and event.purpose == "training"
    ]
    for end, side in (("bs", slots.bs), ("ms", slots.ms)):
        assert np.array_equal(
            side.beams.phase[side.rows], training_beams(planned(settings)[0].setup(), end).phase
        )


@both
def test_replay(tmp_path, strategy):
    experiment = load_experiment(None, training(strategy, 16, -3) | {"precoding.method": "refined"})
    assert (
        beamrig.run(experiment, out=tmp_path / "run").to_json() == beamrig.replay(tmp_path / "run").to_json()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [training("posterior", 24, -5), training("posterior", 14, 0) | ALIGNMENT]
)
def test_the_last_bits_of_the_arithmetic_change_no_beam(monkeypatch, settings):
    """As on another computer: the whitened samples differ by rounding."""
    before, eigh = results(settings, 5), np.linalg.eigh

    def other_eigh(matrices):
        return eigh(matrices * (1 + 4e-16 * np.cos(np.arange(matrices.shape[-1]))))

    monkeypatch.setattr(np.linalg, "eigh", other_eigh)
    assert [r.samples_sha256 for r in results(settings, 5)] == [r.samples_sha256 for r in before]


@pytest.mark.slow
@pytest.mark.parametrize(("slots", "snr_db"), [(3, 10), (6, 0), (24, -10)])
def test_the_joint_fit_does_not_lose_to_paths_left_on_the_grid(monkeypatch, slots, snr_db):
    joint = share(training("compressive", slots, snr_db), 120)
    monkeypatch.setattr(selection, "refine", lambda fit, *limits, **named: fit)
    assert joint > share(training("compressive", slots, snr_db), 120)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "trials", "least"),
    [
        (training("compressive", 12, 6.5), 300, 0.965),
        (training("posterior", 48, -10), 80, 0.85),
        (training("compressive", 48, 6.5) | JUMPS, 60, 0.97),
        (training("compressive", 24, 6.5) | {"emulator.carrier_offset_hz": 28e3}, 40, 0.95),
        (training("compressive", 16, 6.5) | PANELS, 100, 0.97),
        (training("posterior", 48, -10) | PANELS, 40, 0.85),
        (training("compressive", 8, 0) | WIDE, 40, 0.975),
        (training("compressive", 16, -10) | WIDE, 40, 0.95),
    ],
)
def test_shares(settings, trials, least):
    assert share(settings, trials) >= least


@pytest.mark.slow
def test_share_on_a_ray_trace():
    file = shared("data/qd-json/L-Room/qdOutput.json")
    assert share(training("compressive", 48, 10) | {"channel.file": file}, 200) >= 0.97


@pytest.mark.slow
def test_alignment_with_one_chain():
    found = results(training("posterior", 14, 0) | ALIGNMENT, 500)
    assert np.mean([abs(r.paths[0].aoa_deg - r.true_paths[0].aoa_deg) > 0.1 for r in found]) <= 0.21
