"""What a sweep writes, prints and refuses."""

import csv
import json
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import beamrig
from beamrig import InputError, load_experiment, run
from beamrig.antenna.paths import Path
from beamrig.sweep import job, read_sweep
from beamrig.sweep.grid import parse_vary
from rigs.sweeps import QUICK, files, quick, quick_words
from rigs.trials import path_file, profile_file, trial
from support import ROOT, SAMPLES, cli, sets, shared


def table(folder):
    with (folder / "trials.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_row_is_what_a_run_gives_and_every_point_sees_the_same_channels(tmp_path):
    quick(tmp_path, 3, vary={"seed": [4, 5], "training.snr_db": [-3.5, 10]}, verify=True)
    rows = table(tmp_path)
    assert [(row["seed"], row["training.snr_db"], row["trial"]) for row in rows] == [
        (seed, snr, number) for seed in "45" for snr in ("-3.5", "10") for number in "012"
    ]
    alone = run(load_experiment(None, {**QUICK, "seed": 5, "training.snr_db": -3.5})).to_json()
    alone |= alone["paths"][0]
    for name in set(alone) & set(rows[6]) - {"samples_sha256"}:
        assert json.loads(rows[6][name] or "null") == alone[name], name
    assert rows[6]["samples_sha256"] == alone["samples_sha256"]
    assert (
        rows[2]["samples_sha256"] == trial({**QUICK, "seed": 4, "training.snr_db": -3.5}, 2)[0].samples_sha256
    )
    ideals = read_sweep(tmp_path)["rate_ideal"].reshape(2, 2, 3)
    assert (ideals[:, 0] == ideals[:, 1]).all()
    assert len(set(ideals[:, 0].flat)) == 6


def test_the_summary_agrees_with_scipy(tmp_path):
    outcome = cli(*quick_words(tmp_path, 120), "--workers", 1, "--json")
    result, point = read_sweep(tmp_path), outcome.json["points"][1]
    rates, ideals = (result[name][result["precoding.snr_db"] == 0] for name in ("rate_true", "rate_ideal"))
    assert point["settings"] == {"precoding.snr_db": 0}
    assert point["share"] == pytest.approx(rates.mean() / ideals.mean())
    assert point["rate_interval"] == pytest.approx(stats.ttest_1samp(rates, 0).confidence_interval())
    resampled = stats.bootstrap(
        (rates, ideals), lambda a, b: a.sum() / b.sum(), paired=True, n_resamples=2000, random_state=1
    )
    assert np.ptp(point["share_interval"]) == pytest.approx(np.ptp(resampled.confidence_interval), rel=0.1)
    assert "240 of 240 trials" in outcome.err
    assert f"{point['share']:.3f}" in cli(*quick_words(tmp_path, 120)).out


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=1, -2.5,true", [1, -2.5, True]),
        ("k=omp,cdl-a", ["omp", "cdl-a"]),
        ("k=[-60,60,128],[]", [[-60, 60, 128], []]),
        ("""k="a,b",'c]',d""", ["a,b", "c]", "d"]),
        (r"k=C:\runs\ann's.csv,bob's.csv", [r"C:\runs\ann's.csv", "bob's.csv"]),
    ],
)
def test_values_are_toml(text, values):
    assert parse_vary([text]) == {"k": values}


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--vary", "training.resolution=8,100"], "nearest valid values are 64 and 128"),
        (["--vary", "training.resolutoin=8"], "did you mean training.resolution"),
        (["--vary", "training.snr_db=0,nan"], "finite"),
        (["--vary", "training.strategy=hierarchical,best"], "best"),
        (["--vary", "channel.file=missing.csv"], "does not exist"),
        (["--vary", "training.snr_db=1,1.0"], "twice"),
        (["--vary", "precoding.snr_db=3"], "twice"),
        (["--vary", "seed=1,,2"], "no value empty"),
        (["--vary", "seed"], "KEY=A,B"),
        (["--vary", "emulator.bs_dead=[1,2"], "bracket"),
        (["--vary", "training={paths=1}"], "whole table"),
        (["--vary", "seed,training.paths=[1,1],[2]"], "one value for each key"),
        (["--vary", "seed=" + ",".join(map(str, range(5001)))], "past the limit"),
        (["--trials", 0], "--trials 0"),
        (["--workers", 0], "--workers 0"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "its own workers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, words, said):
    outcome = cli(*quick_words(tmp_path / "out", 2), *words)
    assert (outcome.status, outcome.out) == (2, "")
    assert said in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_failed_trial_is_recorded_and_the_rest_go_on(tmp_path, monkeypatch):
    def simulate(plan, scenario, number, real=job.simulate, **options):
        if number == 1:
            raise InputError('=cmd("a,b")\nnext;@line') if plan.experiment.precoding.snr_db else KeyError(3)
        return real(plan, scenario, number, **options)

    monkeypatch.setattr(job, "simulate", simulate)
    outcome = cli(*quick_words(tmp_path, 3, {"seed": 7}), "--workers", 1, "--save-weights", "--json")
    assert outcome.json["failed"] == 2
    assert "trial 1 of seed 7: KeyError: 3" in outcome.err
    rows = table(tmp_path)
    assert [row["error"] for row in rows] == ["", "'=cmd(\"a,b\") next;'@line", "", "", "KeyError: 3", ""]
    assert (rows[1]["seed"], rows[1]["precoding.snr_db"], rows[1]["rate_true"]) == ("7", "-10", "")
    result = read_sweep(tmp_path)
    assert result.points[0].means["rate_true"] == pytest.approx(np.nanmean(result["rate_true"][:3]))
    with np.load(tmp_path / "weights.npz") as weights:
        assert weights["f_bb"].any(axis=(1, 2)).tolist() == [True, False, True] * 2


def test_a_sweep_in_which_every_trial_fails_says_so(tmp_path):
    outcome = cli(*quick_words(tmp_path, 2, {"training.snr_db": 200}), "--workers", 1)
    assert outcome.status == 1
    assert "every trial failed" in outcome.err
    assert "clips" in table(tmp_path)[0]["error"]


def test_varied_text_stays_text_and_is_read_back_as_given(tmp_path):
    quick(tmp_path, 1, vary={"notes": ["=1+1", " -2", "né"], "emulator.bs_dead": [(), np.array([1, 2])]})
    assert [row["notes"] for row in table(tmp_path)][::2] == ["'=1+1", "' -2", "né"]
    result = read_sweep(tmp_path)
    assert result["notes"][::2].tolist() == ["=1+1", " -2", "né"]
    assert result["emulator.bs_dead"][:2].tolist() == ["[]", "[1,2]"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"keys": {"seed": 1}}, "seed is the default there, and 1 here"),
        ({"vary": {"precoding.snr_db": [-10, 5]}}, "point 1 is precoding.snr_db = 0 there"),
        ({"vary": {"precoding.snr_db": [-10]}}, "and missing here"),
        ({"vary": {}}, "no --vary here"),
        ({"save_weights": True}, "without --save-weights"),
        ({"trials": 1}, "already has 2 trials"),
        ({"trials": 1, "vary": {"precoding.snr_db": [-10, 0, 5]}}, "already has 2 trials"),
        ({"keys": {"training.branching": 8}}, "training.branching is the default there, and 8 here"),
    ],
)
def test_a_different_sweep_is_refused_and_left_alone(tmp_path, change, said):
    quick(tmp_path, 2)
    before = files(tmp_path)
    with pytest.raises(InputError, match=said):
        quick(tmp_path, **{"trials": 2, **change})
    assert files(tmp_path) == before


