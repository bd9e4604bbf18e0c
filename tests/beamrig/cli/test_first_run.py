"""What a newcomer meets first: the demo, the starting experiments, and a run's summary."""

import re
import shlex
from pathlib import Path

import pytest

from beamrig.cli.init import JOBS
from rigs.sketch import Sketch
from support import cli


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_demo_finds_its_paths_with_no_warning_and_can_be_run_again():
    Path("runs/demo-1").mkdir(parents=True)
    outcome = cli("demo")
    assert (outcome.status, outcome.err) == (0, "")
    assert Path(re.search(r"^report +(.*)$", outcome.out, re.MULTILINE)[1]).samefile(
        "runs/demo-2/report.html"
    )
    rows = re.findall(r"^(?:found|true) \d(.*)$", outcome.out, re.MULTILINE)
    angles = [[float(angle) for angle in re.findall(r"[+-]\d+\.\d\d", row)] for row in rows]
    assert len(angles) == 6 and len(angles[0]) == 4
    for found, true in zip(angles[:3], angles[3:], strict=True):
        assert found == pytest.approx(true, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_the_commands_that_init_suggests_work(job):
    lines = cli("init", "my job.toml", "--job", job).out.splitlines()
    commands = [line for line in lines if line.startswith("   beamrig")]
    assert commands
    for command in commands:
        with Sketch().served() as uri:
            outcome = cli(*shlex.split(command.replace("text:/dev/ttyACM0", uri))[1:])
        assert outcome.status == 0, command
        assert "warning" not in outcome.err or job == "reference"  # whose second path lies at endfire


def test_init_keeps_a_profile_that_is_there_and_names_the_jobs():
    Path("board.toml").write_text("mine")
    assert "kept  board.toml" in cli("init", "a.toml", "--job", "bench").out
    assert Path("board.toml").read_text() == "mine"
    assert '# read_power = "RSSI?"' in cli("init", "--job", "bench").out
    refused = cli("init", "b.toml", "--job", "benches")
    assert refused.status == 2 and "bench, " in refused.err and not Path("b.toml").exists()


def test_a_summary_leads_with_the_outcome_and_lists_the_stages_only_if_asked():
    short, long = cli("run").out, cli("run", "--stages").out
    assert short.startswith("found     3 paths in 540 slots, and reached 98.2% of the ideal rate")
    assert "BS sector" in long and "BS sector" not in short
    assert len(long.splitlines()) >= len(short.splitlines()) + 15
