"""What a track shows: the live panel, the log, the report and its timing."""

import contextlib
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure

import beamrig
from beamrig.antenna import Paths
from beamrig.cli.live import Log, Panel
from beamrig.plot import plot_track
from beamrig.report import report
from beamrig.report.track import page
from rigs.tracks import OPTIONS, from_file, small, walk
from support import BEAMRIG, SAMPLES, cli


@pytest.fixture(scope="module")
def frame():
    seen = []
    beamrig.track(small(), frames=1, on_frame=seen.append)
    return seen[0]


def reading(frame, number, power_dbm, event=None):
    paths = Paths.from_angles([45, -90], [-30, 0], gain=[2, 1]).listed()
    result = replace(frame.result, power_dbm=power_dbm, paths=paths, true_paths=None, rate_ideal=None)
    return frame._replace(number=number, total=None, event=event, result=result)


@pytest.mark.parametrize(("width", "ascii_only"), [(80, False), (80, True), (44, False), (200, False)])
def test_the_panel_puts_the_paths_on_their_axes_and_keeps_the_peak_and_the_dips(frame, width, ascii_only):
    panel = Panel()
    for number, powers in enumerate([[-40], [-30], [-35, -50, -35], [-41]]):
        for power in powers:
            panel.add(reading(frame, number, power, "blocked" if power == -50 else None))
        text = panel.draw(width, ascii_only).plain
    lines = text.splitlines()
    assert text.isascii() == ascii_only and max(map(len, lines)) <= width
    for label, angle in (("BS az", 45), ("MS az", -30)):
        _, _, gauge, shown = next(line for line in lines if line.startswith(label)).split()
        assert re.search("[●@]", gauge).start() / (len(gauge) - 1) * 180 - 90 == pytest.approx(
            angle, abs=90 / (len(gauge) - 1) + 1e-9
        )
        assert float(shown.rstrip("°")) == angle
    assert "-41.00 dBm, peak -30.00" in text and re.search("blocked +frame 2", text)
    top, bottom = (
        next(line for line in lines if line.strip().startswith(db))[10:] for db in ("-30.0", "-50.0")
    )
    assert (top, bottom) == ((" #  ", "##_#") if ascii_only else (" █  ", "██▁█"))


def test_a_log_counts_the_events_that_it_leaves_out(frame, capsys):
    log = Log()
    for number in range(30):
        log(reading(frame, number, -40, "lost" if number else None)._replace(total=30))
    out = capsys.readouterr().out
    assert out.count("lost") + sum(map(int, re.findall(r"and (\d+) more", out))) == 29 > out.count("\n")


def test_without_a_terminal_there_are_no_escape_codes_and_json_stands_alone():
    plain = cli("track", *OPTIONS, "--frames", 5)
    assert plain.out.startswith("frame 0 of 5") and "frames    5" in plain.out and "\x1b" not in plain.out
    quiet = cli("track", *OPTIONS, "--frames", 5, "--json")
    assert quiet.json["frames"] == 5 and not quiet.err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_on_a_terminal_the_panel_is_redrawn_and_the_cursor_comes_back():
    screen, line = os.openpty()
    words = [*BEAMRIG, "track", *OPTIONS, "--frames", "70", "--real-time"]
    with subprocess.Popen(words, stdout=line, stderr=line, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(line)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0 and 3 < shown.count(b"MS az") < 70 and b"frame 69 of 70" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")


def test_a_notebook_gets_a_progress_bar(monkeypatch):
    drawn = []
    handle = SimpleNamespace(
        display=lambda data, raw: drawn.append(data), update=lambda data, raw: drawn.append(data)
    )
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(DisplayHandle=lambda: handle))
    result = beamrig.track(from_file(tracking__tracker="static"), channel=walk(3))
    assert (
        '<progress value="3" max="3"' in drawn[-1]["text/html"] and "<th>share</th>" in result._repr_html_()
    )


