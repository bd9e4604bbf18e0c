"""What sweeps must show: python tools/bench_trials.py YARDSTICK [--traces DIR] [--only speed,rate]

YARDSTICK is a script whose `time N` prints the milliseconds of a plain floating-point trial. DIR is searched for
Q-D traces. Times are compared in alternating rounds of one run, so leave the computer otherwise idle. Memory is
the peak of the largest process, and needs Linux or macOS. Exits with 1 if a target is missed.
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

import numpy as np

from beamrig.sweep import read_sweep, sweep

SHARES = [  # N, L_d, the mean training SNR, and the share that floating point with free feedback reaches
    (64, 1, None, 0.704),
    (128, 2, None, 0.934),
    (96, 3, None, 0.914),
    (192, 3, None, 0.968),
    (96, 3, 6.5, 0.908),
    (96, 3, 0, 0.857),
    (96, 3, -10, 0.586),
]
KNOWN_SHARES = {1: 0.929, 2: 0.978, 3: 0.992, 7: 1.000}  # on the known channel, by phase bits
SLACK = 0.025
# Linux carries a parent's peak memory over to its child, so a small process starts the one that is measured.
METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def verdict(text, met):
    print(f"{'ok    ' if met else 'MISSED'} {text}", flush=True)
    return met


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
    ours, theirs = [], []
    for _ in range(5):
        ticks = []
        sweep(
            trials=600,
            out=tempfile.mkdtemp(dir=scratch),
            workers=1,
            progress=lambda done, total, ticks=ticks: ticks.append((done, time.perf_counter())),
        )
        (first, began), (last, ended) = ticks[1], ticks[-1]  # neither side counts the codebook's design
        ours.append(1e3 * (ended - began) / (last - first))
        theirs.append(float(subprocess.check_output([sys.executable, given.yardstick, "time", "300"])))
    ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    times = f"{statistics.median(ours):.2f} ms against {statistics.median(theirs):.2f} ms"
    yield verdict(
        f"a trial takes {ratio:.2f} of the yardstick's time, {times} (at most 1.5; goal 0.5)", ratio <= 1.5
    )


def workers(given, scratch):
    times = [[command(scratch, 8000, "--workers", count)[1] for count in (1, 2)] for _ in range(3)]
    ratio = statistics.median(one / two for one, two in times)
    yield verdict(
        f"two workers do {ratio:.2f} times the trials of one, start-up included (at least 1.7)", ratio >= 1.7
    )


def growth(given, scratch):
    runs = [command(scratch, trials, "--workers", 1, "--save-weights") for trials in (1, 2000, 20000)]
    (_, start, _), (_, short, small), (_, long, large) = runs
    ratio = (long - start) / (short - start)
    yield verdict(
        f"20,000 trials take {ratio:.1f} times the time of 2,000, start-up aside (about 10)", ratio <= 12
    )
    yield verdict(
        f"they take {large:.0f} MB against {small:.0f} MB, weights saved (the same, below 300)",
        large < min(300, 1.1 * small),
    )


def large(given, scratch):
    keys = {"training.resolution": 768}
    for end, elements, chains in (("bs", 256, 10), ("ms", 64, 6)):
        keys[f"{end}.profile"] = str(file := scratch / f"{end}.toml")
        file.write_text(
            f"[array]\nelements = {elements}\n[rf]\nchains = {chains}\nphase_bits = 7\ntable_depth = 256\n"
        )
    out, seconds, peak = command(scratch, 20, "--workers", 1, keys=keys)
    (point,) = read_sweep(out).points
    text = f"256×64 with N=768 takes {peak:.0f} MB (below 1000), and {seconds:.1f} s for its design and 20 trials"
    yield verdict(text, peak < 1000 and not point.failed)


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
    for resolution, paths, snr_db, target in SHARES:
        keys = {"training.resolution": resolution, "training.paths": paths, "training.snr_db": snr_db}
        out, *_ = command(scratch, len(channels), "--save-weights", keys={"channel.file": file, **keys})
        with np.load(out / "weights.npz") as weights:
            rates, ideals = scored(weights, channels)
        share, agrees = (
            rates.sum() / ideals.sum(),
            np.allclose(rates, read_sweep(out)["rate_true"], atol=0.01),
        )
        power = "the corollary's power" if snr_db is None else f"{snr_db} dB"
        text = f"N={resolution}, L_d={paths}, {power}: share {share:.3f} from the saved weights ({target})"
        yield verdict(text + ("" if agrees else "; rate_true disagrees"), share >= target - SLACK and agrees)
    for bits, target in KNOWN_SHARES.items():
        keys = {"channel.file": file, "bs.phase_bits": bits, "ms.phase_bits": bits}
        (point,) = read_sweep(command(scratch, 500, "--baselines", keys=keys)[0]).points
        share = point.means["rate_known"] / point.means["rate_ideal"]
        yield verdict(
            f"known channel, {bits}-bit phases: share {share:.3f} ({target:.3f})", share >= target - SLACK
        )


def traces(given, scratch):
    from beamrig.channels.readers.qd import read_trace
    from beamrig.experiment.channel import Channel

    if given.traces is None:
        print("       no traces were swept; give --traces DIR")
        return
    files = sorted([*given.traces.rglob("qdOutput.json"), *given.traces.rglob("Tx*Rx*.txt")])
    if not files:
        yield verdict(f"{given.traces} holds no Q-D trace", False)
    for file in files:
        steps = len(read_trace(file, Channel())[0])
        result = read_sweep(command(scratch, steps, keys={"channel.file": str(file)})[0])
        (point,), outages = result.points, result["rate_ideal"] == 0
        text = f"{steps} steps, {outages.sum()} outages, {point.failed} failed, share {point.share or 0:.3f}"
        sound = result.complete and not point.failed and not result["rate_true"][outages].any()
        yield verdict(f"{file.relative_to(given.traces)}: {text}", sound)


def main():
    parts = {part.__name__: part for part in (speed, workers, growth, large, rate, traces)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("yardstick", type=Path)
    parser.add_argument("--traces", type=Path, metavar="DIR")
    parser.add_argument("--only", default=",".join(parts), help="some of %(default)s")
    given = parser.parse_args()
    if not given.yardstick.is_file() or not set(given.only.split(",")) <= set(parts):
        parser.error(f"give the yardstick's script, and for --only some of {','.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch:
        results = [met for name in given.only.split(",") for met in parts[name](given, Path(scratch))]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
