import hashlib
import json
import shutil
import warnings

import numpy as np
import pytest

from rigs.trials import ONE_PATH, path_file
from support import cli, sets


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "one"
    return folder, cli("run", "--set", "seed=5", "--out", folder, "--json").json


@pytest.fixture
def copy(recorded, tmp_path):
    return shutil.copytree(recorded[0], tmp_path / "copy")


def test_replay_gives_the_run_again(recorded):
    folder, result = recorded
    assert cli("replay", folder, "--json").json == result == json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize(
    "settings",
    [
        {"link.mode": "stepped", "precoding.pilots": 32},
        {"training.receive": "parallel", "bs.table_depth": 1},
        {"emulator.feedback_ber": 0.3, "training.loading": "direct"},
        {"bs.profile": "horn", "ms.profile": "vector-64"},
    ],
)
def test_replay_needs_none_of_the_runs_files(tmp_path, settings):
    channel = path_file(tmp_path, (0.3, -0.6, 45, 10))  # strong enough to clip
    result = cli(
        "run", *sets({**ONE_PATH, "channel.file": channel, **settings}), "--out", tmp_path / "r", "--json"
    ).json
    (tmp_path / "paths.csv").unlink()
    assert cli("replay", (tmp_path / "r").rename(tmp_path / "moved"), "--json").json == result


def test_the_sigmf_package_validates_and_reads_it(recorded):
    folder, result = recorded
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import sigmf

        handle = sigmf.sigmffile.fromfile(str(folder / "run.sigmf-meta"), autoscale=False)
        handle.validate()
        samples = handle.read_samples()
    assert samples.shape == (540 + 8 + 1024, 6)
    words = np.stack([samples.real, samples.imag], axis=-1)[:540].astype("<i2")
    assert hashlib.sha256(words.tobytes()).hexdigest() == result["samples_sha256"]
    notes = handle.get_annotations()
    assert [note["core:sample_count"] for note in notes] == [36] * 15 + [8, 1024]
    assert [note["core:label"] for note in notes[-3:]] == ["training", "noise", "verification"]
    assert notes[0]["beamrig:sent"] == result["stages"][0]["sent"]


def test_a_recording_is_never_overwritten(copy):
    before = {file.name: file.read_bytes() for file in copy.iterdir()}
    outcome = cli("run", "--out", copy)
    assert outcome.status == 2 and "already exists" in outcome.err
    assert {file.name: file.read_bytes() for file in copy.iterdir()} == before


def test_a_run_that_cannot_start_leaves_no_folder(tmp_path):
    missing = f"serial:{tmp_path / 'ttyNONE'}"
    outcome = cli("run", "--bs", missing, "--ms", missing, "--out", tmp_path / "r")
    assert outcome.status == 3 and "ttyNONE" in outcome.err and not (tmp_path / "r").exists()


def test_a_changed_sample_is_found(copy):
    data = bytearray((copy / "run.sigmf-data").read_bytes())
    data[40 * 24] ^= 1
    (copy / "run.sigmf-data").write_bytes(data)
    outcome = cli("replay", copy)
    assert outcome.status == 2 and "slots 36 to 71" in outcome.err


def test_samples_are_not_given_to_other_beams(copy):
    meta = json.loads((copy / "run.sigmf-meta").read_text())
    meta["global"]["beamrig:experiment"]["training"] = {"resolution": 48}
    (copy / "run.sigmf-meta").write_text(json.dumps(meta))
    outcome = cli("replay", copy)
    assert outcome.status == 2 and "slot 0" in outcome.err and "another beam" in outcome.err


@pytest.mark.parametrize("name", ["events.jsonl", "run.sigmf-data"])
@pytest.mark.parametrize("kept", [0, 0.001, 0.2, 0.6, 0.97])
def test_a_cut_recording_replays_as_far_as_it_goes(recorded, copy, name, kept):
    content = (copy / name).read_bytes()
    (copy / name).write_bytes(content[: int(kept * len(content))])
    outcome, whole = cli("replay", copy, "--json"), recorded[1]
    part = outcome.json
    assert not part["complete"] and "was cut" in outcome.err and part["rate_measured"] is None
    assert (
        part["stages"] == whole["stages"][: len(part["stages"])]
        and len(part["stages"]) >= part["slots"] // 36
    )
    assert part["paths"] in ([], whole["paths"]) and part["rate_true"] in (None, whole["rate_true"])
    if name == "run.sigmf-data":
        assert part["slots"] == min(int(kept * len(content)) // 24, 540)
    assert cli("replay", copy).status == 0


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.sigmf-meta", "{", "run.sigmf-meta is damaged"),
        ("run.sigmf-meta", '{"global": {}}', "lacks 'beamrig:format'"),
        ("run.sigmf-meta", '{"global": {"beamrig:format": 3}}', "format 3"),
        ("events.jsonl", "{}\nnonsense\n", "events.jsonl"),
        ("truth.npz", "nonsense", "truth.npz: it is damaged"),
    ],
)
def test_damage_is_named(copy, name, content, message):
    (copy / name).write_text(content)
    outcome = cli("replay", copy)
    assert outcome.status == 2 and message in outcome.err
