"""Tracks across the wire and on benches, and what stops them."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import beamrig
from beamrig.experiment import end_profile
from beamrig.simulation.moving import MovingScenario
from beamrig.simulation.scenario import load_scenario
from beamrig_drivers.emulators.serving import serving
from rigs import emulators
from rigs.links import ROUTES, SOCKET, ZMQ, eventually, hello, serve_command
from rigs.sketch import SWITCHED, Panel, Sketch, SwitchedPanel, profile_file
from rigs.tracks import OPTIONS, from_file, rows, small, walk
from support import BEAMRIG, ROOT, cli, sets

BRIEF = {"training.strategy": "compressive", "training.slots": 20, "tracking.interval_ms": 0.001}
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def served(experiment, uri=SOCKET, moves=True):
    profiles = end_profile(experiment, "bs"), end_profile(experiment, "ms")
    scenario = load_scenario(experiment, *profiles)
    return serving(
        (uri, uri), profiles, MovingScenario(scenario).scene if moves else scenario.truth().scene, 30
    )


@pytest.mark.parametrize("uri", ROUTES)
def test_the_wire_gives_the_simulators_frames_and_leaves_the_emulator_as_it_was(uri, tmp_path):
    experiment = small(tracking__blockage_start=3, emulator__speed_mps=1)
    beamrig.track(experiment, frames=8, out=tmp_path / "here")
    with served(experiment, uri) as link:
        beamrig.track(experiment, frames=8, out=tmp_path / "there", **link.uris)
        after = beamrig.run(experiment, **link.uris)
    assert rows(tmp_path / "there") == rows(tmp_path / "here")
    assert after.to_json() == beamrig.run(experiment).to_json()


def test_a_served_file_ends_the_track():
    with served(experiment := from_file(channel__file=walk(5))) as link:
        assert beamrig.track(experiment, **link.uris).frames == 5


@pytest.mark.parametrize(
    ("keys", "moves", "scored", "words"),
    [
        ({"seed": 1}, True, 0, "give `serve` the same experiment"),
        ({"tracking__blockage_start": 2}, True, 2, "in frame 2: the emulator plays"),
        ({}, False, 0, "does not move"),
    ],
)
def test_no_rate_is_given_for_a_channel_that_the_emulator_does_not_play(keys, moves, scored, words):
    with served(small(**keys), moves=moves) as link:
        result = beamrig.track(small(), frames=4, **link.uris)
    assert np.isfinite(result.table["rate_true"]).sum() == scored and words in result.warnings[-1]


def test_a_power_board_follows_a_source_in_real_time_until_ctrl_c(tmp_path):
    panel, losses = Panel(0, 0), []

    def carry(frame):
        losses.append(panel.loss_db())
        assert frame.total is None and frame.result.power_dbm == panel.readings[-1]
        panel.fields = Panel(0.5 * frame.number, -0.2 * frame.number).fields
        if frame.number == 49:
            raise KeyboardInterrupt

    keys = BRIEF | {
        "ms.profile": profile_file(tmp_path),
        "tracking.interval_ms": 12,
        "channel.file": np.ones((16, 1)),
    }
    began = time.monotonic()
    result = beamrig.track(beamrig.load_experiment(None, keys), ms=panel, out=tmp_path / "t", on_frame=carry)
    assert time.monotonic() - began > result.table["time_s"][-1] >= 49 * 0.012
    assert (result.frames, result.complete, result.rate_true) == (50, True, None)
    assert np.mean(losses) < 1 and result.power_dbm == pytest.approx(-38, abs=1.5)
    assert beamrig.replay(tmp_path / "t").to_json() == result.to_json()


def test_a_board_that_fails_leaves_its_frames_and_rf_off(tmp_path):
    def mishap(line, sketch):
        return "ERR overheated" if line == "RSSI?" and len(sketch.panel.readings) >= 70 else None

    sketch = Sketch(SwitchedPanel(), mishap=mishap)
    keys = BRIEF | {"bs.profile": profile_file(tmp_path, SWITCHED)}
    with sketch.served() as uri, pytest.raises(beamrig.DeviceError, match="overheated") as fault:
        beamrig.track(beamrig.load_experiment(None, keys), bs=uri, out=tmp_path / "t", save_weights=True)
    kept = beamrig.replay(tmp_path / "t")
    assert not sketch.panel.on and not kept.complete and kept.frames == len(rows(tmp_path / "t")) > 3
    assert (
        f"Frames 0-{kept.frames - 1} are in" in str(fault.value) and "as fast as these" in kept.warnings[-1]
    )
    with np.load(tmp_path / "t" / "weights.npz") as saved:
        assert len(saved["f_codes"]) == kept.frames


@pytest.mark.slow
def test_a_served_board_moves_by_the_clock_if_it_is_asked_to(tmp_path):
    lines = "".join(f"{step},0,{step / 2},0,0\n" for step in range(41))
    (tmp_path / "walk.csv").write_text("snapshot,aod_deg,aoa_deg,gain_db,phase_deg\n" + lines)
    keys = BRIEF | {"ms.profile": profile_file(tmp_path), "tracking.interval_ms": 150}
    walk_keys = sets(keys | {"channel.file": tmp_path / "walk.csv"})
    with serve_command("source:", "text:socket://127.0.0.1:0", *walk_keys, "--moving") as (_, devices):
        result = beamrig.track(beamrig.load_experiment(None, keys), ms=devices[3], frames=48)
    assert result.table["aoa_deg"][0] < 15 and result.table["aoa_deg"][-3:] == pytest.approx(20, abs=2)
    assert "moves the channel itself" in cli("serve", "--bs", SOCKET, "--ms", SOCKET, "--moving").err


@pytest.mark.slow
def test_the_phaser_holds_a_source(tmp_path):
    emulators.pyadi_iio()
    trial = emulators.experiment(training__strategy="compressive", training__slots=16)
    with emulators.emulators(trial, aoa=-25) as link:
        result = beamrig.track(trial, frames=10, out=tmp_path / "t", **link.uris)
    assert result.table["aoa_deg"] == pytest.approx(-25, abs=2) and not result.outages
    assert beamrig.replay(tmp_path / "t").to_json() == result.to_json()


@posix
@pytest.mark.parametrize(
    ("mishap", "status", "write"),
    [
        ("SIGKILL", -9, 25),
        *(
            pytest.param(mishap, status, write, marks=pytest.mark.slow)
            for mishap, status in {"SIGKILL": -9, "FULL": 2}.items()
            for write in (23, 24, 26)
        ),
    ],
)
def test_a_kill_or_a_full_disk_in_any_write_leaves_the_finished_frames(tmp_path, mishap, status, write):
    program = [sys.executable, ROOT / "tests" / "rigs" / "mishaps.py", mishap, write]
    words = [*program, "track", *OPTIONS, "--save-weights", "--out", tmp_path / "t"]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == status and "Traceback" not in done.stderr
    kept = beamrig.replay(tmp_path / "t")
    whole = beamrig.track(small(), frames=kept.frames, out=tmp_path / "whole", save_weights=True)
    assert kept.frames in (5, 6) and kept.to_json() == whole.to_json() | {"complete": False}
    assert rows(tmp_path / "t")[:5] == rows(tmp_path / "whole")[:5]
    assert (tmp_path / "t" / "weights.npz").read_bytes() == (tmp_path / "whole" / "weights.npz").read_bytes()


@posix
@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_ends_an_endless_track_with_rf_off(tmp_path, name):
    with serve_command(SOCKET, ZMQ, *OPTIONS) as (_, devices):
        words = [*BEAMRIG, "track", *OPTIONS, *devices, "--json", "--out", str(tmp_path / "t")]
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            eventually(
                lambda: (tmp_path / "t" / "track.sigmf-meta").exists() and len(rows(tmp_path / "t")) > 20, 60
            )
            assert hello(devices[1]).rf_on
            process.send_signal(getattr(signal, name))
            out, err = process.communicate(timeout=30)
        eventually(lambda: not any(hello(uri).rf_on for uri in devices[1::2]), 10 if name == "SIGKILL" else 0)
    kept = cli("replay", tmp_path / "t", "--json").json
    assert kept["frames"] > 20 and not kept["warnings"] and "error" not in err
    if name != "SIGKILL":
        assert (
            process.returncode == 130
            and json.loads(out) == kept
            and kept["frames"] == len(rows(tmp_path / "t"))
        )
