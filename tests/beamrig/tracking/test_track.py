"""A track on the simulator: its frames, its files and its totals."""

import gc
import json
import sys

import numpy as np
import pytest

import beamrig
from beamrig.strategy import Tracker
from rigs.tracks import OPTIONS, from_file, rows, small, walk
from support import cli, shared


def test_frame_0_is_a_run_and_the_table_is_the_file(tmp_path):
    seen = []
    result = beamrig.track(small(), frames=12, out=tmp_path / "t", on_frame=seen.append)
    run, stored = beamrig.run(small()), rows(tmp_path / "t")
    assert seen[0].result.to_json() == run.to_json()
    scalars = {name for name, value in run.to_json().items() if not isinstance(value, list | dict)}
    assert scalars - {*stored[0]} <= {"snapshot", "complete", "subcarrier_rates"}
    assert [(frame.number, frame.total) for frame in seen] == [(number, 12) for number in range(12)]
    assert [float(row["rate_true"]) for row in stored] == [frame.result.rate_true for frame in seen]
    assert result.table["time_s"] == pytest.approx(0.01 * np.arange(12))
    assert result.slots == np.mean([int(row["slots"]) for row in stored[1:]]) <= 6
    assert result.feedback_bits == np.mean(
        [int(r["feedback_bits"]) + int(r["report_bits"]) for r in stored[1:]]
    )
    assert result.share == pytest.approx(result.table["rate_true"].sum() / result.table["rate_ideal"].sum())
    assert json.loads((tmp_path / "t" / "result.json").read_text()) == result.to_json()
    pandas = pytest.importorskip("pandas")
    read = pandas.read_csv(tmp_path / "t" / "frames.csv", dtype={"event": str}).fillna({"event": ""})
    pandas.testing.assert_frame_equal(result.to_frame(), read, check_dtype=False)


def test_each_frame_is_scored_on_its_own_snapshot_with_the_weights_that_were_saved(tmp_path):
    channels = walk(30, blocked=range(12, 15))
    experiment = from_file(
        channel__file=channels, channel__index=4, precoding__streams=1, precoding__snr_db=0
    )
    result = beamrig.track(experiment, out=tmp_path / "t", save_weights=True, frames=99)
    assert result.frames == 26 and "in frame 25: the track ends here" in result.warnings[-1]
    with np.load(tmp_path / "t" / "weights.npz") as saved:
        f, w = (
            (
                np.exp(2j * np.pi * saved[f"{end}_codes"] / 2 ** saved[f"{end}_phase_bits"][0])
                @ saved[f"{end}_bb"]
            )[..., 0]
            for end in "fw"
        )
    gains = np.abs(np.einsum("tm,tmn,tn->t", w.conj(), channels[4:], f)) ** 2
    gains /= np.sum(abs(f) ** 2, axis=1) * np.sum(abs(w) ** 2, axis=1)
    assert result.table["rate_true"] == pytest.approx(np.log2(1 + gains), abs=1e-3)
    assert np.flatnonzero(result.table["rate_ideal"] < 0.01).tolist() == [8, 9, 10]
    assert result.table["aod_deg"][-1] == pytest.approx(24.5, abs=1)
    assert sorted(path.name for path in (tmp_path / "t").iterdir() if path.name[0] == ".") == []


def test_outages_and_recovery_times_follow_from_the_frames():
    channels = walk(1).repeat(20, axis=0)
    for frames in (slice(3, 5), slice(8, 12), slice(15, 20)):
        channels[frames] = channels[0].conj()
    keys = {"tracking__tracker": "static", "tracking__interval_ms": 5, "precoding__streams": 1}
    result = beamrig.track(from_file(**keys), channel=channels)
    assert (result.outage_frames, result.outages, result.slots) == (11, 3, 0)
    assert (result.recovery_ms, result.longest_outage_ms, result.interval_ms) == (15, 25, 5)


