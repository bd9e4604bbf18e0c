"""Ctrl-C, SIGTERM, SIGKILL and a full disk, in the middle of a write. A sweep's own tests do this for sweeps."""

import json
import subprocess
import sys
import time

import pytest

from rigs.trials import ONE_PATH
from support import BEAMRIG, ROOT, cli, sets

STATUS = {"SIGINT": 130, "SIGTERM": 130, "SIGKILL": -9, "FULL": 2}
SMALL = sets({**ONE_PATH, "precoding.pilots": 16})
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def struck(mishap, write, *arguments):
    words = [sys.executable, ROOT / "tests" / "rigs" / "mishaps.py", mishap, write, *arguments]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=120, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def check_run(folder, mishap, write, *devices):
    done = struck(mishap, write, "run", *SMALL, *devices, "--out", folder)
    assert done.returncode == STATUS[mishap], done.stderr
    assert mishap != "FULL" or ("No space left" in done.stderr and str(folder) in done.stderr)
    replayed, whole = cli("replay", folder, "--json"), cli("run", *SMALL, "--json").json
    if not (folder / "run.sigmf-meta").exists():  # it ended before any slot
        assert replayed.status == 2 and not (folder / "run.sigmf-data").read_bytes()
        return 0
    part = replayed.json
    assert part == whole if part["complete"] else "was cut" in replayed.err
    assert part["stages"] == whole["stages"][: len(part["stages"])]
    return part["slots"]


@pytest.mark.parametrize("mishap", STATUS)
def test_a_run_keeps_its_slots(tmp_path, mishap):
    assert 0 < check_run(tmp_path / "run", mishap, 30) < 24


@pytest.mark.slow
def test_a_run_may_be_struck_at_any_write(tmp_path):
    writes = int(struck("FULL", 10**6, "run", *SMALL, "--out", tmp_path / "whole").stderr.split()[-1])
    moments = [*range(1, 14), *range(writes - 9, writes + 1)]
    kept = [check_run(tmp_path / f"run{n}", list(STATUS)[n % 4], n) for n in moments]
    assert kept == sorted(kept) and (kept[0], kept[-1]) == (0, 24)


@pytest.mark.slow
@pytest.mark.parametrize("mishap", STATUS)
def test_rf_ends_up_off(tmp_path, mishap):
    where = ["--bs", "serial:socket://127.0.0.1:0", "--ms", "zmq:tcp://127.0.0.1:0"]
    with subprocess.Popen([*BEAMRIG, "serve", *SMALL, *where], stdout=subprocess.PIPE, text=True) as server:
        try:
            uris = json.loads(server.stdout.readline())
            assert check_run(tmp_path / "run", mishap, 30, "--bs", uris["bs"], "--ms", uris["ms"]) > 0
            deadline = time.monotonic() + (10 if mishap == "SIGKILL" else 0)  # only a kill needs the lease
            while any(cli("probe", uri, "--json").json["rf_on"] for uri in uris.values()):
                assert time.monotonic() < deadline
                time.sleep(0.2)
        finally:
            server.terminate()


@pytest.mark.slow
@pytest.mark.parametrize("mishap", STATUS)
@pytest.mark.parametrize(
    "command",
    [("export", "--end", "ms", "--format", "c"), ("calibrate", "--end", "ms", "--set", "bs.profile=horn")],
    ids=lambda command: command[0],
)
def test_an_earlier_file_is_never_damaged(tmp_path, command, mishap):
    file = tmp_path / "earlier"
    assert cli(*command, "--out", file).status == 0
    earlier = file.read_bytes()
    done = struck(mishap, 1, *command, "--set", "ms.phase_bits=3", "--out", file)
    assert done.returncode == STATUS[mishap], done.stderr
    assert file.read_bytes() == earlier
    assert mishap == "SIGKILL" or list(tmp_path.iterdir()) == [file]