def test_inputs_count_by_their_content_and_not_their_place(tmp_path):
    def keys(folder, gain_db=0, elements=4):
        folder.mkdir(exist_ok=True)
        channel = path_file(folder, (0.1, 0.2, gain_db, 0))
        return {
            "channel.file": channel,
            "bs.profile": profile_file(folder, elements, 2),
            "notes": folder.name,
        }

    quick(tmp_path / "out", 1, keys(tmp_path / "here"))
    assert quick(tmp_path / "out", 2, keys(tmp_path / "moved"))[0].trials == 2
    with pytest.raises(InputError, match=r"content of channel\.file"):
        quick(tmp_path / "out", 2, keys(tmp_path / "moved", gain_db=1))
    with pytest.raises(InputError, match=r"content of bs\.profile"):
        quick(tmp_path / "out", 2, keys(tmp_path / "moved", elements=6))


def test_a_trace_counts_with_its_configuration(tmp_path):
    (tmp_path / "Tx0Rx1.txt").write_text("1\n1.3e-8\n-70\n0\n90\n10\n90\n20\n0\n")
    (tmp_path / "paraCfgCurrent.txt").write_text("carrierFrequency\t60e9\n")
    keys = {"channel.file": str(tmp_path)}
    quick(tmp_path / "out", 4, keys)
    assert (read_sweep(tmp_path / "out")["rate_true"][:4] > 0).tolist() == [True, False, True, False]
    (tmp_path / "paraCfgCurrent.txt").write_text("carrierFrequency\t28.01e9\n")
    with pytest.raises(InputError, match=r"content of channel\.file"):
        quick(tmp_path / "out", 4, keys)


