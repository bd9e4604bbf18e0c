"""A quick link to sweep, strategies that misbehave, and ways to watch a running sweep."""

import contextlib
import subprocess
import time

import psutil

from beamrig import load_experiment
from beamrig.sweep import sweep
from support import BEAMRIG, sets

QUICK = {"training.paths": 1, "training.resolution": 8, "bs.rf_chains": 2, "ms.rf_chains": 2}
SNRS = {"precoding.snr_db": [-10, 0]}

_STRATEGY = """
import os, time
from pathlib import Path

from beamrig.numerics.random_streams import derive_key
from beamrig.strategies.hierarchical import training as hierarchical
from beamrig.strategy import Strategy

def ms(setup):
    trial = next((t for t in range(20) if setup.key == derive_key(0, t, "strategy")), None)
    {body}
    return (yield from hierarchical.ms_half(setup))

STRATEGY = Strategy(hierarchical.bs_half, ms, hierarchical.outline)
"""


def quick(out, trials=6, keys=None, **options):
    options = {"workers": None if "scheduler" in options else 1, "vary": SNRS, **options}
    return sweep(load_experiment(None, {**QUICK, **(keys or {})}), trials=trials, out=out, **options)


def quick_words(out, trials, keys=None):
    """The command line of `quick`."""
    settings = sets({**QUICK, **(keys or {})})
    return [
        "sweep",
        "--trials",
        str(trials),
        "--out",
        str(out),
        "--vary",
        "precoding.snr_db=-10,0",
        *settings,
    ]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def strategy(folder, body, name="own"):
    """Keys for the hierarchical strategy in a user's file, which first runs `body`; that knows `trial`."""
    (folder / f"{name}.py").write_text(_STRATEGY.format(body=body))
    return {"training.strategy": f"{folder / name}.py:STRATEGY"}


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return found


def rows_in(folder):
    table = folder / "trials.csv"
    return table.read_bytes().count(b"\n") - 1 if table.exists() else 0


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def running(words, program=BEAMRIG, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*program, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()
