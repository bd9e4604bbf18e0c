"""Measures a track's time a frame against a trial of tools/baseline.py, and its memory over many frames.

    python tools/bench_track.py --speed
    python tools/bench_track.py --memory 100000

Times are CPU times, from rounds that alternate, and include the simulator, the scoring and the files.
"""

import argparse
import os
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import baseline  # noqa: E402

import beamrig  # noqa: E402

MOST_RATIO = 1.5
MOST_GROWTH_MB = 5
ROUNDS, FRAMES, TRIALS = 5, 200, 100


def frame_ms(seed):
    """Of the frames after the training."""
    experiment, stamps = beamrig.load_experiment(None, {"seed": seed, "training.snr_db": 6.5}), []
    with tempfile.TemporaryDirectory() as folder:
        beamrig.track(
            experiment,
            frames=FRAMES + 1,
            out=folder,
            on_frame=lambda frame: stamps.append(time.process_time()),
        )
    return 1e3 * (stamps[-1] - stamps[0]) / FRAMES


def speed(seed):
    frame_ms(seed)
    ratios = [frame_ms(seed + round_) / baseline.milliseconds(TRIALS) for round_ in range(ROUNDS)]
    ratio = statistics.median(ratios)
    print(f"a frame takes {ratio:.2f} times the baseline's trial (at most {MOST_RATIO})", flush=True)
    return ratio <= MOST_RATIO


def memory(frames, seed):
    peaks_mb = []

    def note(frame):
        if not (frame.number + 1) % (frames // 10):
            unit = 1 if sys.platform == "darwin" else 1024
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
            print(f"{frame.number + 1:,} frames: {peaks_mb[-1]:.1f} MB", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        result = beamrig.track(beamrig.Experiment(seed=seed), frames=frames, out=folder, on_frame=note)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
    print(f"{size / frames:,.0f} bytes a frame on disk, and {result.share:.3f} of the ideal rate")
    return peaks_mb[-1] - peaks_mb[0] <= MOST_GROWTH_MB


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--speed", action="store_true", help="times a frame")
    parser.add_argument("--memory", type=int, metavar="FRAMES", help="tracks so many, at least 10")
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    if not (given.speed or (given.memory or 0) >= 10):
        parser.error("give --speed, or --memory with 10 frames or more")
    held = not given.speed or speed(given.seed)
    held &= not given.memory or memory(given.memory, given.seed)
    sys.exit(0 if held else 1)


if __name__ == "__main__":
    main()
