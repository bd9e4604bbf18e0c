import json
import os

import numpy as np
import pytest

from beamrig import InputError, load_experiment, measure_pattern, run
from beamrig.link.plan import end_array
from beamrig_profiles import element_weights
from beamrig_profiles.catalogue import FOLDER
from beamrig_profiles.exports import read_codebook
from rigs.arrays import ERRORS, PHASER
from support import SAMPLES, cli, sets

SAMPLE = SAMPLES / "calibration-1.json"
LINK = {**PHASER, "training.paths": 1, "training.resolution": 16}


def errors_of(file, **settings):
    return end_array(load_experiment(None, {**PHASER, "ms.calibration": file, **settings}), "ms").errors


def refusal(settings):
    outcome = cli("run", *sets({**LINK, "ms.calibration": SAMPLE, **settings}))
    assert outcome.status == 2
    return outcome.err


def edited(folder, source, old, new):
    text = source.read_text()
    assert old in text
    (folder / source.name).write_text(text.replace(old, new, 1))
    return folder / source.name


def test_the_sample_of_format_1_opens():
    rows, errors = json.loads(SAMPLE.read_text())["elements"], errors_of(SAMPLE)
    assert errors[3] == 0
    assert 20 * np.log10(abs(errors[1])) == pytest.approx(rows[1]["gain_db"])
    assert np.degrees(np.angle(errors[1])) == pytest.approx(rows[1]["phase_deg"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_opens_as_an_editor_saves_it(tmp_path, encoding):
    (tmp_path / "c.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert (errors_of(tmp_path / "c.json") == errors_of(SAMPLE)).all()


def test_what_if_overrides_and_new_timings_keep_it(tmp_path):
    board = edited(tmp_path, FOLDER / "cn0566.toml", "3_600_000", "10_000_000")
    settings = {"ms.profile": board, "ms.phase_bits": 3, "ms.rf_chains": 4, "ms.table_depth": 8}
    assert (errors_of(SAMPLE, **settings) == errors_of(SAMPLE)).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "cn0566"', 'name = "other"', "for another board, cn0566"),
        ("10.525e9", "10.2e9", "carrier of 10.525 GHz"),
        ("= 0.4915", "= 0.5266", "positions or the [board] wiring"),
        ("[2, 3, 0, 1, 2, 3, 0, 1]", "[0, 1, 2, 3, 0, 1, 2, 3]", "positions or the [board] wiring"),
    ],
)
def test_another_board_is_refused(tmp_path, old, new, words):
    assert words in refusal({"ms.profile": edited(tmp_path, FOLDER / "cn0566.toml", old, new)})


def test_another_size_or_end_is_refused():
    assert "8 elements of cn0566, and paper-ms has 32" in refusal({"ms.profile": "paper-ms"})
    assert "as the MS" in refusal({"bs.calibration": SAMPLE})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 1', '"format": 3, "new": 0', "has format 3"),
        ('"element": 2, "gain_db": ', '"element": 2, "gain_db": NaN, "x": ', "elements.2.gain_db"),
        ('"element": 2', '"element": 7', "number 7 in place 2"),
        ('"beamrig calibration"', '"beamrig pattern"', "not a whole file"),
        (" ]\n}", "", "not a whole file"),
        ("{", "[" * 100_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_a_damaged_file_is_refused(tmp_path, old, new, words):
    assert words in refusal({"ms.calibration": edited(tmp_path, SAMPLE, old, new)})


def test_the_command_prints_what_it_saves(tmp_path):
    command = ["calibrate", "--end", "ms", "--out", tmp_path / "c.json", *sets(PHASER | ERRORS)]
    printed = cli(*command, "--json", "--set", "emulator.ms_dead=[4]").json
    assert printed == json.loads((tmp_path / "c.json").read_text()) | {"dead": [4]}
    assert "8 elements of cn0566 coherently, in 144 slots" in cli(*command).out


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        (["--set", "channel.paths=0"], 3, "no signal"),
        (["--set", "training.snr_db=150"], 3, "clips"),
        (["--angle-deg", "nan"], 2, "--angle-deg nan"),
        (["--end", "bs"], 2, "one element"),
        (["--set", "bs.profile=cn0566"], 2, "cannot transmit"),
        (["--out", "."], 2, "is a folder"),
    ],
)
def test_a_failure_leaves_the_earlier_file(tmp_path, more, status, words):
    file = edited(tmp_path, SAMPLE, "{", "{")
    outcome = cli("calibrate", "--end", "ms", "--out", file, *sets(PHASER), *more)
    assert outcome.status == status and words in outcome.err
    assert file.read_text() == SAMPLE.read_text() and list(tmp_path.iterdir()) == [file]


