import numpy as np
import pytest

from beamrig import BeamrigError, DeviceError, InputError, calibrate, load_experiment
from beamrig_profiles import load_profile
from rigs.arrays import JUMPS, PHASER, POWERS, apart, faulty, heard, mirrored, missed, phaser, rms, stale
from rigs.trials import path_file, profile_file
from support import shared

HORN = {"bs.profile": "horn"}


@pytest.mark.parametrize("method", [{}, POWERS], ids=["coherent", "powers"])
@pytest.mark.parametrize(
    ("end", "settings"),
    [
        ("bs", {}),
        ("ms", {"ms.phase_bits": 2, "bs.phase_bits": 2}),
        ("ms", PHASER),
        ("bs", {"bs.profile": "eder", "ms.profile": "horn"}),
        (
            "bs",
            {"bs.profile": "adar1000-16", "bs.table_depth": 3, "link.mode": "stepped", "ms.profile": "horn"},
        ),
        ("ms", {**PHASER, "training.loading": "direct"}),
    ],
)
def test_errors_are_found_with_the_source_off_broadside(end, settings, method):
    experiment = faulty(settings, method)
    found = calibrate(experiment, end=end, angle_deg=-25)
    degrees, decibels = missed(found, experiment)
    assert rms(degrees) < 2.5 and rms(decibels) < 0.5
    assert (found.method, found.warnings) == ("powers" if method else "coherent", ())
    assert np.mean(abs(found.errors) ** 2) == pytest.approx(1, abs=1e-3)
    assert np.angle(found.errors.sum()) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("method", [{}, POWERS], ids=["coherent", "powers"])
def test_a_table_of_uneven_states_on_transmitting_subarrays(tmp_path, method):
    rf = 'connection = "subarrays"\nphase_states = [[1, 0.2], [-0.3, 0.7], [-0.9, -0.1], [0.4, -1]]'
    board = tmp_path / "board.toml"
    board.write_text(f"[array]\nelements = 12\n[rf]\nchains = 3\nphase_bits = 2\n{rf}\n")
    experiment = faulty({"bs.profile": board}, method)
    assert rms(missed(calibrate(experiment, end="bs"), experiment)[0]) < 2


def test_the_signs_are_those_of_the_error_and_path_files(tmp_path):
    errors = tmp_path / "e.csv"
    errors.write_text(
        "element,gain_db,phase_deg\n" + "".join(f"{n},{-3 * (n == 2)},{50 * (n == 5)}\n" for n in range(8))
    )
    settings = {**PHASER, "emulator.ms_errors": errors, "channel.file": path_file(tmp_path, (0, 0.5, 0, 70))}
    rows = calibrate(
        load_experiment(None, settings | {"training.snr_db": 40}), end="ms", angle_deg=30
    ).elements
    assert [row.phase_deg - rows[0].phase_deg for row in rows] == pytest.approx(50 * np.eye(8)[5], abs=0.7)
    assert [row.gain_db - rows[0].gain_db for row in rows] == pytest.approx(-3 * np.eye(8)[2], abs=0.1)


def test_the_far_end_may_have_a_null_where_it_is_steered(tmp_path):
    errors = tmp_path / "e.csv"
    errors.write_text("element,gain_db,phase_deg\n" + "".join(f"{n},0,{180 * (n % 2)}\n" for n in range(64)))
    experiment = faulty({"emulator.error_ends": "ms", "emulator.bs_errors": errors})
    assert rms(missed(calibrate(experiment, end="ms"), experiment)[0]) < 1


def test_a_weak_signal_gets_the_far_ends_full_gain():
    experiment = faulty({"training.snr_db": -10})
    assert rms(missed(calibrate(experiment, end="ms"), experiment)[0]) < 2


