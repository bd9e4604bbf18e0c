import shutil

import numpy as np
import pytest
from scipy.signal import find_peaks

from beamrig import DeviceError, InputError, calibrate, load_experiment, measure_pattern
from beamrig.calibration.pattern_file import FILE, read_pattern
from rigs.arrays import JUMPS, PHASER, POWERS, faulty, heard, mirrored, phaser, stale
from support import SAMPLES, cli, sets

SAMPLE = SAMPLES / "pattern-1"
MILD = np.exp(1j * np.radians([8, -12, 3, 10, -7, 0, -9, 6]))
WILD = np.exp(1j * np.radians([10, 170, -80, 45, -130, 95, 20, -40]))


def swept(devices, angle_deg, settings=None):
    return measure_pattern(
        load_experiment(None, PHASER | (settings or {})), end="ms", angle_deg=angle_deg, **devices
    )


def test_an_ideal_array_gives_the_closed_form():
    pattern = measure_pattern(
        load_experiment(None, PHASER | JUMPS | {"training.snr_db": 45}), end="ms", angle_deg=20
    )
    step = 2 * np.pi * 0.4915 * (np.sin(np.radians(pattern.steered_deg)) - np.sin(np.radians(20))) + 1e-9
    factor, (cut,) = abs(np.sin(4 * step) / np.sin(step / 2) / 8), pattern.cuts
    for curve in (cut.measured_db, cut.predicted_db):
        assert 10 ** (np.array(curve) / 20) == pytest.approx(factor, abs=0.02)
    assert (cut.verdict, pattern.notes) == ("matches", ()) and cut.peak_deg == pytest.approx(20, abs=0.2)
    half = 0.1115 / 0.9830  # the half-power point of 8 elements, in the sine: 0.1115 at half a wavelength
    edges = np.degrees(np.arcsin(np.sin(np.radians(20)) + np.array([-half, half])))
    assert cut.beamwidth_deg == pytest.approx(np.ptp(edges), abs=0.15) and cut.elevation_beamwidth_deg is None
    assert cut.peak_sidelobe_db == pytest.approx(-12.8, abs=0.2) and cut.pointing_error_deg < 0.1
    assert cut.misfit < 1e-3 and abs(cut.sidelobe_error_db) < 0.5 and cut.null_shift_deg < 0.3


def test_a_source_within_the_slack_shows_as_a_pointing_error():
    (cut,) = swept(phaser(heard(21.5)), 20).cuts
    assert cut.verdict == "matches" and cut.pointing_error_deg == pytest.approx(1.5, abs=0.2)


def array_factor_db(errors, angles_deg):
    return 20 * np.log10(abs(np.array([heard(a).conj() for a in angles_deg]) @ (errors * heard(20))))


@pytest.mark.parametrize(
    "errors",
    [
        np.array([0.55, 0.7, 0.9, 1, 1, 0.9, 0.7, 0.55]),
        1 + 0.25 * heard(-31) / heard(20) * np.exp(1j * np.angle(heard(-31).conj() @ heard(20))),
    ],
    ids=["taper", "raised sidelobe"],
)
def test_sidelobes_and_nulls_that_are_off_are_given_in_size(errors):
    """Both miss under 6% of the power, and so would pass on that alone."""
    (cut,) = swept(phaser(errors * heard(20)), 20, {"training.snr_db": 40}).cuts
    angles = np.linspace(-90, 90, 1801)
    true, ideal = array_factor_db(errors, angles), array_factor_db(1, angles)
    lobes = np.sort(true[find_peaks(true)[0]])
    nulls = [angles[find_peaks(-levels, prominence=2)[0]] for levels in (true, ideal)]
    shift = max(abs(nulls[0] - null).min() for null in nulls[1] if abs(null) < 60)
    assert cut.peak_sidelobe_db == pytest.approx(lobes[-2] - lobes[-1], abs=0.5)
    assert cut.null_shift_deg == pytest.approx(shift, abs=1) and shift > 3
    assert cut.misfit < 0.06 and abs(cut.sidelobe_error_db) > 6
    assert cut.verdict == "unexplained" and "as predicted" not in cut.finding
    for size in (f"{cut.misfit:.1%}", f"{abs(cut.sidelobe_error_db):.1f} dB", f"{cut.null_shift_deg:.1f}°"):
        assert size in cut.finding


@pytest.mark.parametrize(
    ("order", "verdict", "words"),
    [
        ([0, 1, 2, 3, 4, 5, 6, 7], "matches", "as predicted"),
        ([7, 6, 5, 4, 3, 2, 1, 0], "mirrored", "order is reversed"),
        ([1, 2, 3, 4, 5, 6, 7, 0], "order", "rotated by one, as"),
        ([4, 5, 6, 7, 0, 1, 2, 3], "order", "two subarrays are swapped"),
        ([3, 0, 1, 2, 7, 4, 5, 6], "order", "rotated by one within each subarray"),
        ([2, 3, 0, 1, 6, 7, 4, 5], "order", "rotated by half within each subarray"),
        ([3, 2, 1, 0, 7, 6, 5, 4], "order", "reversed within each subarray"),
        ([1, 0, 3, 2, 5, 4, 7, 6], "order", "swapped in pairs"),
    ],
)
def test_a_wrong_order_is_named(order, verdict, words):
    (cut,) = swept(phaser(MILD * heard(21, order)), 20).cuts
    assert cut.verdict == verdict and words in cut.finding


