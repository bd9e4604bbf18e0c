import json
import math
import shutil

import numpy as np
import pytest

from beamrig.report import report
from beamrig.report.trace import read_trace
from rigs.reports import AOA_DEG, AOD_DEG, SMALL, drawn, page_of, panel, prose, recorded, table
from rigs.timings import small_link
from support import SAMPLES

ENDS = [("bs", AOD_DEG), ("ms", AOA_DEG)]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder, result = recorded(tmp_path_factory.mktemp("plain"), SMALL)
    return folder, result, page_of(folder)


def read_off(axis, place):
    """The angle that a reader gets from the tick labels."""
    labels = [float(text.get_text().replace("−", "-")) for text in axis.get_majorticklabels()]
    return np.interp(place, axis.get_majorticklocs(), labels)


@pytest.mark.parametrize(("end", "angle"), ENDS)
def test_the_last_winner_peaks_at_the_path_with_the_arrays_gain(plain, end, angle):
    axes = panel(plain[2], "stages-1", f"{end} 5")
    x, y = drawn(axes, "winner")[0].get_data()
    assert read_off(axes.xaxis, x[y.argmax()]) == pytest.approx(angle, abs=1.5)
    assert y.max() == pytest.approx(10 * math.log10(16), abs=0.5)
    for mark in ("true", "found"):
        assert read_off(axes.xaxis, drawn(axes, mark)[0].get_xdata()[0]) == pytest.approx(angle, abs=1)


@pytest.mark.parametrize(("end", "angle"), ENDS)
def test_the_final_pattern_points_at_the_path(plain, end, angle):
    axes = panel(plain[2], "link", end)
    x, y = drawn(axes, "stream 1")[0].get_data()
    assert math.degrees(x[y.argmax()]) == pytest.approx(angle, abs=1.5)
    assert math.degrees(drawn(axes, "true")[0].get_xdata()[0]) == pytest.approx(angle)
    assert (axes.get_theta_direction(), axes.get_theta_offset()) == (
        -1,
        math.pi / 2,
    )  # clockwise from the top


def test_the_channels_map_peaks_at_the_path(plain):
    axes = plain[2].figures["paths"].axes[0]
    picture = axes.images[0]
    row, column = np.unravel_index(picture.get_array().argmax(), picture.get_array().shape)
    places = -1 + 2 * (np.array([row, column]) + 0.5) / picture.get_array().shape
    assert picture.origin == "lower" and picture.get_extent() == pytest.approx([-1, 1, -1, 1], abs=0.003)
    assert read_off(axes.xaxis, places[1]) == pytest.approx(AOD_DEG, abs=1)
    assert read_off(axes.yaxis, places[0]) == pytest.approx(AOA_DEG, abs=1)


@pytest.mark.parametrize(("end", "angle"), ENDS)
def test_every_winning_sector_holds_the_path(plain, end, angle):
    centres = drawn(panel(plain[2], "descent", end), "winners")[0].get_xdata()
    assert (abs(centres - math.sin(math.radians(angle))) <= 0.5 ** np.arange(1, 6)).all()
    assert not drawn(panel(plain[2], "descent", end), "real")


def test_slot_powers_follow_the_link_budget(plain):
    _, result, page = plain
    above, below = page.figures["power"].axes
    sent, received = drawn(above, "power")[0].get_data().values, drawn(below, "power")[0].get_ydata()
    assert len(sent) == len(received) == result.slots
    assert 10 * np.log10(np.mean(10 ** (sent / 10))) == pytest.approx(25, abs=0.01)
    assert received[-4:].max() == pytest.approx(sent[-1] + 10 * math.log10(16 * 16), abs=1)


def test_the_constellation_has_the_evm_of_its_title(plain):
    axes = plain[2].figures["constellations"].axes[0]
    parts = drawn(axes, "symbols")[0].get_xydata()
    evm = 100 * np.sqrt(((abs(parts) - 0.5**0.5) ** 2).sum(axis=1).mean())
    assert len(parts) == 64 and f"EVM {evm:.1f}%" in axes.get_title("left")


