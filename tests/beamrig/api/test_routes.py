"""`beamrig run` gives the same result on every route, clean or damaged, and fails clearly on a dead one."""

import functools
import re
import signal
import subprocess
import sys

import pytest

from rigs.links import PTY, ROUTES, SOCKET, ZMQ, eventually, hello, serve_command
from rigs.trials import FOR_ANY_BOARD
from support import BEAMRIG, cli, sets

SMALL = {"seed": 11, "training.paths": 1, "training.resolution": 64}
WAYS = [(mode, loading) for mode in ("stepped", "burst") for loading in ("table", "direct")]
IMPAIRED = {
    "emulator.phase_jumps": True,
    "emulator.linewidth_hz": 1000,
    "emulator.jitter_us": 0.5,
    "emulator.late_slots": [[5, 20]],
    "ms.table_depth": 3,
}


def outcome(options, *more):
    result = cli("run", *options, *more, "--json").json
    return {
        key: result[key] for key in ("samples_sha256", "air_time_us", "paths", "rate_measured", "rate_true")
    }


@functools.cache
def in_process(*options):
    return outcome(options)


def with_options(ends, options):
    return [word if word.startswith("--") else f"{word}?{options}" for word in ends]


def check_every_way(bs, ms, settings):
    with serve_command(bs, ms, *sets(settings)) as (_, ends):
        for mode, loading in WAYS:
            options = sets({**settings, "training.loading": loading})
            found = outcome(options, *sets({"link.mode": mode}), *ends)
            assert found == in_process(*options), (mode, loading)


def test_one_seed_gives_one_result_on_a_line_and_zmq(tmp_path):
    with serve_command(SOCKET, ZMQ, *sets(SMALL)) as (_, ends):
        assert outcome(sets(SMALL), *ends) == in_process(*sets(SMALL))
        other = cli("run", *sets(SMALL | {"seed": 12}), *ends, "--out", tmp_path, "--json").json
    assert other["rate_true"] is None and "give `serve` the same experiment" in other["warnings"][-1]
    assert cli("replay", tmp_path, "--json").json == other


@pytest.mark.slow
@pytest.mark.parametrize("uri", [PTY, SOCKET])
def test_so_it_does_stepped_or_in_bursts_from_the_table_or_direct(uri):
    check_every_way(uri, ZMQ, SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("uri", ROUTES)
def test_so_does_the_reference_link_on_each_route(uri):
    check_every_way(uri, uri, {"seed": 3})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bs", "ms"), [("planar-8x8", "planar-4x8"), ("horn", "planar-4x8"), ("planar-8x8", "paper-ms")]
)
def test_so_do_panels_with_each_strategy(bs, ms):
    link = {"bs.profile": bs, "ms.profile": ms, "training.paths": 1, "ms.rf_chains": 2}
    with serve_command(SOCKET, ZMQ, *sets(link)) as (_, ends):
        for strategy in FOR_ANY_BOARD:
            options = sets(link | {"training.strategy": strategy, "training.resolution": 32})
            assert outcome(options, *ends) == in_process(*options), strategy


@pytest.mark.slow
def test_so_does_an_impaired_link_with_a_paged_table():
    check_every_way(ZMQ, SOCKET, SMALL | IMPAIRED)


@pytest.mark.slow
@pytest.mark.parametrize("uri", [PTY])
@pytest.mark.parametrize("mode", ["burst", "stepped"])
def test_damage_to_one_frame_in_twenty_changes_nothing(uri, mode):
    settings = {"seed": 3}
    with serve_command(uri, ZMQ, *sets(settings)) as (_, ends):
        ends = with_options(ends, "faults=0.05&seed=1")
        ends[1] += "&baud=12000000"  # on a pty it sets only the time-outs
        assert outcome(sets({**settings, "link.mode": mode}), *ends) == in_process(*sets(settings))


@pytest.mark.slow
def test_wrong_and_lost_devices_give_status_3_with_rf_off():
    with serve_command(SOCKET, ZMQ, *sets(SMALL)) as (_, (_, bs, _, ms)):
        for arguments, message in [
            (["--bs", ms, "--ms", bs], "swap --bs and --ms"),
            (
                ["--bs", bs, "--ms", ms, "--set", "ms.phase_bits=3"],
                "phase_bits 7, not 3.*ms.profile=paper-ms",
            ),
            (["--bs", bs, "--ms", f"{ms}?unplug=60"], r'ms on zmq.* "\w+ slot \d+".*unknown'),
        ]:
            failed = cli("run", *sets({**SMALL, "link.mode": "stepped"}), *arguments)
            assert (failed.status, bool(re.search(message, failed.err))) == (3, True), failed.err
            assert not hello(bs).leased


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("uri", [SOCKET, ZMQ])
@pytest.mark.parametrize("fault", ["frozen server", "killed server", "SIGINT", "SIGTERM"])
def test_a_run_that_is_cut_short_says_so_and_keeps_its_slots(uri, fault, tmp_path):
    with serve_command(uri, uri) as (server, ends):
        slow = with_options(ends, "faults=0.05&kinds=delay")
        command = [*BEAMRIG, "run", "--set", "link.mode=stepped", "--out", tmp_path / "run", *slow]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
            eventually(lambda: any(file.stat().st_size for file in tmp_path.glob("run/*.sigmf-data")))
            if fault.endswith("server"):
                server.send_signal(signal.SIGSTOP if fault == "frozen server" else signal.SIGKILL)
            else:
                run.send_signal(getattr(signal, fault))
            err = run.communicate(timeout=10)[1]
        assert "Traceback" not in err
        if fault.endswith("server"):
            assert run.returncode == 3
            assert re.search(r"[bm]s on \S+ .*outcome is unknown.*Slots 0-\d+", err), err
        else:
            assert run.returncode == 130
            assert not any(hello(end).leased for end in ends[1::2])


WITHOUT_POSIX = """
import os, select, signal, sys
import serial, zmq  # each has its own code for Windows

for name in ("fcntl", "termios", "tty", "pty", "resource", "pwd", "grp"):
    sys.modules[name] = None
for module, names in {
    os: "fork forkpty openpty mkfifo killpg setsid",
    select: "poll epoll",
    signal: "SIGHUP SIGKILL SIGALRM SIGPIPE SIGUSR1 alarm setitimer pause pthread_sigmask",
}.items():
    for name in names.split():
        vars(module).pop(name, None)

from beamrig.cli.app import main
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bs", "profile"), [(SOCKET, "paper-bs"), ("adar1000:socket://127.0.0.1:0", "adar1000-16")]
)
def test_the_commands_need_no_pty_fork_or_posix_signal(bs, profile):
    program, keys = [sys.executable, "-c", WITHOUT_POSIX], sets({**SMALL, "bs.profile": profile})
    with serve_command(bs, ZMQ, *keys, program=program) as (_, ends):
        for words in (["probe", ends[1]], ["run", *keys, *ends], ["conform", ends[3], "--rule", "O"]):
            done = subprocess.run([*program, *words], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