def test_the_report_draws_the_frames_and_lists_the_outages(tmp_path):
    channels = walk(1).repeat(12, axis=0)
    channels[4:7] = channels[0].conj()
    result = beamrig.track(from_file(tracking__tracker="static"), channel=channels, out=tmp_path / "t")
    values = page(tmp_path / "t").values
    assert values["outages"] == [
        {"from frame": "4", "time (s)": "0.040", "frames": "3", "recovery (ms)": "30"}
    ]
    drawn = {
        line.get_label(): line for line in values["link_figure"](values["whole"], "rate_true").axes[0].lines
    }
    assert drawn["tracked"].get_ydata().tolist() == result.table["rate_true"].tolist()
    assert drawn["ideal"].get_ydata().tolist() == result.table["rate_ideal"].tolist()
    for axes, angle in zip(
        values["path_figure"](values["whole"], values["plan"]).axes, (10, -10), strict=False
    ):
        strongest = next(line for line in axes.lines if line.get_label() == "tracked, strongest")
        assert strongest.get_ydata() == pytest.approx([angle] * 12, abs=1)
    assert (
        plot_track(result, "slots", ax=Figure().subplots()).lines[0].get_ydata().tolist() == [24] + [0] * 11
    )
    with pytest.raises(beamrig.InputError, match="no values of 'power_dbm'"):
        plot_track(result, "power_dbm", ax=Figure().subplots())


def test_events_are_marked_at_their_times():
    axes = plot_track(beamrig.read_track(SAMPLES / "track-1"), ax=Figure().subplots())
    marks = {lines.get_label(): lines.get_segments()[0][0, 0] for lines in axes.collections}
    assert marks == {"blocked": 0.04, "recovered": 0.08}


@pytest.mark.slow
@pytest.mark.parametrize(("frames", "figures"), [(1, 2), (1700, 4)])
def test_a_report_is_written_of_one_frame_and_of_many(tmp_path, frames, figures):
    beamrig.track(small(tracking__tracker="static"), frames=frames, out=tmp_path / "t")
    assert report(tmp_path / "t").read_text(encoding="utf-8").count("<figure") == figures


def frame_check(*keys):
    done = cli("timing", *OPTIONS, *(word for key in keys for word in ("--set", key)), "--json")
    fields = json.loads(done.out)
    return done.status, next((check for check in fields["checks"] if check["rule"] == "frame"), None), fields


@pytest.mark.parametrize("tracker", ["paths", "retrain"])
def test_timing_bounds_every_frame_and_its_remedy_mends_a_short_interval(tracker):
    status, check, fields = frame_check(f"tracking.tracker={tracker}", "tracking.interval_ms=0.02")
    assert (status, check["status"], check["allowed_us"]) == (1, "fail", 20)
    channels = walk(24, blocked=range(14, 24))
    longest = (
        beamrig.track(from_file(tracking__tracker=tracker), channel=channels).table["air_time_us"][1:].max()
    )
    assert longest <= check["needed_us"] < 8 * longest
    (key, value), *_ = fields["violations"][0]["remedies"][-1]["settings"].items()
    status, check, _ = frame_check(f"tracking.tracker={tracker}", f"{key}={value}", "timing.host=false")
    assert (status, check["status"]) == (0, "pass")


def test_the_advice_for_an_overlong_recovery_mends_it():
    def warnings(interval_ms):
        keys = from_file(tracking__interval_ms=interval_ms)
        return beamrig.track(keys, channel=walk(24, blocked=range(14, 24))).warnings

    (warning,) = warnings(0.001)
    assert "tracking.slots" not in warning
    assert not warnings(float(re.search(r"took ([\d.]+) ms", warning)[1]))


def test_timing_counts_the_host_in_a_frame_and_checks_none_unasked():
    assert frame_check("tracking.slots=6", "link.baud=115200")[1]["status"] == "fail"
    assert frame_check("tracking.slots=6")[1]["status"] == "conditional"
    assert frame_check()[1] is None
