"""Calibration and patterns on panels, arbitrary positions, element patterns and measured responses."""

import json
import shutil

import numpy as np
import pytest

from beamrig import InputError, calibrate, load_experiment, measure_pattern
from beamrig.calibration.pattern_file import read_pattern
from beamrig.link.plan import end_calibration
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_profiles import load_profile
from rigs.arrays import PHASER, POWERS, apart, faulty, missed, rms
from rigs.reports import page_of, panel, table
from support import SAMPLES, cli, sets, shared

PANEL = {"bs.profile": "horn", "ms.profile": "planar-4x8"}
GRID = np.arange(32).reshape(4, 8)
RING = [[round(np.cos(turn), 3), round(np.sin(turn), 3), 0] for turn in np.arange(12) * np.pi / 6]


def board(folder, array, bits=6):
    (folder / "board.toml").write_text(f"[array]\n{array}\n[rf]\nchains = 1\nphase_bits = {bits}\n")
    return {"bs.profile": "horn", "ms.profile": folder / "board.toml"}


def heard(azimuth_deg, elevation_deg):
    """[element] of 4 rows of 8, half a wavelength apart."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    row, column = np.divmod(np.arange(32), 8)
    return np.exp(1j * np.pi * (column * np.cos(elevation) * np.sin(azimuth) + row * np.sin(elevation)))


def devices(channel):
    ends = simulated_link(load_profile("horn"), load_profile("planar-4x8"), Scene(channel[:, None]))
    return dict(zip(("bs", "ms"), ends, strict=True))


@pytest.mark.parametrize("method", [{}, POWERS], ids=["coherent", "powers"])
def test_a_panels_errors_are_found_with_the_source_raised(method):
    errors = np.exp(2j * np.pi * np.random.default_rng(1).random(32))
    experiment = load_experiment(None, PANEL | method)
    found = calibrate(
        experiment, end="ms", angle_deg=-20, elevation_deg=25, **devices(errors * heard(-20, 25))
    )
    assert rms(apart(found.errors, errors)[0]) < 2.5 and (found.elevation_deg, found.warnings) == (25, ())


@pytest.mark.parametrize(
    ("array", "azimuth_deg", "elevation_deg"),
    [
        ('rows = 4\ncolumns = 4\nelement_model = "tr38901"', 20, 25),
        ("rows = 8\ncolumns = 1", 20, 25),
        ("elements = 8", 20, 25),
        pytest.param(
            f"positions_wavelengths = {[list(map(float, p)) for p in RING]}", 130, 0, marks=pytest.mark.slow
        ),
    ],
    ids=["patches", "column", "line", "ring"],
)
def test_a_calibration_mends_the_pattern_elsewhere(tmp_path, array, azimuth_deg, elevation_deg):
    keys = board(tmp_path, array) | {
        "channel.ms_orientation_deg": [40, 10, 0],
        "ms.calibration": tmp_path / "c",
    }
    found = calibrate(faulty(keys), end="ms", angle_deg=-10, elevation_deg=-15, out=tmp_path / "c")
    assert rms(missed(found, faulty(keys))[0]) < 2 and not found.warnings
    before, after = measure_pattern(
        faulty(keys), end="ms", angle_deg=azimuth_deg, elevation_deg=elevation_deg
    ).cuts
    assert (before.verdict, after.verdict) == ("unexplained", "matches") and after.pointing_error_deg < 0.5


def test_the_command_gives_a_panels_figures_and_table(tmp_path):
    folder = tmp_path / "pattern"
    done = cli(
        "pattern",
        "--end",
        "ms",
        "--elevation-deg",
        20,
        "--out",
        folder,
        *sets(PANEL | {"training.snr_db": 35}),
    )
    (cut,) = read_pattern(folder).cuts
    # Half power lies at a sine of 0.1115 for 8 elements, and 0.2277 for 4, whose first sidelobe is at -11.3 dB.
    width = 2 * np.degrees(np.arcsin(0.1115 / np.cos(np.radians(20))))
    height = np.ptp(np.degrees(np.arcsin(np.sin(np.radians(20)) + np.array([-0.2277, 0.2277]))))
    assert (cut.beamwidth_deg, cut.elevation_beamwidth_deg) == pytest.approx((width, height), abs=0.3)
    assert cut.peak_sidelobe_db == pytest.approx(-11.3, abs=0.3) and f"{cut.beamwidth_deg:.1f}" in done.out
    assert "near broadside in azimuth or in elevation" in done.out
    rows = np.genfromtxt(folder / "pattern.csv", delimiter=",", names=True)
    beams = np.array([heard(*row[:2]).conj() for row in rows.tolist()])
    factor = abs(beams @ heard(0, 20))
    assert 10 ** (rows["measured_db"] / 20) == pytest.approx(factor / factor.max(), abs=0.02)
    page = page_of(folder)
    picture = panel(page, "maps", "measured").images[0]
    row, column = np.unravel_index(picture.get_array().argmax(), picture.get_array().shape)
    assert np.array([column, row]) / (
        np.array(picture.get_array().shape[::-1]) - 1
    ) * 180 - 90 == pytest.approx([0, 20], abs=4)
    assert table(page, "Measured against predicted")[1]["without calibration"] == f"{cut.beamwidth_deg:.1f}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "verdict", "words"),
    [
        (heard(20, 25).conj(), "mirrored", "phase sign"),
        (heard(20, 25)[GRID[::-1].ravel()], "order", "rows are reversed"),
        (heard(20, 25)[GRID[:, ::-1].ravel()], "order", "columns are reversed"),
        (heard(20, 25)[GRID.T.ravel()], "order", "along the columns"),
        (heard(20, 25)[np.r_[GRID[0], GRID[1, ::-1], GRID[2], GRID[3, ::-1]]], "order", "second row"),
        (heard(35, 5), "elsewhere", "near +35°, elevation +5°"),
    ],
    ids=range(6),
)
def test_a_panels_wiring_mistakes_are_named(channel, verdict, words):
    pattern = measure_pattern(
        load_experiment(None, PANEL), end="ms", angle_deg=20, elevation_deg=25, **devices(channel)
    )
    assert pattern.cuts[0].verdict == verdict and words in pattern.cuts[0].finding


def test_a_forgotten_elevation_is_pointed_out(tmp_path):
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,aoa_el_deg,gain_db,phase_deg\n0,0,25,0,0\n")
    experiment = load_experiment(None, PANEL | {"channel.file": tmp_path / "path.csv"})
    assert "an elevation of +25.0°" in calibrate(experiment, end="ms").warnings[0]
    assert not calibrate(experiment, end="ms", elevation_deg=25).warnings
    with pytest.raises(InputError, match="--elevation-deg 95"):
        calibrate(experiment, end="ms", elevation_deg=95)


def test_measured_responses_are_calibrated_where_they_hear(tmp_path):
    keys = board(tmp_path, f"element_patterns = '{shared('data/talon/element_patterns.csv')}'", bits=2)
    experiment = faulty(keys, {"ms.calibration": tmp_path / "c", "training.snr_db": 15})
    found = calibrate(experiment, end="ms", angle_deg=40, out=tmp_path / "c")
    known = np.array([row.phase_std_deg < 90 for row in found.elements])
    assert 24 < known.sum() < 32 and not found.dead and "face away from the source" in found.warnings[0]
    assert np.median(abs(missed(found, experiment)[0][known])) < 5
    after = measure_pattern(experiment, end="ms", angle_deg=20).cuts[1]
    assert after.verdict == "matches" and after.pointing_error_deg < 1
    with pytest.raises(InputError, match=r"does not cover azimuth 0\.0°, elevation 10\.0°"):
        calibrate(experiment, end="ms", elevation_deg=10)


def test_the_samples_of_both_formats_open_whole(tmp_path):
    for number in (1, 2):
        file = SAMPLES / f"calibration-{number}.json"
        found = end_calibration(load_experiment(None, PHASER | {"ms.calibration": file}), "ms")
        assert found.model_dump(mode="json", exclude_unset=True) == json.loads(file.read_text())
        folder = shutil.copytree(SAMPLES / f"pattern-{number}", tmp_path / f"{number}/pattern")
        stored = json.loads((folder / "pattern.json").read_text())
        assert read_pattern(folder).model_dump(mode="json", exclude_unset=True) == stored
        assert ("Beamwidth" in page_of(folder).headlines) == (number == 2)
