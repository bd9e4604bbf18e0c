"""Pattern files of every kind against the closed form that they were written from, and measured arrays."""

import csv

import numpy as np
import pytest
import scipy.io

from beamrig import load_experiment
from beamrig.antenna.directions import from_angles
from beamrig.link.plan import prepare
from beamrig_profiles import InputError, Profile
from beamrig_profiles.io.settings import validate
from rigs import pattern_files as files
from rigs.pattern_files import array_with
from support import shared

AZIMUTHS, ELEVATIONS = np.array([0, 33, -33, 0, 0, 47, -21]), np.array([0, 0, 0, 28, -28, 12, -38])


def element(folder, name, text, keys=""):
    (folder / name).write_text(text)
    return array_with(folder, f'elements = 1\nelement_model = "{name}"\n{keys}')


def gain_db(array, azimuths, elevations):
    return 20 * np.log10(np.abs(array.response(from_angles(azimuths, elevations))[0]))


def measured(folder, text):
    (folder / "elements.csv").write_text(text)
    return array_with(folder, 'element_patterns = "elements.csv"')


def likeness(first, second):
    """[direction]: the correlation of two responses [element, direction]."""
    return (
        np.abs((first.conj() * second).sum(0))
        / np.linalg.norm(first, axis=0)
        / np.linalg.norm(second, axis=0)
    )


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.ffd", files.ffd),
        ("a.FFD", lambda: files.ffd(range(-180, 181, 5), range(0, 180, 5)).replace("\n", "\r\n")),
        ("a.ffd", lambda: files.ffd(watts=1e-4)),
        ("a.ffs", files.ffs),
        ("a.ffs", lambda: files.ffs(watts=-1)),
        ("a.csv", files.hfss_report),
        ("a.csv", files.grid_table),
        ("a.txt", lambda: files.grid_table().replace(",", "\t").replace(".", ",").upper()),
    ],
)
def test_a_whole_pattern_gives_the_gain_that_it_was_written_from(tmp_path, name, write):
    found = gain_db(element(tmp_path, name, write()), AZIMUTHS, ELEVATIONS)
    assert found == pytest.approx(10 * np.log10(files.own_gain(AZIMUTHS, ELEVATIONS)), abs=0.05)


@pytest.mark.parametrize("form", ["side by side", "planes", "labelled", "cross", "hfss", "msi"])
def test_two_cuts_are_right_along_both_and_near_between(tmp_path, form):
    name, text = ("a.msi", files.msi()) if form == "msi" else ("a.csv", files.two_cuts(form))
    miss = gain_db(element(tmp_path, name, text), AZIMUTHS, ELEVATIONS)
    miss -= 10 * np.log10(files.own_gain(AZIMUTHS, ELEVATIONS))
    assert np.abs(miss[:5]).max() < 0.05 and np.abs(miss).max() < 0.5


def test_a_solvers_pattern_that_faces_x_is_not_turned_and_keys_turn_any(tmp_path):
    text = files.ffd(gain=lambda theta, phi: files.own_gain(phi, 90 - theta))
    wanted = 10 * np.log10(files.own_gain(AZIMUTHS, ELEVATIONS))
    assert gain_db(element(tmp_path, "a.ffd", text), AZIMUTHS, ELEVATIONS) == pytest.approx(wanted, abs=0.05)
    upside_down = element(tmp_path, "a.ffd", text, 'element_up = "-z"')
    assert gain_db(upside_down, -AZIMUTHS, -ELEVATIONS) == pytest.approx(wanted, abs=0.05)


def test_a_single_cut_serves_a_line_on_its_horizon_and_no_more(tmp_path):
    cut = element(tmp_path, "a.ffd", files.ffd(range(-180, 181, 5), [0]))
    assert gain_db(cut, [-30, 30], 0) == pytest.approx(10 * np.log10([3.375, 5.625]), abs=0.01)
    with pytest.raises(InputError, match=r"a.ffd does not cover azimuth 30.0°, elevation 10.0°"):
        cut.response(from_angles(30, 10))
    assert array_with(tmp_path, 'elements = 8\nelement_model = "a.ffd"').view.span == 2
    with pytest.raises(InputError, match="both cuts"):
        _ = array_with(tmp_path, 'rows = 2\ncolumns = 2\nelement_model = "a.ffd"').view


