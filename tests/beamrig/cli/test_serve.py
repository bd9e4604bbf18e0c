"""`beamrig serve` and `beamrig probe`, as a user meets them."""

import subprocess
import sys

import pytest

from beamrig_drivers.registry import front_end
from rigs.links import MS, SOCKET, ZMQ, eventually, hello, ready, serve_command, served
from support import cli, sets

CONTROLLER = """
import sys
from beamrig_drivers.registry import front_end
from beamrig_profiles import load_profile

front = front_end(sys.argv[1], "bs")
front.open(load_profile("paper-bs"), "tx")
front.set_rf(True)
print("on", flush=True)
sys.stdin.read()
"""


@pytest.mark.slow
def test_serve_prints_one_line_and_probe_tells_who_is_there():
    with serve_command(SOCKET, ZMQ, *sets({"ms.profile": "horn", "bs.phase_bits": 3})) as (process, ends):
        bs, ms = (cli("probe", uri, "--json").json for uri in ends[1::2])
        assert (bs["name"], bs["profile"]) == ("paper-bs", None)
        assert (bs["directions"], bs["phase_bits"]) == (["tx"], 3)
        assert (ms["profile"], ms["directions"], ms["elements"], ms["leased"]) == ("horn", ["rx"], 1, False)
        assert bs["scene"] == ms["scene"] is not None
        assert "horn, which receives (--ms)" in cli("probe", ends[3]).out
        process.terminate()
        out, err = process.communicate()
        assert (out, "Traceback" in err) == ("", False)
        assert sys.platform == "win32" or process.returncode == 130


def test_probe_leaves_a_run_alone():
    with served(ZMQ) as (_, server), ready(front_end(server.uri, "ms"), MS) as front:
        before = front.status()
        assert "in use, RF on" in cli("probe", server.uri).out
        assert front.status() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["serve", "--bs", SOCKET, "--ms", "sim:"], "--ms sim: is nothing to serve on"),
        (["serve", "--bs", f"{ZMQ}?baud=9600", "--ms", ZMQ], "no option baud"),
        (["serve", "--bs", SOCKET, "--ms", ZMQ, "--set", "bs.profil=horn"], "bs.profil"),
        (["probe", "COM3"], "serial:COM3"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("uri", [SOCKET, ZMQ])
def test_a_killed_controller_leaves_rf_off_by_the_lease(uri):
    with serve_command(uri, uri) as (_, ends):
        for _ in range(2):
            command = [sys.executable, "-c", CONTROLLER, ends[1]]
            with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as controller:
                assert controller.stdout.readline().strip() == b"on"
                assert hello(ends[1]).rf_on
                controller.kill()
            eventually(lambda: not hello(ends[1]).rf_on, seconds=8)
