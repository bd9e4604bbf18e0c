"""Boards with fixed beams on every route and in every job."""

import shutil

import numpy as np
import pytest

from beamrig import load_experiment, replay, run
from rigs.fixed_beams import steered, sweeps, table_file
from rigs.links import SOCKET, ZMQ, serve_command
from rigs.sketch import Sketch
from support import SAMPLES, cli, sets

GRID = np.arange(-60, 60.1, 1.0)
BIT_US = 0.04  # of the horn's profile
TEXT_BOARD = (
    '[rf]\nfixed_beams = 32\n[commands]\nselect_beam = "SECTOR {beam}"\nok = "OK"\nread_power = "RSSI?"\n'
)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("beams"), np.random.default_rng(0)
    table = table_file(folder / "scan.csv", sweeps(steered(), GRID, rng), GRID)
    log = table_file(folder / "log.csv", sweeps(steered(), np.array([33.0, -8.0, 50.0]), rng))
    return {
        "bs.fixed_beams": 32,
        "bs.beam_patterns": str(table),
        "channel.file": str(log),
        "training.slots": 8,
    }


class Router:
    """A receiver with 32 sectors and a source at 25°, which sector 22 faces."""

    def __init__(self):
        self.levels = np.nan_to_num(sweeps(steered(), np.array([25.0]), np.random.default_rng(1))[0], nan=-99)
        self.selected = []

    def select_beam(self, beam):
        self.selected.append(beam)

    def read_power(self):
        return round(float(self.levels[self.selected[-1]]), 2)

    def answer(self, line, sketch):
        if line == "RSSI?":
            return f"{self.read_power()} dBm"
        self.select_beam(int(line.removeprefix("SECTOR ")))
        return "OK"


@pytest.mark.parametrize("route", ["python", "text"])
def test_a_lab_board_ends_on_its_best_beam_and_the_run_replays(keys, tmp_path, route):
    (tmp_path / "board.toml").write_text(TEXT_BOARD)
    given = {"ms.profile": str(tmp_path / "board.toml"), "ms.beam_patterns": keys["bs.beam_patterns"]}
    experiment, router = load_experiment(None, given), Router()
    if route == "python":
        result = run(experiment, ms=router, out=tmp_path / "run")
    else:
        with Sketch(mishap=router.answer).served() as uri:
            result = run(experiment, ms=uri, out=tmp_path / "run")
    assert result.ms_beam == router.selected[-1] == router.levels.argmax()
    assert result.power_dbm == pytest.approx(router.levels.max(), abs=0.01)
    assert len(set(router.selected)) <= 11 and abs(result.paths[0].aoa_deg - 25) < 2
    assert replay(tmp_path / "run").to_json() == result.to_json()


@pytest.mark.parametrize("ends", [(SOCKET, ZMQ), pytest.param((ZMQ, SOCKET), marks=pytest.mark.slow)])
@pytest.mark.parametrize("air", ["a log", pytest.param("the model", marks=pytest.mark.slow)])
def test_the_wire_gives_what_the_simulator_gives(keys, ends, air):
    options = sets({key: value for key, value in keys.items() if air == "a log" or key != "channel.file"})
    with serve_command(*ends, *options) as (_, uris):
        remote = cli("run", *options, *uris, "--json").json
    local = cli("run", *options, "--json").json
    assert all(remote[key] == local[key] for key in ("samples_sha256", "bs_beam", "loss_db"))


def test_a_recording_holds_its_table_and_the_logged_readings(keys, tmp_path):
    table = tmp_path / "scan.csv"
    shutil.copy(keys["bs.beam_patterns"], table)
    result = run(load_experiment(None, keys | {"bs.beam_patterns": str(table)}), out=tmp_path / "run")
    table.unlink()
    assert replay(tmp_path / "run").to_json() == result.to_json()
    logged = np.genfromtxt(keys["channel.file"], delimiter=",", skip_header=1)[0]
    heard = [turn.decision for turn in result.stages if not np.isnan(logged[turn.decision.bs_sectors[0]])]
    offsets = [decision.snr_db - logged[decision.bs_sectors[0]] for decision in heard]
    assert len(offsets) > 2 and np.ptp(offsets) < 0.01


