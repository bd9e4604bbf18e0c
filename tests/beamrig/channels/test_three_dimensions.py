"""Panels, orientations, element patterns and Doppler, against closed forms and Sionna RT's own responses."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from beamrig import load_experiment, save_sionna_paths
from beamrig.simulation.scenario import load_scenario
from beamrig_profiles import InputError
from rigs.random_links import board
from rigs.scenarios import error_db, scenario
from support import shared

PANELS = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"}
HEADER = "aod_deg,aod_el_deg,aoa_deg,aoa_el_deg,gain_db"


def listed(folder, *rows, header=HEADER):
    (folder / "paths.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return folder / "paths.csv"


def angles(truth):
    """[path, (aod, aod elevation, aoa, aoa elevation)]"""
    return np.array([(p.aod_deg, p.aod_el_deg, p.aoa_deg, p.aoa_el_deg) for p in truth.paths.listed()])


def between(bs, ms, **keys):
    return load_scenario(
        load_experiment(None, {f"channel.{key}": value for key, value in keys.items()}), bs, ms
    )


def centred_panel(side):
    places = (np.arange(side) - (side - 1) / 2) / 2
    positions = [[y, z] for z in places.tolist() for y in places.tolist()]
    return board(side**2, {"positions_wavelengths": positions, "element_model": "tr38901"})


def test_the_planar_link_is_even_over_its_sector():
    drawn = angles(scenario(PANELS, paths=1000).truth())
    for column, most in zip(drawn.T, (60, 30, 60, 30), strict=True):
        assert stats.kstest(column, "uniform", (-most, 2 * most)).pvalue > 0.001 and abs(column).max() <= most
    assert abs(np.corrcoef(drawn.T) - np.eye(4)).max() < 0.12


def test_each_end_is_drawn_for_its_own_array_unless_spans_are_set():
    lines, mixed = (angles(scenario(keys, paths=50).truth()) for keys in ({}, {"ms.profile": "planar-4x8"}))
    assert np.array_equal(lines[:, :2], mixed[:, :2]) and not lines[:, 1::2].any() and mixed[:, 3].all()
    drawn = angles(scenario(paths=300, azimuth_deg=[100, 120], elevation_deg=[5, 5]).truth())
    assert np.array([drawn.min(axis=0), drawn.max(axis=0)]) == pytest.approx(
        np.array([[100, 5] * 2, [120, 5] * 2]), abs=0.5
    )


@pytest.mark.parametrize(
    ("orientation", "in_the_scene", "seen"),
    [
        ([30, 0, 0], (50, 10), (20, 10)),
        ([0, 10, 0], (0, -10), (0, 0)),
        ([0, 0, 90], (0, 25), (25, 0)),
        ([90, 30, 0], (90, -30), (0, 0)),
        ([90, 30, 90], (90, -10), (20, 0)),
        ([180, 0, 0], (10, 5), (-170, 5)),
    ],
)
def test_an_array_sees_the_scene_from_its_own_frame(tmp_path, orientation, in_the_scene, seen):
    file = listed(tmp_path, (*in_the_scene, *in_the_scene, 0))
    turned_bs, turned_ms = (
        angles(scenario(PANELS, file=file, **{f"{end}_orientation_deg": orientation}).truth())[0]
        for end in ("bs", "ms")
    )
    assert turned_bs == pytest.approx((*seen, *in_the_scene), abs=1e-6)
    assert turned_ms == pytest.approx((*in_the_scene, *seen), abs=1e-6)


def test_the_models_turn_too():
    level, turned = (angles(scenario(PANELS, bs_orientation_deg=[yaw, 0, 0]).truth()) for yaw in (0, 15))
    assert turned == pytest.approx(level - [15, 0, 0, 0])
    sight = angles(scenario(PANELS, model="cdl-d", ms_orientation_deg=[180, 0, 0]).truth())[0]
    assert sight == pytest.approx([0, 90 - 98.5, 0, 90 - 81.5], abs=1e-6)


def test_unturned_lines_list_the_angle_from_broadside(tmp_path):
    file = listed(tmp_path, (150, -100, 0), header="aod_deg,aoa_deg,gain_db")
    assert angles(scenario(file=file).truth())[0] == pytest.approx([30, 0, -80, 0])
    assert angles(scenario(PANELS, file=file).truth())[0] == pytest.approx([150, 0, -100, 0])
    assert angles(scenario(file=listed(tmp_path, (150, 9, 0, 0, 0))).truth())[0] == pytest.approx(
        [150, 9, 0, 0]
    )


@pytest.mark.parametrize(
    ("kind", "snapshot", "most_db"), [("level", 0, -60), ("level", 1, -60), ("tilted", 0, -55)]
)
def test_sionnas_own_response(kind, snapshot, most_db):
    """Once an array tilts, Sionna's polarisation begins to tell."""
    theirs = np.load(shared("data/street/sionna_response.npz"))
    loaded = between(
        centred_panel(8),
        centred_panel(4),
        file=shared("data/street/receivers.csv"),
        bs_orientation_deg=theirs[f"bs_{kind}_deg"],
        ms_orientation_deg=theirs[f"ms_{kind}_deg"][snapshot],
    )
    truth, wanted = loaded.truth(snapshot), theirs[f"H_{kind}"][snapshot]
    assert error_db(truth.channel, wanted[2]) < most_db
    for offset_hz, at_offset in zip(theirs["offset_hz"], wanted, strict=True):
        delayed = truth.paths.scaled(np.exp(-2j * np.pi * offset_hz * truth.paths.delay_s))
        assert error_db(delayed.channel(loaded.source.bs, loaded.source.ms), at_offset) < most_db


