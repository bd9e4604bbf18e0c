"""A user's own strategy: the one in the manual."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from beamrig.report.trace import read_trace
from beamrig_profiles.exports import read_codebook
from support import BEAMRIG, ROOT, cli, sets

SCAN = re.search(
    r"# scan.py\n(.*?)```", (ROOT / "docs/guides/own-strategy.md").read_text("utf-8"), re.DOTALL
)[1]
EXPERIMENT = """
[bs]
profile = "paper-ms"
[channel]
paths = 1
[training]
paths = 1
strategy = "{}"
"""


@pytest.fixture
def lab(tmp_path):
    """Writes the code and an experiment that names it, and gives the experiment."""

    def write(code=SCAN, name="scan.py:SCAN", file="scan.py"):
        (tmp_path / file).write_text(code, "utf-8")
        (tmp_path / "lab.toml").write_text(EXPERIMENT.format(name))
        return tmp_path / "lab.toml"

    return write


def test_a_file_beside_the_experiment_runs_and_replays(lab, tmp_path):
    ran = cli("run", lab(), "--json", "--out", tmp_path / "run")
    assert ran.json["slots"] == 64 * 64 and ran.json["rate_true"] > 0.9 * ran.json["rate_ideal"]
    assert str(tmp_path / "scan.py") in ran.err
    assert cli("replay", tmp_path / "run", "--json").json == ran.json
    (tmp_path / "scan.py").unlink()
    gone = cli("replay", tmp_path / "run")
    assert gone.status == 2 and "put the file back" in gone.err


def test_a_module_in_the_working_folder(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("run", lab(name="lab_scan:SCAN", file="lab_scan.py"), "--json").json["detected"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scan.py:SCAN", "scan:SCAN"])
def test_spawned_workers_find_it(lab, tmp_path, name):
    command = [*BEAMRIG, "sweep", lab(name=name), "--trials", "4", "--workers", "2", "--out", "sweep"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert len((tmp_path / "sweep/trials.csv").read_text("utf-8").splitlines()) == 5


@pytest.mark.parametrize("name", ["runs/one/scan.py:SCAN", "runs.one.scan:SCAN"])
def test_code_in_a_recording_is_never_run(lab, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert cli("run", "--out", "runs/one").status == 0
    experiment = lab("open('ran', 'w').close()\n" + SCAN, name)
    shutil.copy("scan.py", "runs/one")
    outcome = cli("run", experiment)
    assert outcome.status == 2 and "lies in the recording" in outcome.err and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import numpy as np", "import numpy as", "SyntaxError"),
        ("import numpy as np", "import no_such_module", "ModuleNotFoundError"),
        ("samples[:, 0]", "samples[:, 99]", "IndexError"),
        ("weights[:, :, None].repeat(end.chains, axis=2)", "weights", "beams for paper-ms must be"),
    ],
)
def test_an_exception_names_its_file_and_line(lab, old, new, cause):
    outcome = cli("run", lab(SCAN.replace(old, new)))
    line = SCAN[: SCAN.index(old)].count("\n") + 1
    assert outcome.status == 2 and f"scan.py, line {line}: {cause}" in outcome.err
    assert "Traceback" not in outcome.err


@pytest.mark.parametrize(
    ("name", "code", "remedy"),
    [
        ("scan", SCAN, "file.py:NAME"),
        ("scan.py:OTHER", SCAN, "use SCAN"),
        ("absent.py:SCAN", SCAN, "does not exist"),
        ("absent.module:SCAN", SCAN, "no module absent"),
        ("this:SCAN", SCAN, "not a module of yours"),
        ("scan.py:SCAN", SCAN.replace("(bs_half, ms_half)", "(bs_half, str)"), "must be a generator"),
        ("scan.py:SCAN", SCAN.replace("departures[[i]]", "[30.0]"), "not degrees"),
    ],
    ids=range(7),
)
def test_mistakes_get_a_remedy(lab, name, code, remedy):
    outcome = cli("run", lab(code, name))
    assert outcome.status == 2 and remedy in outcome.err


@pytest.fixture
def declared(lab, tmp_path):
    """The manual's second strategy, with nothing else set in its experiment."""
    lab()
    code = re.search(
        r"# declared.py\n(.*?)```", (ROOT / "docs/guides/own-strategy.md").read_text("utf-8"), re.DOTALL
    )[1]
    (tmp_path / "declared.py").write_text(code, "utf-8")
    small = {"bs.elements": 8, "ms.elements": 8, "channel.paths": 1}
    return sets(small | {"training.strategy": f"{tmp_path}/declared.py:SCAN"})


def test_its_needs_and_defaults_are_heeded(declared):
    ran = cli("run", *declared, "--json").json
    assert (ran["training_snr_db"], len(ran["streams"])) == (5, 1)
    ran = cli("run", *declared, *sets({"training.snr_db": 9, "training.paths": 3}), "--json").json
    assert (ran["training_snr_db"], len(ran["streams"])) == (9, 1)
    refused = cli("run", *declared, "--set", "precoding.streams=2")
    assert refused.status == 2 and "finds beams for one stream" in refused.err


def test_its_codebook_is_what_it_sends_and_its_display_what_is_reported(declared, tmp_path):
    assert cli("run", *declared, "--out", tmp_path / "run").status == 0
    assert cli("export", *declared, "--end", "bs", "--format", "npz", "--out", tmp_path / "b.npz").status == 0
    trace = read_trace(tmp_path / "run")
    assert np.array_equal(read_codebook(tmp_path / "b.npz").beams.phase, trace.recording.bs.beams.phase[:16])
    assert np.array_equal(trace.outputs, [[1, 0, 0, 0, 0, 0]])