def test_headlines_and_tables_give_the_runs_figures(plain):
    _, result, page = plain
    values = page.headlines
    assert values["True rate"] == f"{result.rate_true:.2f}" and values["Training slots"] == "20"
    assert table(page, "Paths")[1]["arrival (°)"] == "−38.70" and not page.warnings
    assert [row["bits sent"] for row in table(page, "Descent and feedback")[:5]] == list("10110")  # index 22
    assert "snr_db = 25.0" in {row["table"]: row["set"] for row in table(page, "Settings")}["training"]


@pytest.mark.slow
def test_parallel_beams_are_told_apart(tmp_path):
    keys = {
        "training.receive": "parallel",
        "training.paths": 1,
        "training.branching": 4,
        "training.resolution": 64,
    }
    folder, result = recorded(tmp_path, {**keys, "ms.rf_chains": 3})
    page = page_of(folder)
    axes = panel(page, "stages-1", "ms 3")
    peaks = [curve[curve[:, 1].argmax(), 0] for curve in drawn(axes, "beams")[0].get_segments()]
    assert peaks == pytest.approx([(k - 32) / 32 for k in result.stages[2].decision.ms_sectors], abs=0.012)
    strongest = read_trace(folder).received_db().reshape(3, -1).max(axis=1)
    assert strongest == pytest.approx([turn.decision.snr_db for turn in result.stages[:3]], abs=1e-6)


@pytest.mark.slow
def test_flipped_bits_and_the_real_branch_are_shown(tmp_path):
    on_the_grid = {"training.beam_design": "paper"}  # the report then moves no path off its sector's centre
    folder, result = recorded(tmp_path, {**SMALL, **on_the_grid, "emulator.feedback_ber": 0.3, "seed": 1})
    page, turns = page_of(folder), result.stages[:5]
    flips = sum(turn.sent != turn.received for turn in turns)
    assert flips and sum(bool(row["received as"]) for row in table(page, "Descent and feedback")[:5]) == flips
    leaf = int("".join(str(turn.received[0]) for turn in turns), 2)
    assert read_trace(folder).steps[-1].bs_winner == leaf != turns[-1].decision.bs_sector
    real = drawn(panel(page, "descent", "bs"), "real")[0].get_xdata()[-1]
    x, y = drawn(panel(page, "link", "bs"), "stream 1")[0].get_data()
    assert real == pytest.approx((leaf - 16) / 16) == pytest.approx(np.sin(x[y.argmax()]), abs=0.02)
    assert "the BS took another sector" in page.warnings[-1]


def test_a_scan_is_drawn_as_one_picture(tmp_path):
    page = page_of(recorded(tmp_path, {**SMALL, "training.strategy": "exhaustive"})[0])
    gains = panel(page, "beams", "bs").images[0].get_array()
    peaks = np.linspace(-1, 1, gains.shape[1])[gains.argmax(axis=1)]
    assert peaks[1:] == pytest.approx(np.arange(-15, 16) / 16, abs=0.015)
    assert "descent" not in page.figures


@pytest.mark.slow
def test_many_slots_are_binned_without_losing_the_strongest(tmp_path):
    folder, _ = recorded(tmp_path, {**SMALL, "training.strategy": "exhaustive", "training.resolution": 64})
    tops = drawn(page_of(folder).figures["power"].axes[1], "range")[0].get_data().values
    assert len(tops) <= 1000 and tops.max() == pytest.approx(25 + 10 * math.log10(16 * 16), abs=1)


@pytest.mark.slow
def test_no_signal_no_truth_and_no_pilots_are_said(tmp_path):
    folder, _ = recorded(tmp_path, {**SMALL, "training.snr_db": -40, "precoding.pilots": 0})
    (folder / "truth.npz").unlink()
    page = page_of(folder)
    assert "no signal was detected" in page.warnings[0] and "constellations" not in page.figures
    assert "precoding.pilots is 0" in prose(page) and "true channel is not known" in prose(page)
    assert [row["path"] for row in table(page, "Paths")] == ["guess 1"]
    assert not any("rate" in label for label in page.headlines)
    assert not drawn(panel(page, "stages-1", "bs 1"), "true")


