"""The speed, memory and rates of sweeps: python tools/bench_trials.py [--traces DIR] [--only speed,rate]

`speed` gives a trial's processor time over that of tools/baseline.py, in alternating rounds; --set changes the
experiment that it times. `workers` and `growth` go by the wall clock, so leave the computer otherwise idle.
Memory is the peak of the largest process, and needs Linux or macOS. DIR is searched for Q-D traces.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import baseline
import numpy as np

from beamrig import load_experiment
from beamrig.experiment.loading import parse_settings
from beamrig.sweep import read_sweep, sweep

# Linux carries a parent's peak memory over to its child, so a small process starts the one that is measured.
METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def command(scratch, trials, *options, keys=None):
    """Runs `beamrig sweep` into a new folder, and gives the folder, the seconds and the peak megabytes."""
    out = Path(tempfile.mkdtemp(dir=scratch))
    words = [sys.executable, "-m", "beamrig", "sweep", "--trials", trials, "--out", out, *options]
    words += [f"--set={key}={json.dumps(value)}" for key, value in (keys or {}).items() if value is not None]
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", METER, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    peak = int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024)
    return out, time.perf_counter() - began, peak / 1e6


def speed(given, scratch):
    experiment, ours, theirs = load_experiment(None, parse_settings(given.set)), [], []
    for _ in range(7):
        marks = []
        sweep(
            experiment,
            trials=given.trials,
            out=tempfile.mkdtemp(dir=scratch),
            workers=1,
            progress=lambda done, total, marks=marks: marks.append((done, time.process_time())),
        )
        (first, began), (last, ended) = marks[1], marks[-1]  # neither side counts the codebook's design
        ours.append(1e3 * (ended - began) / (last - first))
        theirs.append(baseline.milliseconds(given.trials))
    ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    times = f"{statistics.median(ours):.2f} ms against {statistics.median(theirs):.2f} ms"
    yield f"a trial takes {ratio:.2f} times the baseline's: {times}"


def workers(given, scratch):
    times = [[command(scratch, 8000, "--workers", count)[1] for count in (1, 2)] for _ in range(3)]
    ratio = statistics.median(one / two for one, two in times)
    yield f"two workers do {ratio:.2f} times the trials of one, start-up included"


def growth(given, scratch):
    runs = [command(scratch, trials, "--workers", 1, "--save-weights") for trials in (1, 2000, 20000)]
    (_, start, _), (_, short, small), (_, long, large) = runs
    yield f"20,000 trials take {(long - start) / (short - start):.1f} times the time of 2,000, start-up aside"
    yield f"they take {large:.0f} MB against {small:.0f} MB, weights saved"


def large(given, scratch):
    keys = {"training.resolution": 768}
    for end, elements, chains in (("bs", 256, 10), ("ms", 64, 6)):
        keys[f"{end}.profile"] = str(file := scratch / f"{end}.toml")
        file.write_text(
            f"[array]\nelements = {elements}\n[rf]\nchains = {chains}\nphase_bits = 7\ntable_depth = 256\n"
        )
    _, seconds, peak = command(scratch, 20, "--workers", 1, keys=keys)
    yield f"256×64 with N=768 takes {peak:.0f} MB, and {seconds:.1f} s for its design and 20 trials"


def reference_channels(count):
    """[trial, 32, 64], drawn without beamrig."""
    random = np.random.default_rng(20141)
    aod, aoa = np.sin(random.uniform(0, 2 * np.pi, (2, count, 1, 3)))
    gains = random.normal(size=(count, 1, 3, 2)) @ [1, 1j] / np.sqrt(2)
    bs, ms = (np.exp(1j * np.pi * np.arange(size)[:, None] * sines) for size, sines in ((64, aod), (32, aoa)))
    return (ms * gains) @ bs.mT


def scored(weights, channels):
    """Each trial's rate at 0 dB from the saved codes, and its ideal rate, without beamrig."""
    f, w = (np.exp(2j * np.pi * weights[f"{end}_codes"] / 128) @ weights[f"{end}_bb"] for end in "fw")
    streams = f.shape[-1]
    seen = w.conj().mT @ channels @ (f / np.linalg.norm(f, axis=(1, 2), keepdims=True))
    rates = np.linalg.slogdet(np.eye(streams) + np.linalg.pinv(w.conj().mT @ w) @ seen @ seen.conj().mT)[1]
    values = np.linalg.svd(channels, compute_uv=False)[:, :streams]
    return rates / np.log(2), np.log2(1 + values**2 / streams).sum(axis=1)


def rate(given, scratch):
    channels, file = reference_channels(2000), str(scratch / "channels.npy")
    np.save(file, channels)
    for resolution, paths, snr_db in baseline.TRAININGS:
        keys = {"training.resolution": resolution, "training.paths": paths, "training.snr_db": snr_db}
        out, *_ = command(scratch, len(channels), "--save-weights", keys={"channel.file": file, **keys})
        with np.load(out / "weights.npz") as weights:
            rates, ideals = scored(weights, channels)
        misfit = np.abs(rates - read_sweep(out)["rate_true"]).max()
        power = "the corollary's power" if snr_db is None else f"{snr_db} dB"
        yield (
            f"N={resolution}, L_d={paths}, {power}: {rates.sum() / ideals.sum():.3f} of the ideal rate from the "
            f"saved weights; rate_true is within {misfit:.1g}"
        )
    for bits in (1, 2, 3, 7):
        keys = {"channel.file": file, "bs.phase_bits": bits, "ms.phase_bits": bits}
        (point,) = read_sweep(command(scratch, 500, "--baselines", keys=keys)[0]).points
        share = point.means["rate_known"] / point.means["rate_ideal"]
        yield f"known channel, {bits}-bit phases: {share:.3f} of the ideal rate"


def traces(given, scratch):
    from beamrig.channels.readers.qd import read_trace
    from beamrig.experiment.channel import Channel

    patterns = ("qdOutput.json", "Tx*Rx*.txt") if given.traces else ()
    files = sorted(file for pattern in patterns for file in given.traces.rglob(pattern))
    if not files:
        yield "no traces were swept; give --traces a folder of Q-D traces"
    for file in files:
        steps = len(read_trace(file, Channel()))
        result = read_sweep(command(scratch, steps, keys={"channel.file": str(file)})[0])
        (point,), outages = result.points, result["rate_ideal"] == 0
        yield (
            f"{file.relative_to(given.traces)}: {steps} steps, {outages.sum()} outages, {point.failed} failed, "
            f"{point.share or 0:.3f} of the ideal rate"
        )


def main():
    parts = {part.__name__: part for part in (speed, workers, growth, large, rate, traces)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--traces", type=Path, metavar="DIR")
    parser.add_argument("--only", default=",".join(parts), help="some of %(default)s")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for speed")
    parser.add_argument("--trials", type=int, default=200, help="in each round of speed")
    given = parser.parse_args()
    if not set(given.only.split(",")) <= set(parts):
        parser.error(f"--only takes some of {','.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.only.split(","):
            for line in parts[name](given, Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
