"""`timing --run`, on faults that the simulator injects and on edited journals."""

import json
import shutil

import pytest

from rigs.timings import broken, small_link, statuses, timing
from support import SAMPLES, cli, sets

# Five rounds of 16 slots, each 8.3 µs, and then 16 slots of verification.
LINK = {"training.resolution": 1024, "training.branching": 4, "precoding.pilots": 16}
LINK |= {"bs.table_depth": 2048, "ms.table_depth": 2048}


def record(folder, keys=None):
    outcome = cli("run", *sets(small_link(folder) | LINK | (keys or {})), "--out", folder / "run")
    assert outcome.status == 0, outcome.err
    return folder / "run"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return {mode: record(tmp_path_factory.mktemp(mode), {"link.mode": mode}) for mode in ("stepped", "burst")}


class Edit:
    """A copy of a recording whose journal's `lines` are written back when it is checked."""

    def __init__(self, source, folder):
        self.folder = shutil.copytree(source, folder / "edited")
        self.lines = list(map(json.loads, (source / "events.jsonl").read_text().splitlines()))

    def find(self, slot):
        """The line that holds the slot, and the slot's place in it."""
        line = [line for line in self.lines if line["event"] == "slots" and line["first"] <= slot][-1]
        return line, slot - line["first"]

    def delay(self, slots, ticks):
        for line, place in map(self.find, slots):
            line["ticks"][place] += ticks

    def check(self, *arguments):
        (self.folder / "events.jsonl").write_text("".join(json.dumps(line) + "\n" for line in self.lines))
        return timing({}, "--run", self.folder, *arguments)


@pytest.fixture(params=["stepped", "burst"])
def edit(request, recorded, tmp_path):
    return Edit(recorded[request.param], tmp_path)


def places(study):
    return [entry[:2] for entry in broken(study)]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"training.loading": "direct"},
        {"bs.table_depth": 3, "ms.table_depth": 2, "link.mode": "stepped"},
        {"timing.rules": "nr-fr2", "training.receive": "parallel"},
        {"emulator.feedback_ber": 0.3},
        {"training.strategy": "exhaustive", "training.resolution": 12, "bs.table_depth": 5},
    ],
)
def test_a_clean_run_is_just_as_predicted(tmp_path, keys):
    folder = record(tmp_path, keys)
    study, result = timing({"timing.tolerance_us": 0}, "--run", folder), (folder / "result.json").read_text()
    assert (study["verdict"], study["run"]["jitter_peak_us"]) == ("pass", 0)
    assert study["air_time_us"] == study["run"]["air_time_us"] == json.loads(result)["air_time_us"]


def test_the_sample_recording_is_checked():
    assert timing({}, "--run", SAMPLES / "recording-1")["run"]["faults"] == 0


@pytest.mark.parametrize("pace", [{}, {"timing.slot_us": 30, "link.mode": "stepped"}])
@pytest.mark.parametrize("jitter", [0, 0.4])
def test_injected_faults_are_found_at_their_slots(tmp_path, pace, jitter):
    faults = {
        "emulator.late_slots": [[0, 3.0], [21, 2.5], [32, 4.0], [40, 0.001], [80, 2.0], [90, 50.0]],
        "emulator.dropped_slots": [22, 64],
        "emulator.slow_turnarounds": [[47, 7.0], [79, 2.0]],
        "emulator.jitter_us": jitter,
    }
    study = timing({}, "--run", record(tmp_path, faults | pace))
    assert places(study) == [
        ("late_slot", 0),
        ("late_slot", 21),
        ("missing_slot", 22),
        ("late_slot", 32),
        ("late_slot", 40),
        ("slow_turnaround", 47),
        ("missing_slot", 64),
        ("slow_turnaround", 79),
        ("late_slot", 80),
        ("late_slot", 90),
    ]
    excess = [needed - allowed for _, _, needed, allowed in broken(study)]
    assert [excess[1], excess[5]] == pytest.approx([2.5, 7], abs=jitter + 1e-9)