def test_the_experiment_is_not_overwritten(tmp_path):
    (file := tmp_path / "lab.toml").write_text("seed = 1\n")
    assert "the experiment itself" in cli("calibrate", file, "--end", "ms", "--out", file).err
    assert file.read_text() == "seed = 1\n"


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_cut_write_leaves_the_earlier_file(tmp_path, monkeypatch, fault, status):
    def fail(descriptor):
        raise fault

    file = edited(tmp_path, SAMPLE, "{", "{")
    monkeypatch.setattr(os, "fsync", fail)
    assert cli("calibrate", "--end", "ms", "--out", file, *sets(PHASER)).status == status
    assert file.read_text() == SAMPLE.read_text() and list(tmp_path.iterdir()) == [file]


def table(folder, text):
    (folder / "errors.csv").write_text(text)
    return folder / "errors.csv"


LAGGING = "element,gain_db,phase_deg\n" + "".join(f"{n},0,{-110 * (n > 3)}\n" for n in range(8))


def test_an_export_gives_lagging_elements_the_opposite_phase(tmp_path):
    keys = sets({"ms.profile": "cn0566", "ms.calibration": table(tmp_path, LAGGING)})
    file = tmp_path / "s.spi"
    assert (
        cli("export", "--end", "ms", "--format", "adar1000", "--out", file, "--angles-deg", 0, *keys).status
        == 0
    )
    book = read_codebook(file)
    weights = element_weights(book.profile, book.beams)[0]
    assert np.angle(weights / weights[0], deg=True) == pytest.approx([0] * 4 + [110] * 4, abs=2.9)
    seen = cli(
        "inspect", file, "--profile", "cn0566", "--calibration", tmp_path / "errors.csv", "--json"
    ).json
    assert seen["beams"][0]["peak_gain_db"] == pytest.approx(10 * np.log10(8), abs=0.05)


def test_one_table_spoils_the_emulator_and_mends_the_link(tmp_path):
    file = table(tmp_path, LAGGING)
    spoilt = {**LINK, "emulator.ms_errors": file, "channel.paths": 1, "training.strategy": "compressive"}
    mended = load_experiment(None, spoilt | {"ms.calibration": file})
    before, after = run(load_experiment(None, spoilt)), run(mended)
    assert abs(before.paths[0].aoa_deg - before.true_paths[0].aoa_deg) > 3
    assert after.paths[0].aoa_deg == pytest.approx(after.true_paths[0].aoa_deg, abs=1)
    facing = load_experiment(None, PHASER | {"emulator.ms_errors": file, "ms.calibration": file})
    assert measure_pattern(facing, end="ms", angle_deg=20).cuts[1].verdict == "matches"


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("[Board 7]\nElement;Gain (dB);Phase (°)\n1;−6,02;90\n", 0.5j),
        ("element\tphase_deg\n1\t450\n", 1j),
        ("gain_db element\n-400 1\n", 0),
        ("element,gain_db\n" + "".join(f"{n},{-45 - 20 * (n == 1)}\n" for n in range(8)), 0.1),
    ],
    ids=["spreadsheet", "phases alone", "dead", "raw readings"],
)
def test_a_table_is_read_as_people_write_it(tmp_path, text, second):
    assert errors_of(table(tmp_path, text)) == pytest.approx([1, second, 1, 1, 1, 1, 1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("element,phase_deg\n" + "".join(f"{n},5\n" for n in range(1, 9)), "line 9: .* number them from 0"),
        ("element,phase\n0,5\n", "no column gain_db or phase_deg"),
        ("element,gain_db\n" + "".join(f"{n},-200\n" for n in range(8)), "no element alive"),
        ("1,2,3\n", "no header"),
    ],
    ids=range(4),
)
def test_a_bad_table_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=f"ms.calibration: .*errors.csv.*{words}"):
        errors_of(table(tmp_path, text))
