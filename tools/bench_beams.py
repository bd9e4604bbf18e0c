"""The hierarchical strategy's beams: python tools/bench_beams.py [designs] [panels] [boards] [chains] [band]

designs: the fraction of the ideal rate with the paper's beams and with flat ones. panels: that on planar boards.
boards: how far one strong path ends below the best gain that the phases allow, on boards drawn at random.
chains: the fraction of the ideal rate as the chains grow. band: that of each strategy over 2 GHz. Intervals are 95%.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import tempfile
from pathlib import Path

import numpy as np
from bench_methods import rates, share

from beamrig import load_experiment
from beamrig.beamforming.precoding import loaded_weights
from beamrig.link.plan import prepare
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import simulate

ONE_PATH = {"channel.paths": 1, "training.paths": 1}
PLANAR = {
    "bs.profile": "planar-8x8",
    "ms.profile": "planar-4x8",
    "channel.azimuth_deg": [-60, 60],
    "channel.elevation_deg": [-30, 30],
}


def cell(settings, given):
    return "{:.3f} ± {:.3f}".format(*share(rates(settings, given.trials, given.seed)))


def designs(given):
    print("| reference boards | paper | flat | auto |")
    for paths, resolution, snr_db in ((1, 64, 30), (1, 128, 10), (1, 128, 0), (3, 96, -10), (3, 96, 6.5)):
        keys = {"channel.paths": paths, "training.paths": paths}
        keys |= {"training.resolution": resolution, "training.snr_db": snr_db}
        cells = [cell(keys | {"training.beam_design": design}, given) for design in ("paper", "flat", "auto")]
        print(f"| {paths} paths, N = {resolution}, {snr_db} dB |", " | ".join(cells), "|", flush=True)


def panels(given):
    for name, keys in (("one path", ONE_PATH), ("three paths", {})):
        print(
            f"| planar link, {name}, 20 dB | {cell(PLANAR | keys | {'training.snr_db': 20}, given)} |",
            flush=True,
        )


def board_file(folder, elements, bits, chains, connection):
    file = Path(folder, f"{elements}-{bits}-{chains}-{connection}.toml")
    file.write_text(
        f"[array]\nelements = {elements}\n"
        f'[rf]\nchains = {chains}\nconnection = "{connection}"\nphase_bits = {bits}\ntable_depth = 256\n'
    )
    return str(file)


def random_board(rng, folder):
    elements, bits = int(2 ** rng.uniform(2, 6) + 0.5), int(rng.integers(2, 8))
    if rng.random() < 0.3:
        chains = rng.choice([count for count in range(1, 9) if elements % count == 0])
        return board_file(folder, elements, bits, chains, "subarrays")
    return board_file(folder, elements, bits, rng.integers(1, min(elements, 8) + 1), "full")


def best_gain(response, bits):
    """Of one chain's phases on a response [element]: the best rounding over all common phases."""
    step = 2 * np.pi / 2**bits
    wanted = np.linspace(0, step, 256)[:, None] - np.angle(response)
    return (np.abs(np.exp(1j * step * np.round(wanted / step)) @ response) ** 2).max() / len(response)


def losses_db(keys, angles_deg, folder, seed):
    """For a path at each pair of angles: the loss of the strongest mode between the loaded weights."""
    file = Path(folder, "paths.csv")
    rows = [f"{snapshot},{aod},{aoa},0,0" for snapshot, (aod, aoa) in enumerate(angles_deg)]
    file.write_text("\n".join(["snapshot,aod_deg,aoa_deg,gain_db,phase_deg", *rows]) + "\n")
    plan = prepare(load_experiment(None, keys | {"channel.file": str(file), "seed": seed}))
    scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
    for trial in range(len(rows)):
        result, truth = simulate(plan, scenario, trial)
        f, w = loaded_weights(plan.bs, result.precoder), loaded_weights(plan.ms, result.combiner)
        reached = np.linalg.norm(np.linalg.qr(w).Q.T @ truth.channel @ f, 2) ** 2
        best = best_gain(truth.channel[0], plan.bs.profile.rf.phase_bits)
        best *= best_gain(truth.channel[:, 0], plan.ms.profile.rf.phase_bits)
        yield 10 * np.log10(best / reached)


def boards(given):
    rng, found = np.random.default_rng(given.seed), {"training.paths = 1": [], "the default keys": []}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(given.boards):
            ends = {"bs.profile": random_board(rng, folder), "ms.profile": random_board(rng, folder)}
            angles_deg = rng.uniform(-90, 90, (25, 2))
            for (name, losses), keys in zip(found.items(), ({"training.paths": 1}, {}), strict=True):
                losses += losses_db(ends | keys, angles_deg, folder, given.seed)
                if (worst := max(losses[-25:])) > 2:
                    print(
                        f"  {worst:.1f} dB with {name} on",
                        *(Path(file).stem for file in ends.values()),
                        flush=True,
                    )
    for name, losses in found.items():
        print(
            f"| {name} | {len(losses)} paths | mean {np.mean(losses):.2f} dB | worst {max(losses):.2f} dB |"
        )


def chains(given):
    print("| both boards | 1 chain | 2 | 4 | 8 | 2 subarrays | 4 |")
    networks = [(count, "full") for count in (1, 2, 4, 8)] + [(count, "subarrays") for count in (2, 4)]
    with tempfile.TemporaryDirectory() as folder:
        for elements, bits in ((8, 2), (8, 5), (16, 3), (16, 7), (32, 2), (64, 6)):
            for name, power in (("default power", {}), ("0 dB", {"training.snr_db": 0})):
                files = [board_file(folder, elements, bits, *network) for network in networks]
                runs = [ONE_PATH | power | {"bs.profile": file, "ms.profile": file} for file in files]
                cells = [f"{share(rates(keys, given.trials, given.seed))[0]:.3f}" for keys in runs]
                print(f"| {elements} elements, {bits} bits, {name} |", " | ".join(cells), "|", flush=True)


def band(given):
    """A wideband trial takes some ten times as long, so there are a tenth as many."""
    print("| reference link | one tone | 32 subcarriers over 2 GHz |")
    wide = {"band.subcarriers": 32, "band.width_hz": 2e9, "channel.max_delay_ns": 12}
    compressive = {"training.strategy": "compressive", "training.slots": 16, "training.snr_db": 0}
    for name, keys in (
        ("compressive, 16 slots at 0 dB", compressive),
        ("the same, with 3 chains at each end", compressive | {"bs.rf_chains": 3, "ms.rf_chains": 3}),
        ("hierarchical", {}),
        ("hierarchical at -10 dB", {"training.snr_db": -10}),
        ("exhaustive", {"training.strategy": "exhaustive"}),
        ("beam_sweep, one stream", {"training.strategy": "beam_sweep"}),
    ):
        shares = (share(rates(keys | more, given.trials // 10, given.seed)) for more in ({}, wide))
        print(f"| {name} |", " | ".join("{:.3f} ± {:.3f}".format(*one) for one in shares), "|", flush=True)


def main():
    parts = {part.__name__: part for part in (designs, panels, boards, chains, band)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all by default")
    parser.add_argument("--trials", type=int, default=1000, help="for each figure")
    parser.add_argument("--boards", type=int, default=100, help="pairs of boards, each with 25 paths")
    parser.add_argument("--seed", type=int, default=2025)
    given = parser.parse_args()
    if not set(given.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for name in given.parts or parts:
        parts[name](given)


if __name__ == "__main__":
    main()