@pytest.mark.parametrize("jitter", [0.02, 1, 6])
def test_jitter_is_measured_and_is_no_fault(tmp_path, jitter):
    folder = record(tmp_path, {"emulator.jitter_us": jitter, "precoding.pilots": 1024})
    study = timing({}, "--run", folder)
    assert study["verdict"] == "pass" and 0.8 * jitter < study["run"]["jitter_peak_us"] <= jitter
    assert study["run"]["jitter_rms_us"] == pytest.approx(jitter / 12**0.5, rel=0.1)
    assert timing({}, "--run", folder, "--rules", "802.11ad")["verdict"] == (
        "pass" if jitter < 0.7 else "fail"
    )


@pytest.mark.parametrize(("slow", "rule"), [(5.5, []), (5.6, [("turnaround", 31, 9.1, 9)])])
def test_the_rules_are_held_against_the_recorded_times(tmp_path, slow, rule):
    folder = record(tmp_path, {"emulator.slow_turnarounds": [[31, slow]]})
    assert broken(timing({}, "--run", folder, "--rules", "802.11ad"))[1:] == rule


def test_a_run_that_was_paced_too_fast_is_explained(tmp_path):
    study = timing({}, "--run", record(tmp_path, {"timing.rules": "nr-fr2", "training.loading": "direct"}))
    assert places(study) == [("beam_change", 0)]
    assert "recall from the table" in study["violations"][0]["remedies"][0]["text"]


@pytest.mark.parametrize(
    ("slots", "ticks", "found"),
    [
        ([20], 3000, ("late_slot", 20, 11.3, 8.3)),
        ([20], -3000, ("early_slot", 20, 5.3, 8.3)),
        ([20], 30_000, ("reordered_slot", 20, None, None)),
        (range(20, 26), 700, ("late_slot", 20, 9, 8.3)),
        (range(32, 40), 4000, ("slow_turnaround", 31, 9.08, 5.08)),
    ],
)
def test_moved_timestamps(edit, slots, ticks, found):
    edit.delay(slots, ticks)
    assert broken(edit.check()) == [found]


@pytest.mark.parametrize("pair", [(20, 21), (0, 1), (15, 16), (5, 70)])
def test_swapped_timestamps(edit, pair):
    (one, i), (other, j) = map(edit.find, pair)
    one["ticks"][i], other["ticks"][j] = other["ticks"][j], one["ticks"][i]
    assert places(edit.check()) == [("reordered_slot", slot) for slot in pair]


@pytest.mark.parametrize("slot", [0, 16, 20, 31, 79])
@pytest.mark.parametrize("how", ["null", "timestamp", "slot"])
def test_a_missing_timestamp_or_slot(edit, slot, how):
    line, place = edit.find(slot)
    if how == "null":
        line["ticks"][place] = None
    elif how == "slot" and len(line["ticks"]) == 1:
        edit.lines.remove(line)
    else:
        for key in ("ticks", "flags", "ms_beams")[: 1 if how == "timestamp" else 3]:
            del line[key][place]
    assert places(edit.check()) == [("missing_slot", slot)]


def test_lines_that_are_lost_doubled_or_swapped(recorded, tmp_path):
    edit = Edit(recorded["burst"], tmp_path)
    lost, doubled, one, other = (edit.find(slot)[0] for slot in (16, 32, 48, 64))
    i, j = edit.lines.index(one), edit.lines.index(other)
    edit.lines[i], edit.lines[j] = other, one
    edit.lines.insert(edit.lines.index(doubled), doubled)
    edit.lines.remove(lost)
    assert [(v["rule"], v["slot"], v["count"]) for v in edit.check()["violations"]] == [
        ("missing_slot", 16, 16),
        ("repeated_slot", 32, 16),
        ("reordered_slot", 48, 16),
        ("reordered_slot", 64, 16),
    ]


def test_a_board_that_is_slower_in_every_slot(edit):
    for slot in range(96 + 8):  # the noise is measured after the training
        edit.delay([slot], 900 * slot)
    study = edit.check("--rules", "802.11ad")
    assert broken(study) == [("slot_length", 0, 9.2, 8.3), ("beam_change", 1, 1.2, 1)]


