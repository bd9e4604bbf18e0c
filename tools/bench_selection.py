"""Measures `beam_select`: its loss against a full sweep on logs that it has not learnt from, and its time.

    python tools/bench_selection.py [--rows 200] [--seed 0] [--only measured|modelled|speed]

Each log is played back through the whole link. The measured ones are read from ../shared/data.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import beamrig
from beamrig.estimation.beam_model import learn_beams
from beamrig.estimation.beam_posterior import BeamPosterior

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.fixed_beams import mixed, played, sweeps, table_file

DATA = Path(__file__).parents[2] / "shared" / "data"


def read(path):
    """Its columns by name, and its levels [row, beam]."""
    columns = np.genfromtxt(path, delimiter=",", names=True)
    return columns, np.stack([columns[name] for name in columns.dtype.names if name[:5] == "beam_"], axis=1)


def correlation_loss_db(table, row, probes, rng):
    """The baseline: random probes, and the table's row that correlates best with them."""
    beams = rng.choice(len(row), probes, replace=False)
    known, heard = (np.nan_to_num(10 ** (levels / 10)) for levels in (table[:, beams], row[beams]))
    likest = np.argmax(known @ heard / (np.linalg.norm(known, axis=1) + 1e-30))
    return np.nanmax(row) - np.nan_to_num(row, nan=np.nanmin(row))[np.nanargmax(table[likest])]


def compare(name, table, log, budgets, given):
    rng = np.random.default_rng(given.seed)
    table, log = (rows[~np.isnan(rows).all(axis=1)] for rows in (table, log))
    log = log[rng.permutation(len(log))[: given.rows]]
    with tempfile.TemporaryDirectory() as folder:
        files = table_file(Path(folder, "log.csv"), log), table_file(Path(folder, "table.csv"), table)
        for probes in budgets:
            ours = [
                beamrig.run(played(*files, log.shape[1], training__slots=probes, channel__index=row)).loss_db
                for row in range(len(log))
            ]
            theirs = [correlation_loss_db(table, row, probes, rng) for row in log]
            print(
                f"{name}, {probes} probes of {log.shape[1]} beams: {np.percentile(ours, 90):.2f} dB at the 90th "
                f"percentile, {np.mean(ours):.2f} on average; random probes: {np.percentile(theirs, 90):.2f} dB"
            )


def measured(given):
    columns, levels = read(DATA / "talon" / "beam_patterns.csv")
    learnt = np.unique(columns["elevation_deg"], return_inverse=True)[1] % 2 == 0
    ahead = abs(columns["azimuth_deg"]) <= 60
    compare("Talon, the elevations between", levels[learnt], levels[~learnt & ahead], (4, 6), given)
    for scenario in (1, 3, 5):
        columns, levels = read(DATA / "deepsense" / f"scenario{scenario}.csv")
        learnt = columns["pass"] <= np.median(columns["pass"])
        compare(f"DeepSense {scenario}, later drives", levels[learnt], levels[~learnt], (6, 10), given)


def modelled(given):
    rng, weights = np.random.default_rng(given.seed), mixed()
    table = sweeps(weights, rng.uniform(-60, 60, 3500), rng, noise_db=1, floor_db=-27)
    for name, reflection_db, budgets in (("one path", None, (8, 10)), ("a reflection at -3 dB", -3, (16,))):
        angles = rng.uniform(-58, 58, given.rows)
        log = sweeps(weights, angles, rng, noise_db=1, floor_db=-27, reflection_db=reflection_db)
        compare(f"modelled, {name}", table, log, budgets, given)


def speed(given):
    rng, weights = np.random.default_rng(given.seed), mixed(80, 48)
    model = learn_beams(sweeps(weights, rng.uniform(-60, 60, 5000), rng))
    seconds = []
    for row in sweeps(weights, rng.uniform(-60, 60, 40), rng):
        posterior = BeamPosterior(model)
        beam, start = posterior.next_probe(), time.process_time()
        for _ in range(10):
            posterior.add(beam, row[beam])
            posterior.best()
            beam = posterior.next_probe()
        seconds.append((time.process_time() - start) / 10)
    print(f"a choice from 5,000 rows of 128 beams: {1e3 * np.median(seconds):.1f} ms a probe")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (measured, modelled, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=200, help="of each log")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    for name, part in parts.items():
        if given.only in (None, name):
            part(given)
