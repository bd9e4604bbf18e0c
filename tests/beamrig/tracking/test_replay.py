"""A track's recording: replayed, cut, damaged, and as an earlier release stored it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import beamrig
from beamrig.strategy import Tracker
from rigs.tracks import OPTIONS, from_file, rows, small, walk
from support import SAMPLES, cli


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("track") / "t"
    keys = ["--set", "emulator.feedback_ber=0.002", "--set", "tracking.blockage_start=5"]
    return folder, cli("track", *OPTIONS, *keys, "--frames", 30, "--out", folder, "--json").json


@pytest.fixture
def copy(recorded, tmp_path):
    return shutil.copytree(recorded[0], tmp_path / "copy")


def edit_line(folder, number, change):
    lines = (folder / "frames.jsonl").read_text().splitlines()
    line = json.loads(lines[number])
    lines[number] = json.dumps(line | change(line))
    (folder / "frames.jsonl").write_text("\n".join(lines) + "\n")


def test_a_replay_works_every_frame_out_anew_and_comes_to_the_same(recorded, copy):
    edit_line(copy, 7, lambda line: {"aod_deg": 77.0, "report_bits": 9999})
    (copy / "frames.csv").unlink()
    assert cli("replay", copy, "--json").json == recorded[1]
    angles = [float(row["aod_deg"] or "nan") for row in rows(recorded[0])]
    assert np.array_equal(beamrig.replay(copy).table["aod_deg"], angles, equal_nan=True)
    assert beamrig.read_track(copy).table["aod_deg"][7] == 77


def test_a_replay_needs_neither_the_channel_nor_bursts(tmp_path):
    np.save(tmp_path / "walk.npy", walk(8))
    result = beamrig.track(
        from_file(channel__file=tmp_path / "walk.npy", link__mode="stepped"), out=tmp_path / "t"
    )
    (tmp_path / "walk.npy").unlink()
    assert beamrig.replay(tmp_path / "t").to_json() == result.to_json()


@pytest.mark.parametrize(("name", "cut"), [("frames.jsonl", 10), ("track.sigmf-data", 1)])
def test_a_cut_file_gives_the_frames_before_the_cut(copy, name, cut):
    (copy / name).write_bytes((copy / name).read_bytes()[:-cut])
    result = beamrig.replay(copy)
    assert (result.frames, result.complete) == (29, False)


def test_a_changed_sample_is_noticed(copy):
    data = bytearray((copy / "track.sigmf-data").read_bytes())
    data[-1] ^= 1
    (copy / "track.sigmf-data").write_bytes(data)
    done = cli("replay", copy)
    assert done.status == 2 and "the samples of frame 29 are not those recorded" in done.err


@pytest.mark.parametrize(
    "change",
    [
        {"frame": 9},
        {"slots": "six"},
        {"event": "gone"},
        {"paths": [[1, 2]]},
        {"tape": {}},
        {"time_s": float("nan")},
    ],
    ids=str,
)
def test_a_damaged_line_is_refused_with_its_number(copy, change):
    edit_line(copy, 4, lambda line: change)
    for command in ("replay", "report"):
        done = cli(command, copy)
        assert done.status == 2 and "frames.jsonl, line 5, is damaged" in done.err


def test_a_newer_format_is_refused(copy):
    meta = copy / "track.sigmf-meta"
    meta.write_text(meta.read_text().replace('track_format": 1', 'track_format": 2'))
    assert "upgrade" in cli("replay", copy).err


def test_a_tracker_that_chooses_otherwise_is_found_out_and_the_frames_still_open(recorded, copy):
    meta = json.loads((copy / "track.sigmf-meta").read_text())
    meta["global"]["beamrig:experiment"]["tracking"]["tracker"] = "retrain"
    (copy / "track.sigmf-meta").write_text(json.dumps(meta))
    replayed = beamrig.replay(copy).to_json()
    assert replayed["warnings"].pop().startswith("in frame 1 the replay asks for other slots")
    assert replayed == recorded[1]


def test_a_tracker_that_was_an_object_is_run_only_if_it_is_given_again(tmp_path):
    calls = []

    def half(setup, first):
        while True:
            calls.append(1)
            yield replace(first, warnings=())

    mine = Tracker(half, half)
    result = beamrig.track(small(tracking__tracker=mine), frames=5, out=tmp_path / "t")
    calls.clear()
    assert "tracker=" in beamrig.replay(tmp_path / "t").warnings[-1] and not calls
    assert beamrig.replay(tmp_path / "t", tracker=mine).to_json() == result.to_json() and len(calls) == 8


def test_the_samples_open_as_sigmf(recorded):
    sigmf = pytest.importorskip("sigmf")
    signal = sigmf.sigmffile.fromfile(str(recorded[0] / "track.sigmf-meta"))
    signal.validate()
    slots = sum(
        len(json.loads(line)["tape"]["ticks"])
        for line in (recorded[0] / "frames.jsonl").read_text().splitlines()
    )
    assert signal.read_samples().shape == (slots, 2)


def test_the_sample_of_format_1_opens_whole():
    folder = SAMPLES / "track-1"
    stored, totals = rows(folder), json.loads((folder / "result.json").read_text())
    assert beamrig.read_track(folder).to_json() == totals
    replayed = beamrig.replay(folder)
    assert replayed.to_json() | {"warnings": []} == totals | {"warnings": []}
    assert replayed.table["aoa_deg"] == pytest.approx([float(row["aoa_deg"]) for row in stored], abs=0.1)