def test_a_log_is_played_row_by_row_and_its_loss_is_counted_from_the_best_beam(tmp_path):
    file = shared("data/deepsense/scenario1.csv")
    keys = {"channel.file": file, "channel.index": 7, "bs.fixed_beams": 64, "tracking.tracker": "static"}
    result = beamrig.track(beamrig.load_experiment(None, keys), frames=60, out=tmp_path / "t")
    log = np.genfromtxt(file, delimiter=",", names=True)[7:67]
    levels = np.column_stack([log[f"beam_{n}"] for n in range(64)])
    losses = levels.max(axis=1) - levels[:, levels[0].argmax()]
    assert result.table["loss_db"] == pytest.approx(losses, abs=1e-5)
    assert result.table["true_bs_beam"].tolist() == levels.argmax(axis=1).tolist()
    assert result.loss_90_db == pytest.approx(np.quantile(losses, 0.9, method="inverted_cdf"), abs=0.006)
    assert np.ptp(10 * np.log10(2 ** result.table["rate_ideal"] - 1) - levels.max(axis=1)) < 1e-6
    assert beamrig.replay(tmp_path / "t").to_json() == result.to_json()


def test_a_track_is_not_ended_quietly_by_ctrl_c(tmp_path):
    def stop(frame):
        if frame.number == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        beamrig.track(small(), frames=9, out=tmp_path / "t", on_frame=stop)
    kept = beamrig.read_track(tmp_path / "t")
    assert (kept.frames, kept.complete) == (4, False)


def test_a_frame_that_outlasts_its_interval_is_warned_of_and_the_advice_mends_it():
    (warning,) = beamrig.track(small(tracking__interval_ms=0.02), frames=4).warnings
    assert "raise tracking.interval_ms" in warning
    needed = float(warning.split("took ")[1].split()[0])
    assert not beamrig.track(small(tracking__interval_ms=needed), frames=4).warnings


def test_slots_that_a_device_flags_are_warned_of_in_their_frame():
    (warning,) = beamrig.track(small(timing__guard_us=0, precoding__pilots=0), frames=5).warnings
    assert warning.startswith("in 5 frames, first in frame 0") and "before the beam had settled" in warning


def test_the_same_warning_in_many_frames_is_given_once():
    def half(setup, first):
        yield first
        for frame in range(2, 99):
            yield type(first)(first.paths, warnings=(f"{frame / 7:.2f} dB too weak",))

    result = beamrig.track(small(tracking__tracker=Tracker(half, half)), frames=30)
    assert result.warnings == ("in 28 frames, first in frame 2: 0.29 dB too weak",)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "band.subcarriers=8"], "band.subcarriers = 8: track is narrowband"),
        (["--set", "tracking.tracker=kalman"], "use one of auto, paths"),
        (["--set", "tracking.slots=0"], "tracking.slots"),
        (["--bs", "serial:socket://127.0.0.1:9"], "give both --bs and --ms"),
    ],
)
def test_a_refusal_comes_before_any_file(tmp_path, arguments, words):
    done = cli("track", *OPTIONS, *arguments, "--out", tmp_path / "t")
    assert done.status == 2 and words in done.err and not (tmp_path / "t").exists()


def test_a_folder_in_use_and_weights_without_one_are_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "never overwrites" in cli("track", *OPTIONS, "--out", tmp_path).err
    assert "give one with --out" in cli("track", *OPTIONS, "--save-weights").err
    with pytest.raises(beamrig.InputError, match="whole number"):
        beamrig.track(frames=2.5)


@pytest.mark.slow
def test_a_model_ends_by_itself_and_a_long_table_is_read_back(tmp_path):
    result = beamrig.track(small(tracking__tracker="static"), out=tmp_path / "a")
    assert result.frames == 1000
    result = beamrig.track(small(tracking__tracker="static"), frames=1100, out=tmp_path / "b")
    rates = [float(row["rate_true"]) for row in rows(tmp_path / "b")]
    assert (
        result.table["rate_true"].tolist()
        == beamrig.replay(tmp_path / "b").table["rate_true"].tolist()
        == rates
    )


@pytest.mark.slow
def test_no_objects_pile_up_from_frame_to_frame(tmp_path):
    blocks = []

    def count(frame):
        if frame.number in (1050, 1550):
            gc.collect()
            blocks.append(sys.getallocatedblocks())

    beamrig.track(small(), frames=1551, out=tmp_path / "t", save_weights=True, on_frame=count)
    assert blocks[1] - blocks[0] < 300