def test_a_real_msi_file_has_its_stated_peak(tmp_path):
    array = array_with(tmp_path, f"elements = 1\nelement_model = '{shared('data/patterns/anonymous.msi')}'")
    azimuths, elevations = np.meshgrid(np.arange(-180.0, 180), np.arange(-90.0, 91))
    assert gain_db(array, azimuths.ravel(), elevations.ravel()).max() == pytest.approx(7.69 + 2.15, abs=0.05)


def test_a_run_warns_of_a_pattern_for_another_carrier(tmp_path):
    for megahertz, warned in (("28000", False), ("2450", True)):
        element(tmp_path, "a.msi", files.msi().replace("28000", megahertz))
        keys = {"bs.profile": tmp_path / "board.toml", "training.strategy": "compressive"}
        plan = prepare(load_experiment(None, keys))
        assert any("a.msi is for 2.45 GHz" in warning for warning in plan.warnings) == warned


def spoilt(text, line, by):
    lines = text.split("\n")
    lines[line - 1] = by
    return "\n".join(lines)


SMALL = files.ffd(range(0, 181, 90), range(0, 361, 90))


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("a.ffd", spoilt(SMALL, 9, "1 0 nan 0"), "a.ffd, line 9: '1 0 nan 0' stands where row 5 of 15"),
        ("a.ffd", spoilt(SMALL, 1, "0 180 2.5"), "line 1: the number of theta angles is 2.5"),
        ("a.ffd", SMALL[: SMALL.rindex("\n", 0, -1)], "ends after line 34, before row 15 of 15"),
        ("a.ffd", SMALL + "1 0 0 0\n", "line 36: there are more rows"),
        ("a.ffs", spoilt(files.ffs(step=90), 4, "Nearfield"), "line 4: the data type is not Farfield"),
        ("a.msi", spoilt(files.msi(), 10, "5 x"), "line 10: '5 x' stands where row 6 of 360"),
        ("a.msi", files.msi().split("VERTICAL")[0], "has no line VERTICAL 360"),
        ("a.csv", "azimuth_deg,gain_db\n0,1\n5,high", "line 3: gain_db is 'high'"),
        ("a.csv", "azimuth_deg,gain_db\n0,1\n5,2\n0,3", "line 4: this direction came before"),
        ("a.csv", "0,1\n5,2", "has no header with angles and a gain"),
    ],
)
def test_a_bad_pattern_gets_its_cause_and_line(tmp_path, name, text, said):
    with pytest.raises(InputError, match=r"board.toml, line 3: array.element_model") as refusal:
        element(tmp_path, name, text)
    assert said in str(refusal.value)


LINE = [[0, n / 2, 0] for n in range(16)]


def test_coarse_samples_of_a_long_array_interpolate_whatever_their_phase_reference(tmp_path):
    wander = np.random.default_rng(0)
    text = files.measured(LINE, [(az, 0) for az in range(-60, 61, 4)], lambda *_: wander.uniform(0, 360))
    between = from_angles(np.arange(-58, 60, 4))
    found, ideal = measured(tmp_path, text).response(between), np.exp(2j * np.pi * np.array(LINE) @ between.T)
    assert likeness(found, ideal).min() > 0.999 and np.abs(found) == pytest.approx(1, abs=1e-5)


