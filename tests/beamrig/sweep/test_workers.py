"""Real processes: local workers, signals, and a Dask cluster on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from beamrig import InputError
from beamrig.sweep import read_sweep
from rigs.sweeps import QUICK, ended, files, quick, quick_words, rows_in, running, strategy, until
from rigs.trials import path_file
from support import cli

DASK = [sys.executable, "-m", "dask"]


def test_workers_started_from_a_plain_script_have_one_thread_and_give_the_same_bytes(tmp_path):
    body = "import threadpoolctl; print('hello'); "
    body += "assert {each['num_threads'] for each in threadpoolctl.threadpool_info()} == {1}"
    keys = strategy(tmp_path, body)
    script = f"""from beamrig import load_experiment
from beamrig.sweep import sweep
print("once")
experiment = load_experiment(None, {QUICK | keys!r})
sweep(experiment, trials=8, out="two", vary={{"precoding.snr_db": [-10, 0]}}, workers=2, save_weights=True)"""
    (tmp_path / "script.py").write_text(script)
    threads = {**os.environ, "OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=threads) == b"once\n"
    assert (
        cli(*quick_words(tmp_path / "one", 8, keys), "--workers", 1, "--save-weights", "--json").json[
            "failed"
        ]
        == 0
    )
    assert files(tmp_path / "two") == files(tmp_path / "one")


def test_a_changed_strategy_is_a_different_sweep(tmp_path):
    quick(tmp_path / "out", 1, strategy(tmp_path, "pass"))
    with pytest.raises(InputError, match=r"content of training\.strategy"):
        quick(tmp_path / "out", 2, strategy(tmp_path, "pass  # edited"))


def test_a_folder_in_use_is_refused(tmp_path):
    said = []
    quick(tmp_path, 1, progress=lambda done, total: said.append(cli(*quick_words(tmp_path, 1))))
    assert {(outcome.status, "in use by a running sweep" in outcome.err) for outcome in said} == {(2, True)}


@pytest.mark.slow
def test_a_strategy_in_a_module_reaches_the_workers(tmp_path, monkeypatch):
    strategy(tmp_path, "pass", "lab_strategies")
    monkeypatch.syspath_prepend(tmp_path)
    own = quick(tmp_path / "own", 3, {"training.strategy": "lab_strategies:STRATEGY"}, workers=2)
    assert own == quick(tmp_path / "shipped", 3)


@pytest.mark.slow
def test_only_a_trial_that_kills_its_worker_fails(tmp_path):
    quick(tmp_path / "out", 30, strategy(tmp_path, "trial == 17 and os._exit(9)"), vary={}, workers=2)
    errors = read_sweep(tmp_path / "out")["error"]
    assert [number for number, error in enumerate(errors) if error] == [17]
    assert (len(errors), "worker died" in errors[17]) == (30, True)


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_parent_even_in_mid_trial(tmp_path):
    keys = strategy(tmp_path, f"Path({str(tmp_path)!r}, f'{{os.getpid()}}.busy').touch(); time.sleep(100)")
    with running([*quick_words(tmp_path / "out", 9, keys), "--workers", 2]) as process:
        until(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
        workers = psutil.Process(process.pid).children()
    assert len(workers) == 2
    until(lambda: all(map(ended, workers)), 20)


@pytest.mark.slow
def test_signals_and_a_killed_worker_change_no_byte(tmp_path):
    keys, out = strategy(tmp_path, "time.sleep(float(os.environ.get('PAUSE', 0)))"), tmp_path / "out"
    words, slowly = (
        [*quick_words(out, 200, keys), "--save-weights", "--workers", 2],
        {**os.environ, "PAUSE": "0.02"},
    )
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        before = rows_in(out)
        with running(words, env=slowly) as process:
            until(lambda before=before: rows_in(out) > before + 30)
            workers = psutil.Process(process.pid).children()
            process.send_signal(number)
            said = process.communicate(timeout=30)[1]
        until(lambda workers=workers: all(map(ended, workers)))
        if number != signal.SIGKILL:
            assert (process.returncode, "resumes" in said, "Traceback" in said) == (130, True, False)
    before = rows_in(out)
    with running(words, env=slowly) as process:
        until(lambda: rows_in(out) > before + 10)
        psutil.Process(process.pid).children()[0].kill()
        assert process.wait(90) == 0
    quick(tmp_path / "clean", 200, keys, save_weights=True)
    assert files(out) == files(tmp_path / "clean")


@contextlib.contextmanager
def dask_scheduler(folder):
    file, quiet = folder / "scheduler.json", {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            running(["scheduler", *loopback, "--port", 0, "--scheduler-file", file], DASK, **quiet)
        )
        address = json.loads(
            until(lambda: file.exists() and file.read_text().endswith("}") and file.read_text())
        )["address"]

        def worker():
            words = [
                "worker",
                address,
                *loopback,
                "--no-nanny",
                "--nthreads",
                2,
                "--local-directory",
                folder / "dask",
            ]
            return stack.enter_context(running(words, DASK, **quiet))

        yield address, scheduler, worker


@pytest.mark.slow
def test_a_dask_cluster_needs_no_files_and_survives_a_killed_worker(tmp_path):
    inputs, out = tmp_path / "inputs", tmp_path / "out"
    inputs.mkdir()
    body = f"Path({str(tmp_path)!r}, f'{{os.getpid()}}.busy').touch(); "
    killed = (
        tmp_path / "killed"
    )  # until then trials are slow, or one worker might finish before the other starts
    body += f"time.sleep(0.3 * ('dask' in __file__.split(os.sep)) * (not Path({str(killed)!r}).exists())); "
    body += "assert trial != 5"
    keys = strategy(inputs, body) | {"channel.file": path_file(inputs, (0.1, 0.2, 0, 0))}
    quick(tmp_path / "clean", 200, keys, save_weights=True)
    with dask_scheduler(tmp_path) as (address, _, worker):
        words = [*quick_words(out, 200, keys), "--save-weights", "--scheduler", address]
        with running(words) as process:
            assert any("no workers; waiting" in line for line in process.stderr)
            inputs.rename(tmp_path / "gone")
            workers = worker(), worker()
            busy = [tmp_path / f"{each.pid}.busy" for each in workers]
            until(lambda: process.poll() is not None or all(map(Path.exists, busy)))
            assert process.poll() is None, process.stderr.read()
            assert rows_in(out) < 400
            workers[0].kill()
            killed.touch()
            assert (process.communicate(timeout=90)[1].count("Traceback"), process.returncode) == (0, 0)
    assert files(out) == files(tmp_path / "clean")


@pytest.mark.slow
def test_a_dask_cluster_that_lacks_a_module_or_dies_is_reported(tmp_path):
    strategy(tmp_path, "pass", "lab_strategies")
    with dask_scheduler(tmp_path) as (address, scheduler, worker):
        worker()
        words = quick_words(tmp_path / "own", 2, {"training.strategy": "lab_strategies:STRATEGY"})
        with running([*words, "--scheduler", address], cwd=tmp_path) as process:
            said = process.communicate(timeout=90)[1]
        assert (process.returncode, "a Dask worker cannot run" in said) == (2, True), said
        with running([*quick_words(tmp_path / "out", 10**6), "--scheduler", address]) as process:
            until(lambda: rows_in(tmp_path / "out") > 10)
            scheduler.kill()
            said = process.communicate(timeout=90)[1]
        assert (process.returncode, "resumes" in said, "Traceback" in said) == (3, True, False), said


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_reported(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        for address, status in ((f"tcp://127.0.0.1:{port}", 3), (f"pigeon://127.0.0.1:{port}", 2)):
            with running([*quick_words(tmp_path, 2), "--scheduler", address]) as process:
                said = process.communicate(timeout=90)[1]
            assert (process.returncode, address in said, "Traceback" in said) == (status, True, False), said
