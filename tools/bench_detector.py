"""Measures a 4×4 board of 6 bits with a power detector: how well a run points it, and what the controller adds.

    python tools/bench_detector.py [--trials 200] [--seed 0] [--element-dbm -50] [--only pointing|speed]

The board is the tests' own sketch, which shares no code with beamrig.
"""

import argparse
import socket
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import beamrig

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.sketch import Panel, Sketch, SwitchedPanel, profile_file


def pointing(profile, given):
    keys = {"training.strategy": "compressive", "training.slots": 20}
    for kind, end in ((Panel, "ms"), (SwitchedPanel, "bs")):
        losses, readings, warned, detected = [], [], 0, 0
        for seed in range(given.seed, given.seed + given.trials):
            azimuth, elevation = np.random.default_rng(seed).uniform([-50, -30], [50, 30])
            panel = kind(azimuth, elevation, given.element_dbm, seed=seed)
            experiment = beamrig.load_experiment(None, {f"{end}.profile": profile, "seed": seed, **keys})
            result = beamrig.run(experiment, **{end: panel})
            losses.append(panel.loss_db())
            readings.append(len(panel.readings))
            warned, detected = warned + bool(result.warnings), detected + result.detected
        print(
            f"as the {end.upper()}, floor {'measured' if kind is SwitchedPanel else 'fitted'}: "
            f"{sum(loss < 1 for loss in losses)} of {given.trials} within 1 dB, {np.percentile(losses, 95):.2f} dB "
            f"at the 95th percentile, at most {max(readings)} readings; {detected} detected, {warned} warned of"
        )


def bare_loop(lines):
    """CPU seconds to send each line and read its reply."""
    with (
        Sketch().served() as uri,
        socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2]))) as port,
    ):
        port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with port.makefile("rb") as replies:
            began = time.thread_time()
            for line in lines:
                port.sendall(f"{line}\n".encode())
                replies.readline()
            return time.thread_time() - began


def speed(profile, folder, rounds=7, slots=400):
    """This thread's CPU time for a whole run, with its recording and its fit, against a bare loop of its lines."""
    keys = {"ms.profile": profile, "training.strategy": "compressive", "training.slots": slots}
    ours, bare = [], []
    for number in range(rounds):
        sketch = Sketch()
        with sketch.served() as uri:
            began = time.thread_time()
            beamrig.run(beamrig.load_experiment(None, keys), ms=uri, out=folder / f"run{number}")
        ours.append(1000 * (time.thread_time() - began) / len(sketch.panel.readings))
        bare.append(1000 * bare_loop(sketch.lines) / len(sketch.panel.readings))
    added = statistics.median(np.subtract(ours, bare))
    print(
        f"a reading of 17 lines: {statistics.median(ours):.2f} ms, and {statistics.median(bare):.2f} ms in a bare "
        f"loop; the controller adds {added:.2f} ms"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--element-dbm", type=float, default=-50, help="the detector's floor is -75 dBm")
    parser.add_argument("--only", choices=["pointing", "speed"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        profile = profile_file(Path(folder))
        if given.only != "speed":
            pointing(profile, given)
        if given.only != "pointing":
            speed(profile, Path(folder))


if __name__ == "__main__":
    main()