def test_the_far_ends_calibration_is_used_and_this_ends_is_not(tmp_path):
    files = {f"{end}.calibration": tmp_path / f"{end}.json" for end in ("bs", "ms")}
    experiment = faulty(files)
    assert (
        "ms.json, does not exist yet"
        in calibrate(experiment, end="bs", out=files["bs.calibration"]).warnings[0]
    )
    first, again = (calibrate(experiment, end="ms", out=files["ms.calibration"]) for _ in range(2))
    assert first.elements == again.elements and not again.warnings
    assert again.phase_std_deg < calibrate(faulty(), end="ms").phase_std_deg / 2


def test_one_bit_needs_a_phase_that_holds():
    settings = {**PHASER, "ms.phase_bits": 1}
    assert rms(missed(calibrate(faulty(settings), end="ms"), faulty(settings))[0]) < 2.5
    with pytest.raises(InputError, match="1-bit"):
        calibrate(faulty(settings, POWERS), end="ms")
    with pytest.raises(BeamrigError, match=r"phase does not hold.*1-bit"):
        calibrate(faulty(settings, JUMPS), end="ms")


@pytest.mark.parametrize(
    "loose", [JUMPS, {"emulator.carrier_offset_hz": 200.0}, {"emulator.linewidth_hz": 500.0}]
)
def test_a_phase_that_does_not_hold_is_noticed(loose):
    experiment = faulty(HORN, loose)
    found = calibrate(experiment, end="ms")
    assert found.method == "powers" and "did not hold" in found.warnings[0]
    assert rms(missed(found, experiment)[0]) < 2.5


@pytest.mark.parametrize("method", [{}, POWERS], ids=["coherent", "powers"])
@pytest.mark.parametrize("dead", [[6], [0, 1, 2, 3, 5]])
def test_dead_elements_are_found(dead, method):
    experiment = faulty(PHASER, method, {"emulator.ms_dead": dead})
    found = calibrate(experiment, end="ms")
    assert found.dead == dead and not found.errors[dead].any() and "dead elements" in found.warnings[-1]
    assert rms(missed(found, experiment)[0]) < 3


@pytest.mark.parametrize(
    ("settings", "arrays"),
    [
        (PHASER, 40),
        pytest.param(PHASER | POWERS, 40, marks=pytest.mark.slow),
        pytest.param(PHASER | JUMPS | {"training.snr_db": 3}, 60, marks=pytest.mark.slow),
        pytest.param({"training.snr_db": -5, "ms.phase_bits": 2}, 12, marks=pytest.mark.slow),
    ],
)
def test_the_stated_uncertainty_covers_the_errors(settings, arrays):
    scores = []
    for seed in range(100, 100 + arrays):
        experiment = faulty(settings, seed=seed)
        found = calibrate(experiment, end="ms")
        stated = np.transpose([(row.phase_std_deg, row.gain_std_db) for row in found.elements])
        scores.append(np.array(missed(found, experiment)) / stated)
    for part in abs(np.hstack(scores)):
        assert 0.58 < np.mean(part < 1) < 0.77
        assert 0.90 < np.mean(part < 2) < 0.99


@pytest.mark.parametrize(("far", "words"), [("paper-bs", "there is multipath"), ("horn", "gains ripple")])
def test_a_reflection_is_named_and_widens_the_uncertainty(tmp_path, far, words):
    experiment = faulty(
        {"bs.profile": far, "channel.file": path_file(tmp_path, (0, 0, 0, 0), (0.4, -0.6, -10, 40))}
    )
    found = calibrate(experiment, end="ms")
    assert words in found.warnings[0]
    assert found.phase_std_deg > max(rms(missed(found, experiment)[0]) / 2.5, 2)


def test_a_reflection_as_strong_as_the_path_is_refused(tmp_path):
    experiment = faulty(HORN, {"channel.file": path_file(tmp_path, (0, 0, 0, 0), (0, -0.6, -1, 40))})
    with pytest.raises(BeamrigError, match=r"too poor to keep.*multipath"):
        calibrate(experiment, end="ms")


def test_a_room_that_changes_is_named(tmp_path):
    paths = path_file(tmp_path, (0, 0, 0, 0), (0, -0.6, -12, 40))
    found = calibrate(faulty(HORN, {"channel.file": paths, "emulator.speed_mps": 1.0}), end="ms")
    assert any("elements drifted" in warning for warning in found.warnings)


