"""Measures a 4×4 board of 6 bits with a power detector: how well a run points it, and what the controller adds.

    python tools/bench_detector.py [--trials 200] [--seed 0] [--element-dbm -50] [--only pointing|speed]

The board is the tests' own sketch, which shares no code with beamrig.
"""

import argparse
import multiprocessing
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


def board(pipe):
    """Serves one controller after another, and sends back its URI and then the lines that it got."""
    while True:
        sketch = Sketch()
        with sketch.served() as uri:
            pipe.send(uri)
        pipe.send(sketch.lines)


def bare_loop(uri, lines):
    with socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2]))) as port:
        port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with port.makefile("rb") as replies:
            for line in lines:
                port.sendall(f"{line}\n".encode())
                replies.readline()


def speed(profile, folder, rounds=9, slots=400):
    """CPU time for a whole run, with its recording and its fit, against a bare loop of the same lines."""
    keys = {"ms.profile": profile, "training.strategy": "compressive", "training.slots": slots}
    experiment, (pipe, far) = beamrig.load_experiment(None, keys), multiprocessing.Pipe()
    multiprocessing.Process(target=board, args=(far,), daemon=True).start()
    ours, bare = [], []
    for number in range(rounds):
        began = time.process_time()
        beamrig.run(experiment, ms=pipe.recv(), out=folder / f"run{number}")
        ran, lines = time.process_time(), pipe.recv()
        bare_loop(pipe.recv(), lines)
        ours.append(1000 * (ran - began) / lines.count("RSSI?"))
        bare.append(1000 * (time.process_time() - ran) / pipe.recv().count("RSSI?"))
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
