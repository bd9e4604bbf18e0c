"""What calibration achieves and costs: python tools/bench_calibration.py [--offsets hardware_phaseoffset.mat]

Shares are of the reference link, with phase errors round the circle and 1 dB rms of gain error at both ends.
The offsets are those of a QCA6310's 32 elements, from the 2ACE project.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from beamrig import calibrate, load_experiment
from beamrig.link.plan import prepare
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import simulate

ERRORS = {"emulator.phase_error_uniform": True, "emulator.gain_error_db": 1.0}
METHODS = {"coherent": {}, "powers": {"training.coherent": False, "emulator.phase_jumps": True}}
BEAMS = {"training.beam_design": "flat"}  # "auto" would choose differently with and without a calibration
# Not getrusage, whose peak a child inherits from its parent.
PEAK = """
import sys
from beamrig.cli.app import invoke
status = invoke(sys.argv[1:])
print(*[line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")], file=sys.stderr)
sys.exit(status)
"""


def share(settings, trials):
    plan = prepare(load_experiment(None, settings | BEAMS))
    scenario = load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)
    results = [simulate(plan, scenario, trial)[0] for trial in range(trials)]
    return sum(result.rate_true for result in results) / sum(result.rate_ideal for result in results)


def shares(folder, seeds, trials):
    rows = []
    for seed in seeds:
        faulty = {"seed": seed, **ERRORS}
        row = [share({"seed": seed}, trials), share(faulty, trials)]
        for method in METHODS.values():
            files = {}
            for end in ("bs", "ms"):
                calibrate(load_experiment(None, faulty | method | files), end=end, out=folder / f"{end}.json")
                files[f"{end}.calibration"] = folder / f"{end}.json"
            row.append(share(faulty | files, trials))
        rows.append(row)
    clean, raw, *mended = np.transpose(rows)
    print(
        f"share, {len(seeds)} arrays × {trials} channels: error-free {clean.mean():.3f}, uncalibrated {raw.mean():.3f}"
    )
    for name, values in zip(METHODS, mended, strict=True):
        print(f"  {name}: {values.mean():.3f}; the most lost is {(clean - values).max():.3f}")


def profile(folder, elements, chains, bits):
    file = folder / "array.toml"
    file.write_text(
        f"[array]\nelements = {elements}\n[rf]\nchains = {chains}\nphase_bits = {bits}\ntable_depth = 256\n"
    )
    return file


def offsets(folder, file, seeds):
    from scipy.io import loadmat

    true = loadmat(file)["antenna_phase_shifts"].ravel()
    rows = [f"{n},0,{degrees}" for n, degrees in enumerate(np.degrees(true))]
    (folder / "errors.csv").write_text("\n".join(["element,gain_db,phase_deg", *rows]))
    for name, method in METHODS.items():
        errors = []
        for seed in seeds:
            for end, other in (("bs", "ms"), ("ms", "bs")):
                settings = {
                    f"{end}.profile": profile(folder, 32, 1, 2),
                    f"{other}.profile": "horn",
                    "seed": seed,
                }
                settings[f"emulator.{end}_errors"] = folder / "errors.csv"
                left = calibrate(load_experiment(None, settings | method), end=end).errors * np.exp(
                    -1j * true
                )
                errors.append(np.degrees(np.angle(left / left.sum())).std())
        print(f"QCA6310 offsets, 2 bits, {name}: {np.mean(errors):.1f}° rms, {max(errors):.1f}° at worst")


def sizes(folder):
    for elements in (32, 64, 128, 256):
        for end in ("bs", "ms"):
            line = f"{elements:4} elements, 10 chains, {end}:"
            for name, method in METHODS.items():
                settings = {f"{end}.profile": str(profile(folder, elements, 10, 7)), **ERRORS, **method}
                command = [
                    sys.executable,
                    "-c",
                    PEAK,
                    "calibrate",
                    "--json",
                    "--end",
                    end,
                    "--out",
                    folder / "c.json",
                ]
                command += [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
                done = subprocess.run(command, capture_output=True, text=True, check=True)
                megabytes = int(done.stderr.split()[-1]) * 1024 / 1e6
                line += f"  {name} {json.loads(done.stdout)['slots']:5} slots, {megabytes:3.0f} MB"
            print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--offsets", type=Path, help="hardware_phaseoffset.mat; without it that part is left out"
    )
    parser.add_argument("--arrays", type=int, default=5)
    parser.add_argument("--trials", type=int, default=300)
    arguments = parser.parse_args()
    seeds = range(7000, 7000 + arguments.arrays)
    with tempfile.TemporaryDirectory() as name:
        shares(Path(name), seeds, arguments.trials)
        sizes(Path(name))
        if arguments.offsets:
            offsets(Path(name), arguments.offsets, seeds)


if __name__ == "__main__":
    main()
