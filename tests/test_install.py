"""The package as users get it: away from the checkout, and with nothing but what it declares."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import beamrig
from support import ROOT, program

pytestmark = pytest.mark.slow


def call(*words, cwd):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=clean, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_it_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    git, source, venv = program("git"), tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    for words in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "Test"],
    ):
        call(git, *words, cwd=source)
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=source)
    call(sys.executable, "-m", "venv", venv, cwd=tmp_path)
    scripts = venv / ("Scripts" if os.name == "nt" else "bin")
    pip = [scripts / "python", "-m", "pip", "-q"]
    for number, origin in enumerate((next(tmp_path.glob("*.whl")), f"git+{source.as_uri()}")):
        call(*pip, "install", "-c", ROOT / "tools" / "constraints.txt", origin, cwd=tmp_path)
        result = json.loads(call(scripts / "beamrig", "run", "--json", "--out", f"run{number}", cwd=tmp_path))
        assert result["samples_sha256"] == beamrig.run().samples_sha256
        for words in (["--help"], ["init"], ["timing", "--rules", "nr-fr2"], ["report", f"run{number}"]):
            assert call(scripts / "beamrig", *words, cwd=tmp_path)
        call(
            scripts / "beamrig",
            "firmware",
            "--profile",
            "paper-bs",
            "--out",
            f"firmware{number}",
            cwd=tmp_path,
        )
        assert list((tmp_path / f"firmware{number}").rglob("*.c"))
        call(*pip, "uninstall", "-y", "beamrig", cwd=tmp_path)