def test_a_stored_selection_replays():
    result = replay(SAMPLES / "selection-2")
    assert (result.bs_beam, result.slots, result.loss_db) == (6, 4, 0)


def test_the_bs_sends_the_beam_that_its_bits_name(keys):
    results = [
        run(load_experiment(None, keys | {"emulator.feedback_ber": 0.3, "seed": seed})) for seed in range(4)
    ]
    last = [result.stages[-1] for result in results]
    assert [result.bs_beam for result in results] == [int("".join(map(str, t.received)), 2) for t in last]
    assert any(turn.sent != turn.received for turn in last)


def test_a_vendors_codebook_is_selected_from_in_the_same_way(keys, tmp_path):
    board = {"bs.profile": "horn", "ms.elements": 16, "ms.rf_chains": 1}
    angles = ",".join(f"{angle:.3f}" for angle in np.linspace(-60, 60, 32))
    book = tmp_path / "book.npz"
    made = cli(
        "export", *sets(board), "--end", "ms", f"--angles-deg={angles}", "--format", "npz", "--out", book
    )
    assert made.status == 0, made.err
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,gain_db,phase_deg\n0,25,0,0\n")
    board |= {"ms.codebook": str(book), "ms.beam_patterns": keys["bs.beam_patterns"]}
    result = run(load_experiment(None, board | {"channel.file": str(tmp_path / "path.csv")}))
    assert (result.ms_beam, result.slots) == (22, 10)


def test_a_turntable_gives_the_table_to_select_by(tmp_path):
    board = {"bs.profile": "horn", "ms.fixed_beams": 16}
    scan = ["--end", "ms", "--positioner", "sim:", "--azimuth-deg=-60:2:60", "--out", tmp_path]
    assert cli("pattern", *sets(board), *scan).status == 0
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,gain_db,phase_deg\n0,-33,0,0\n")
    board |= {"ms.beam_patterns": tmp_path / "beam_patterns.csv", "channel.file": tmp_path / "path.csv"}
    found = cli("run", *sets(board), "--json").json
    assert found["loss_db"] < 0.5 and abs(found["paths"][0]["aoa_deg"] + 33) < 2


def test_timing_counts_each_probe_and_its_feedback(keys):
    options = sets(
        {key: value for key, value in keys.items() if key != "channel.file"} | {"ms.profile": "horn"}
    )
    found = cli("timing", *options, "--json").json
    assert found["slots"] == 8 and found["parts_us"]["feedback"] == pytest.approx(40 * BIT_US)


@pytest.mark.slow
def test_a_sweep_plays_each_row_and_both_reports_show_the_loss(keys, tmp_path):
    summary = cli(
        "sweep",
        *sets(keys),
        "--vary",
        "training.slots=2,8",
        "--trials",
        3,
        "--workers",
        1,
        "--out",
        tmp_path / "sweep",
        "--json",
    ).json
    few, many = (point["means"]["loss_db"] for point in summary["points"])
    assert many < 0.5 < few
    assert cli("run", *sets(keys), "--out", tmp_path / "run").status == 0
    for name, words in (("sweep", "90th percentile (dB)"), ("run", "its loss (dB)")):
        assert cli("report", tmp_path / name).status == 0
        assert words in (tmp_path / name / "report.html").read_text()


@pytest.mark.parametrize(
    "job",
    [
        ["export", "--end", "ms", "--format", "npz"],
        ["export", "--end", "ms", "--format", "npz", "--angles-deg=0,10"],
        ["calibrate", "--end", "ms"],
        ["pattern", "--end", "ms"],
        ["pattern", "--end", "ms", "--positioner", "sim:", "--azimuth-deg=0:1:2", "--measure", "elements"],
        ["firmware", "--end", "ms"],
    ],
    ids=" ".join,
)
def test_a_job_that_needs_phase_shifters_is_refused(job, tmp_path):
    outcome = cli(*job, "--set", "ms.fixed_beams=16", "--out", tmp_path / "out")
    assert outcome.status == 2 and "fixed beams" in outcome.err and not (tmp_path / "out").exists()
