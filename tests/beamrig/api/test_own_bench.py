"""Runs, calibrations and patterns on a board that only reads power, with no key set for that."""

import cmath
import csv
import json
import math
import sys

import numpy as np
import pytest

import beamrig
from rigs.sketch import SWITCHED, Panel, Sketch, SwitchedPanel, profile_file
from support import SAMPLES, cli

BRIEF = {"training.strategy": "compressive", "training.slots": 20}
slow = pytest.mark.slow


def experiment(folder, end="ms", **keys):
    return beamrig.load_experiment(None, {f"{end}.profile": profile_file(folder), **BRIEF, **keys})


def direction(result, end="ms"):
    path = result.paths[0]
    return (path.aoa_deg, path.aoa_el_deg) if end == "ms" else (path.aod_deg, path.aod_el_deg)


class Analyser(Panel):
    """Reads one noisy sample's power, and does not average."""

    def read_complex_sample(self):
        return self.amplitude() + complex(*self.random.normal(size=2)) * math.sqrt(self.floor_mw / 2)

    def read_power(self):
        return 20 * math.log10(abs(self.read_complex_sample()))


class NetworkAnalyser(Analyser):
    read_complex = Analyser.read_complex_sample


@pytest.mark.parametrize("trials", [3, pytest.param(50, marks=slow)])
@pytest.mark.parametrize(("kind", "end"), [(Panel, "ms"), (SwitchedPanel, "bs")])
def test_twenty_slots_and_thirty_readings_end_within_a_decibel_of_the_best_beam(kind, end, trials, tmp_path):
    for seed in range(trials):
        source = np.random.default_rng(seed).uniform([-50, -30], [50, 30])
        panel = kind(*source, seed=seed)
        result = beamrig.run(experiment(tmp_path, end, seed=seed), **{end: panel})
        assert panel.loss_db() < 1 and len(panel.readings) <= 30 and result.slots == 20
        assert result.power_dbm == panel.readings[-1] == pytest.approx(-50 + 10 * math.log10(16), abs=1)
        assert direction(result, end) == pytest.approx(source, abs=2) and not result.warnings


@slow
@pytest.mark.parametrize("strategy", ["hierarchical", "posterior", "beam_sweep", "exhaustive"])
@pytest.mark.parametrize(("kind", "end"), [(Panel, "ms"), (SwitchedPanel, "bs")])
def test_every_strategy_points_the_board(strategy, kind, end, tmp_path):
    keys = {f"{end}.profile": profile_file(tmp_path), "training.strategy": strategy}
    panel = kind(-33, 14)
    result = beamrig.run(beamrig.load_experiment(None, keys), **{end: panel}, out=tmp_path / "run")
    assert result.detected and panel.loss_db() < 1 and not result.warnings
    assert beamrig.replay(tmp_path / "run").to_json() == result.to_json()


@pytest.mark.parametrize(("kind", "end", "within_db"), [(Panel, "ms", 0.5), (SwitchedPanel, "bs", 0.2)])
def test_the_floor_is_fitted_or_measured_and_does_not_bend_the_direction(kind, end, within_db, tmp_path):
    result = beamrig.run(experiment(tmp_path, end), **{end: kind(element_dbm=-75)})
    assert result.noise_floor_dbm == pytest.approx(-75, abs=within_db)
    assert result.detected and direction(result, end) == pytest.approx((20, -10), abs=2)


def test_a_floor_far_below_the_readings_is_not_guessed(tmp_path):
    assert beamrig.run(experiment(tmp_path), ms=Panel(element_dbm=-20)).noise_floor_dbm is None


@pytest.mark.parametrize("trials", [2, pytest.param(15, marks=slow)])
@pytest.mark.parametrize("kind", [Panel, SwitchedPanel, Analyser, NetworkAnalyser])
def test_a_floor_alone_is_no_signal(kind, trials, tmp_path):
    for seed in range(trials):
        result = beamrig.run(experiment(tmp_path, "bs", seed=seed), bs=kind(element_dbm=-200, seed=seed))
        assert not result.detected and result.direction is None and result.warnings


def test_a_network_analyser_keeps_its_phase_and_has_no_absolute_power(tmp_path):
    result = beamrig.run(
        experiment(tmp_path, **{"training.slots": 6}), ms=NetworkAnalyser(), out=tmp_path / "run"
    )
    assert (
        direction(result) == pytest.approx((20, -10), abs=2) and result.detected and result.power_dbm is None
    )
    assert beamrig.replay(tmp_path / "run").to_json() == result.to_json()


def test_an_array_with_wild_errors_is_told_to_calibrate_and_then_points(tmp_path):
    errors = np.exp(2j * np.pi * np.random.default_rng(3).random(16))
    panel = Panel(errors=errors)
    before = beamrig.run(experiment(tmp_path), ms=panel)
    assert not before.detected and "beamrig calibrate" in before.warnings[0]
    assert before.power_dbm >= max(panel.readings[8:28]) - 0.5  # it still ends on the best that it saw
    file = tmp_path / "ms.json"
    found = beamrig.calibrate(experiment(tmp_path), end="ms", ms=Panel(0, 0, errors=errors), out=file)
    turned = found.errors / errors
    assert max(abs(math.degrees(cmath.phase(z / turned.mean()))) for z in turned) < 2 and not found.warnings
    calibrated = experiment(tmp_path, **{"ms.calibration": str(file)})
    after = beamrig.run(calibrated, ms=panel)
    assert after.detected and direction(after) == pytest.approx((20, -10), abs=2) and panel.loss_db() < 0.2
    pattern = beamrig.measure_pattern(calibrated, end="ms", ms=Panel(0, 0, errors=errors))
    assert pattern.cuts[-1].verdict == "matches" and pattern.cuts[0].verdict != "matches"


