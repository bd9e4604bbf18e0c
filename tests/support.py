"""What many tests share."""

import contextlib
import io
import json
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from beamrig.cli.app import invoke

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
BEAMRIG = [sys.executable, "-m", "beamrig"]


def shared(name):
    """A file of the outside data; the test skips without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}")
    return path


def program(name):
    """A system program; the test skips without it."""
    return shutil.which(name) or pytest.skip(f"needs {name}")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def cli(*arguments):
    """Runs a command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = invoke([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def sets(settings):
    """{"a.b": 1} as ["--set", "a.b=1"]."""
    texts = [f"{key}={json.dumps(value, default=str)}" for key, value in settings.items()]
    return [word for text in texts for word in ("--set", text)]
