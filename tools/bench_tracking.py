"""Measures the trackers: python tools/bench_tracking.py [--only rates,boards,speed,logs] [--logs DIR]

`rates` and `boards` play the random model, 100 frames for each seed: three paths drift, the strongest is blocked in
frames 40 to 59, and a new one appears in frame 50. `speed` gives a frame's processor time over a trial's of
tools/baseline.py, in alternating rounds. `logs` plays DIR's beam tables, such as DeepSense's, beside hill climbing.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import statistics
import time
from pathlib import Path

import baseline
import numpy as np

import beamrig
from beamrig.experiment.loading import parse_settings

FRAMES = 100
REFERENCE = {"training.snr_db": 6.5}
NO_PHASE = {"training.coherent": False, "emulator.phase_jumps": True}
ONE_CHAIN = {"bs.profile": "adar1000-16", "ms.profile": "adar1000-16"}
BOARDS = {
    "reference, 1 bit in 1,000 flipped": {"emulator.feedback_ber": 1e-3},
    "reference, 1 bit in 100 flipped": {"emulator.feedback_ber": 1e-2},
    "reference, no phase": NO_PHASE,
    "panels, 8×8 to 4×8": {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8"},
    "horn to the reference MS": {"bs.profile": "horn"},
    "reference BS to a horn": {"ms.profile": "horn"},
    "16 elements on one chain at each end": ONE_CHAIN,
    "the same, no phase": ONE_CHAIN | NO_PHASE,
    "horn to 32 fixed beams": {"bs.profile": "horn", "ms.fixed_beams": 32},
    "32 fixed beams to 16": {"bs.fixed_beams": 32, "ms.fixed_beams": 16},
}


def tracked(keys, frames=None, **options):
    return beamrig.track(beamrig.load_experiment(None, keys), frames=frames, **options)


def over_seeds(given, keys):
    """The share of the ideal rate in the frames after the first, and what those cost."""
    keys = keys | parse_settings(given.set)
    results = [tracked(keys | {"seed": seed}, FRAMES) for seed in range(given.seed, given.seed + given.seeds)]
    true, ideal = (
        np.array([each.table[name][1:].sum() for each in results]) for name in ("rate_true", "rate_ideal")
    )
    slots, bits = np.mean([(each.slots, each.feedback_bits) for each in results], axis=0)
    share = f"{true.sum() / ideal.sum():.3f} of the ideal rate, {min(true / ideal):.2f} on the worst seed"
    return f"{share}; {slots:.1f} slots and {bits:.0f} bits a frame"


def rates(given):
    for tracker, slots in (
        ("paths", 6),
        ("paths", 4),
        ("paths", 2),
        ("retrain", 6),
        ("retrain", 4),
        ("static", 6),
    ):
        keys = REFERENCE | {"tracking.tracker": tracker, "tracking.slots": slots}
        yield f"{tracker}, tracking.slots = {slots}: {over_seeds(given, keys)}"


def boards(given):
    for name, keys in BOARDS.items():
        training = {} if "ms.fixed_beams" in keys else {"training.strategy": "compressive", **REFERENCE}
        yield f"{name}: {over_seeds(given, keys | training)}"


def speed(given):
    ours, theirs = [], []
    for seed in range(given.seed, given.seed + 9):
        marks = []
        keys = REFERENCE | {"seed": seed} | parse_settings(given.set)
        tracked(keys, FRAMES + 1, on_frame=lambda frame, marks=marks: marks.append(time.process_time()))
        ours.append(1e3 * (marks[-1] - marks[0]) / FRAMES)
        theirs.append(baseline.milliseconds(FRAMES))
    ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    times = f"{statistics.median(ours):.2f} ms against {statistics.median(theirs):.2f} ms"
    yield f"a frame takes {ratio:.2f} times the baseline's trial, simulator and scoring included: {times}"


def hill_climbing(rows_db, step=4):
    """The losses after the first row, in which it sweeps. It then reads its beam and the two a step away."""
    beam, losses = rows_db[0].argmax(), []
    for row in rows_db[1:]:
        probes = np.clip([beam, beam - step, beam + step], 0, len(row) - 1)
        beam = probes[row[probes].argmax()]
        losses.append(row.max() - row[beam])
    return losses


def logs(given):
    files = sorted(given.logs.glob("*.csv")) if given.logs else []
    if not files:
        yield "no logs were played; give --logs a folder of beam tables"
    for file, other in zip(files, files[-1:] + files[:-1], strict=True):
        table = np.genfromtxt(file, delimiter=",", names=True)
        rows_db = np.column_stack([table[name] for name in table.dtype.names if name.startswith("beam_")])
        keys = {"ms.fixed_beams": rows_db.shape[1], "channel.file": str(file), "tracking.slots": 3}
        starts = [0, *(np.flatnonzero(np.diff(table["pass"])) + 1)] if "pass" in table.dtype.names else [0]
        plays = {
            "whole": [(0, len(rows_db))],
            "each pass": list(zip(starts, [*starts[1:], len(rows_db)], strict=True)),
        }
        for play, spans in plays.items():
            losses = {"hill climbing": [hill_climbing(rows_db[first:last]) for first, last in spans]}
            for name, more in (("no table", {}), (f"table {other.name}", {"ms.beam_patterns": str(other)})):
                losses[name] = [
                    tracked(keys | more | {"channel.index": int(first)}, int(last - first)).table["loss_db"][
                        1:
                    ]
                    for first, last in spans
                ]
            figures = (
                f"{name} {np.percentile(np.concatenate(each), 90):.2f}" for name, each in losses.items()
            )
            yield f"{file.name}, {play}, dB lost at the 90th percentile: {', '.join(figures)}"


def main():
    parts = {part.__name__: part for part in (rates, boards, speed, logs)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", default=",".join(parts), help="some of %(default)s")
    parser.add_argument("--logs", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=2000, help="the first")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for all but logs")
    given = parser.parse_args()
    if not set(given.only.split(",")) <= set(parts):
        parser.error(f"--only takes some of {','.join(parts)}")
    for name in given.only.split(","):
        for line in parts[name](given):
            print(line, flush=True)


if __name__ == "__main__":
    main()
