"""Scans on the emulated turntable, against patterns worked out here."""

import contextlib
import re
import shutil

import numpy as np
import pytest

from beamrig import DeviceError, InputError, load_experiment, run, scan_pattern
from beamrig.calibration.turntable import pose_for
from beamrig.experiment import end_profile
from beamrig.report import report
from beamrig_drivers.emulators.accessories import Turntable
from beamrig_drivers.emulators.serving import serving
from beamrig_drivers.simulator import Scene
from beamrig_profiles import element_weights
from beamrig_profiles.exports import read_codebook
from support import SAMPLES, cli, sets

ERRORS = np.exp(
    np.random.default_rng(1).normal(0, 0.2, 16) + 2j * np.pi * np.random.default_rng(2).random(16)
)
PANEL = 0.467 * np.array([[n % 4, n // 4] for n in range(16)])
BBOX = {"bs.profile": "bbox-one", "ms.profile": "horn"}
LINE = {"bs.profile": "horn", "ms.profile": "cn0566", "training.snr_db": 50, "training.resolution": 8}


def response(azimuth_deg, elevation_deg):
    """Of a panel of patches with errors."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    sines = [np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    return ERRORS * np.cos(azimuth) * np.exp(2j * np.pi * PANEL @ sines)


@contextlib.contextmanager
def chamber(model, monkeypatch):
    """A BBox on a turntable, and a horn on an instrument. Turning by +θ puts the horn at −θ."""
    pytest.importorskip("pyvisa_py")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    profiles = tuple(end_profile(load_experiment(None, BBOX), end) for end in ("bs", "ms"))
    table = Turntable("grbl:socket://127.0.0.1:0?speed=3000", lambda turn, tilt: response(-turn, -tilt)[None])
    receiver = f"visa:TCPIP::127.0.0.1::0::SOCKET?model={model}"
    with serving(
        ("tmytek:SN@127.0.0.1", None), profiles, Scene(response(0, 0)[None]), 55, receiver, table
    ) as served:
        yield served


def scan(served, out, **options):
    return scan_pattern(load_experiment(None, BBOX), end="bs", out=out, **served.uris, **options)


def rows(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def element_error(path, common_phase):
    """The largest rms error of a direction's responses, of the largest response. They may differ by one factor."""
    table = rows(path).reshape(-1, 16)
    measured = 10 ** (table["gain_db"] / 20) * np.exp(1j * np.radians(table["phase_deg"]))
    elevations = (
        table["elevation_deg"][:, 0] if "elevation_deg" in table.dtype.names else 0 * table["element"][:, 0]
    )
    true = np.array(list(map(response, table["azimuth_deg"][:, 0], elevations)))
    turns = (measured.conj() * true).sum(axis=None if common_phase else 1, keepdims=True)
    measured *= turns / abs(turns) * np.linalg.norm(true) / np.linalg.norm(measured)
    return np.linalg.norm(measured - true, axis=1).max() / np.linalg.norm(true, axis=1).max()


@pytest.mark.slow
@pytest.mark.parametrize(("model", "coherent"), [("keysight-pna", True), ("rs-nrp", False)])
def test_the_elements_responses_are_measured_with_or_without_phase(tmp_path, monkeypatch, model, coherent):
    with chamber(model, monkeypatch) as served:
        found = scan(served, tmp_path, measure="elements", azimuth_deg=[-50, 35], elevation_deg=[-20, 10])
        assert not served.bs.board.weights("tx").any() and served.positioner.board.angles.tolist() == [0, 0]
    assert found.file.name == "element_patterns.csv" and not found.notes
    assert element_error(found.file, coherent) < 0.025


class Interrupted(Exception):
    pass


def until(count):
    def progress(done, total):
        if done == count:
            raise Interrupted

    return progress


@pytest.mark.slow
def test_a_scan_resumes_though_the_controller_has_forgotten_its_zero(tmp_path, monkeypatch):
    options = {"measure": "elements", "azimuth_deg": range(-40, 41, 20)}
    with chamber("rs-zna", monkeypatch) as served:
        for stop_at in (2, 4):
            with pytest.raises(Interrupted):
                scan(served, tmp_path, progress=until(stop_at), **options)
            assert len(rows(tmp_path / "element_patterns.csv")) == 16 * stop_at
            assert abs(served.positioner.board.angles[0]) == 20 and not served.bs.board.weights("tx").any()
        with (tmp_path / "scan.jsonl").open("a") as journal:
            journal.write('{"azimuth_deg":-40.0,"elev')
        found = scan(served, tmp_path, **options)
        assert (found.directions, found.measured, found.notes) == (5, 1, ())
        assert element_error(found.file, True) < 0.025
        assert served.positioner.board.angles[0] == pytest.approx(0)
        served.positioner.board._motor += [33, 0]  # by hand
        with pytest.raises(DeviceError, match="does not hear what it did"):
            scan(served, tmp_path, measure="elements", azimuth_deg=[60])


def test_the_beam_table_is_in_dbm_with_the_columns_of_the_codebook(tmp_path, monkeypatch):
    book, out = tmp_path / "beams.npz", tmp_path / "scan"
    cli("export", *sets(BBOX), "--end", "bs", "--format", "npz", "--out", book, "--angles-deg=-30,0,20")
    with chamber("rs-fsw", monkeypatch) as served:
        devices = [word for name, uri in served.uris.items() for word in (f"--{name}", uri)]
        command = ["pattern", *sets(BBOX | {"bs.codebook": book}), "--end", "bs", "--out", out, *devices]
        assert cli(*command, "--azimuth-deg=-60:45:30", "--json").json["directions"] == 3
        assert "other boards, beams" in cli(*command, "--azimuth-deg=0", "--measure", "elements").err
    table, codebook = rows(out / "beam_patterns.csv"), read_codebook(book)
    assert table.dtype.names == ("azimuth_deg", "beam_0", "beam_1", "beam_2")
    weights = element_weights(codebook.profile, codebook.beams) / 4
    for azimuth, *levels_dbm in table.tolist():
        expected = abs(weights @ response(azimuth, 0)) * 10 ** ((55 - 80) / 20)
        assert 10 ** (np.array(levels_dbm) / 20) == pytest.approx(expected, abs=0.003)


def test_a_measured_table_trains_a_board_whose_errors_nobody_knows(tmp_path):
    errors = {"emulator.error_ends": "ms", "emulator.phase_error_uniform": True}
    found = scan_pattern(
        load_experiment(None, LINE | errors),
        end="ms",
        out=tmp_path / "scan",
        positioner="sim:",
        measure="elements",
        azimuth_deg=range(-70, 71, 5),
        angle_deg=15,
    )
    (tmp_path / "measured.toml").write_text(
        f"[array]\nelement_patterns = '{found.file}'\n[rf]\nphase_bits = 7"
    )
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,gain_db\n0,-23,0\n")
    export = "export", "--end", "ms", "--format", "npz", "--out", tmp_path / "b.npz", "--angles-deg=-23"
    cli(*export, *sets({"ms.profile": tmp_path / "measured.toml"}))
    weights = np.load(tmp_path / "b.npz")["weights"][0]
    keys = {"channel.file": tmp_path / "path.csv", "training.paths": 1}
    run(load_experiment(None, LINE | errors | keys), out=tmp_path / "run")
    channel = np.load(tmp_path / "run" / "truth.npz")["channel"][:, 0]
    assert abs(weights @ channel) ** 2 == pytest.approx(8, rel=0.01)


class Recorder:
    """A positioner of the user's own, with nothing but `move_to`."""

    def __init__(self):
        self.poses = []

    def move_to(self, azimuth_deg, elevation_deg):
        self.poses.append((azimuth_deg, elevation_deg))


def test_every_direction_is_approached_from_below(tmp_path):
    table = Recorder()
    options = {"azimuth_deg": [-30, 30], "elevation_deg": [0, 10]}
    scan_pattern(load_experiment(None, LINE), end="ms", out=tmp_path, positioner=table, **options)
    poses = np.array(table.poses).round(6).tolist()
    assert poses == [
        [-2, -2],
        [0, 0],
        [-32, -12],
        [-30, -10],
        [30, -10],
        [-32, 0],
        [-30, 0],
        [30, 0],
        [-2, 0],
        [0, 0],
    ]


@pytest.mark.parametrize("pan_tilt", [False, True])
def test_a_pose_puts_the_other_end_in_the_direction_asked_for(pan_tilt):
    for azimuth, elevation, angle in np.random.default_rng(3).uniform(-1, 1, (20, 3)) * [180, 50, 35]:
        turn, tilt = np.radians(pose_for(azimuth, elevation, angle, pan_tilt))
        about_z = np.array([[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
        raising = np.array([[np.cos(tilt), 0, -np.sin(tilt)], [0, 1, 0], [np.sin(tilt), 0, np.cos(tilt)]])
        source = [np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0]
        x, y, z = source @ (about_z @ raising if pan_tilt else raising @ about_z)
        assert np.degrees([np.arctan2(y, x), np.arcsin(z)]) == pytest.approx([azimuth, elevation])


def test_a_table_that_slips_is_reported(tmp_path, monkeypatch):
    with chamber("keysight-u2000", monkeypatch) as served:

        def slip(done, total):
            served.positioner.board._zero = served.positioner.board._zero + np.array([10 * done, 0])

        keys = load_experiment(None, BBOX | {"training.resolution": 4})
        found = scan_pattern(keys, end="bs", out=tmp_path, azimuth_deg=[20], progress=slip, **served.uris)
    assert "has slipped" in found.notes[0]


def test_the_first_format_resumes(tmp_path):
    shutil.copytree(SAMPLES / "scan-1", tmp_path / "scan")
    options = {"measure": "elements", "azimuth_deg": [-30, 0, 30], "positioner": "sim:"}
    found = scan_pattern(load_experiment(None, LINE), end="ms", out=tmp_path / "scan", **options)
    assert (found.measured, found.directions) == (1, 3)
    assert np.diff(np.unwrap(rows(found.file)["phase_deg"].reshape(3, 8), period=360)).mean(
        axis=1
    ) == pytest.approx(360 * 0.4915 * np.array([-0.5, 0, 0.5]), abs=0.2)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("")
    with pytest.raises(InputError, match="give a new folder"):
        scan_pattern(load_experiment(None, LINE), end="ms", out=tmp_path, positioner="sim:", azimuth_deg=[0])


def test_the_report_lists_where_each_beam_peaks(tmp_path):
    keys = {"bs.profile": "horn", "ms.profile": "bbox-one", "ms.codebook": tmp_path / "b.npz"}
    aimed = "--angles-deg=-30,15", "--elevation-deg=20"
    cli("export", "--end", "ms", "--format", "npz", "--out", tmp_path / "b.npz", *sets(keys), *aimed)
    angles = {"azimuth_deg": range(-45, 46, 15), "elevation_deg": [-20, 0, 20]}
    scan_pattern(load_experiment(None, keys), end="ms", out=tmp_path / "scan", positioner="sim:", **angles)
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", report(tmp_path / "scan").read_text())
    assert [cells[:3], cells[4:7]] == [["0", "-30", "20"], ["1", "15", "20"]]
