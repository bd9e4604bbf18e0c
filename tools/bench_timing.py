"""How `beamrig timing` grows with the slots: python tools/bench_timing.py

Each check runs in a process of its own, with a waveform, on an exhaustive search of 10,000 slots and of about
100,000. Times leave out Python's start-up, and the best of three counts. Exits with 1 if a target is missed.
"""

import contextlib
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from beamrig.cli.app import invoke

RESOLUTIONS = (100, 317)
MOST_GROWTH, MOST_MB = 15, 300
CASES = {
    "from the table": (),
    "direct, with remedies": ("training.loading=direct",),
    "paged, with remedies": ("bs.table_depth=8", "ms.table_depth=8"),
}


def measure(arguments):
    """Seconds, peak megabytes and slots of one check, after a small one has loaded the code."""
    with contextlib.redirect_stdout(io.StringIO()):
        invoke(["timing", "--set", "training.resolution=6", "--vcd", arguments[-1]])
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()) as out:
        invoke(arguments)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(json.dumps([seconds, peak, json.loads(out.getvalue())["slots"]]))


def child(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True).stdout


def search(resolution, *settings):
    keys = ("training.strategy=exhaustive", f"training.resolution={resolution}", *settings)
    return [word for key in keys for word in ("--set", key)]


def compare(name, sizes, folder):
    """Prints one line, and says whether the targets were met."""
    check = ("timing", "--json", "--rules", "802.11ad")
    few, many = (
        min(json.loads(child(__file__, *check, *size, "--vcd", folder / "out.vcd")) for _ in range(3))
        for size in sizes
    )
    growth = many[0] / few[0]
    print(
        f"{name:24} {few[2]:,} slots in {few[0]:.2f} s, {many[2]:,} in {many[0]:.2f} s: "
        f"{growth:.1f} times as long, in {many[1]:.0f} MB",
        flush=True,
    )
    return growth <= MOST_GROWTH and many[1] < MOST_MB


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = [compare(case, [search(n, *keys) for n in RESOLUTIONS], folder) for case, keys in CASES.items()]
        for n in RESOLUTIONS:
            keys = search(n, "link.mode=stepped", "emulator.jitter_us=0.2")
            child("-m", "beamrig", "run", *keys, "--out", folder / f"{n}")
        met.append(compare("a stepped recording", [("--run", folder / f"{n}") for n in RESOLUTIONS], folder))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(measure(sys.argv[1:]) if sys.argv[1:] else main())