def test_the_command_leads_with_the_direction_records_each_reading_and_replays_exactly(tmp_path):
    sketch, out = Sketch(echo=True), tmp_path / "run"
    keys = [f"--set={key}={value}" for key, value in {"ms.profile": profile_file(tmp_path), **BRIEF}.items()]
    with sketch.served() as uri:
        outcome = cli("run", "--ms", uri, *keys, "--out", out)
    first, second = outcome.out.splitlines()[:2]
    assert (outcome.status, outcome.err) == (0, "") and sketch.panel.loss_db() < 0.1
    assert first.startswith("direction azimuth +") and f"{sketch.panel.readings[-1]:.2f} dBm" in second
    rows = csv.DictReader((out / "readings.csv").read_text(encoding="utf-8").splitlines())
    assert [float(row["power_dbm"]) for row in rows] == sketch.panel.readings
    assert cli("replay", out, "--json").json == json.loads((out / "result.json").read_text(encoding="utf-8"))


def test_the_stored_sample_replays():
    stored = json.loads((SAMPLES / "recording-2-power" / "result.json").read_text(encoding="utf-8"))
    result = beamrig.replay(SAMPLES / "recording-2-power")
    assert (result.power_dbm, result.samples_sha256) == (stored["power_dbm"], stored["samples_sha256"])
    assert direction(result) == pytest.approx((20, -10), abs=1)


@slow
def test_the_report_leads_with_the_direction_and_the_power(tmp_path):
    result = beamrig.run(experiment(tmp_path), ms=Panel(), out=tmp_path / "run")
    assert cli("report", tmp_path / "run").status == 0
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    power = f"{result.power_dbm:.2f}".replace("-", "−")
    assert page.index("Direction from the MS") < page.index(power) < page.index("Training slots")


def test_a_fault_turns_rf_off_and_keeps_the_readings_so_far(tmp_path):
    sketch = Sketch(
        mishap=lambda line, sketch: "ERR 7" if len(sketch.panel.readings) == 15 and "?" in line else None
    )
    with sketch.served() as uri:
        profile = profile_file(tmp_path, SWITCHED)
        outcome = cli(
            "run",
            "--bs",
            uri,
            f"--set=bs.profile={profile}",
            "--set=training.strategy=compressive",
            "--out",
            tmp_path / "run",
        )
    assert outcome.status == 3 and "'ERR 7' to 'RSSI?'; check" in outcome.err and not sketch.panel.on
    assert len((tmp_path / "run" / "readings.csv").read_text(encoding="utf-8").splitlines()) == 1 + 15
    assert not beamrig.replay(tmp_path / "run").complete


DRIVER = """\
from rigs.sketch import Panel

PANEL = Panel(-25, 5)


class Board:
    def __init__(self, port=None, limit="1e9"):
        self.limit, self.port = float(limit), port

    def set_codes(self, phases, gains):
        PANEL.set_codes(phases, gains)

    def read_power(self):
        if len(PANEL.readings) >= self.limit:
            raise OSError(f"{self.port} is gone")
        return PANEL.read_power()


class Wordy(Board):
    def read_power(self):
        return "-40 dBm"
"""


@pytest.fixture
def driver(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    (tmp_path / "lab_driver.py").write_text(DRIVER, encoding="utf-8")
    yield f"python:{tmp_path / 'lab_driver.py'}"
    sys.modules.pop("lab_driver", None)


def test_a_driver_of_two_methods_comes_from_a_file_or_an_entry_point(driver, tmp_path):
    assert direction(beamrig.run(experiment(tmp_path), ms=f"{driver}:Board")) == pytest.approx(
        (-25, 5), abs=1
    )
    (package := tmp_path / "lab-1.0.dist-info").mkdir()
    (package / "METADATA").write_text("Name: lab\nVersion: 1.0\n", encoding="utf-8")
    (package / "entry_points.txt").write_text("[beamrig.drivers]\nlab = lab_driver:Board\n", encoding="utf-8")
    assert beamrig.run(experiment(tmp_path), ms="lab:").detected
    with pytest.raises(
        beamrig.DeviceError, match=r"read_power raised OSError: COM7 is gone at .*driver.py, line 15"
    ):
        beamrig.run(experiment(tmp_path), ms="lab:COM7?limit=0")


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [(":Wordy", 3, "returned '-40 dBm'"), (":Nothing", 2, "defines no Nothing"), ("", 2, "FILE.py:NAME")],
)
def test_a_driver_at_fault_gets_a_message(driver, name, status, message, tmp_path):
    outcome = cli(
        "run",
        "--ms",
        driver + name,
        f"--set=ms.profile={profile_file(tmp_path)}",
        "--set=training.strategy=compressive",
    )
    assert outcome.status == status and message in outcome.err


def test_one_object_steers_and_another_reads(tmp_path):
    panel = Panel()
    board = type("Board", (), {"set_codes": staticmethod(panel.set_codes)})()
    meter = type("Meter", (), {"read_power": staticmethod(panel.read_power)})()
    assert (
        beamrig.run(experiment(tmp_path, "bs"), bs=board, receiver=meter).detected and panel.loss_db() < 0.1
    )
    with pytest.raises(beamrig.InputError, match="give an instrument as --receiver"):
        beamrig.run(experiment(tmp_path, "bs"), bs=board)
