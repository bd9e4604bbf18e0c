"""The reports of a run on boards, a calibration and a timing check."""

import numpy as np
import pytest

import beamrig
from beamrig.plot.style import styled
from beamrig.report import calibration
from rigs.reports import Shown, page_of, swept, table
from rigs.sketch import Panel, profile_file
from support import cli, sets

FRAME = {"training.strategy": "compressive", "training.slots": 12, "timing.interval_ms": 10}


def board(folder, keys=None):
    return beamrig.load_experiment(None, {"ms.profile": profile_file(folder), **(keys or {})})


def test_a_lab_run_leads_with_its_readings_by_angle_and_shows_no_simulator(tmp_path):
    keys = {"training.strategy": "beam_sweep"}
    beamrig.run(board(tmp_path, keys), ms=Panel(azimuth=30, elevation=-15), out=tmp_path / "run")
    page = page_of(tmp_path / "run")
    assert next(iter(page.figures)) == "direction"
    axes = page.figures["direction"].axes[0]
    shading, dots = axes.images[0].get_array(), axes.collections[0]
    assert shading.max() == pytest.approx(-50 + 10 * np.log10(16), abs=1)
    assert dots.get_offsets()[dots.get_array().argmax()].tolist() == pytest.approx([30, -15], abs=8)
    rows, columns = (np.rint((dots.get_offsets().data + 90) / 180 * (len(shading) - 1)).astype(int)).T[::-1]
    strong = dots.get_array() > shading.max() - 6
    assert dots.get_array()[strong].data == pytest.approx(shading[rows, columns][strong].data, abs=2.5)
    assert not {"channel", "emulator"} & {row["table"] for row in table(page, "Settings")}


def test_a_power_detectors_paths_have_no_phase_and_only_relative_gains(tmp_path):
    panel = Panel()
    panel.fields += Panel(-40, 5, -56).fields
    keys = {"training.strategy": "compressive", "training.slots": 80}
    beamrig.run(board(tmp_path, keys), ms=panel, out=tmp_path / "run")
    first, second, *_ = table(page_of(tmp_path / "run"), "Paths")
    assert not {"gain (dB)", "phase (°)"} & set(first)
    assert float(second["below the first (dB)"]) == pytest.approx(6, abs=1)


def test_a_calibrations_page_gives_the_loss_that_its_errors_cause(tmp_path):
    errors = np.exp(1j * np.radians(30) * (-1) ** np.arange(16))
    source = Panel(azimuth=0, elevation=0, errors=errors)
    beamrig.calibrate(board(tmp_path), end="ms", ms=source, out=tmp_path / "ms.json")
    with styled():
        page = Shown(calibration.page(tmp_path / "ms.json"))
    loss_db = -20 * np.log10(np.cos(np.radians(30)))
    assert float(page.headlines["Calibration gains"].split("dB")[0]) == pytest.approx(loss_db, abs=0.06)
    drawn = page.figures["errors"].axes[1].lines[1].get_ydata()
    assert drawn == pytest.approx(np.degrees(np.angle(errors)), abs=2)


def test_a_training_must_fit_the_interval_that_is_given_and_each_remedy_makes_it():
    keys = FRAME | {"link.baud": 115200}
    outcome = cli("timing", *sets(keys), "--json")
    (broken,) = outcome._replace(status=0).json["violations"]
    assert (outcome.status, broken["rule"], broken["allowed_us"]) == (1, "interval", 10_000)
    assert len(broken["remedies"]) == 3
    for remedy in broken["remedies"]:
        assert cli("timing", *sets(keys | remedy["settings"]), "--json").json["verdict"] == "pass"


@pytest.mark.slow
def test_timing_writes_its_report_but_never_over_a_runs(tmp_path):
    assert cli("timing", *sets(FRAME | {"link.baud": 115200}), "--out", tmp_path / "t").status == 1
    assert "use a faster line" in (tmp_path / "t" / "report.html").read_text(encoding="utf-8")
    assert cli("report", tmp_path / "t").out.strip().endswith("report.html")
    cli("run", *sets(FRAME), "--out", tmp_path / "run")
    refused = cli("timing", "--run", tmp_path / "run", "--out", tmp_path / "run")
    assert refused.status == 2 and "give a new folder" in refused.err


def test_a_sweep_plots_no_key_against_itself(tmp_path):
    page = page_of(swept(tmp_path, {"training.snr_db": [0, 10]}, trials=2))
    assert len(page.figures["training"].axes) == 2
    assert not any("SNR" in axes.get_ylabel() for axes in page.figures["training"].axes)