def test_a_key_that_is_spelled_out_at_its_value_changes_nothing(tmp_path):
    quick(tmp_path, 1)
    assert quick(tmp_path, 2, {"seed": 0, "training.branching": 2})[0].trials == 2


def test_no_sweep_mixes_two_releases(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-1", tmp_path / "sweep")
    for change in ({}, {"vary": {"precoding.snr_db": [-10, 0, 10]}}):
        with pytest.raises(InputError, match=r"made by beamrig 0\.1\.0"):
            quick(folder, 3, save_weights=True, **change)
    assert files(folder) == files(SAMPLES / "sweep-1") | {".lock": b""}
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == beamrig.__version__


def test_angle_errors_are_on_the_sphere_and_as_each_array_sees_them(tmp_path, monkeypatch):
    (file := tmp_path / "paths.csv").write_text(
        "aod_deg,aod_el_deg,aoa_deg,aoa_el_deg,gain_db\n-50,0,-50,0,0\n30,60,90,60,-1\n"
    )

    def simulate(*arguments, real=job.simulate, **options):
        result, truth = real(*arguments, **options)
        return replace(result, paths=(Path(120, 32, 0, 0, aod_el_deg=60),)), truth

    monkeypatch.setattr(job, "simulate", simulate)
    keys = {"channel.file": str(file), "bs.rows": 2, "bs.columns": 2, "training.strategy": "compressive"}
    quick(tmp_path / "out", 1, keys | {"training.slots": 8}, vary={})
    (row,) = table(tmp_path / "out")
    assert (row["aod_el_deg"], row["aoa_el_deg"], float(row["true_aod_el_deg"])) == ("60", "", 0)
    # At 60° of elevation, 90° of azimuth span an angle whose cosine is 3/4, and a line sees 90° as 30°.
    assert float(row["aod_error_deg"]) == pytest.approx(np.degrees(np.arccos(0.75)))
    assert float(row["aoa_error_deg"]) == pytest.approx(2)


def test_a_foreign_folder_is_refused_and_left_alone(tmp_path):
    (tmp_path / "trials.csv").write_text("mine")
    for out in (tmp_path, tmp_path / "trials.csv"):
        with pytest.raises(InputError, match="other than a sweep"):
            quick(out)
    assert files(tmp_path) == {"trials.csv": b"mine"}
    with pytest.raises(InputError, match="holds no sweep"):
        read_sweep(tmp_path)


def test_the_sample_of_format_1_opens_and_a_newer_or_damaged_one_is_refused(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-1", tmp_path / "sweep")
    result = read_sweep(folder)
    assert (result.complete, result.varied, result.experiment.training.paths) == (
        True,
        ("precoding.snr_db",),
        1,
    )
    assert result["trial"].tolist() == [0, 1, 0, 1]
    assert result["rate_true"].tolist() == [float(row["rate_true"]) for row in table(folder)]
    with np.load(folder / "weights.npz") as weights:
        assert weights["f_codes"].shape == (4, 64, 2)
    text = (folder / "sweep.json").read_text()
    for content, said in (
        (text.replace('"format": 1', '"format": 2'), "upgrade"),
        (text[:99], "damaged"),
        ("[]", "damaged"),
    ):
        (folder / "sweep.json").write_text(content)
        with pytest.raises(InputError, match=said):
            read_sweep(folder)


@pytest.mark.slow
def test_every_ray_trace_sweeps_with_its_outages(tmp_path):
    outages = 0
    for number, folder in enumerate(path for path in sorted(shared("data").glob("qd-*/*")) if path.is_dir()):
        words = ["--trials", 200, "--out", tmp_path / str(number), *sets({**QUICK, "channel.file": folder})]
        assert cli("sweep", *words, "--workers", 1, "--json").json["failed"] == 0
        result = read_sweep(tmp_path / str(number))
        assert ((result["rate_true"] == 0) == (result["rate_ideal"] == 0)).all()
        outages += (result["rate_ideal"] == 0).sum()
    assert outages >= 29
