"""Rates and errors of the training strategies: python tools/bench_methods.py --help

Every trial goes through the simulated devices and the quantised report, and is scored from the loaded weights.
Intervals are 95%. Exits with 1 if a target is missed.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import sys
from pathlib import Path

import numpy as np

from beamrig import load_experiment
from beamrig.link.plan import prepare
from beamrig.plot import style
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import simulate

JUMPS = {"training.coherent": False, "emulator.phase_jumps": True}
ALIGNMENT = {
    "bs.profile": "horn",
    "ms.profile": "vector-64",
    "channel.paths": 1,
    "training.paths": 1,
    "training.aoa_grid_deg": [-60, 60, 128],
}


def training(strategy, slots, snr_db):
    return {"training.strategy": strategy, "training.slots": slots, "training.snr_db": snr_db}


def results(settings, trials, seed):
    """Each trial's result, as it is made."""
    plan = prepare(load_experiment(None, {"seed": seed, **settings}))
    scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
    return (simulate(plan, scenario, trial)[0] for trial in range(trials))


def rates(settings, trials, seed):
    """[trial, (slots, true rate, ideal rate)]."""
    return np.array([(r.slots, r.rate_true, r.rate_ideal) for r in results(settings, trials, seed)])


def share(rows):
    """The ratio of the mean rates, and half its interval."""
    _, reached, ideal = rows.T
    ratio = reached.sum() / ideal.sum()
    return ratio, 1.96 * np.std(reached - ratio * ideal) / ideal.mean() / len(rows) ** 0.5


def wrong_angle(settings, trials, seed):
    errors = [
        abs(r.paths[0].aoa_deg - r.true_paths[0].aoa_deg) > 0.1 for r in results(settings, trials, seed)
    ]
    return np.mean(errors), 1.96 * np.std(errors) / trials**0.5


def row(name, figure, least=None, most=None):
    """Prints a line of the table, and says whether its target holds."""
    value, half = figure
    held = (least is None or value >= least) and (most is None or value <= most)
    target = f"≥ {least}" if least else f"≤ {most}" if most else ""
    print(f"| {name} | {value:.3f} ± {half:.3f} | {target}{'' if held else ' MISSED'} |", flush=True)
    return held


def table(trials, seed):
    held = [
        row(name, share(rates(settings, trials, seed)), least)
        for name, settings, least in (
            ("compressive, 12 slots, 6.5 dB", training("compressive", 12, 6.5), 0.965),
            ("posterior, 48 slots, −10 dB", training("posterior", 48, -10), 0.85),
            ("compressive, phase jumps, 48 slots, 6.5 dB", training("compressive", 48, 6.5) | JUMPS, 0.97),
            ("compressive, 48 slots, −10 dB", training("compressive", 48, -10), None),
            ("hierarchical, 540 slots, 6.5 dB", {"training.snr_db": 6.5}, None),
            ("hierarchical, 540 slots, −10 dB", {"training.snr_db": -10}, None),
        )
    ]
    for snr_db, most in ((0, 0.21), (10, 0.028)):
        figure = wrong_angle(training("posterior", 14, snr_db) | ALIGNMENT, trials, seed)
        held.append(
            row(f"posterior, horn to vector-64, 14 slots, {snr_db} dB: wrong angle", figure, most=most)
        )
    return all(held)


def traces(files, trials, seed):
    """The trials are shared evenly between the files."""
    parts = []
    for file in files:
        settings = training("compressive", 48, 10) | {"channel.file": file}
        parts.append(rates(settings, -(-trials // len(files)), seed))
        row(f"compressive, 48 slots, 10 dB, {file.parent.name}/{file.name}", share(parts[-1]))
    return row("compressive, 48 slots, 10 dB, all traces", share(np.concatenate(parts)), 0.97)


def curves(snr_db):
    """The settings along each strategy's curve."""
    power, low = {"training.snr_db": snr_db}, snr_db < 0
    trees = [power | {"training.resolution": n} for n in (48, 96, 192)]
    return {
        "compressive": [
            training("compressive", n, snr_db) for n in ((12, 24, 48, 96, 192) if low else (4, 6, 12, 24, 48))
        ],
        "posterior": [training("posterior", n, snr_db) for n in ((12, 24, 48) if low else (4, 6, 12, 24))],
        "hierarchical": trees,
        "hierarchical, parallel": [tree | {"training.receive": "parallel"} for tree in trees],
        "exhaustive": [
            power | {"training.strategy": "exhaustive", "training.resolution": n} for n in (32, 48, 64)
        ],
    }


def plot(file, trials, seed):
    with style.styled():
        figure = style.new_figure(3.9)
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for panel, snr_db in zip(panels, (6.5, -10), strict=True):
            for number, (name, points) in enumerate(curves(snr_db).items()):
                runs = [rates(settings, trials, seed) for settings in points]
                slots, means = np.array([run[:, :2].mean(axis=0) for run in runs]).T
                halves = [1.96 * run[:, 1].std() / trials**0.5 for run in runs]
                panel.errorbar(slots, means, halves, label=name, **style.series(number))
                print(
                    f"{snr_db} dB, {name}:",
                    *(f"{run[0, 0]:.0f}: {share(run)[0]:.3f}" for run in runs),
                    flush=True,
                )
            panel.axhline(runs[0][:, 2].mean(), color=style.GREY, linewidth=1, label="ideal")
            title = f"Mean training SNR {snr_db} dB".replace("-", "−")
            panel.set(xscale="log", xlabel="training slots", title=title)
            panel.xaxis.set_major_formatter("{x:,.0f}")
            panel.grid()
        panels[0].set(ylabel="rate (bit/s/Hz)", ylim=(0, None))
        style.add_legend(figure)
        figure.savefig(file, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="for each row and each point")
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--no-table", action="store_true", help="leaves out the random channels' rows")
    parser.add_argument(
        "--traces", type=Path, nargs="+", metavar="FILE", help="Q-D ray traces to add as rows"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draws rate against slots")
    given, held = parser.parse_args(), True
    if not given.no_table:
        held &= table(given.trials, given.seed)
    if given.traces:
        held &= traces(given.traces, given.trials, given.seed)
    if given.plot:
        plot(given.plot, given.trials, given.seed)
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