def test_profiles_that_lack_timings_show_faults_and_never_pass(recorded, tmp_path):
    edit = Edit(recorded["burst"], tmp_path)
    meta = json.loads((edit.folder / "run.sigmf-meta").read_text())
    meta["global"]["beamrig:ms"]["profile"]["timing"] |= {"capture_ns": None, "feedback_bit_ns": None}
    meta["global"]["beamrig:ms"]["profile"]["timing"]["processing_ns"] = None
    (edit.folder / "run.sigmf-meta").write_text(json.dumps(meta))
    study = edit.check("--rules", "802.11ad")
    assert (study["verdict"], study["run"]["drift_us"], statuses(study)["slot"]) == ("unknown", 8, "unknown")
    edit.delay([20], 3000)
    assert places(edit.check()) == [("late_slot", 20)]


def test_a_cut_recording_is_checked_as_far_as_it_goes(edit):
    edit.lines = edit.lines[: edit.lines.index(edit.find(47)[0]) + 1]
    (edit.folder / "result.json").unlink()
    study = edit.check("--rules", "802.11ad")
    assert (study["verdict"], study["slots"], study["run"]["complete"]) == ("unknown", 48, False)
    assert study["run"]["air_time_us"] == study["air_time_us"]
    edit.delay([20], 3000)
    assert places(edit.check()) == [("late_slot", 20)]
    with (edit.folder / "events.jsonl").open("a") as journal:
        journal.write('{"event":"slo')
    out = cli("timing", "--run", edit.folder).out
    assert "and then cut" in out and "slot 20 came late" in out


@pytest.mark.parametrize("emulated", [True, False])
def test_the_hosts_latency_is_kept_apart_from_air_time(recorded, tmp_path, emulated):
    edit = Edit(recorded["stepped"], tmp_path)
    meta = json.loads((edit.folder / "run.sigmf-meta").read_text())
    meta["global"]["beamrig:emulated"] = emulated
    (edit.folder / "run.sigmf-meta").write_text(json.dumps(meta))
    edit.lines = [line for line in edit.lines if line["event"] != "beam"]
    stall = edit.lines.index(edit.find(37)[0])
    for number, line in enumerate(edit.lines):
        line["host_ns"] = 100_000 * number + 5_000_000 * (number >= stall)
    study = edit.check()
    run, air = study["run"], 0 if emulated else 8.3
    assert study["verdict"] == "pass" and run["air_time_us"] == study["air_time_us"]
    assert (run["host_median_us"], run["host_longest_us"]) == (100 - air, 5100 - air)
    assert (run["host_longest_slot"], run["host_time_us"]) == (37, 5000 + 100 * (80 + 6 + 1))


@pytest.mark.parametrize(
    "change",
    [{"first": -1}, {"first": 10**12}, {"ticks": [1e400]}, {"ticks": 5}, {"host_ns": "x"}, {"direct": []}],
)
def test_a_damaged_line_is_refused_with_its_number(recorded, tmp_path, change):
    edit = Edit(recorded["stepped"], tmp_path)
    line = edit.find(5)[0]
    line |= change
    (edit.folder / "events.jsonl").write_text("".join(json.dumps(line) + "\n" for line in edit.lines))
    status, _, err = cli("timing", "--run", edit.folder)
    assert status == 2 and f"line {edit.lines.index(line) + 1}," in err


def test_a_recording_without_slots_and_a_folder_without_one(recorded, tmp_path):
    folder = Edit(recorded["burst"], tmp_path).folder
    (folder / "events.jsonl").write_text("")
    for place, words in ((folder, "no slot"), (tmp_path, "no recording")):
        status, _, err = cli("timing", "--run", place)
        assert status == 2 and words in err


def test_other_settings_than_the_recorded_are_not_silently_dropped(recorded):
    outcome = cli("timing", "--run", recorded["burst"], "--set", "seed=5", "--set", "timing.speed_mps=30")
    assert outcome.status == 1 and "coherence fails" in outcome.out
    assert "other settings for seed," in outcome.err