def test_a_gap_in_a_scan_is_not_bridged_and_a_full_turn_is_closed(tmp_path):
    angles = [(az, 0) for az in (*range(0, 100, 3), *range(150, 360, 3))]
    array = measured(tmp_path, files.measured(LINE[:2], angles))
    covered = array.covers(from_angles([-1, 50, 99, 120, 179, -179, 0], [0] * 6 + [3]))
    assert covered.tolist() == [True, True, True, False, True, True, False]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows[:3] + rows[4:], "line 4: this direction has no row for element 0"),
        (lambda rows: [*rows, rows[1]], "line 8: element 0 came before"),
        (lambda rows: rows[::2], "there is no row for element 0; count them from 0"),
        (lambda rows: rows[:3], "has one direction"),
    ],
)
def test_a_bad_table_of_responses_gets_its_cause(tmp_path, change, said):
    rows = files.measured(LINE[:2], [(0, 0), (5, 0), (10, 0)]).split("\n")
    with pytest.raises(InputError, match=said):
        measured(tmp_path, "\n".join(change(rows)))


def test_a_profile_carries_its_patterns_and_keeps_its_digest(tmp_path):
    profile = element(tmp_path, "a.ffd", SMALL).profile
    assert validate(Profile, profile.model_dump(mode="json")) == profile
    assert profile.digest == array_with(tmp_path, "elements = 1").profile.digest


def test_the_talons_responses_between_the_azimuths_of_its_file(tmp_path):
    whole = shared("data/talon/element_patterns.csv")
    header, *rows = whole.read_text().splitlines()
    azimuths = np.unique([float(row[0]) for row in csv.reader(rows)])
    half = measured(
        tmp_path, "\n".join([header, *(r for r in rows if float(r.split(",")[0]) in azimuths[::2])])
    )
    left_out = from_angles([az for az in azimuths[1::2] if abs(az) < 60])
    true = array_with(tmp_path, f"element_patterns = '{whole}'").response(left_out)
    assert likeness(half.response(left_out), true).min() > 0.93


def test_the_qca6310s_polar_scan_agrees_with_its_geometry_and_itself(tmp_path):
    scan = scipy.io.loadmat(shared("data/qca6310/steering_vector_calib.mat"))
    offsets = scipy.io.loadmat(shared("data/qca6310/hardware_phaseoffset.mat"))[
        "antenna_phase_shifts"
    ].ravel()
    sweeps = (np.radians(scan[key][0].astype(float)) for key in ("azim_range", "elev_range"))
    az, el = np.meshgrid(*sweeps, indexing="ij")
    u = np.stack([np.sin(el), -np.cos(az) * np.cos(el), -np.sin(az) * np.cos(el)], axis=-1)
    responses = np.exp(1j * scan["steering_phase"])
    z, y = np.divmod(scan["beam_map"][0].astype(int) - 1, 6)
    ideal = array_with(tmp_path, f"positions_wavelengths = {(0.58 * np.c_[y, z]).tolist()}").response(
        u.reshape(-1, 3)
    )
    found = (responses.reshape(32, -1) * ideal.conj() * ideal[0]).sum(axis=1) * np.exp(-1j * offsets)
    assert np.abs(np.angle(found / found[0], deg=True)).max() < 1

    kept, between = u[::2, ::2].reshape(-1, 3), u[1::2, 1::2].reshape(-1, 3)
    angles = np.degrees([np.arctan2(kept[:, 1], kept[:, 0]), np.arcsin(kept[:, 2])]).T
    phases = np.degrees(scan["steering_phase"][:, ::2, ::2]).reshape(32, -1).T
    samples = zip(angles, phases, strict=True)
    rows = [f"{a:.4f},{e:.4f},{n},0,{p:.1f}" for (a, e), row in samples for n, p in enumerate(row)]
    array = measured(tmp_path, "\n".join(["azimuth_deg,elevation_deg,element,gain_db,phase_deg", *rows]))
    inside = array.covers(between)
    true = responses[:, 1::2, 1::2].reshape(32, -1)[:, inside]
    assert inside.mean() > 0.95 and np.median(likeness(array.response(between[inside]), true)) > 0.95
    assert not array.covers(from_angles(55, 55)).any()