@pytest.mark.slow
def test_a_horn_has_no_pattern_or_angle(tmp_path):
    page = page_of(recorded(tmp_path, {**SMALL, "bs.profile": "horn"})[0])
    assert len(page.figures["link"].axes) == 1 and panel(page, "link", "ms")
    assert table(page, "Paths")[0]["departure (°)"] == "–" and "BS is a single antenna" in prose(page)


def cut(whole, folder, slots):
    shutil.copytree(whole, folder)
    channels = json.loads((folder / "run.sigmf-meta").read_text())["global"]["core:num_channels"]
    words = read_trace(whole).recording.words.shape[1]
    with (folder / "run.sigmf-data").open("r+b") as file:
        file.truncate(4 * channels * words * slots)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("slots", "names"), [(0, set()), (10, {"descent", "stages-1", "power", "timeline"})])
def test_a_cut_recording_is_reported_as_far_as_it_goes(plain, tmp_path, slots, names):
    page = page_of(cut(plain[0], tmp_path / "run", slots))
    assert f"cut after {slots} slots" in page.warnings[0] and set(page.figures) == {"paths", *names}
    for figure in page.figures.values():
        figure.draw_without_rendering()
        assert max(axes.get_position().width for axes in figure.axes) > 0.25


def test_the_timeline_shows_the_whole_and_two_zooms(tmp_path):
    page = page_of(recorded(tmp_path, small_link(tmp_path))[0])
    whole, slots, turn = page.figures["timeline"].axes
    assert whole.get_title("left").startswith("12 slots in 120.36 µs") and "lack" not in prose(page)
    assert slots.get_xlim() == (0, 24.9) and turn.get_xlim() == (24.9, 46.54)
    assert [text.get_text().strip() for text in turn.texts] == ["slot 3", "slot 4"]


def test_the_timeline_says_what_the_profiles_lack(plain):
    assert "ms.timing.capture_ns" in prose(plain[2])


OWN = """
import numpy as np
from beamrig.beamforming.codebook import steered_beams
from beamrig.antenna.paths import NO_PATHS
from beamrig.strategy import Estimate, Listen, Strategy, Transmit

def bs(setup):
    yield Transmit(steered_beams(setup.bs, np.array([0.5])), [0, 0], 10.0)
    return Estimate(NO_PATHS)

def ms(setup):
    for _ in range(2):  # the second time, the BS is silent
        yield Listen(steered_beams(setup.ms, np.array([-0.5, 0])), [0, 1])
    return Estimate(NO_PATHS, detected=False)

OWN = Strategy(bs, ms)
"""


def test_a_users_strategy_with_a_silent_bs(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    page = page_of(recorded(tmp_path, {**SMALL, "training.strategy": f"{tmp_path / 'own.py'}:OWN"})[0])
    (curve,) = drawn(panel(page, "stages-1", "bs 1"), "beams")[0].get_segments()
    assert curve[curve[:, 1].argmax(), 0] == pytest.approx(0.5, abs=0.01)
    sent = drawn(page.figures["power"].axes[0], "power")[0].get_data().values
    np.testing.assert_array_equal(sent, [10, 10, np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"training.strategy": "compressive", "training.coherent": False},
        {"training.strategy": "posterior", "emulator.feedback_ber": 0.1},
        {"training.strategy": "exhaustive", "training.resolution": 320},
        {"training.strategy": "exhaustive", "training.receive": "parallel", "ms.profile": "paper-ms"},
        {"training.strategy": "beam_sweep"},
        {"bs.profile": "horn", "ms.profile": "horn"},
        {"ms.profile": "horn", "channel.file": None},
    ],
    ids=str,
)
def test_every_kind_of_run_gives_a_small_page(tmp_path, keys):
    folder, result = recorded(tmp_path, SMALL | keys)
    text = report(folder).read_text(encoding="utf-8")
    assert f"<dd>{result.slots:,}<" in text and 'id="power"' in text and len(text) < 2e6


@pytest.mark.slow
def test_the_first_formats_sample_is_reported(tmp_path):
    shutil.copytree(SAMPLES / "recording-1", tmp_path / "run")
    slots = json.loads((tmp_path / "run" / "result.json").read_text())["slots"]
    assert page_of(tmp_path / "run").headlines["Training slots"] == str(slots)