def test_a_fading_source_is_named():
    def fading(taken):
        slots = taken.first + np.arange(len(taken.words))
        return (taken.words * np.where(slots < 80, 1, 0.8)[:, None, None, None]).astype(np.int16)

    found = calibrate(load_experiment(None, PHASER), end="ms", **phaser(2 * heard(0), words=fading))
    assert any("level drifted" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"codes": mirrored}, BeamrigError, "sign is mirrored"),
        ({"codes": lambda phase: 0 * phase}, DeviceError, "does not change with the beam"),
        ({"codes": lambda phase: phase & 64}, BeamrigError, "fit is poor"),
        ({"words": stale()}, DeviceError, "earlier beam"),
    ],
)
def test_a_board_that_does_not_follow_its_codes_gives_no_calibration(fault, kind, words):
    with pytest.raises(kind, match=words):
        calibrate(load_experiment(None, PHASER), end="ms", **phaser(heard(0), **fault))


def test_shifters_coarser_than_the_profile_says_give_a_warning_and_an_honest_result():
    found = calibrate(load_experiment(None, PHASER), end="ms", **phaser(3 * heard(0), lambda p: p & 112))
    assert "fit is poor" in found.warnings[0]
    assert 0.5 < rms(apart(found.errors, np.ones(8))[0]) / found.phase_std_deg < 2


@pytest.mark.parametrize("method", [{}, POWERS], ids=["coherent", "powers"])
@pytest.mark.parametrize("end", ["bs", "ms"])
def test_a_real_arrays_offsets_are_recovered_with_two_bits(tmp_path, end, method):
    from scipy.io import loadmat

    true = loadmat(shared("data/qca6310/hardware_phaseoffset.mat"))["antenna_phase_shifts"].ravel()
    errors = tmp_path / "e.csv"
    errors.write_text(
        "element,gain_db,phase_deg\n" + "".join(f"{n},0,{d}\n" for n, d in enumerate(np.degrees(true)))
    )
    settings = {"bs.profile": "horn", "ms.profile": "horn", f"{end}.profile": profile_file(tmp_path, 32, 1)}
    settings |= {f"{end}.phase_bits": 2, f"emulator.{end}_errors": errors, **method}
    found = calibrate(load_experiment(None, settings), end=end)
    assert rms(apart(found.errors, np.exp(1j * true))[0]) < 2.5


def test_slots_grow_in_proportion_to_the_elements(tmp_path):
    slots = {
        count: calibrate(faulty(HORN, {"ms.profile": profile_file(tmp_path, count, 2)}), end="ms").slots
        for count in (16, 128)
    }
    assert slots == {16: 16 + 16 * 16, 128: 16 + 16 * 128}


def test_rf_is_off_after_a_refusal():
    devices = phaser(0 * heard(0))
    with pytest.raises(DeviceError, match="no signal"):
        calibrate(load_experiment(None, PHASER), end="ms", **devices)
    devices["bs"].open(load_profile("horn"), "tx")  # refused while the lease is held
    assert not devices["bs"].status().rf_on


def test_a_simulated_path_at_another_angle_is_pointed_out(tmp_path):
    experiment = faulty(PHASER, {"channel.file": path_file(tmp_path, (0, 0.5, 0, 0))})
    assert "lies at +30.0°, not at --angle-deg 0" in calibrate(experiment, end="ms").warnings[0]
    assert not calibrate(experiment, end="ms", angle_deg=30).warnings


def test_a_free_running_source_needs_no_setting():
    experiment = faulty(PHASER, JUMPS, {"bs.profile": "hb100"})
    found = calibrate(experiment, end="ms")
    assert (found.method, found.warnings) == ("powers", ()) and rms(missed(found, experiment)[0]) < 2.5
    with pytest.raises(InputError, match=r"share no carrier phase.*1-bit"):
        calibrate(faulty(PHASER, {"bs.profile": "hb100", "ms.phase_bits": 1}), end="ms")