def test_other_mistakes_are_named():
    assert swept(phaser(MILD * heard(20), mirrored), 20).cuts[0].verdict == "mirrored"
    assert swept(phaser(MILD * heard(20), words=stale()), 20).cuts[0].verdict == "stale"
    assert "near +40°" in swept(phaser(heard(40)), 20).cuts[0].finding
    with pytest.raises(DeviceError, match="does not change with the beam"):
        swept(phaser(heard(5), lambda phase: 0 * phase), 5)
    with pytest.raises(DeviceError, match="no signal"):
        swept(phaser(0 * heard(5)), 5)


def test_element_errors_are_not_taken_for_a_mistake():
    cuts = [measure_pattern(faulty(PHASER, seed=seed), end="ms", angle_deg=20).cuts[0] for seed in range(8)]
    assert {cut.verdict for cut in cuts} == {"unexplained"} and "calibrate the array" in cuts[0].finding


def test_errors_that_resemble_a_mistake_are_cleared_by_a_calibration(tmp_path):
    keys = {"ms.calibration": tmp_path / "c.json"}
    (alone,) = measure_pattern(faulty(PHASER, seed=610), end="ms", angle_deg=20).cuts
    assert alone.verdict == "elsewhere" and "calibrate first" in alone.finding
    calibrate(faulty(PHASER, seed=610), end="ms", out=keys["ms.calibration"])
    before, after = measure_pattern(faulty(PHASER, keys, seed=610), end="ms", angle_deg=20).cuts
    assert (before.verdict, after.verdict) == ("unexplained", "matches") and "mends" in before.finding


def test_a_calibration_that_works_is_not_asked_for_again(tmp_path):
    calibrate(faulty(PHASER, seed=0), end="ms", angle_deg=20, out=tmp_path / "c.json")
    calibrated = faulty(PHASER, {"ms.calibration": tmp_path / "c.json"}, seed=0)
    pattern = measure_pattern(calibrated, end="ms", angle_deg=20)
    assert pattern.cuts[0].finding.endswith("which the calibration mends") and "hides" in pattern.notes[0]


@pytest.mark.parametrize("angle_deg", [-35, 35])
@pytest.mark.parametrize(("spacing", "bits"), [(0.9, 6), (0.5, 1)])
def test_of_equal_lobes_the_peak_is_the_one_at_the_source(tmp_path, spacing, bits, angle_deg):
    board = tmp_path / "board.toml"
    board.write_text(
        f"[array]\nelements = 12\nspacing_wavelengths = {spacing}\n[rf]\nchains = 1\nphase_bits = {bits}\n"
    )
    (cut,) = swept({}, angle_deg, {"ms.profile": board}).cuts
    assert cut.verdict == "matches" and cut.peak_deg == pytest.approx(angle_deg, abs=1.5)


def test_broadside_cannot_show_a_mirror():
    pattern = swept(phaser(heard(0), mirrored), 0)
    assert (
        pattern.cuts[0].verdict == "matches" and "broadside cannot show a mirrored sign" in pattern.notes[0]
    )


@pytest.mark.parametrize(
    ("order", "fault", "verdict"),
    [(np.arange(8), {"codes": mirrored}, "mirrored"), (np.roll(np.arange(8), 4), {}, "order")],
)
def test_a_calibration_hides_a_mistake_only_at_its_own_angle(tmp_path, order, fault, verdict):
    def devices(angle_deg):
        return phaser(WILD * heard(angle_deg, order), **fault)

    calibrate(
        load_experiment(None, PHASER | POWERS), end="ms", angle_deg=15, out=tmp_path / "c.json", **devices(15)
    )
    same, other = (
        swept(devices(angle), angle, {"ms.calibration": tmp_path / "c.json"}) for angle in (15, -10)
    )
    assert same.cuts[1].verdict == "matches" and "calibrating at one angle hides" in same.notes[0]
    assert other.cuts[1].verdict == verdict


def test_the_command_sweeps_a_transmitter_before_and_after(tmp_path):
    calibrate(faulty(), end="bs", out=tmp_path / "c.json")
    settings = sets(
        {
            "emulator.phase_error_uniform": True,
            "emulator.gain_error_db": 1,
            "bs.calibration": tmp_path / "c.json",
        }
    )
    command = ["pattern", "--end", "bs", "--angle-deg", -30, "--out", tmp_path / "p", *settings]
    assert "with calibration, the peak is at -30.0°: the pattern is as predicted" in cli(*command).out
    before, after = read_pattern(tmp_path / "p").cuts
    assert before.verdict == "unexplained" and max(after.measured_db) > max(before.measured_db) + 6
    again = cli(*command)
    assert again.status == 2 and "already exists" in again.err


@pytest.mark.slow
def test_the_sample_of_format_1_is_reported_with_its_name_as_text(tmp_path):
    (tmp_path / FILE).write_text((SAMPLE / FILE).read_text().replace('"cn0566"', '"<b>$x^$"'))
    assert cli("report", tmp_path).status == 0
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "with calibration, the pattern is mirrored" in text and "&lt;b&gt;$x^$" in text
    assert (tmp_path / "plots" / "pattern.png").is_file()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [('"format": 1', '"format": 3', "has format 3"), ("[-90.0, ", "[", "a level for each")],
)
def test_a_newer_or_damaged_pattern_is_refused(tmp_path, old, new, words):
    file = shutil.copy(SAMPLE / FILE, tmp_path / FILE)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        read_pattern(tmp_path)