def test_a_trace_that_an_array_faces_away_from_stays_weak():
    def power_db(yaw):
        loaded = between(
            board(1), centred_panel(2), file=shared("data/street/deepmimo"), ms_orientation_deg=[yaw, 0, 0]
        )
        return 10 * np.log10(np.mean(abs(loaded.truth().channel) ** 2))

    assert power_db(180) - power_db(0) == pytest.approx(30, abs=2)


def test_the_truth_goes_through_measured_responses(tmp_path):
    table = shared("data/talon/element_patterns.csv")
    (tmp_path / "talon.toml").write_text(
        f"[array]\nelements = 32\nelement_patterns = '{table}'\n[rf]\nphase_bits = 2\ntable_depth = 8\n"
    )
    keys = {"bs.profile": "horn", "ms.profile": tmp_path / "talon.toml"}
    rows = np.genfromtxt(table, delimiter=",", names=True)
    rows = np.sort(rows[rows["azimuth_deg"] == np.unique(rows["azimuth_deg"])[30]], order="element")
    azimuth, wanted = (
        rows["azimuth_deg"][0],
        10 ** (rows["gain_db"] / 20) * np.exp(1j * np.radians(rows["phase_deg"])),
    )
    loaded = scenario(keys, file=listed(tmp_path, (0, 0, azimuth, 0, 0), (0, 0, 179, 50, -10)))
    assert error_db(loaded.truth().channel[:, 0], wanted) < -60
    assert "paths with 9.1% of the channel's power lie outside" in loaded.warnings[0]
    with pytest.raises(
        InputError, match=r"strongest path lies at azimuth 179\.0°.*channel\.ms_orientation_deg"
    ):
        scenario(keys, file=listed(tmp_path, (0, 0, 179, 50, 0))).truth()
    drawn = scenario(keys, paths=200)
    assert len(drawn.truth().paths) == 200 and not drawn.warnings


def test_doppler_is_the_files_own_plus_the_velocity_along_each_arrival(tmp_path):
    rows = (0, 0, 60, 0, 0, 100), (0, 0, 0, 60, 0, -50), (0, 0, 180, 0, 0, 0)
    file, per_wavelength = listed(tmp_path, *rows, header=f"{HEADER},doppler_hz"), 10 * 28e9 / 299_792_458

    def shifts(keys, **channel):
        return scenario({**PANELS, **keys}, file=file, **channel).truth().scene.motion.doppler_hz - [
            100,
            -50,
            0,
        ]

    forward = {"emulator.speed_mps": 10, "emulator.heading_deg": [0, 0]}
    assert not shifts({}).any()
    for orientation in ([0, 0, 0], [70, 20, -30]):  # how the array is mounted changes nothing
        assert shifts(forward, ms_orientation_deg=orientation) / per_wavelength == pytest.approx(
            [0.5, 0.5, -1]
        )
    sideways = shifts({"emulator.speed_mps": 10}, ms_orientation_deg=[-90, 0, 0])
    assert sideways / per_wavelength == pytest.approx([0.5, 0.5, -1])


def test_the_drives_doppler_is_that_of_its_speed(tmp_path):
    """Sionna worked the shifts out for a car that moves along +x at 10 m/s."""
    file = shared("data/street/drive.csv")
    (tmp_path / "still.csv").write_text(file.read_text().replace("doppler_hz", "unused"))
    ours = scenario({"emulator.speed_mps": 10, "emulator.heading_deg": [0, 0]}, file=tmp_path / "still.csv")
    theirs = scenario(file=file)
    for step in (0, 100, 199):
        found, wanted = (loaded.truth(step).scene.motion.doppler_hz for loaded in (ours, theirs))
        assert found == pytest.approx(wanted, abs=0.2)


def sionna_paths(antennas=1):
    """Shaped as Sionna RT's are: two receivers, two transmitters, and two paths, of which one in all is valid."""
    valid = np.zeros((2, 2, 2), dtype=bool)
    valid[1, 1, 0] = True
    values = {"theta_t": 100, "phi_t": 20, "theta_r": 65, "phi_r": -141}
    gains = np.repeat((valid * 1e-4j).reshape(2, 1, 2, 1, 2, 1), antennas, axis=3)
    return SimpleNamespace(
        cir=lambda normalize_delays, out_type: (gains, np.where(valid, 0 if normalize_delays else 3e-8, -1)),
        valid=valid,
        doppler=valid * 400.0,
        **{name: valid * np.radians(value) for name, value in values.items()},
    )


def test_sionnas_paths_become_a_snapshot_for_each_receiver(tmp_path):
    file = save_sionna_paths([sionna_paths()] * 2, tmp_path / "street.csv", tx=1)
    truths = [scenario(PANELS, file=file).truth(trial) for trial in range(4)]
    assert [len(truth.paths) for truth in truths] == [0, 1, 0, 1]
    paths = truths[1].paths
    assert angles(truths[1])[0] == pytest.approx([20, -10, -141, 25])
    assert (paths.gain[0] * 1e4, paths.delay_s[0] * 1e9, paths.doppler_hz[0]) == pytest.approx((1j, 30, 400))
    for given, tx, cause in (
        (sionna_paths(antennas=4), 0, "counted twice"),
        (sionna_paths(), 2, "has 2 transmitters"),
        (sionna_paths().cir(False, "numpy"), 0, r"and not its cir\(\)"),
    ):
        with pytest.raises(InputError, match=cause):
            save_sionna_paths(given, file, tx=tx)
